"""PTEC: prediction-based transformation and entropy coding, over four subimages."""

from lic_formats.plugin import Format, hookimpl


@hookimpl
def lic_formats() -> list[Format]:
    summary = "Hierarchical directional prediction (Kabir and Mondal 2018)"
    return [Format("ptec", summary, "lic_ptec.codec:CODEC")]
