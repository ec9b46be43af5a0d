"""BWIC: the Burrows-Wheeler inversion coder, on an image's interleaved bytes."""

from lic_formats.plugin import Format, hookimpl


@hookimpl
def lic_formats() -> list[Format]:
    return [
        Format(
            "bwic",
            "Block sorting with inversion ranks (Koc, Arnavut, Sarkar and Koçak, 2019)",
            codec="lic_bwic.codec:CODEC",
        )
    ]
