"""The real images in the folder that LIC_CORPUS names, and the measures taken on them."""

import csv
import functools
import os
import statistics
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

PEERS = ("png", "jpegls", "jpeg2000", "webp", "webp_max", "jxl_e3", "jxl_e7", "jxl_e9")


def folder():
    """The corpus. Skips the calling test where there is none."""
    if not os.environ.get("LIC_CORPUS"):
        pytest.skip("LIC_CORPUS is not set")
    return Path(os.environ["LIC_CORPUS"])


def files(set_name):
    paths = sorted((folder() / set_name).iterdir())
    assert paths
    return paths


def load(path, mode=None):
    """An image as the array that sizes are measured on: palettes expanded, bilevel as L."""
    if path.suffix == ".npy":
        return np.load(path)
    with Image.open(path) as image:
        expanded = {"P": "RGBA" if image.has_transparency_data else "RGB", "1": "L"}
        plain = image.convert(expanded[image.mode]) if image.mode in expanded else image
        return np.array(plain.convert(mode) if mode else plain)


def bpp(size, array):
    return 8 * size / (array.shape[0] * array.shape[1])


def peer_size(path, peer="best"):
    """The bytes that another codec needs for a file; "best" is the smallest of them all."""
    row = _peers()[path.parent.name, path.name]
    return min(int(row[name]) for name in PEERS if row[name]) if peer == "best" else int(row[peer])


def ratio_to_peer(sizes, peer="best"):
    """The geometric mean of our size over the peer's, from {path: bytes}."""
    return statistics.geometric_mean(size / peer_size(path, peer) for path, size in sizes.items())


@functools.cache
def _peers():
    with (folder() / "PEERS.tsv").open() as table:
        return {(row["set"], row["file"]): row for row in csv.DictReader(table, delimiter="\t")}
