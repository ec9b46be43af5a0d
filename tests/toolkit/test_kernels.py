"""A kernel called without numba behaves as one called through it."""

import enum
import pickle
from typing import NamedTuple

import numba
import numpy as np
import pytest

from lic_formats.toolkit._kernels import compiler, linking, lookup, processors
from lic_formats.toolkit.jit import helper, kernel
from lic_formats.toolkit.lanes import load, total
from tests.support import run_python


class Pair(NamedTuple):
    values: np.ndarray
    scale: float


class Side(enum.IntEnum):
    LEFT = -3


@kernel
def same(value):
    return value


@kernel
def corner(values):
    return values[-1, 1], values.shape[0], values.size


@helper
def doubled_sum(values):
    return 2 * total(load(values, 0, 4))


def ran_without_dispatcher(function):
    return "_dispatcher" not in vars(function)


@pytest.mark.parametrize(
    "value",
    [
        *(-(2**63), True, False, -0.25, None, (1, 2.5, False)),
        *(np.uint8(200), np.int16(-5), np.uint64(2**64 - 1), np.float32(0.1)),
    ],
    ids=repr,
)
def test_numbers_go_in_and_come_out(value):
    found, expected = same(value), value.item() if isinstance(value, np.generic) else value
    assert (found, repr(found)) == (expected, repr(expected))
    assert ran_without_dispatcher(same)


def test_each_layout_of_an_array_is_read_rightly():
    values = np.arange(24, dtype=np.int16).reshape(4, 6)
    frozen = np.frombuffer(values.tobytes(), np.int16).reshape(4, 6)
    for array in values, values.T, values[::-2, ::3], frozen, values.astype(np.float32):
        assert corner(array) == (array[-1, 1], len(array), array.size)
    assert ran_without_dispatcher(corner)


def test_a_read_only_array_is_never_written():
    @kernel
    def clear(values):
        values[0] = 0

    clear(np.ones(1, np.uint8))
    with pytest.raises(numba.TypingError):
        clear(np.frombuffer(b"a", np.uint8))


def test_records_tuples_enums_and_keywords():
    @kernel
    def fill(record, pair, side, extra=10):
        record.cells[1] = pair.values[0] * pair.scale + side.value + extra

    records = np.zeros(2, np.dtype([("flag", "u1"), ("cells", "f4", 2)], align=True))
    fill(records[0], Pair(np.array([4]), 0.5), Side.LEFT)
    fill(records[1], extra=0, side=Side.LEFT, pair=Pair(np.array([4]), 2.0))
    assert records["cells"].tolist() == [[0, 9], [0, 5]]
    assert ran_without_dispatcher(fill)


def test_an_exception_reaches_python():
    @kernel
    def refuse(number):
        if number:
            raise ValueError("not this one")

    assert refuse(0) is None
    with pytest.raises(ValueError, match="not this one"):
        refuse(1)


def test_what_needs_the_interpreter_runs_through_numba(capsys):
    @helper
    def show(number):
        print(number)

    assert kernel(lambda data: data[1])(b"abc") == 98
    assert kernel(lambda number: number >> 62)(2**63) == 2
    assert kernel(lambda number: np.log(number))(1.0) == 0
    kernel(lambda number: show(number))(7)
    assert capsys.readouterr().out == "7\n"


def test_any_python_signature_will_do():
    assert kernel(lambda first, *rest: first + len(rest) * rest[0])(1, 2, 3) == 5
    scaled = kernel(lambda number, *, factor=2: number * factor)
    assert (scaled(4), scaled(4, factor=3)) == (8, 12)


def test_kernels_call_kernels_and_pickle():
    @kernel
    def inner(number):
        return number + 1

    assert kernel(lambda number: inner(number) * 2)(3) == 8
    assert pickle.loads(pickle.dumps(same)) is same


def test_helpers_and_lanes_work_in_njit_whatever_is_imported_first():
    program = """
        from lic_formats.toolkit.lanes import load, total
        from lic_formats.toolkit.predictors import fold
        import numba, numpy
        print(numba.njit(lambda values: fold(total(load(values, 0, 4) * -1)))(numpy.arange(4)))
    """
    assert run_python(program) == "11"


def test_signed_sums_wrap_around():
    """Told that a sum cannot overflow, LLVM would answer True without looking."""

    @helper
    def grows(number):
        return number + 1 > number

    assert not kernel(lambda number: grows(number))(2**63 - 1)
    assert not kernel(lambda number, _: number + 1 > number)(2**63 - 1, b"through numba")


def test_llvmlite_links_the_same_kernel(monkeypatch):
    """As on every system but x86-64 Linux and Windows."""
    for module in compiler, linking:
        monkeypatch.setattr(module, "LINKED_HERE", set())
    offset = 1
    summed = kernel(lambda values: doubled_sum(values) + offset)
    assert summed(np.arange(4)) == 13
    assert ran_without_dispatcher(summed)


def test_code_that_cannot_be_linked_is_run_by_numba(monkeypatch, caplog):
    def forbid(code):
        raise PermissionError("no executable memory")

    for way in "_link_elf", "_link_with_llvm":
        monkeypatch.setattr(linking, way, forbid)
    assert kernel(lambda number: number * 3)(4) == 12
    assert "no executable memory" in caplog.text


@pytest.mark.skipif(processors.architecture() != "x86-64", reason="the levels are x86-64's")
def test_only_levels_that_the_processor_has_are_run(monkeypatch):
    def with_levels(*had):
        monkeypatch.setattr(processors, "_has", lambda level, _: level[-1] in had)
        monkeypatch.setattr(processors, "_levels", levels)
        return [[it.processor[7:] for it in f()] for f in (processors.runnable, processors.shipped)]

    levels = processors._levels.__wrapped__
    monkeypatch.setattr(numba.config, "CPU_NAME", None)
    assert with_levels("2", "3", "4") == [["v4", "v3", "v2", ""], ["v4", "v3"]]
    assert with_levels("2", "3") == [["v3", "v2", ""], ["v3"]]
    assert with_levels("2", "4") == [["v2", ""], ["v2", "v3"]]


def test_the_cache_is_not_shared_between_settings():
    order = lookup.Request(same.py_func, same._store, "int", (1,))
    plain = processors.Target("x86-64-v3")
    others = [plain._replace(bounds_checks=True), plain._replace(processor="x86-64-v4")]
    assert len({order.file_name(target) for target in [plain, *others]}) == 3
