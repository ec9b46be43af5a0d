"""The four paths through a plane, of figure 9 of Koc and others (2019).

>>> plane = np.array([[1, 2, 3], [4, 5, 6]])
>>> scanned(plane, "snake_columns").tolist()
[1, 4, 5, 2, 3, 6]
"""

import numpy as np

from lic_formats.toolkit.jit import Array


def scanned(plane: Array, scan: str) -> Array:
    """The samples of `plane` in the order of `scan`."""
    return _with_turns(plane.T if scan.endswith("columns") else plane, scan).ravel()


def unscanned(samples: Array, shape: tuple[int, ...], scan: str) -> Array:
    """Undo `scanned`."""
    if scan.endswith("columns"):
        return _with_turns(samples.reshape(shape[::-1]), scan).T
    return _with_turns(samples.reshape(shape), scan)


def _with_turns(lines: Array, scan: str) -> Array:
    """A copy in which a snake's every other line is reversed."""
    turned = np.array(lines, order="C")
    if scan.startswith("snake"):
        turned[1::2] = lines[1::2, ::-1]
    return turned
