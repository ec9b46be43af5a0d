"""The example of a source reader, and its tutorial."""

import re
import sys

from tests.support import ROOT, run

EXAMPLE = ROOT / "examples" / "lic-mrc"


def test_the_example_passes_its_tests(install_plugin, tmp_path):
    install_plugin("mrc", "from lic_mrc import lic_source_readers")
    (tmp_path / "site" / "lic_mrc").mkdir()
    for path in (EXAMPLE / "lic_mrc").glob("*.py"):
        (tmp_path / "site" / "lic_mrc" / path.name).write_bytes(path.read_bytes())
    (tmp_path / "test_mrc.py").write_bytes((EXAMPLE / "tests" / "test_mrc.py").read_bytes())
    assert "2 passed" in run(sys.executable, "-m", "pytest", "test_mrc.py", cwd=tmp_path)


def test_the_tutorial_shows_the_example():
    page = (ROOT / "docs" / "source-readers.md").read_text(encoding="utf-8")
    files = re.findall(r"^`([\w/]+\.\w+)` [^`]*?```\w+\n(.*?)```", page, re.M | re.S)
    assert len(files) == 3
    for name, content in files:
        assert (EXAMPLE / name).read_text(encoding="utf-8") == content
