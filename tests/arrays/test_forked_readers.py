"""A child that is forked in the middle of another thread's read can read."""

import os

import numpy as np
import pytest

from lic_formats import imwrite
from tests.support import run_python

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork")

#: The other thread stops in `hold_up`, which each case puts in its way.
PROGRAM = """
    import io, os, signal, sys, threading
    import numpy as np
    import lic_formats
    from lic_formats.container.reading import decoder

    parent, held, released = os.getpid(), threading.Event(), threading.Event()

    def hold_up():
        if os.getpid() == parent and threading.current_thread() is not threading.main_thread():
            held.set()
            released.wait()

    array = lic_formats.open_array("a.lic")
    {}
    threading.Thread(target=lambda: (array[0], array.axes)).start()
    assert held.wait(100)
    if not os.fork():
        signal.alarm(100)
        assert array.axes == ("dim_0", "y", "x")
        os._exit(int(not np.array_equal(array[1], np.arange(81, 162).reshape(9, 9))))
    released.set()
    print(os.wait()[1])
"""
IN_THE_STREAM = """
    class Stream(io.BytesIO):
        def read(self, count):
            hold_up()
            return super().read(count)

    array = lic_formats.open_array(Stream(open("a.lic", "rb").read()))
"""
HOLDING_A_TILE = """
    decode = decoder.TileDecoder._tile
    decoder.TileDecoder._tile = lambda *arguments: hold_up() or decode(*arguments)
"""
#: An import goes on once the fork has begun, or else once the child is there.
IN_AN_IMPORT = """
    def watch(event, arguments):
        if event == "exec" and arguments[0].co_filename.endswith({!r}):
            hold_up()

    sys.addaudithook(watch)
    os.register_at_fork(before=threading.Timer(0.05, released.set).start)
"""


@pytest.mark.parametrize(
    "where",
    [
        pytest.param(IN_THE_STREAM, id="in the stream"),
        pytest.param(HOLDING_A_TILE, id="holding a tile"),
        pytest.param(IN_AN_IMPORT.format("lic_lic/codec.py"), id="importing the codec"),
        pytest.param(IN_AN_IMPORT.format("samples/block.py"), id="importing for a tile"),
        pytest.param(IN_AN_IMPORT.format("images/descriptions.py"), id="finding the axes"),
    ],
)
def test_the_child_waits_for_no_thread_that_it_lacks(where, tmp_path):
    imwrite(tmp_path / "a.lic", np.arange(4 * 81, dtype="u2").reshape(4, 9, 9), effort="fast")
    assert run_python(PROGRAM.format(where), cwd=tmp_path, timeout=200) == "0"
