"""The tested versions of the libraries whose private parts we use.

`kernels/numba_internals.py` and `ocp/casadi_internals.py` hold all such use. A change in those
parts could give wrong numbers instead of an error, so other versions are refused. To accept a new
one, raise its bound here and in requirements/core.in, and run test/core with it.
"""

from __future__ import annotations

import re
from types import ModuleType

from nmpc_ros.core.errors import InputError

# The oldest version that is accepted, and the first that is too new. Numba pins llvmlite itself.
TESTED = {"casadi": ("3.6.5", "3.9"), "numba": ("0.60", "0.69")}


def requirement(name: str) -> str:
    """The tested range as pip writes it."""
    return "{}>={},<{}".format(name, *TESTED[name])


def require_tested_version(library: ModuleType) -> None:
    name, found = library.__name__, library.__version__
    oldest, too_new = TESTED[name]
    if not _release(oldest) <= _release(found) < _release(too_new):
        raise InputError(
            f"{name} {found} is installed, but nmpc_ros needs at least {oldest} and less than "
            f'{too_new}. Run: pip install "{requirement(name)}"'
        )


def _release(version: str) -> list[int]:
    """The leading numbers of a version, so that 0.69.0rc1 counts as 0.69.0."""
    return [int(number) for number in re.findall(r"\d+", re.split(r"[^\d.]", version)[0])]
