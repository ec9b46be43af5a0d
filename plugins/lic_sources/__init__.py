"""The source readers for DICOM, NIfTI and FITS."""

from lic_formats.plugin import SourceReader, hookimpl

#: A file without the preamble starts with one of the first elements of group 2 or 8.
_BARE_DICOM = (b"\2\0\0\0UL", b"\10\0\0\0\4\0\0\0", b"\10\0\0\0UL", b"\10\0\5\0", b"\10\0\10\0")


@hookimpl
def lic_source_readers() -> list[SourceReader]:
    return [
        SourceReader(
            "DICOM",
            read="lic_sources.dicom:read",
            signatures=((128, b"DICM"), *((0, it) for it in _BARE_DICOM)),
            extensions=(".dcm", ".dicom", ".ima"),
            requires="pydicom",
        ),
        SourceReader(
            "NIfTI",
            read="lic_sources.nifti:read",
            signatures=((344, b"n+1\0"), (4, b"n+2\0")),
            extensions=(".nii",),
            requires="nibabel",
        ),
        SourceReader(
            "FITS",
            read="lic_sources.fits:read",
            signatures=((0, b"SIMPLE  ="),),
            extensions=(".fits", ".fit", ".fts", ".fz"),
            requires="astropy",
        ),
    ]
