"""CALIC: context-based, adaptive, lossless image coding, after Wu and Memon (1997)."""

from lic_formats.plugin import Format, Option, hookimpl

OPTIONS = (Option("binary_mode", True, "Code two-valued areas by their values, unpredicted"),)


@hookimpl
def lic_formats() -> list[Format]:
    summary = "Gradient-adjusted prediction with bias cancellation (Wu and Memon, 1997)"
    return [Format("calic", summary, codec="lic_calic.codec:CODEC", options=OPTIONS)]
