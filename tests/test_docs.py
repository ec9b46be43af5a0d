"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import sys

import pytest

from tests.cli.folders import picture
from tests.support import ROOT, run, run_python

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


@pytest.mark.parametrize(
    "page", ["README.md", "docs/usage.md", "docs/stacks.md", "docs/zarr-and-dask.md"]
)
def test_the_python_examples_run(page, tmp_path):
    run_python("\n".join(blocks(page, "python")), cwd=tmp_path)
    assert list(tmp_path.iterdir())


def test_the_commands_run(tmp_path):
    for name in "scan.png", "pictures/a.png", "slices/1.png", "slices/2.png":
        picture(tmp_path / name)
    for line in "".join(blocks("docs/cli.md", "sh")).splitlines():
        _, *arguments = shlex.split(line, comments=True)
        assert run(sys.executable, "-m", "lic_formats", *arguments, cwd=tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda it: it.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", it).replace(" ", "-") for it in headings]
