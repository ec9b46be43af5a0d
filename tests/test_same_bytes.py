"""Every format writes the same bytes, and reads them, whatever state the process is in."""

import itertools
import pickle

import numpy as np
import pytest

import lic_formats
from lic_formats.images.generated import sample_image
from tests.float_states import can_trap, needs_control
from tests.formats import VARIANTS
from tests.support import ROOT, run_python
from tests.test_thread_state import needs_small_stacks
from tests.toolkit.test_fallback import BREAKAGES

#: The arrays come ready, and we are imported late, so that `check` has all our work in it.
CHECK = """
    import pickle, sys, threading
    import numpy as np
    from tests.float_states import disturbed

    def check():
        import lic_formats

        with open(sys.argv[1], "rb") as stream:
            cases = pickle.load(stream)
        for label, array, name, options, data in cases:
            if lic_formats.encode(array, name, **options) != data:
                print(label, "wrote other bytes")
            if lic_formats.decode(data).tobytes() != array.tobytes():
                print(label, "read other samples")
        print("done")
"""


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    photo, text = (sample_image(kind, (40, 48, 3)) for kind in ("photo", "text"))
    deep = sample_image("photo", (40, 48), np.uint16)
    arrays = {
        "photo": photo,
        "text": text,
        "deep": deep,
        "stack": np.stack([np.roll(deep, step, axis=1) for step in range(5)]),
        "sevenths": deep / 7,
        "denormals": (np.sqrt(deep + 0.5) * 1e-41).astype(np.float32),
    }
    found = []
    for (label, (name, chosen)), kind in itertools.product(VARIANTS.items(), arrays):
        # The photo has several tiles, for the threads that we start.
        options = chosen | ({"tile_size": 32, "threads": 2} if kind == "photo" else {})
        data = lic_formats.encode(arrays[kind], name, **options)
        found.append((f"{label} {kind}", arrays[kind], name, options, data))
    path = tmp_path_factory.mktemp("cases") / "cases.pickle"
    path.write_bytes(pickle.dumps(found))
    return path


@needs_control
@pytest.mark.parametrize("state", ["upward", "flushing", pytest.param("trapping", marks=can_trap)])
def test_in_any_floating_point_state(cases, state):
    program = """
    with disturbed(sys.argv[2]), np.errstate(all="raise"):
        check()
    """
    assert run_python(CHECK + program, cases, state, cwd=ROOT) == "done"


@needs_small_stacks
def test_on_a_small_stack(cases):
    program = """
    threading.stack_size(32768)
    threading.Thread(target=check).start()
    """
    assert run_python(CHECK + program, cases, cwd=ROOT) == "done"


@needs_small_stacks
@pytest.mark.parametrize(
    "call",
    ["Image.fromarray(image).save(path)", "Image.open(path).load()", "iio.imread(path)"],
)
def test_a_host_first_meets_us_on_a_small_stack(tmp_path, call):
    program = f"""
        import sys, threading, numpy, imageio.v3 as iio
        from PIL import Image
        image, path = numpy.eye(40, dtype="u1"), sys.argv[1]
        threading.stack_size(32768)
        threading.Thread(target=lambda: [{call}, print("done")]).start()
    """
    lic_formats.imwrite(path := tmp_path / "image.mtac", np.eye(40, dtype="u1"))
    assert run_python(program, path) == "done"


@pytest.mark.parametrize("cache", ["as it is", pytest.param("empty", marks=pytest.mark.slow)])
def test_with_the_jit_disabled(cases, tmp_path, cache):
    settings = {"NUMBA_CACHE_DIR": tmp_path, "timeout": 3600} if cache == "empty" else {}
    found = run_python(CHECK + "    check()", cases, cwd=ROOT, NUMBA_DISABLE_JIT=1, **settings)
    assert found == "done"


@pytest.mark.slow
def test_through_the_fallback(cases, tmp_path):
    program = """
    check()
    print("lic_formats.toolkit._kernels.compiler" in sys.modules)
    """
    program = BREAKAGES["a module has moved"] + CHECK + program
    found = run_python(program, cases, cwd=ROOT, NUMBA_CACHE_DIR=tmp_path, timeout=3600)
    assert found.split() == ["done", "False"]
