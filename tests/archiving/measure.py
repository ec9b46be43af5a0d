"""``python -m tests.archiving.measure FOLDER`` prints the benchmarks' figures on archives.

FOLDER has a folder of files for each kind. With ``--speed``, its `png` and `tiff` are timed too.
"""

import lzma
import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

import imageio.v3 as iio

import lic_formats
from tests.archiving.trips import round_trip

KINDS = "png", "tiff", "dicom", "dicom_series", "nifti", "fits", "jpeg"
_RUNS = 3


def archive_ratio(folder, scratch):
    """The geometric mean of archive over source, once each file has come back."""
    (effort,) = (it.default for it in lic_formats.formats()["lic"].options if it.name == "effort")
    outcomes = round_trip(folder, scratch / folder.name, effort=effort, threads=None).values()
    return statistics.geometric_mean(it.destination_bytes / it.source_bytes for it in outcomes)


def xz_ratio(folder):
    files = [it.read_bytes() for it in folder.iterdir()]
    return statistics.geometric_mean(len(lzma.compress(it, preset=9)) / len(it) for it in files)


def _seconds(call, *paths):
    def once():
        start = time.perf_counter()
        call(*paths, threads=1, overwrite=True)
        return time.perf_counter() - start

    return min(once() for _ in range(_RUNS))


def _decode(path, **_):
    for _frame in iio.imiter(path):
        pass


def speeds(folder, scratch):
    """The seconds to convert, archive, decode and restore those files that `convert` takes."""
    rows, converted = [], scratch / "converted.lic"
    for path in folder.iterdir():
        if lic_formats.convert(path, converted, overwrite=True)[0].status == "converted":
            kept = scratch / f"{path.name}.lic"
            rows.append(
                [
                    _seconds(lic_formats.convert, path, converted),
                    _seconds(lic_formats.archive, path, kept),
                    _seconds(_decode, converted),
                    _seconds(lic_formats.restore, kept, scratch / path.name),
                ]
            )
    return len(rows), *map(sum, zip(*rows, strict=True))


def main(root, scratch):
    print("| |", " | ".join(KINDS), "|\n|---|" + "--:|" * len(KINDS))
    for name, ratio in (
        ("`lic archive`", lambda it: archive_ratio(it, scratch)),
        ("xz -9", xz_ratio),
    ):
        print(f"| {name} |", " | ".join(f"{ratio(root / it):.3f}" for it in KINDS), "|", flush=True)
    os.environ["LIC_FORMATS_THREADS"] = "1"
    for kind in ("png", "tiff") * ("--speed" in sys.argv):
        count, convert, archive, decode, restore = speeds(root / kind, scratch)
        print(
            f"{count} {kind}: archive {archive:.2f} s, {archive / convert:.2f}x convert; "
            f"restore {restore:.2f} s, {restore / decode:.2f}x decoding"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1]), Path(temporary))
