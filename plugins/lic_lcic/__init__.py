"""LCIC: hierarchical prediction of chroma, after Kim and Cho (2014)."""

from lic_formats.plugin import Format, Option, hookimpl

HIGHEST_THRESHOLD = 65535
MOST_CONTEXTS = 32

#: The options of the hierarchy, which BWIC_I shares.
OPTIONS = (
    Option(
        "threshold",
        3,
        "By how much the left neighbour must beat the vertical average to be chosen (T1)",
        minimum=0,
        maximum=HIGHEST_THRESHOLD,
    ),
    Option("contexts", 6, "Levels of local activity (K)", minimum=1, maximum=MOST_CONTEXTS),
    Option("orient", True, "Turn and mirror the chroma so that it splits best"),
)


@hookimpl
def lic_formats() -> list[Format]:
    summary = "JPEG 2000 luminance with hierarchically predicted chroma (Kim and Cho, 2014)"
    return [Format("lcic", summary, codec="lic_lcic.codec:CODEC", options=OPTIONS)]
