"""Streams that reach the limits of Deflate. `tests.hardened` writes them under bounds checks."""

import functools

import numpy as np


@functools.cache
def cases():
    rng = np.random.default_rng(0)
    noise, none = rng.integers(0, 256, 70_000, np.uint8), np.zeros(0, np.uint8)
    doubling = rng.permutation(np.repeat(np.arange(14), 2 ** np.arange(14))).astype(np.uint8)
    every_length = [noise[: 3 + it // 2] if it % 2 else noise[-it:][:2] for it in range(1, 600)]
    drawn = {
        f"drawn {number}": [
            np.resize(rng.integers(0, rng.choice([1, 2, 9, 256]), period, np.uint8), size)
            for period, size in 2 ** rng.uniform(0, 16, (4, 2)).astype(int) - (0, 1)
        ]
        for number in range(40)
    }
    return drawn | {
        "nothing": [none, none],
        "one byte": [none, noise[:1], none],
        "noise": [noise],
        "a full block": [noise[: 1 << 14], noise[-1:]],
        "many short parts": np.array_split(noise, 270),
        "skewed": [rng.geometric(0.3, 50_000).astype(np.uint8)],
        "deep tree": [doubling],
        "zeros": [np.zeros(100_000, np.uint8)],
        "every length": [np.concatenate(every_length)],
        "far repeats": [np.tile(noise[:9000], 5)],
        "at the window's end": [np.resize(np.pad(noise[:50], (0, 32_718)), 70_000)],
        "past the window's end": [np.resize(np.pad(noise[:50], (0, 32_719)), 70_000)],
        "unlike parts": [noise[:9000] & 3, noise[:9000], noise[:9000] | 240],
    }
