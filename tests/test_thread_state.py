"""The state of the caller's thread changes no byte, and crashes nothing."""

import platform
import threading

import pytest

from lic_formats.thread_state import in_default_state
from tests.float_states import STATES, disturbed, needs_control
from tests.support import run_python

needs_small_stacks = pytest.mark.skipif(
    platform.machine() != "x86_64", reason="other systems grant no stack of 32 KiB"
)


def sums(one=1.0, tiny=2.0**-60, denormal=5e-324):
    return [it.hex() for it in (one + tiny, one - tiny, denormal * one)]


@needs_control
@pytest.mark.parametrize("state", STATES)
def test_a_function_runs_in_the_default_state_and_the_callers_is_put_back(state):
    expected = sums()
    with disturbed(state):
        assert sums() != expected
        assert in_default_state(sums)() == expected
        with pytest.raises(ZeroDivisionError):
            in_default_state(lambda: 1 / 0)()


def test_a_thread_with_room_runs_the_function_itself():
    idents = []
    ident = in_default_state(threading.get_ident)
    thread = threading.Thread(target=lambda: idents.append(ident()))
    thread.start()
    thread.join()
    assert [*idents, ident()] == [thread.ident, threading.get_ident()]


@needs_small_stacks
def test_a_thread_with_a_small_stack_borrows_another_or_refuses():
    program = """
        import json, threading
        from lic_formats.errors import UsageError
        from lic_formats.thread_state import in_default_state

        parse = in_default_state(json.loads)

        def refuse(_):
            raise RuntimeError("can't start new thread")

        def work():
            print(len(parse("[" * 900 + "]" * 900)))
            for failure in ValueError, UsageError:
                try:
                    parse("[")
                except failure as error:
                    print(type(error).__name__, "KiB is too small" in str(error))
                threading.Thread.start = refuse

        threading.stack_size(32768)
        thread = threading.Thread(target=work)
        thread.start()
        thread.join()
        print(threading.stack_size())
    """
    found = run_python(program).split("\n")
    assert found == ["1", "JSONDecodeError False", "UsageError True", "32768"]
