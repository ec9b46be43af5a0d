"""From its second call on, a kernel's machine code checks the arguments itself."""

import enum
import pickle
import sys
import threading
from typing import NamedTuple

import numpy as np
import pytest

from lic_formats.toolkit._kernels import calling
from lic_formats.toolkit._kernels import kernel as kernel_module
from lic_formats.toolkit.jit import kernel

VALUES = np.arange(24, dtype=np.int16).reshape(4, 6)


class Pair(NamedTuple):
    values: np.ndarray
    scale: float


class Side(enum.IntEnum):
    LEFT = -3
    RIGHT = 5


@kernel
def same(value):
    return value


@kernel
def corner(values):
    return values[-1, 1]


@kernel
def fill(record, pair, side):
    record.cells[1] = pair.values[0] * pair.scale + side.value


def direct(function, *arguments):
    """The call that these arguments give rise to."""
    function.forget()
    function(*arguments)
    (call,) = function._direct_calls
    return call


@pytest.mark.parametrize(
    ("first", "second"),
    [
        *[(1, -(2**63)), (1, -1), (False, True), (0.5, -5e-324), (None, None)],
        *[((1, 2.5, False), (2**62, -1.0, True)), (np.True_, np.False_)],
        *[(np.uint8(1), np.uint8(200)), (np.float32(1), np.float32(0.1))],
    ],
    ids=repr,
)
def test_numbers_go_in_and_come_out(first, second):
    expected = second.item() if isinstance(second, np.generic) else second
    assert repr(direct(same, first)((second,))) == repr(expected)


def test_other_numbers_and_tuples_are_refused():
    call = direct(same, 1)
    others = [(), (1, 2), (1.0,), (True,), (np.int32(1),), (2**63,), (None,), ("1",), ((1,),), [1]]
    assert [call(it) for it in others] == [NotImplemented] * len(others)
    call = direct(same, (1, 2.5, False))
    others = [(1, 2.5), (1, 2.5, False, 0), (1, 2, False), [1, 2.5, False]]
    assert [call((it,)) for it in others] == [NotImplemented] * len(others)
    assert [same(np.uint64(it)) for it in (1, 2**64 - 1, 2)] == [1, 2**64 - 1, 2]


def test_each_form_of_an_array_has_its_own_call():
    frozen = np.frombuffer(VALUES.tobytes(), np.int16).reshape(4, 6)
    forms = [VALUES, VALUES.T, VALUES[::-2, ::3], frozen, VALUES.astype(np.uint16)]
    strangers = [VALUES[0], VALUES[None], VALUES.astype(">i2"), np.ma.array(VALUES), b"", None]
    for form in forms:
        call = direct(corner, form)
        for other in forms + strangers:
            assert call((other,)) == (other[-1, 1] if other is form else NotImplemented)


def test_an_equal_dtype_will_do():
    unpickled = pickle.loads(pickle.dumps(VALUES))
    assert unpickled.dtype is not VALUES.dtype
    assert direct(corner, VALUES)((unpickled,)) == 19


def test_records_named_tuples_and_enums():
    def records(align):
        return np.zeros(2, np.dtype([("flag", "u1"), ("cells", "f4", 2)], align=align))

    pair, aligned = Pair(np.array([4]), 0.5), records(True)
    call = direct(fill, records(True)[0], pair, Side.LEFT)
    assert call((aligned[1], pair, Side.RIGHT)) is None
    assert call((records(False)[0], pair, Side.LEFT)) is NotImplemented
    assert call((aligned[0], tuple(pair), Side.LEFT)) is NotImplemented
    assert aligned["cells"].tolist() == [[0, 0], [0, 7]]


def test_results_and_exceptions_leak_nothing():
    @kernel
    def checked(values, number):
        if number:
            raise ValueError("not this one")
        return values.size + 1000, 0.5

    def counts():
        return [*map(sys.getrefcount, (values, values.dtype, NotImplemented))]

    values = np.zeros(3, [("field", "u1")])
    call = direct(checked, values, 0)
    with pytest.raises(ValueError, match="not this one"):
        call((values, 1))
    before, blocks = counts(), sys.getallocatedblocks()
    for number in [0, 1, None] * 3000:
        try:
            found = call((values, number))
        except ValueError:
            found = "raised"
        assert found == {0: (1003, 0.5), 1: "raised", None: NotImplemented}[number]
    del found
    assert counts() == before
    assert sys.getallocatedblocks() - blocks < 1000


def test_the_gil_is_released():
    @kernel
    def await_answer(flags, scratch, patience):
        flags[0] = 1
        while patience and not flags[1]:
            patience -= 1
            scratch[patience & 1] = 0  # For all that the compiler knows, this changes the flags.
        return flags[1]

    def answer():
        while not flags[0]:
            pass
        flags[1] = 1

    flags, scratch = np.zeros(2, np.uint8), np.zeros(2, np.uint8)
    call = direct(await_answer, flags.copy(), scratch, 0)
    thread = threading.Thread(target=answer)
    thread.start()
    assert call((flags, scratch, 10**11)) == 1
    thread.join()


def test_more_forms_than_are_kept_all_work(monkeypatch):
    monkeypatch.setattr(kernel_module, "_MOST_DIRECT_CALLS", 2)
    same.forget()
    assert [same(it) for it in [1, 2.5, None] * 3] == [1, 2.5, None] * 3
    assert len(same._direct_calls) == 2


@pytest.mark.parametrize("unknown", ["objects", "arrays"])
def test_where_the_layout_is_another_the_slower_ways_serve(monkeypatch, unknown):
    monkeypatch.setattr(calling, "OBJECT_HEADER", calling.OBJECT_HEADER + 8)
    monkeypatch.setattr(calling, "_fixed_words", calling._fixed_words.__wrapped__)
    knows_arrays = calling.knows_arrays.__wrapped__ if unknown == "arrays" else lambda: True
    monkeypatch.setattr(kernel_module, "knows_arrays", knows_arrays)
    first = kernel(lambda values: values[0, 2])
    assert [first(VALUES), first(VALUES)] == [2, 2]
    assert first._direct_calls == ()
    assert ("_dispatcher" in vars(first)) == (unknown == "arrays")
