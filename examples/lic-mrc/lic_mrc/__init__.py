"""MRC, the format of electron microscopes' images and maps, for `lic archive` and `lic convert`."""

from lic_formats.plugin import SourceReader, hookimpl


@hookimpl
def lic_source_readers() -> list[SourceReader]:
    return [
        SourceReader(
            "MRC",
            read="lic_mrc.reader:read",
            signatures=((208, b"MAP "),),
            extensions=(".mrc", ".mrcs", ".map", ".rec"),
        )
    ]
