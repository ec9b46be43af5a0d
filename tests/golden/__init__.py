"""Files that every later release must decode. They are only ever added to.

``python -m tests.golden`` writes those of `cases` that do not exist yet, and their hashes.
"""

import hashlib
import io
import json
from pathlib import Path

import numpy as np

from lic_formats.container.reading.reader import Reader

FILES = Path(__file__).parent / "files"
MANIFEST = FILES.with_name("hashes.json")


def manifest():
    return json.loads(MANIFEST.read_text())


def pixel_hash(arrays):
    digest = hashlib.sha256()
    for array in arrays:
        samples = array.view(np.uint8) != 0 if array.dtype == bool else array
        digest.update(f"{array.shape} {array.dtype.str}".encode() + samples.tobytes())
    return digest.hexdigest()[:32]


def hashes(data):
    """Of what a file decodes to, and of the file itself."""
    reader = Reader(io.BytesIO(data))
    about = [
        (it.mode, it.palette and tuple(it.palette), it.metadata, it.tags) for it in reader.frames
    ]
    return {
        "pixels": pixel_hash(map(reader.read, range(len(reader.frames)))),
        "metadata": hashlib.sha256(ascii(about).encode()).hexdigest()[:32],
        "file": hashlib.sha256(data).hexdigest()[:32],
    }
