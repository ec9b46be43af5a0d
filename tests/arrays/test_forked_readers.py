"""A child that is forked in the middle of another thread's read can read."""

import os

import pytest

from tests.support import run_python


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork")
def test_the_child_does_not_wait_for_a_tile_that_no_thread_of_its_decodes(tmp_path):
    program = """
        import os, signal, threading
        import numpy as np
        import lic_formats
        from lic_formats.container.reading import decoder

        stack = np.arange(4 * 9 * 9, dtype="u2").reshape(4, 9, 9)
        lic_formats.imwrite("a.lic", stack, effort="fast")
        array, parent = lic_formats.open_array("a.lic"), os.getpid()
        decoding, forked, decode = threading.Event(), threading.Event(), decoder.decode_payload

        def held_up(*arguments):
            if os.getpid() == parent:
                decoding.set()
                forked.wait()
            return decode(*arguments)

        decoder.decode_payload = held_up
        threading.Thread(target=array.__getitem__, args=(0,)).start()
        decoding.wait()
        if not os.fork():
            signal.alarm(100)
            os._exit(int(not np.array_equal(array[1], stack[1])))
        forked.set()
        print(os.wait()[1])
    """
    assert run_python(program, cwd=tmp_path) == "0"
