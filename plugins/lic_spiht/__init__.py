"""SPIHT: set partitioning in hierarchical trees, over the reversible 5/3 wavelet."""

from lic_formats.plugin import Format, Option, hookimpl

MOST_LEVELS = 8


@hookimpl
def lic_formats() -> list[Format]:
    levels = Option("levels", 5, "Wavelet levels, at most", minimum=0, maximum=MOST_LEVELS)
    summary = "The 5/3 wavelet with set partitioning in hierarchical trees"
    return [Format("spiht", summary, "lic_spiht.codec:CODEC", (levels,))]
