"""A recording survives the program around it: signals, forks, finalizers and full disks."""

import _thread
import errno
import gc
import io
import os
import signal
import sys
import threading
import time
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

import lic_formats
from lic_formats import UsageError, create_array, decode, filesystem, imread, threads
from lic_formats.container import payload
from lic_formats.container.writing import encoding
from lic_formats.container.writing.tiler import Tiler
from tests.arrays.test_growing import kept
from tests.container.stacks import contents, recorded, salvaged, stack
from tests.support import assert_identical, run_python

VOLUME = stack(10)
#: Each slice is a tile for a worker.
LARGE = stack(4, 400, 400)

posix = pytest.mark.skipif(os.name != "posix", reason="it forks or sends signals")


@pytest.fixture
def path(tmp_path):
    (tmp_path / "run.ptec").write_bytes(b"old")
    return tmp_path / "run.ptec"


@posix
@pytest.mark.parametrize("way", ["path", "stream", "imageio"])
def test_a_forked_child_never_touches_the_file(tmp_path, way):
    program = """
        import os, sys, warnings, imageio.v2, numpy as np, lic_formats
        warnings.simplefilter("ignore", DeprecationWarning)
        if sys.argv[1] == "imageio":
            out = imageio.v2.get_writer("a.ptec")
            append = out.append_data
        else:
            where = "a.ptec" if sys.argv[1] == "path" else open("a.ptec", "wb")
            out = lic_formats.create_array(where, tile_depth=8)
            append = out.append
        with out:
            for number in range(200):
                append(np.full((8, 8), number, "u1"))
                if number in (0, 40, 41, 42):
                    if not os.fork():
                        if number == 41:
                            try:
                                append(np.zeros((8, 8), "u1"))
                            except lic_formats.UsageError:
                                print("refused")
                        if number == 42:
                            out.close()
                        sys.exit()
                    assert os.wait()[1] == 0
    """
    assert run_python(program, way, cwd=tmp_path) == "refused"
    assert os.listdir(tmp_path) == ["a.ptec"]
    assert lic_formats.open_array(tmp_path / "a.ptec")[:, 7, 7].tolist() == list(range(200))


@posix
def test_a_forked_process_that_ends_without_atexit_loses_nothing(path):
    program = """
        import multiprocessing, sys, numpy as np, lic_formats
        def work():
            sys.out = lic_formats.create_array(sys.argv[1], tile_depth=8)
            for number in range(11):
                sys.out.append(np.full((8, 8), number, "u1"))
        multiprocessing.get_context("fork").Process(target=work).start()
    """
    run_python(program, path)
    assert salvaged(kept(path).read_bytes())[:, 0, 0].tolist() == list(range(11))


@posix
def test_a_child_can_read_a_stream_that_another_thread_was_reading():
    program = """
        import io, os, signal, threading, numpy as np, lic_formats
        reading, forked, parent = threading.Event(), threading.Event(), os.getpid()

        class Slow(io.BytesIO):
            def read(self, count):
                if threading.current_thread() is not threading.main_thread():
                    reading.set()
                    forked.wait()
                return super().read(count)

        array = lic_formats.open_array(Slow(lic_formats.encode(np.eye(9, dtype="u1"), "ptec")))
        threading.Thread(target=array.__getitem__, args=(0,)).start()
        reading.wait()
        if not os.fork():
            signal.alarm(100)
            os._exit(int(array[...].sum()))
        forked.set()
        print(os.waitstatus_to_exitcode(os.wait()[1]))
    """
    assert run_python(program) == "9"


def at_each_step(step, act):
    """Acts once, after so many lines of our package, as a signal's handler might."""
    left = [step]

    def trace(frame, event, _):
        if "lic_formats" not in frame.f_code.co_filename:
            return None
        left[0] -= event == "line"
        if left[0] == 0:
            left[0] = -1
            act()
        return trace

    return trace, left


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("handler", ["raises", "closes", "flushes"])
def test_a_handler_may_run_at_any_step_of_append(handler):
    recorded(VOLUME, tile_depth=2)
    for step in range(1, 999):
        out, earlier = (
            create_array(stream := io.BytesIO(), format="ptec", tile_depth=2),
            sys.gettrace(),
        )
        out.append(VOLUME[0])
        act = {"raises": interrupt, "closes": out.close, "flushes": out.flush}[handler]
        trace, left = at_each_step(step, act)
        try:
            sys.settrace(trace)
            out.append(VOLUME[1])
            assert len(out) == 2
        except (KeyboardInterrupt, UsageError):
            assert handler != "flushes"
        finally:
            sys.settrace(earlier)
        if handler != "closes":
            out.append(VOLUME[len(out)])
        out.close()
        assert_identical(decode(stream.getvalue()), VOLUME[: len(out)])
        if left[0] > 0:
            break
    assert 30 < step < 998


@pytest.mark.parametrize("step", range(3, 40, 4))
def test_a_handler_that_interrupts_the_finalizer_does_not_cost_the_index(step):
    out, earlier = create_array(stream := io.BytesIO(), format="ptec"), sys.gettrace()
    list(map(out.append, VOLUME[:2]))
    try:
        sys.settrace(at_each_step(step, interrupt)[0])
        with pytest.raises(KeyboardInterrupt):
            out._writer.abandon()
    finally:
        sys.settrace(earlier)
    assert_identical(decode(stream.getvalue()), VOLUME[:2])


@posix
@pytest.mark.parametrize("count", [2, 4])
def test_signals_that_come_together_leave_no_append_under_way(monkeypatch, count):
    numbers = [signal.SIGINT, signal.SIGUSR1, signal.SIGUSR2, signal.SIGTERM][:count]
    add, has_returned, buffer = Tiler.add_item, threading.Event(), VOLUME[0].copy()

    def late(*arguments):
        list(map(_thread.interrupt_main, numbers))
        has_returned.wait(0.3)
        add(*arguments)

    monkeypatch.setattr(Tiler, "add_item", late)
    usual = [signal.signal(it, signal.default_int_handler) for it in numbers]
    out = create_array(stream := io.BytesIO(), format="ptec")
    try:
        out.append(buffer)
    except KeyboardInterrupt:
        buffer[...], told = 0, len(out)
    finally:
        has_returned.set()
        list(map(signal.signal, numbers, usual))
    out.close()
    assert told == 1
    assert_identical(decode(stream.getvalue()), VOLUME[:1])


@posix
def test_a_sigterm_handler_can_close_while_a_tile_is_coded(path, monkeypatch):
    encode, closing = encoding.encode_payload, threading.Event()

    def signalling(*arguments):
        if not closing.is_set():
            os.kill(os.getpid(), signal.SIGTERM)
            closing.wait()
        return encode(*arguments)

    monkeypatch.setattr(encoding, "encode_payload", signalling)
    out = create_array(path, tile_depth=4)
    usual = signal.signal(signal.SIGTERM, lambda *_: closing.set() or out.close())
    try:
        with pytest.raises(UsageError, match="closed"):
            list(map(out.append, VOLUME))
    finally:
        signal.signal(signal.SIGTERM, usual)
    assert_identical(imread(path), VOLUME[:4])


def test_a_writer_that_is_collected_on_its_own_worker_is_completed(path, monkeypatch):
    encode, dropped = encoding.encode_payload, threading.Event()

    def collecting(*arguments):
        dropped.wait()
        gc.collect()
        return encode(*arguments)

    monkeypatch.setattr(encoding, "encode_payload", collecting)
    others = set(threading.enumerate())
    gc.disable()
    try:
        with pytest.warns(UserWarning, match="not closed"):  # noqa: PT031
            out = create_array(path, threads=2)
            out.itself = out
            list(map(out.append, LARGE[:3]))
            del out
            dropped.set()
            for thread in set(threading.enumerate()) - others:
                thread.join(120)
    finally:
        gc.enable()
    assert_identical(imread(kept(path)), LARGE[:3])


@pytest.fixture
def stuck(monkeypatch):
    """Codecs press Ctrl-C and then never return, as far as the test is concerned."""
    released, pressed = threading.Event(), threading.Lock()

    def stay(*_):
        assert threading.current_thread() is not threading.main_thread()
        if pressed.acquire(blocking=False):
            signal.raise_signal(signal.SIGINT)
        assert released.wait(120), "the call waited for its tile"
        raise OverflowError

    def stick():
        monkeypatch.setattr(payload, "encode_tile", stay)
        monkeypatch.setattr(payload, "decode_tile", stay)

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield stick
    released.set()
    signal.signal(signal.SIGINT, usual)


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("image", [LARGE, LARGE[0]], ids=["stack", "one tile"])
@pytest.mark.parametrize("call", ["write", "read"])
def test_ctrl_c_does_not_wait_for_a_tile(path, stuck, count, image, call):
    data = lic_formats.encode(image, "ptec")
    stuck()
    with pytest.raises(KeyboardInterrupt):  # noqa: PT012
        if call == "read":
            decode(data, threads=count)
        lic_formats.imwrite(path, image, threads=count)
    assert [it.read_bytes() for it in path.parent.iterdir()] == [b"old"]


@pytest.mark.parametrize("count", [1, 2])
def test_ctrl_c_stores_the_waiting_slices_of_a_recording_raw(path, stuck, count):
    stuck()
    with pytest.raises(KeyboardInterrupt), create_array(path, threads=count) as out:
        list(map(out.append, LARGE))
    found = path if path.read_bytes() != b"old" else kept(path)  # It may have come during `close`.
    assert len(out) > 0
    assert_identical(imread(found), LARGE[: len(out)])


def test_a_quick_codec_or_a_small_tile_starts_no_thread(monkeypatch):
    monkeypatch.setattr(threads, "started", None)
    decode(lic_formats.encode(VOLUME, "etec", threads=1), threads=1)
    installed = lic_formats.registry.by_name("etec")
    quick = replace(installed.codec, quick=lambda threshold, **_: threshold == 7)
    monkeypatch.setitem(vars(installed), "codec", quick)
    assert_identical(decode(lic_formats.encode(LARGE[0], "etec", threshold=7)), LARGE[0])
    with pytest.raises(TypeError, match="not callable"):
        lic_formats.encode(LARGE[0], "etec")


def test_a_recording_works_where_no_thread_can_be_started(path, monkeypatch):
    monkeypatch.setattr(threading.Thread, "start", mock.Mock(side_effect=RuntimeError))
    with create_array(path, threads=2) as out:
        list(map(out.append, LARGE))
    assert_identical(imread(path), LARGE)


def test_no_thread_outlives_a_recording(path):
    others = set(threading.enumerate())
    with create_array(path, threads=2) as out:
        list(map(out.append, LARGE))
    deadline = time.monotonic() + 120
    while set(threading.enumerate()) - others and time.monotonic() < deadline:
        time.sleep(0.01)
    assert set(threading.enumerate()) <= others


@pytest.mark.parametrize("shape", [(10, 24, 32), (5, 2, 24, 32)])
def test_flush_puts_every_slice_and_the_name_on_the_disk(path, monkeypatch, shape):
    volume, on_disk, folders = VOLUME.reshape(shape), [], []
    out = create_array(path, tile_depth=4)
    monkeypatch.setattr(os, "fsync", lambda _: on_disk.append(kept(path).read_bytes()))
    monkeypatch.setattr(filesystem, "sync_folder", lambda name, drive_too: folders.append(name))
    for count, item in enumerate(volume, 1):
        out.append(item)
        if count in (1, 2, 5):
            out.flush()
            assert_identical(salvaged(on_disk.pop()), volume[:count])
    assert folders == [out.partial_path]
    out.close()
    assert folders[1:] == [os.path.realpath(path)]
    assert_identical(imread(path), volume)


@pytest.mark.parametrize("noise_bits", [2, 8])
@pytest.mark.parametrize("options", [{"tile_depth": 32}, {"tile_size": 4, "comment": "x" * 999}])
def test_a_full_disk_refuses_a_slice_before_it_loses_one(path, monkeypatch, noise_bits, options):
    volume = np.random.default_rng(0).integers(0, 1 << noise_bits, (400, 24, 32), "u1")
    room = 30_000

    def reserve(_, length):
        if length > room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(filesystem, "reserve", reserve)
    with (
        pytest.raises(OSError, match="complete file") as caught,
        create_array(path, **options) as out,
    ):
        list(map(out.append, volume))
    assert (caught.value.errno, caught.value.filename) == (errno.ENOSPC, str(path))
    assert room // 3 < kept(path).stat().st_size <= room
    assert_identical(imread(kept(path)), volume[: len(out)])


@pytest.mark.skipif(sys.platform != "linux", reason="it counts blocks as Linux does")
def test_room_is_really_allocated_and_given_back(path):
    with open(path, "rb+") as probe:
        try:
            os.posix_fallocate(probe.fileno(), 0, 1)
        except OSError:
            pytest.skip("the file system allocates nothing ahead")
    with create_array(path, tile_depth=8) as out:
        out.append(LARGE[0])
        found = os.stat(out.partial_path)
        assert found.st_size < 100 < LARGE[0].nbytes < 512 * found.st_blocks
    assert 512 * path.stat().st_blocks < path.stat().st_size + (1 << 17)


def test_a_file_that_windows_will_not_replace_costs_nothing(path, monkeypatch):
    held = PermissionError(errno.EACCES, "Access is denied")
    held.winerror = 5
    out = create_array(path)
    list(map(out.append, VOLUME))
    with monkeypatch.context() as patch:
        patch.setattr(filesystem, "replace", mock.Mock(side_effect=held))
        with pytest.raises(PermissionError, match=r"close each open_array.*kept in.*complete"):
            out.close()
    assert contents(kept(path).read_bytes()).fault is None
    out.close()
    assert_identical(imread(path), VOLUME)
    assert os.listdir(path.parent) == [path.name]
