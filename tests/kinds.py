"""The kinds of picture that data sets hold, cut from the corpus.

`python -m tests.kinds FOLDER` writes a set for each, which `lic bench FOLDER/* --pillow` times.
"""

import sys
from pathlib import Path

import numpy as np

from tests import corpus

CROP = 64


def _array(name):
    return np.load(corpus.folder() / f"{name}.npz")["a"]


def _masks():
    ranked = (np.unique(it, return_inverse=True)[1] for it in _array("labels/neurons"))
    return [it.astype(np.uint8).reshape(256, 256) for it in ranked]


def _crops():
    photographs = map(corpus.load, corpus.files("kodak"))
    return [it[at : at + CROP, at : at + CROP] for it in photographs for at in (64, 224, 384)]


KINDS = {
    "depth": lambda: list(_array("series/depth_camera")),
    "masks": _masks,
    "pages": lambda: [_array("bilevel/brochure"), _array("bilevel/magazine")],
    "sparse": lambda: list(_array("volume/ct_angiogram")[40:120]),
    "crops": _crops,
}

if __name__ == "__main__":
    for kind, pictures in KINDS.items():
        folder = Path(sys.argv[1], kind)
        folder.mkdir(parents=True, exist_ok=True)
        for number, picture in enumerate(pictures()):
            np.save(folder / f"{number:03}.npy", picture)
