"""DPCM, the linear-prediction baseline of Kabir and Mondal 2018."""

from lic_formats.plugin import Format, Option, hookimpl

#: The weights of west, north-west, north and north-east, in quarters.
WEIGHTS = {"smooth": (2, -1, 2, 1), "plane": (4, -4, 4, 0), "mean": (1, 1, 1, 1)}


@hookimpl
def lic_formats() -> list[Format]:
    weights = Option("weights", "smooth", "The predictor's constants", choices=tuple(WEIGHTS))
    return [Format("dpcm", "Linear prediction", "lic_dpcm.codec:CODEC", options=(weights,))]
