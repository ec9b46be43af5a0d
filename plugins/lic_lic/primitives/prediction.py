"""Fixed predictors on vectors. `lic_formats.toolkit.predictors` has those on single samples."""

from lic_formats.toolkit.jit import helper
from lic_formats.toolkit.lanes import Lanes, maximum, minimum


@helper
def median_edge(west: Lanes, north: Lanes, north_west: Lanes) -> Lanes:
    """MED, the predictor of JPEG-LS, in a form that is exact in lanes that wrap."""
    median = minimum(maximum(west, minimum(north, north_west)), maximum(north, north_west))
    return west + north - median
