"""``python written.py FOLDER``, on Linux, makes what another system is to match and to restore.

That is the SHA-256 of what each format writes, and an archive with names that only Linux allows.
"""

import hashlib
import itertools
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

import lic_formats
from lic_formats.images.generated import sample_image

FORBIDDEN_ON_WINDOWS = "12:30.png", "what?.txt", "nul.txt", "ends.", "back\\slash.txt", "aux/in.txt"
ALIKE_BUT_FOR_CASE = "Case.png", "case.png", "Folder/same.txt", "folder/same.txt"


def arrays(name):
    layouts = (3, "u1"), (1, "u2")
    for kind, (channels, dtype) in itertools.product(("photo", "text"), layouts):
        image = sample_image(kind, (60, 70, channels), dtype)
        yield f"{kind} {dtype}", image
        yield f"{kind} {dtype} stack", np.stack([image, image[::-1], image // 2])
    if name == "lic":
        deep = sample_image("photo", (60, 70), "u2")
        yield "large", sample_image("photo", (200, 260, 3))
        yield "scaled floats", (deep / 7).astype("f4")
        yield "noisy floats", np.sqrt(deep + sample_image("noise", deep.shape) / 999)
        yield "labels", sample_image("blocks", deep.shape, "u2").astype("i4") * 9001


def hashes(name):
    """For each choice of each option. Each file is also read back."""
    options, found = lic_formats.formats()[name].options, {}
    changes = [{it.name: value} for it in options for value in it.choices if value != it.default]
    for change, (label, array) in itertools.product([{}, *changes], arrays(name)):
        data = lic_formats.encode(array, name, **change)
        assert lic_formats.decode(data).tobytes() == array.tobytes(), (name, change, label)
        found[f"{label} {change}"] = hashlib.sha256(data).hexdigest()
    return found


def make_sources(folder):
    """One file for each way in which an archive keeps files."""
    (folder / "é 日本").mkdir(parents=True)
    photo = Image.fromarray(sample_image("photo", (90, 120, 3)))
    for name in "a.png", "a.jpg", "a.bmp":
        photo.save(folder / name)
    for method in "tiff_lzw", "tiff_adobe_deflate", "packbits":
        photo.save(folder / "é 日本" / f"{method}.tif", compression=method)
    np.save(folder / "a.npy", sample_image("photo", (64, 80), "u2"))
    (folder / "notes.txt").write_bytes(b"Both\r\nline ends\n\x1a" * 50)


def digests(folder):
    files = (it for it in Path(folder).rglob("*") if it.is_file())
    return {
        it.relative_to(folder).as_posix(): hashlib.sha256(it.read_bytes()).hexdigest()
        for it in files
    }


def make_archive(source, destination):
    make_sources(source)
    for seed, name in enumerate(FORBIDDEN_ON_WINDOWS + ALIKE_BUT_FOR_CASE):
        (source / name).parent.mkdir(exist_ok=True)
        if name.endswith(".png"):
            Image.fromarray(sample_image("photo", (60, 70), seed=seed)).save(source / name)
        else:
            (source / name).write_text(name, "utf-8")
    assert {it.status for it in lic_formats.archive(source, destination)} == {"archived", "copied"}
    return digests(source)


if __name__ == "__main__":
    output = Path(sys.argv[1])
    output.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        noted = {"archived": make_archive(Path(scratch), output / "archive")}
    noted["formats"] = {it: hashes(it) for it in lic_formats.formats()}
    (output / "digests.json").write_text(json.dumps(noted), "utf-8")
