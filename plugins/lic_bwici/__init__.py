"""BWIC_I: LCIC's hierarchy with CALIC and BWIC, after Koc, Arnavut, Sarkar and Koçak (2019)."""

import lic_lcic
from lic_formats.plugin import Format, Option, hookimpl

#: The paths along which BWIC can read a plane. A payload names one by its place here.
SCANS = ("rows", "columns", "snake_rows", "snake_columns")

OPTIONS = (
    Option(
        "choice",
        "full",
        "The coder of each chroma quarter: the smaller in full, or on a sample, or the one named",
        choices=("full", "sampled", "jpeg2000", "bwic"),
    ),
    Option(
        "samplings",
        1,
        "How often the sampled choice halves the width and height",
        minimum=1,
        maximum=4,
    ),
    Option("scan", "rows", "BWIC's path through a plane; best tries all", choices=(*SCANS, "best")),
    *lic_lcic.OPTIONS,
)


@hookimpl
def lic_formats() -> list[Format]:
    summary = "CALIC luminance with hierarchical JPEG 2000 or BWIC chroma (Koc and others, 2019)"
    return [Format("bwici", summary, codec="lic_bwici.codec:CODEC", options=OPTIONS)]
