"""The frozen payloads of stacks, whole and damaged."""

import numpy as np
import pytest

from lic_lic.models import Model
from lic_lic.payload import DEEP, decode, describe
from tests.plugins.lic.stack_cases import CASES, fuzz, golden
from tests.strict import run_hardened

pytestmark = pytest.mark.xdist_group("lic")


@pytest.mark.parametrize("name", CASES)
def test_a_golden_payload_decodes(name):
    payload, stack = golden(name)
    assert describe(payload, deep=True) == CASES[name][1:]
    decoded = decode(payload, stack.shape, stack.dtype)
    np.testing.assert_array_equal(decoded, stack, strict=True)


def test_every_transform_and_model_has_a_golden_payload():
    assert {transform for _, _, transforms in CASES.values() for transform in transforms} == set(
        DEEP.transforms
    )
    assert {model for _, model, _ in CASES.values()} == set(DEEP.models) - {Model.REPLENISHMENT}


@pytest.mark.parametrize("name", CASES)
def test_damage_gives_a_stack_or_a_payload_error(name):
    assert fuzz(name, 60) > 10


@pytest.mark.slow
def test_with_bounds_checks_on_a_generic_processor(hardened_cache):
    printed = run_hardened("tests.plugins.lic.stack_cases", cache=hardened_cache)
    assert len(printed.splitlines()) == len(CASES)
