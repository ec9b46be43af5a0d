"""ETEC: edge-based transformation and entropy coding, for images made of flat blocks."""

from lic_formats.plugin import Format, Option, hookimpl

#: A payload names its coder by its place here.
CODERS = ("arithmetic", "huffman")


@hookimpl
def lic_formats() -> list[Format]:
    options = (
        Option("threshold", 20, "Larger differences switch direction", minimum=0, maximum=65535),
        Option("coder", "arithmetic", "The entropy coder", choices=CODERS),
    )
    summary = "Differences that turn at edges (Kabir and Mondal 2018)"
    return [Format("etec", summary, "lic_etec.codec:CODEC", options)]
