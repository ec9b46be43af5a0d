"""Through the whole package, no state of the caller's thread changes a byte of a file."""

import numpy as np
import pytest

from lic_formats import decode, encode
from lic_formats.testing import sample_image
from tests.container.stacks import recorded
from tests.float_states import STATES, disturbed, needs_control
from tests.support import assert_identical, run_python
from tests.test_thread_state import needs_small_stacks

PHOTO = sample_image("photo", (48, 64, 3))
DENORMALS = (PHOTO[None, ..., 0] * np.uint32(3)).view("f4")


@needs_control
@pytest.mark.xdist_group("lic")
@pytest.mark.parametrize(
    ("write", "array"),
    [
        (lambda it: encode(it, effort="balanced", verify=True), PHOTO),
        (lambda it: encode(it, effort="best", verify=True), PHOTO),
        (lambda it: encode(it, "ptec"), DENORMALS),
        (recorded, DENORMALS),
    ],
    ids=["balanced", "best", "denormals", "recorded denormals"],
)
def test_a_file_is_the_same_in_every_floating_point_state(write, array):
    sound = write(array)
    for state in STATES:
        with disturbed(state), np.errstate(all="raise"):
            data, decoded = write(array), decode(sound)
        assert data == sound
        assert_identical(decoded, array)


@needs_small_stacks
def test_threads_with_small_stacks_write_record_and_read(tmp_path):
    program = """
        import threading, numpy as np, lic_formats
        from lic_formats import create_array, decode, encode, imread
        volume = np.arange(4 * 400 * 400).reshape(4, 400, 400).astype("u2") // 7
        encode(volume[0, :4, :4], "ptec")

        def work():
            with create_array("a.lic", effort="fast", tile_depth=2, threads=2) as out:
                list(map(out.append, volume))
            again = decode(encode(volume, "ptec", threads=2), threads=1)
            print((imread("a.lic") == volume).all(), (again == volume).all())

        threading.stack_size(32768)
        (thread := threading.Thread(target=work)).start()
        thread.join()
        work()
    """
    assert run_python(program, cwd=tmp_path) == "True True\nTrue True"
