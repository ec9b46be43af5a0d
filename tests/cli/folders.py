"""Files for the tests of the command."""

import os
from pathlib import Path

from PIL import Image

from lic_formats.testing import sample_image


def picture(path, seed=0, size=(24, 32)):
    """Write a small colour image, and return its pixels."""
    pixels = sample_image("photo", (*size, 3), seed=seed)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(path)
    return pixels


def listing(folder):
    """Every file under a folder, hidden ones too."""
    paths = (Path(top, name) for top, _, names in os.walk(folder) for name in names)
    return sorted(path.relative_to(folder).as_posix() for path in paths)


def contents(folder):
    return {name: Path(folder, name).read_bytes() for name in listing(folder)}
