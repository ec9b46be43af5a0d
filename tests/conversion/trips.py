"""Conversions as the tests make them, through the format that compiles soonest."""

from pathlib import Path

import numpy as np
from PIL import Image

import lic_formats

BETWEEN = "between.ptec"


def converted(source, destination, **keywords):
    (outcome,) = lic_formats.convert(source, destination, overwrite=True, threads=1, **keywords)
    assert outcome.status == "converted", outcome.reason
    return outcome


def refusal(source, destination=BETWEEN, **keywords):
    before = sorted(Path().iterdir())
    (outcome,) = lic_formats.convert(source, destination, threads=1, **keywords)
    assert (outcome.status, sorted(Path().iterdir())) == ("failed", before)
    return outcome.reason


def there_and_back(source, notes=()):
    """Returns the new file. `notes` are parts of all that may be said on the way."""
    back = Path("back" + Path(source).suffix)
    for outcome in converted(source, BETWEEN), converted(BETWEEN, back):
        assert all(any(part in it for part in notes) for it in outcome.notes), outcome
    return back


def shown(path, mode=None, frame=0):
    with Image.open(path) as image:
        image.seek(frame)
        return np.asarray(image.convert(mode) if mode else image)


def noise(shape, dtype="u1", top=None, seed=0):
    top = np.iinfo(dtype).max if top is None else top
    return np.random.default_rng(seed).integers(0, top, shape, dtype, endpoint=True)
