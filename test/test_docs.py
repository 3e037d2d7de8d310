import re
import runpy

import pytest
from support import ROOT

from nmpc_ros import Status

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def test_the_parameter_tables_are_up_to_date():
    script = runpy.run_path(str(ROOT / "docs/parameters.py"))
    assert script["PAGE"].read_text("utf-8") == script["page"](), "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_every_status_is_explained():
    page = (ROOT / "docs/troubleshooting.md").read_text("utf-8")
    assert [status for status in Status if f"`{status}`" not in page] == []
