"""The hash tables: quick to set up for an icon, and quick to reach for a page."""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array
from lic_lic.models.context_mixing.settings import MixingSettings
from lic_lic.primitives.records import aligned

_HUGE_PAGE = 1 << 21


class HashTables(NamedTuple):
    """Each has a power of two of entries."""

    #: Of the orders, at four int32 each.
    slots: Array
    #: Of the candidates' contexts.
    counters: Array
    #: Of the nibbles' contexts: sixteen int16 counts, and a tag.
    counts: Array
    tags: Array
    hashed_samples: Array


def new_hash_tables(table_bits: int, settings: MixingSettings) -> HashTables:
    """They share one block. numpy asks for huge pages for a large one, which saves page faults and
    spares the processor a walk through the page tables at nearly each look-up.
    """
    slots = 1 << table_bits
    contexts = slots << settings.contexts // 16 >> 2
    words = 4 * slots, settings.candidate_groups // 2 * slots, 8 * contexts, contexts, slots >> 2
    size = 4 * sum(words)
    memory = aligned(np.zeros, size, _HUGE_PAGE) if size > _HUGE_PAGE else aligned(np.zeros, size)
    block = memory.view(np.int32)
    parts = []
    for count in words:
        parts.append(block[:count])
        block = block[count:]
    return HashTables(parts[0], parts[1], parts[2].view(np.int16), parts[3], parts[4])


def floats_of(value: float, count: int) -> Array:
    floats = aligned(np.empty, 4 * count).view(np.float32)
    floats.fill(value)
    return floats
