import numpy as np
import pytest

from lic_formats.errors import PayloadError, UsageError
from lic_formats.toolkit import arithmetic, symbols
from lic_formats.toolkit.jit import kernel

BIT, SYMBOL, NUMBER, DETAILED_NUMBER = range(4)


@kernel
def code_all(coder, kind, bit_models, models, details, contexts, values):
    for index in range(values.size):
        context, value = contexts[index], values[index]
        if kind == BIT:
            value = symbols.code_adaptive_bit(coder, bit_models, context, value)
        elif kind == SYMBOL:
            value = symbols.code_symbol(coder, models, context, value)
        elif kind == NUMBER:
            value = symbols.code_number(coder, models, context, value)
        else:
            value = symbols.code_number(coder, models, context, value, details)
        values[index] = value


def run(coder, kind, size, contexts, values):
    """`size` is the number of symbols, or of a number's bits."""
    make = symbols.symbol_models if kind == SYMBOL else symbols.number_models
    details = symbols.detail_models(min(size, 24))
    code_all(coder, kind, symbols.bit_models(2), make(2, size), details, contexts, values)
    return values


def bits_each(kind, size, values, contexts=None):
    """The cost of values that have been checked to come back."""
    values = np.array(values, np.int64)
    contexts = np.zeros_like(values) if contexts is None else contexts
    coder = arithmetic.encoder(10 * values.size)
    run(coder, kind, size, contexts, values.copy())
    payload = arithmetic.finish(coder)
    coder = arithmetic.decoder(payload)
    assert np.array_equal(run(coder, kind, size, contexts, np.full_like(values, -7)), values)
    arithmetic.check_end(coder)
    return 8 * len(payload) / values.size


def entropy(values):
    shares = np.unique(values, return_counts=True)[1] / len(values)
    return -(shares * np.log2(shares)).sum()


@pytest.mark.parametrize(
    ("kind", "size", "limit"),
    [
        (BIT, 1, 2),
        *((SYMBOL, count, count) for count in (1, 2, 31, 32, 33, 64, 256)),
        *(
            (kind, bits, 1 << bits)
            for kind in (NUMBER, DETAILED_NUMBER)
            for bits in (1, 4, 5, 8, 9, 16, 24)
        ),
    ],
)
class TestEveryAlphabet:
    def test_rare_and_extreme_values_come_back(self, kind, size, limit):
        spread = np.random.default_rng(0).integers(0, limit, 3000) >> np.arange(3000) % 24
        bits_each(kind, size, [0] * 20_000 + [limit - 1] * 20_000 + [0, *spread])

    def test_any_bytes_give_values_in_range(self, kind, size, limit):
        for payload in b"", b"\xff" * 3000, np.random.default_rng(1).bytes(3000):
            zeros = np.zeros(5000, np.int64)
            values = run(arithmetic.decoder(payload), kind, size, zeros, zeros.copy())
            assert 0 <= values.min() <= values.max() < limit


@pytest.mark.parametrize(
    ("kind", "size", "most"), [(BIT, 1, 1), (SYMBOL, 40, 39), (NUMBER, 8, 255)]
)
def test_a_steady_source_costs_about_its_entropy(kind, size, most):
    values = np.minimum(np.random.default_rng(2).geometric(0.15, 50_000) - 1, most)
    assert bits_each(kind, size, values) == pytest.approx(entropy(values), rel=0.015)


@pytest.mark.parametrize(("kind", "size"), [(BIT, 1), (SYMBOL, 256), (NUMBER, 16)])
def test_what_its_context_gives_away_is_nearly_free(kind, size):
    values = np.random.default_rng(3).integers(0, 2, 100_000)
    assert bits_each(kind, size, values, contexts=values) < 0.003


def test_details_learn_large_values_that_recur():
    values = np.random.default_rng(4).choice([77, 201], 10_000)
    assert bits_each(DETAILED_NUMBER, 8, values) < 1.05
    assert bits_each(NUMBER, 8, values) > 5


def test_bit_length_and_level():
    numbers = sorted({max(0, (1 << place) + step) for place in range(62) for step in (-1, 0, 1)})
    assert [symbols.bit_length(it) for it in numbers] == [it.bit_length() for it in numbers]
    levels = [symbols.level(it) for it in (*range(2048), *range(2048, 1 << 21, 500))]
    assert levels == sorted(levels)
    assert set(levels) == set(range(symbols.LEVELS))


@pytest.mark.parametrize("memory", [0, 4, 500])
def test_a_memory_that_is_no_power_of_two_from_eight_is_refused(memory):
    with pytest.raises(UsageError, match="memory"):
        symbols.symbol_models(1, 4, memory)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("shape", [(1, 1), (1, 50), (50, 1), (31, 17)])
def test_residual_planes_come_back(shape, dtype):
    plane = np.random.default_rng(5).integers(0, 1 << 16, shape[::-1]).astype(dtype).T
    decoded = symbols.decode_residuals(symbols.encode_residuals(plane), shape, dtype)
    assert decoded.dtype == dtype
    assert np.array_equal(decoded, plane)


def test_residuals_of_the_wrong_kind_or_length_are_refused():
    for wrong in np.zeros((2, 2), np.int16), np.zeros(4, np.uint8):
        with pytest.raises(UsageError, match="2-D array of uint8 or uint16"):
            symbols.encode_residuals(wrong)
    payload = symbols.encode_residuals(np.arange(900).astype(np.uint8).reshape(30, 30))
    for damaged in payload[:100], payload + bytes(20):
        with pytest.raises(PayloadError):
            symbols.decode_residuals(damaged, (30, 30), np.uint8)
