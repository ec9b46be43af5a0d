"""Short vectors for kernels, which every processor computes to the same bits.

A vector is a value of a few lanes of one numpy type. It compiles to generic LLVM vector code, which
becomes whatever SIMD the processor has. Nothing is fused or reordered. Vectors exist only inside
compiled code, and their length is a constant power of two.

>>> import numpy as np
>>> from lic_formats.toolkit.jit import kernel
>>> @kernel
... def positive_part(values):
...     return total(maximum(load(values, 0, 4) * 2, 0))
>>> positive_part(np.array([1, -2, 3, -4], np.int32))
8

Operators work lane by lane: ``+ - *`` and comparisons on all numbers, ``/`` on floats, and
``& | ^ << >>`` on integers. Integers wrap and never widen; shift by less than their width. Both
sides have one type, except that a scalar is converted to the other side's. ``vector[i]`` is a lane.
"""

from typing import TYPE_CHECKING, Any, TypeAlias

from lic_formats.toolkit.lanes._stand_ins import stand_ins

if TYPE_CHECKING:
    from lic_formats.toolkit.lanes._across import (
        bit_mask,
        count_ones,
        count_true,
        first_one,
        highest,
        last_one,
        running_sums,
        total,
    )
    from lic_formats.toolkit.lanes._lanewise import (
        absolute,
        broadcast,
        convert,
        lanes_like,
        maximum,
        minimum,
        multiply_halves,
        reinterpret,
        select,
        square_root,
    )
    from lic_formats.toolkit.lanes._memory import gather, load, prefetch, scatter, store
    from lic_formats.toolkit.lanes._shuffles import (
        concatenate,
        first_half,
        interleave,
        permute,
        second_half,
    )

__all__ = [
    "Lanes",
    "absolute",
    "bit_mask",
    "broadcast",
    "concatenate",
    "convert",
    "count_ones",
    "count_true",
    "first_half",
    "first_one",
    "gather",
    "highest",
    "interleave",
    "lanes_like",
    "last_one",
    "load",
    "maximum",
    "minimum",
    "multiply_halves",
    "permute",
    "prefetch",
    "reinterpret",
    "running_sums",
    "scatter",
    "second_half",
    "select",
    "square_root",
    "store",
    "total",
]

Lanes: TypeAlias = Any

globals().update(stand_ins(name for name in __all__ if name != "Lanes"))
