"""The package as users get it: really installed, in a clean environment, outside the checkout."""

import ctypes
import json
import os
import re
import shutil
import sys
import textwrap
import zipfile
from pathlib import Path

import pytest
from packaging.tags import sys_tags
from packaging.utils import parse_wheel_filename
from PIL import Image

import lic_formats
from lic_formats.testing import sample_image
from lic_formats.toolkit._kernels import processors, store
from tests.environments import Environment, without_sources, zipped
from tests.support import ROOT, run, run_python

pytestmark = [
    pytest.mark.xdist_group("install"),
    pytest.mark.skipif(os.name != "posix", reason="the environments are made of symbolic links"),
]

ROUND_TRIP = """
    import os, sys, imageio.v3
    from PIL import Image
    picture, path = Image.radial_gradient("L").convert("RGB"), "x." + sys.argv[1]
    picture.save(path)
    assert os.path.getsize(path) < 100_000
    assert imageio.v3.imread(path).tobytes() == Image.open(path).tobytes() == picture.tobytes()
    assert sys.modules["lic_formats"].__file__.startswith(sys.prefix)
    print(Image.open(path).format)
"""


EVERYTHING = """
    import itertools, sys, numpy as np, lic_formats
    from PIL import Image
    from lic_formats.cli.drawings import DRAWINGS
    from lic_formats.container.layout.frame import DTYPES
    sys.path.append(sys.argv[1])
    from tests import golden

    for file, expected in golden.manifest().items():
        assert golden.hashes((golden.FILES / file).read_bytes()) == expected, file

    drawn = [np.asarray(draw().convert("RGBA"))[24:, ::2] for draw in DRAWINGS.values()]
    arrays = [drawn[0][:200, :260, :3], drawn[1][:99, :, 0], drawn[2][:, :1], drawn[2][:1, :1]]
    layouts = itertools.product(DTYPES, range(1, 7))
    for (dtype, channels), picture in zip(layouts, itertools.cycle(drawn + drawn[1:])):
        array = picture[:24, :40, np.arange(channels) % 4].astype(dtype)
        arrays.append(array * 77 if array.itemsize > 1 else array)
    for picture, depth in itertools.product(drawn, (2, 9)):
        stack = np.stack([picture[step : step + 40, :50, :3] for step in range(depth)])
        arrays += stack, stack[..., 0] * np.int16(-9), stack[..., 1] / 3, stack[..., 0] > 99
    for name, format in lic_formats.formats().items():
        changes = [{it.name: value} for it in format.options for value in it.choices]
        for number, change in enumerate([{}, *changes]):
            for array in arrays if name == "lic" or not change else arrays[number::9]:
                array.setflags(write=False)
                found = lic_formats.decode(lic_formats.encode(array, name, **change))
                assert found.dtype == array.dtype and np.array_equal(found, array)
    print(sorted({"numba", "llvmlite"} & sys.modules.keys()))
"""
TOLD = """
    import logging, sys
    logging.basicConfig(stream=sys.stdout, format="%(message)s")
    import numpy as np, lic_formats
    image = np.add.outer(range(99), range(99)).astype("u1")
    assert np.array_equal(lic_formats.decode(lic_formats.encode(image, "mtac")), image)
"""


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=ROOT)
    (path,) = folder.iterdir()
    return path


@pytest.fixture(scope="module")
def installed(tmp_path_factory, wheel):
    environment = Environment(tmp_path_factory.mktemp("environment"))
    environment.install(wheel)
    return environment


def test_the_wheel_has_every_kernel_and_says_for_what(wheel):
    assert parse_wheel_filename(wheel.name)[3] & set(sys_tags())
    assert not wheel.name.endswith("-any.whl")
    archive = zipfile.ZipFile(wheel)
    names = [name for name in archive.namelist() if ".dist-info/" not in name]
    endings = {"py", "typed", "pth", "start", "html", "yaml", "kernel", "index", "sources"}
    assert {name.rpartition(".")[2] for name in names} <= endings
    written = {
        f"{name.removesuffix('.py').removesuffix('/__init__').replace('/', '.')}.{function}"
        for name in names
        if name.endswith(".py")
        for function in re.findall(r"^@kernel\ndef (\w+)", archive.read(name).decode(), re.M)
    }
    built = {Path(name).name.partition("-")[0] for name in names if name.endswith(".kernel")}
    missed = {it for it in written if store.digest(it.encode())[:8] not in built}
    assert missed == set(), "lic_formats.precompiling.workload must reach these"


def test_a_read_only_install_codes_everything_without_numba(installed, tmp_path):
    def obey_permissions():
        if os.geteuid() == 0:
            ctypes.CDLL(None).prctl(24, 1)  # PR_CAPBSET_DROP, CAP_DAC_OVERRIDE

    folders = [it for top in installed.site.glob("lic_*") for it in (top, *top.glob("**/"))]
    how = {"python": installed.python, "cwd": tmp_path, "before": obey_permissions}
    cache = {"NUMBA_CACHE_DIR": "", "HOME": tmp_path, "XDG_CACHE_HOME": tmp_path}
    for folder in folders:
        folder.chmod(0o555)
    try:
        assert run_python(ROUND_TRIP, "lic", **how, **cache) == "LIC"
        heavy = run_python(EVERYTHING, ROOT, **how, **cache)
    finally:
        for folder in folders:
            folder.chmod(0o755)
    assert [it.name for it in tmp_path.rglob("*.kernel")] == [], "the workload misses a signature"
    assert "numba" not in heavy


def precompiled(environment, **settings):
    listed = json.loads(run(environment.lic, "formats", "--json", **settings))
    return {it["name"] for it in listed if it["precompiled"]}


def test_every_format_is_listed_as_precompiled(installed):
    assert precompiled(installed) == set(lic_formats.formats())
    assert run_python(TOLD, python=installed.python) == ""


@pytest.mark.parametrize(
    ("pattern", "reason"),
    [
        ("lic_mtac/_precompiled/*.kernel", "damaged"),
        ("lic_mtac/codec.py", "source has changed"),
    ],
)
def test_spoilt_code_is_compiled_again_with_one_notice(installed, tmp_path, pattern, reason):
    originals = {path: path.read_bytes() for path in installed.site.glob(pattern)}
    for path, content in originals.items():
        path.write_bytes(content + b"\n")
    try:
        assert precompiled(installed) == set(lic_formats.formats()) - {"mtac"}
        first, second = (
            run_python(TOLD, python=installed.python, NUMBA_CACHE_DIR=tmp_path) for _ in range(2)
        )
    finally:
        for path, content in originals.items():
            path.write_bytes(content)
    assert (first.count("compiling"), reason in first, second) == (1, True, "")


@pytest.mark.parametrize(
    "form",
    [without_sources, zipped, lambda it: zipped(without_sources(it))],
    ids=["pyc", "zip", "both"],
)
def test_the_precompiled_code_serves_without_source_files(wheel, tmp_path, form):
    shutil.unpack_archive(wheel, tmp_path / "site", "zip")
    environment = Environment(tmp_path / "environment")
    settings = {"PYTHONPATH": form(tmp_path / "site"), "NUMBA_CACHE_DIR": tmp_path / "cache"}
    program = TOLD + '    print("numba" in sys.modules)'
    assert run_python(program, python=environment.python, **settings) == "False"
    listed = run(environment.python, "-m", "lic_formats", "formats", "--json", **settings)
    assert {it["precompiled"] for it in json.loads(listed)} == {True}


def test_only_writing_a_block_sorting_format_imports_pydivsufsort(installed):
    """That turns the GIL of a free-threaded Python back on."""
    program = """
        import sys, lic_formats, lic_formats.cli
        sys.path.append(sys.argv[1])
        from tests import golden
        for path in golden.FILES.glob("*/*-default.*"):
            golden.hashes(path.read_bytes())
        image = lic_formats.imread(golden.FILES / "container" / "v1-tiles.mtac")
        for name in *(lic_formats.formats().keys() - {"blic", "blicx", "bwic", "bwici"}), "blic":
            assert "pydivsufsort" not in sys.modules, name
            lic_formats.encode(image, name)
        print("pydivsufsort" in sys.modules)
    """
    assert run_python(program, ROOT, python=installed.python) == "True"


@pytest.mark.parametrize("setting", [{"NUMBA_BOUNDSCHECK": 1}, {"NUMBA_CPU_NAME": "generic"}])
def test_numbas_settings_set_the_precompiled_code_aside(installed, setting):
    assert precompiled(installed, **setting) == set()


@pytest.mark.skipif(processors.architecture() != "x86-64", reason="the levels are x86-64's")
def test_a_processor_without_avx_gets_no_code_that_needs_it(installed, tmp_path):
    if "x86-64-v3" not in processors._levels():
        pytest.skip("the wheel was built for this processor, which has no AVX2")
    told = run_python(TOLD, python=installed.python, NUMBA_ENABLE_AVX=0, NUMBA_CACHE_DIR=tmp_path)
    assert "for other processors than this x86-64-v2" in told


def test_a_frozen_program_needs_only_the_import(installed, tmp_path):
    installed.link("pyinstaller")
    program = """
        import lic_formats
        from PIL import Image
        import imageio.v3
        picture = Image.radial_gradient("L").convert("RGB")
        for name in "x.lic", "x.blic":
            picture.save(name)
            assert imageio.v3.imread(name).tobytes() == picture.tobytes()
            print(Image.open(name).format)
    """
    (tmp_path / "program.py").write_text(textwrap.dedent(program))
    # Left out, they make the build quicker, and show that the precompiled code is what runs.
    without = [f"--exclude-module={it}" for it in ("numba", "llvmlite", "imagecodecs", "tifffile")]
    run(installed.python, "-m", "PyInstaller", "program.py", *without, cwd=tmp_path, HOME=tmp_path)
    assert run(tmp_path / "dist" / "program" / "program", cwd=tmp_path).split() == ["LIC", "BLIC"]


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
@pytest.mark.parametrize("precompile", ["0", pytest.param("1", marks=pytest.mark.slow)])
def test_an_install_from_a_git_url_works(tmp_path, monkeypatch, precompile):
    monkeypatch.setenv("LIC_FORMATS_PRECOMPILE", precompile)
    repository = tmp_path / "repository"
    shutil.copytree(ROOT, repository, ignore=shutil.ignore_patterns(".*", "__pycache__", "tests"))
    who = "-c", "user.name=Test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"
    for command in ["init"], ["add", "."], [*who, "commit", "-m", "Add all"]:
        run("git", *command, cwd=repository)
    environment = Environment(tmp_path / "environment")
    environment.install(f"git+{repository.as_uri()}")
    assert run_python(ROUND_TRIP, "mtac", python=environment.python, cwd=tmp_path) == "MTAC"
    (record,) = environment.site.glob("lic_formats-*.dist-info/WHEEL")
    assert ("py3-none-any" in record.read_text()) == (precompile == "0")
    assert bool(precompiled(environment)) == (precompile == "1")


def test_a_feature_names_its_missing_extra(installed):
    program = """
        import importlib
        for name in "adapters.zarr", "adapters.numcodecs", "testing":
            try:
                importlib.import_module("lic_formats." + name)
            except ImportError as error:
                print(error)
    """
    printed = run_python(program, python=installed.python)
    assert re.findall(r"pip install '?(\w+)", printed) == ["zarr", "numcodecs", "pytest"]


def test_the_example_plugin_gets_what_ours_get(installed, tmp_path):
    example = ROOT / "examples" / "lic-dpcm"
    installed.install(shutil.copytree(example, tmp_path / "project"))
    assert run_python(ROUND_TRIP, "dpcm", python=installed.python, cwd=tmp_path) == "DPCM"

    assert "dpcm" in precompiled(installed)
    program = TOLD.replace("mtac", "dpcm") + '    print("numba" in sys.modules)'
    assert run_python(program, python=installed.python, NUMBA_CACHE_DIR=tmp_path / "no") == "False"

    Image.fromarray(sample_image("photo", (64, 64))).save(tmp_path / "photo.png")
    table = run(installed.lic, "bench", tmp_path / "photo.png", "--format", "dpcm")
    assert "dpcm" in table

    installed.link("pytest", "hypothesis")
    shutil.copy(example / "tests" / "test_dpcm.py", tmp_path)
    assert " passed" in run(installed.python, "-m", "pytest", "test_dpcm.py", cwd=tmp_path)


def test_the_tutorial_ends_in_a_working_format(installed, tmp_path):
    page = (ROOT / "docs" / "plugins.md").read_text()
    files = re.findall(r"^`([\w/]+\.\w+)` [^`]*?```\w+\n(.*?)```", page, re.MULTILINE | re.DOTALL)
    assert len(files) == 4
    (tmp_path / "lic_delta").mkdir()
    for name, content in files:
        (tmp_path / name).write_text(content)
    installed.install(tmp_path)
    installed.link("pytest", "hypothesis")
    assert " passed" in run(installed.python, "-m", "pytest", cwd=tmp_path)
