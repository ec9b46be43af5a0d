"""Feeds a codec payloads that no encoder wrote, with no checksum in the way."""

import contextlib
import itertools
import random
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lic_formats import registry
from lic_formats.errors import PayloadError
from lic_formats.images.generated import KINDS, sample_image
from lic_formats.plugin import Codec
from lic_formats.testing.tiles import deep_tiles, native_layouts, readers

_SHAPES = ((1, 1), (1, 23), (19, 1), (7, 10), (33, 41))
DEEP_SHAPES = ((2, 1, 7), (9, 5, 2), (4, 18, 23))
_EDGE_BYTES = (0, 1, 2, 127, 128, 254, 255)


def fuzz_decoder(format: str, cases: int, *, seed: int = 0, **options: Any) -> int:
    """Decode mutated and random payloads. Each must give a tile or PayloadError, or this fails.

    The payloads start from sample images encoded with `options`, and from stacks of them if the
    codec is deep. Returns how many were refused.
    """
    installed = registry.by_name(format)
    return fuzz_codec(installed.codec, installed.format.settings(options), cases, seed)


def fuzz_codec(
    codec: Codec,
    settings: dict[str, Any],
    cases: int,
    seed: int,
    tiles: Iterable[NDArray[Any]] | None = None,
) -> int:
    tiles = _sample_tiles(codec) if tiles is None else tiles
    rng, originals = random.Random(seed), list(_originals(codec, settings, tiles))
    refused = 0
    for case in range(cases):
        payload, shape, dtype = rng.choice(originals)
        if rng.random() < 0.15:  # A payload for some other tile.
            _, shape, dtype = rng.choice(originals)
        payload = mutated(payload, rng)
        decoders = readers(codec, settings, shape)
        try:
            tile = decoders[case % len(decoders)](payload, shape, dtype)
            assert (tile.shape, tile.dtype) == (shape, dtype)
        except PayloadError:
            refused += 1
        except Exception as error:
            error.add_note(f"from decode(bytes.fromhex({payload.hex()!r}), {shape}, {dtype!r})")
            raise
    return refused


def mutated(data: bytes, rng: random.Random) -> bytes:
    """Make one to three changes, half of them among the first bytes, where the fields are."""
    changed = bytearray(data)
    for _ in range(rng.choice((1, 1, 2, 3))):
        at = rng.randrange(min(len(changed), rng.choice((12, len(changed)))) or 1)
        span = slice(at, at + rng.choice((1, 1, 2, 4, 16)))
        match rng.randrange(9):
            case 0 | 1 if changed:
                changed[at] ^= 1 << rng.randrange(8)
            case 2 | 3:
                changed[span] = bytes([rng.choice(_EDGE_BYTES)]) * len(changed[span])
            case 4:
                changed[span] = rng.randbytes(len(changed[span]))
            case 5:
                del changed[span]
            case 6:
                changed[at:at] = rng.choice((rng.randbytes(3), b"\xff" * 4, b"\xff" * 8))
            case 7:
                del changed[at:]
            case _:
                changed[at:] = rng.randbytes(rng.choice((4, len(data), 2 * len(data) + 50)))
    return bytes(changed)


def _sample_tiles(codec: Codec) -> Iterator[NDArray[Any]]:
    for (axes, dtype), size, kind in itertools.product(native_layouts(codec), _SHAPES, KINDS):
        yield sample_image(kind, (*size, *axes), dtype)
    yield from deep_tiles(codec, KINDS, DEEP_SHAPES)


def _originals(
    codec: Codec, settings: dict[str, Any], tiles: Iterable[NDArray[Any]]
) -> Iterator[tuple[bytes, tuple[int, ...], np.dtype[Any]]]:
    for tile in tiles:
        with contextlib.suppress(OverflowError):
            yield bytes(codec.encode(tile, **settings)), tile.shape, tile.dtype
