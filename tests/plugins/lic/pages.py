"""Reads the worked examples out of the format pages."""

import ast
import re
from pathlib import Path

FORMATS = Path(__file__).parents[3] / "docs" / "formats"


def section(page, heading):
    """The text from a heading to the next one."""
    parts = re.split(r"^#+ (.*)\n", (FORMATS / page).read_text("utf-8"), flags=re.MULTILINE)
    return parts[parts.index(heading) + 1]


def worked_bytes(page, heading):
    """The hexadecimal bytes in the first column of a section's tables, joined."""
    cells = re.findall(r"^\| `((?:[0-9A-F]{2} ?)+)` \|", section(page, heading), re.MULTILINE)
    return bytes.fromhex("".join(cells))


def worked_values(page, heading):
    """The Python literal in a section's first block of text."""
    return ast.literal_eval(section(page, heading).split("```text\n")[1].split("```")[0])
