"""MTAC: multiple-tables arithmetic coding of prediction errors, in small blocks."""

from lic_formats.plugin import Format, Option, hookimpl

LONGEST_SIDE = 16


@hookimpl
def lic_formats() -> list[Format]:
    options = (
        Option("block_height", 3, "Rows in a block", minimum=1, maximum=LONGEST_SIDE),
        Option("block_width", 3, "Columns in a block", minimum=1, maximum=LONGEST_SIDE),
    )
    summary = "MED, base switching and a code table for each base (Chen et al. 2009)"
    return [Format("mtac", summary, "lic_mtac.codec:CODEC", options)]
