"""Versions of numba and CasADi that were not tested are refused, with the cure."""

import re
import subprocess
import sys
from types import SimpleNamespace

import pytest
from support import ROOT, environment

from nmpc_ros import InputError
from nmpc_ros.core.versions import TESTED, require_tested_version, requirement


def check(name, version):
    require_tested_version(SimpleNamespace(__name__=name, __version__=version))


@pytest.mark.parametrize("version", ["3.6.5", "3.6.10", "3.7.0+", "3.8.2", "3.8.3.dev1"])
def test_a_version_in_the_range_is_accepted(version):
    check("casadi", version)


@pytest.mark.parametrize("version", ["3.5.5", "3.6.4", "3.9.0rc1", "3.10.0", "4.0", "unknown"])
def test_any_other_is_named_with_the_range_and_the_cure(version):
    with pytest.raises(InputError) as error:
        check("casadi", version)
    assert str(error.value) == (
        f"casadi {version} is installed, but nmpc_ros needs at least 3.6.5 and less than 3.9. "
        'Run: pip install "casadi>=3.6.5,<3.9"'
    )


@pytest.mark.parametrize("name", TESTED)
def test_a_command_ends_with_that_message_and_no_traceback(name):
    program = f"""
import sys, {name}
{name}.__version__ = "99.0"
from nmpc_ros.cli.main import main
sys.exit(main(["solve", "crane"]))
"""
    command = [sys.executable, "-c", program]
    result = subprocess.run(command, env=environment(), capture_output=True, text=True)
    assert result.returncode == 2
    assert result.stderr.startswith(f"error: {name} 99.0 is installed")
    assert result.stderr.endswith(f'pip install "{requirement(name)}"\n')


@pytest.mark.parametrize("name", TESTED)
def test_the_requirements_state_the_same_range_and_pin_a_version_in_it(name):
    sources = [ROOT / "setup.py", *(ROOT / "requirements").glob("*.in")]
    text = "".join(path.read_text() for path in sources)
    assert set(re.findall(rf"\b{name}[<>=][<>=\d.,]+", text)) == {requirement(name)}
    (pin,) = re.findall(rf"^{name}==(\S+)", (ROOT / "requirements/core.txt").read_text(), re.M)
    check(name, pin)
