"""The cache of compiled kernels may fail in any way, and only time is lost."""

import itertools
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from lic_formats.toolkit._kernels import store
from tests.environments import without_sources, zipped
from tests.support import run_python

KERNELS = """
from lic_formats.toolkit.jit import kernel
from method.constants import FACTOR

@kernel
def scaled(number):
    return FACTOR * number
"""
CALL = """
    from method import scaled
    from lic_formats.toolkit.jit import compilations
    print(scaled(7), "compiled" if compilations() else "loaded")
"""


@pytest.fixture
def package(tmp_path):
    (tmp_path / "method").mkdir()
    (tmp_path / "method" / "__init__.py").write_text(KERNELS)
    (tmp_path / "method" / "constants.py").write_text("FACTOR = 3")
    return tmp_path / "method"


def call(package, cache=""):
    """What the kernel gives in a new process, and whether it had to be compiled."""
    home = package.parent / "home"
    places = {"NUMBA_CACHE_DIR": cache, "HOME": home, "XDG_CACHE_HOME": home}
    places["LOCALAPPDATA"] = home
    return run_python(CALL, cwd=package.parent, PYTHONDONTWRITEBYTECODE=1, **places)


def cached(package):
    return sorted(package.parent.rglob("*.kernel"))


def test_a_change_in_another_file_is_never_missed(package):
    assert [call(package), call(package)] == ["21 compiled", "21 loaded"]
    (package / "constants.py").write_text("FACTOR = 4")
    assert call(package) == "28 compiled"
    assert len(cached(package)) == 1


def test_a_damaged_file_is_replaced(package):
    call(package)
    (path,) = cached(package)
    whole = path.read_bytes()
    for damaged in whole[:100], whole[:-500] + bytes(9) + whole[-491:-1] + b"!":
        path.write_bytes(damaged)
        assert call(package) == "21 compiled"
    assert call(package) == "21 loaded"


def test_the_users_folder_stands_in_for_an_unwritable_one(package):
    (package / "__pycache__").touch()
    assert [call(package), call(package)] == ["21 compiled", "21 loaded"]
    assert cached(package)[0].is_relative_to(package.parent / "home")


def test_with_no_writable_folder_it_compiles_each_time(package):
    (package / "__pycache__").touch()
    (package.parent / "home").touch()
    assert [call(package), call(package, cache=package / "constants.py")] == ["21 compiled"] * 2


def test_eight_processes_compile_a_format_at_once(tmp_path):
    program = """
        import zlib, numpy, lic_formats
        image = numpy.add.outer(range(99), range(99)).astype("u1")
        data = lic_formats.encode(image, "mtac")
        assert len(data) < 2000 and (lic_formats.decode(data) == image).all()
        print(zlib.crc32(data))
    """
    with ThreadPoolExecutor(8) as pool:
        results = set(pool.map(lambda _: run_python(program, NUMBA_CACHE_DIR=tmp_path), range(8)))
    written = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/*")}
    assert results == {run_python(program, NUMBA_CACHE_DIR=tmp_path)}
    assert {path.suffix for path in written} == {".kernel"}
    assert all(path.stat().st_mtime_ns == time for path, time in written.items())


@pytest.mark.parametrize("form", [without_sources, zipped])
def test_code_is_cached_however_the_package_is_installed(package, form):
    def call_as_installed():
        shutil.rmtree(site, ignore_errors=True)
        shutil.copytree(package, site / "method")
        settings = {"PYTHONPATH": form(site), "NUMBA_CACHE_DIR": package.parent / "cache"}
        return run_python(CALL, **settings)

    site = package.parent / "site"
    assert call_as_installed() == "21 compiled"
    assert call_as_installed() == "21 loaded"
    (package / "constants.py").write_text("FACTOR = 4")
    assert call_as_installed() == "28 compiled"


@pytest.mark.parametrize(("rival", "refusals"), [(b"the same code", 99), (None, 2)])
def test_a_file_that_windows_will_not_replace_is_written(tmp_path, monkeypatch, rival, refusals):
    """It refuses while another process reads that file, or replaces it too."""

    def replace(*paths):
        if next(attempts) < refusals:
            raise PermissionError(13, "Access is denied")
        os.rename(*paths)

    attempts = itertools.count()
    if rival:
        store.write(tmp_path, "a.kernel", rival)
    monkeypatch.setattr(os, "replace", replace)
    store.write(tmp_path, "a.kernel", b"the same code")
    assert store.read(tmp_path, "a.kernel") == b"the same code"
    assert os.listdir(tmp_path) == ["a.kernel"]


def test_a_file_has_a_short_name_whatever_its_kernel_is_called():
    assert len(store.KernelStore.of(test_a_damaged_file_is_replaced).file_name("any" * 99)) == 39
