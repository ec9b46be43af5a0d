import numpy as np
import pytest

from lic_formats.plugin import PayloadError
from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.arithmetic import CERTAIN, code_bit, code_bits
from lic_formats.toolkit.jit import kernel


@kernel
def code_all(coder, bits, chances, words):
    for index in range(bits.size):
        bits[index] = code_bit(coder, bits[index], chances[index])
        words[index] = code_bits(coder, words[index], index % 25)


def message(seed, length):
    rng = np.random.default_rng(seed)
    chances = rng.choice([1, 300, 30_000, 65_000, CERTAIN - 1], length)
    bits = (rng.integers(0, CERTAIN, length) < chances) ^ (rng.random(length) < 0.01)
    words = rng.choice([0, 12345678, 2**24 - 1], length) % (1 << np.arange(length) % 25)
    return bits.astype(np.int64), chances, words


def encoded(bits, chances, words, capacity=100_000):
    coder = arithmetic.encoder(capacity)
    code_all(coder, bits, chances, words)
    return arithmetic.finish(coder)


def decoded(payload, chances):
    coder, bits, words = arithmetic.decoder(payload), 0 * chances, 0 * chances
    code_all(coder, bits, chances, words)
    arithmetic.check_end(coder)
    return bits, words


def test_messages_come_back_and_cost_their_information():
    for seed, length in enumerate([*range(40)] * 20 + [20_000]):
        bits, chances, words = message(seed, length)
        payload = encoded(bits, chances, words)
        np.testing.assert_array_equal(decoded(payload, chances), (bits, words))
        ideal = -np.log2(np.where(bits, chances, CERTAIN - chances) / CERTAIN).sum()
        ideal += (np.arange(length) % 25).sum()
        assert len(payload) <= ideal / 8 * 1.0001 + 1.1


@pytest.mark.parametrize(("change", "cause"), [(-20, "ends before"), (20, "goes on")])
def test_a_payload_of_the_wrong_length_is_refused(change, cause):
    bits, chances, words = message(0, 500)
    payload = encoded(bits, chances, words)
    with pytest.raises(PayloadError, match=cause):
        decoded((payload + bytes(20))[: len(payload) + change], chances)


def test_an_encoder_out_of_room_says_so():
    with pytest.raises(OverflowError):
        encoded(*message(0, 500), capacity=50)
