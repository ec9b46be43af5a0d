"""Small DICOM, NIfTI and FITS files, written by those formats' own libraries."""

import numpy as np
import pytest

from lic_formats.images.generated import sample_image


def scan(shape=(40, 48), dtype=np.uint16, top=4096):
    """Smooth samples below `top`, with a step from each slice to the next."""
    plane = sample_image("photo", shape[-2:], np.uint16).astype(np.int64) * (top - 64) >> 16
    steps = np.arange(np.prod(shape[:-2], dtype=int)).reshape(*shape[:-2], 1, 1)
    return (plane + steps).astype(dtype)


def dicom(path, pixels, photometric="MONOCHROME2", bits=None, syntax=None, **elements):
    pydicom = pytest.importorskip("pydicom")
    data = pydicom.Dataset()
    data.SOPClassUID, data.PatientName = pydicom.uid.SecondaryCaptureImageStorage, "Doe^Jane"
    data.set_pixel_data(pixels, photometric, bits or 8 * pixels.itemsize)
    data.SOPInstanceUID = "1.2.3"
    data.update(elements)
    if syntax == "RLELossless":
        data.compress(pydicom.uid.RLELossless)
    elif syntax:
        data.file_meta.TransferSyntaxUID = getattr(pydicom.uid, syntax)
    data.save_as(path, enforce_file_format=True)
    return path


def nifti(path, volume, version=1, order="<"):
    """`volume` has the file's order of axes, slowest first."""
    nibabel = pytest.importorskip("nibabel")
    kind = nibabel.Nifti1Image if version == 1 else nibabel.Nifti2Image
    header = kind.header_class(endianness=order)
    header.set_data_dtype(volume.dtype)
    image = kind(volume.T, np.diag([0.9, 0.8, 2.5, 1]), header)
    image.header.set_xyzt_units("mm", "sec")
    nibabel.save(image, path)
    return path


def fits(path, *images, table=False):
    library = pytest.importorskip("astropy.io.fits")
    units = [library.PrimaryHDU(images[0]), *map(library.ImageHDU, images[1:])]
    if table:
        column = library.Column("flux", "E", array=np.arange(9.0))
        units.insert(1, library.BinTableHDU.from_columns([column]))
    library.HDUList(units).writeto(path)
    return path
