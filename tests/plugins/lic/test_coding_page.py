"""A decoder that follows docs/formats/lic-coding.md reads what the library writes."""

import pytest

from lic_formats.toolkit import arithmetic, fields, symbols
from lic_lic.entropy.tables import TableWriter
from tests.plugins.lic.pages import worked_bytes, worked_values
from tests.plugins.lic.reference import coding
from tests.plugins.lic.tiles import scrambled

pytestmark = pytest.mark.xdist_group("lic")


def numbers_of(bits, count=1500):
    """Of every bit length, and enough of them for a model to reach its slowest rate."""
    return (scrambled(count, 2**bits) >> scrambled(count, bits + 1, seed=1)).tolist()


def check(values, write, read):
    encoder = arithmetic.encoder(8 * len(values))
    for value in values:
        write(encoder, value)
    decoder = coding.ArithmeticDecoder(arithmetic.finish(encoder))
    assert [read(decoder) for _ in values] == values
    decoder.finish()


def test_fields():
    reader = coding.Fields(fields.number(2**64 - 1) + fields.sized(bytes(300)) + b"rest")
    assert (reader.number(), reader.sized(), reader.rest()) == (2**64 - 1, bytes(300), b"rest")


@pytest.mark.parametrize("limit", [(), (30,), (1023,)])
def test_adaptive_bits(limit):
    models = symbols.bit_models(1)
    check(
        [0] * 1500 + numbers_of(1) + [1] * 1500,
        lambda coder, bit: symbols.code_adaptive_bit(coder, models, 0, bit, *limit),
        coding.BitModel(*limit).decode,
    )


@pytest.mark.parametrize(("count", "memory"), [(2, 8), (32, 512), (70, 64)])
def test_adaptive_symbols(count, memory):
    models = symbols.symbol_models(1, count, memory)
    check(
        [it % count for it in numbers_of(7)],
        lambda coder, symbol: symbols.code_symbol(coder, models, 0, symbol),
        coding.SymbolModel([1] * count, memory).decode,
    )


@pytest.mark.parametrize("detailed", [False, True])
@pytest.mark.parametrize("bits", [3, 8, 16, 24])
def test_adaptive_residuals(bits, detailed):
    models = symbols.number_models(1, bits)
    details = symbols.detail_models(bits) if detailed else None
    model = coding.NumberModel(bits, details=coding.detail_models(bits) if detailed else None)
    check(
        [it // 2 if it % 2 else -it // 2 for it in numbers_of(bits)],
        lambda coder, residual: symbols.code_residual(coder, models, 0, residual, details),
        lambda coder: coding.unfold(model.decode(coder)),
    )


def test_levels():
    magnitudes = numbers_of(24)
    assert list(map(coding.level, magnitudes)) == list(map(symbols.level, magnitudes))


def test_tables():
    lists = [numbers_of(25, 300), [], [2**25, 0], [5] * 2500 + numbers_of(3)]
    writer = TableWriter()
    for values in lists:
        writer.numbers(values)
    decoder = coding.ArithmeticDecoder(writer.finish())
    assert [coding.read_list(decoder, len(values)) for values in lists] == lists
    decoder.finish()


def test_the_worked_list():
    example = "lic-coding.md", "A worked list"
    values, writer = worked_values(*example), TableWriter()
    writer.numbers(values)
    assert writer.finish() == worked_bytes(*example)
    assert coding.read_list(coding.ArithmeticDecoder(worked_bytes(*example)), 1) == values
