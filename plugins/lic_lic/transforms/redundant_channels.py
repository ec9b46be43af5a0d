"""Drop channels that are constant, such as opaque alpha, or that equal an earlier one.

The tables hold a list with a number for each channel: 0 if it is kept, 1 if it is constant, and
2 + k if it equals channel k. A list of the constants follows.
"""

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import bit_mask, load
from lic_lic.entropy.tables import TableReader, TableWriter
from lic_lic.primitives.words import WORD_BYTES, bytes_of, load_word, low_bits, store_word
from lic_lic.transforms import Inverse, TileSpec

_KEPT, _CONSTANT, _COPY = range(3)
_LANES = 32
#: A vector is compared for this many bytes, which are whole pixels of every size.
_STRIDE = 24


def apply(tile: Array, tables: TableWriter) -> Array | None:
    channels = tile.shape[-1]
    roles = list(_find_roles(bytes_of(tile), channels, tile.itemsize)[:channels])
    kept = [channel for channel, role in enumerate(roles) if role == _KEPT]
    if len(kept) == channels:
        return None
    tables.numbers(roles)
    tables.numbers([tile.flat[channel] for channel, role in enumerate(roles) if role == _CONSTANT])
    return _rearranged(tile, kept, np.zeros(len(kept), tile.dtype))


def read(tables: TableReader, spec: TileSpec) -> tuple[TileSpec, Inverse]:
    roles = tables.numbers(spec.channels, maximum=_COPY + spec.channels).tolist()
    constants = tables.numbers(roles.count(_CONSTANT), maximum=np.iinfo(spec.dtype).max)
    if any(role - _COPY >= channel for channel, role in enumerate(roles)):
        raise PayloadError("a channel is said to equal one that does not come before it")

    sources: list[int] = []
    for channel, role in enumerate(roles):
        kept_before = roles[:channel].count(_KEPT)
        sources.append((kept_before, -1)[role] if role < _COPY else sources[role - _COPY])
    values, unused = np.zeros(spec.channels, spec.dtype), iter(constants)
    for channel, role in enumerate(roles):
        if role != _KEPT:
            values[channel] = next(unused) if role == _CONSTANT else values[role - _COPY]

    def inverse(fewer: Array) -> Array:
        return _rearranged(fewer, sources, values)

    return spec._replace(channels=roles.count(_KEPT)), inverse


def _rearranged(tile: Array, sources: list[int], constants: Array) -> Array:
    """Each new channel is that of its source, or its constant where the source is -1."""
    result = np.empty((*tile.shape[:-1], len(sources)), tile.dtype)
    if not result.size or not tile.size:
        result[...] = constants
        return result
    _rearrange(
        bytes_of(tile),
        tile.shape[-1] * tile.itemsize,
        np.array(sources, np.int64),
        int.from_bytes(constants.tobytes().ljust(WORD_BYTES, b"\0"), "little", signed=True),
        result.reshape(-1).view(np.uint8),
    )
    return result


@kernel
def _rearrange(data: Array, old_size: int, sources: Array, constant: int, result: Array) -> None:
    """Move a pixel as one word, and the last few, where a word has no room, by bytes."""
    count = data.size // old_size
    new_size = result.size // count
    sample = new_size // sources.size
    staying, moving = np.int64(0), False
    for channel in range(sources.size):
        if sources[channel] == channel:
            staying |= ((1 << 8 * sample) - 1) << 8 * sample * channel
        moving |= 0 <= sources[channel] != channel
    by_words = max(count - WORD_BYTES, 0)
    for pixel in range(by_words):
        old = load_word(data, pixel * old_size)
        new = old & staying | constant
        for channel in range(sources.size if moving else 0):
            if sources[channel] >= 0:
                new |= (
                    low_bits(old >> 8 * sample * sources[channel], 8 * sample)
                    << 8 * sample * channel
                )
        store_word(result, pixel * new_size, new)
    for at in range(by_words * new_size, result.size):
        pixel, place = divmod(at, new_size)
        source = sources[place // sample]
        result[at] = (
            constant >> 8 * place
            if source < 0
            else data[pixel * old_size + source * sample + place % sample]
        )


@kernel
def _find_roles(data: Array, channels: int, sample: int) -> tuple[Int, Int, Int, Int]:
    """The roles of four channels, for samples of so many bytes."""
    roles = 0
    for channel in range(channels):
        for role in range(_CONSTANT, _COPY + channel):
            back = channels if role == _CONSTANT else channel - (role - _COPY)
            if _repeats(data, channels * sample, channel * sample, sample, back * sample):
                roles |= role << 8 * channel
                break
    return roles & 255, roles >> 8 & 255, roles >> 16 & 255, roles >> 24


@helper
def _repeats(data: Array, pixel: Int, first: Int, count: Int, distance: Int) -> bool:
    """Whether `count` bytes of each pixel, from `first` on, equal those `distance` before."""
    watched = 0
    for offset in range(0, _STRIDE, pixel):
        watched |= ((1 << count) - 1) << offset
    at = first if first >= distance else first + pixel
    while at + _LANES <= data.size:
        if bit_mask(load(data, at, _LANES) != load(data, at - distance, _LANES)) & watched:
            return False
        at += _STRIDE
    for start in range(at, data.size, pixel):
        for place in range(start, start + count):
            if data[place] != data[place - distance]:
                return False
    return True
