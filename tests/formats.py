"""The formats that the general tests run on."""

import os

import pytest

import lic_formats

#: Each format with its default options, and `.lic` once per effort: {label: (name, options)}.
VARIANTS = {name: (name, {}) for name in lic_formats.formats() if name != "lic"} | {
    f"lic_{effort}": ("lic", {"effort": effort}) for effort in ("fast", "light", "balanced", "best")
}

#: How many bad payloads each decoder is given.
FUZZ_CASES = int(os.environ.get("LIC_FUZZ_CASES", "300"))

_ENABLERS = {
    "distance": {"list_update": "mhd"},
    "window": {"list_update": "mtfw"},
    "radius": {"list_update": "mtfw"},
    "samplings": {"choice": "sampled"},
}


def each_variant(quick):
    """Parameters (name, options). Those whose label is not in `quick` are marked as slow."""
    return [
        pytest.param(*variant, id=label, marks=() if label in quick else pytest.mark.slow)
        for label, variant in VARIANTS.items()
    ]


def option_changes(name):
    """Each other choice of each option, and each end of a range, with what makes it take effect."""
    for option in lic_formats.formats()[name].options:
        ends = [it for it in (option.minimum, option.maximum) if it is not None]
        values = option.choices or ((False, True) if isinstance(option.default, bool) else ends)
        for value in values:
            if value != option.default:
                yield {**_ENABLERS.get(option.name, {}), option.name: value}
