"""What both learning models must do with a stack, and what the slices before gain."""

import contextlib
import itertools

import numpy as np
import pytest

from lic_lic.models import cascade, wls
from tests.plugins.lic.round_trips import size_of
from tests.plugins.lic.stack_cases import scene
from tests.plugins.lic.tiles import scrambled

pytestmark = pytest.mark.xdist_group("lic")

both_models = pytest.mark.parametrize("model", [cascade, wls], ids=["cascade", "wls"])


@both_models
@pytest.mark.parametrize(("channels", "dtype"), [(1, "u2"), (2, "u1"), (3, "u2"), (4, "u1")])
def test_every_shape_comes_back(model, channels, dtype):
    sizes = (2, 1, 1), (9, 1, 30), (9, 30, 1), (2, 2, 2), (67, 5, 6), (3, 3, 401), (5, 35, 34)
    coded = set()
    for size, extreme in itertools.product(sizes, (False, True)):
        stack = scene(*size, channels, dtype)
        with contextlib.suppress(OverflowError):
            size_of(
                model, (stack % 7 == 0).astype(dtype) * np.iinfo(dtype).max if extreme else stack
            )
            coded.add(size)
    assert coded == set(sizes)


@both_models
def test_noise_on_a_still_texture_costs_little_more_than_the_noise(model):
    """The noise has 4.24 bits. Taken from the slice before alone, it would have half a bit more."""
    noise = scrambled((40, 40, 48, 4), 8).sum(axis=3, keepdims=True)
    stack = (scrambled((40, 48, 1), 200, seed=1) + noise).astype(np.uint8)
    later_bits = 8 * (size_of(model, stack) - size_of(model, stack[:20])) / stack[20:].size
    assert 4.24 < later_bits < 4.45


@both_models
def test_the_slice_before_is_known_on_all_sides(model):
    texture = scrambled((70, 70, 1), 200).astype(np.uint8)
    stack = np.stack([texture[step : step + 64, step : step + 64] for step in range(6)])
    assert size_of(model, stack) < 2.6 * len(model.encode(stack[0]))
