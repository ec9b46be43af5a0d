"""The variant for piecewise-constant tiles, such as labels and pages, which is always in run mode.

A run is taken to be followed by the colour above its end, so only a new region costs a colour.
"""

import functools

from lic_lic.models.loco import scan

encode = functools.partial(scan.encode, piecewise=True)
decode = functools.partial(scan.decode, piecewise=True)
