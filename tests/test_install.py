"""The package as users get it: really installed, in a clean environment, outside the checkout."""

import ctypes
import json
import os
import re
import shutil
import sys
import zipfile

import pytest
from PIL import Image

from lic_formats.testing import sample_image
from tests.environments import Environment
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


def test_the_wheel_is_pure_python(wheel):
    assert wheel.name.endswith("-py3-none-any.whl")
    names = [name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name]
    assert {name.rpartition(".")[2] for name in names} <= {"py", "typed", "pth", "start", "html"}


def test_a_read_only_install_from_the_wheel_works(installed, tmp_path):
    def obey_permissions():
        if os.geteuid() == 0:
            ctypes.CDLL(None).prctl(24, 1)  # PR_CAPBSET_DROP, CAP_DAC_OVERRIDE

    folders = [it for top in installed.site.glob("lic_*") for it in (top, *top.glob("**/"))]
    how = {"python": installed.python, "cwd": tmp_path, "before": obey_permissions}
    for folder in folders:
        folder.chmod(0o555)
    try:
        program = "import os, sys; print(os.access(sys.argv[1], os.W_OK))"
        if run_python(program, installed.site / "lic_mtac", **how) == "True":
            pytest.skip("this user can write anywhere")
        cache = {"NUMBA_CACHE_DIR": "", "HOME": tmp_path, "XDG_CACHE_HOME": tmp_path}
        assert run_python(ROUND_TRIP, "mtac", **how, **cache) == "MTAC"
    finally:
        for folder in folders:
            folder.chmod(0o755)
    assert list(tmp_path.rglob("lic_mtac*.kernel"))


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_an_install_from_a_git_url_works(tmp_path):
    repository = tmp_path / "repository"
    shutil.copytree(ROOT, repository, ignore=shutil.ignore_patterns(".*", "__pycache__", "tests"))
    who = "-c", "user.name=Test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"
    for command in ["init"], ["add", "."], [*who, "commit", "-m", "Add all"]:
        run("git", *command, cwd=repository)
    environment = Environment(tmp_path / "environment")
    environment.install(f"git+{repository.as_uri()}")
    assert run_python(ROUND_TRIP, "mtac", python=environment.python, cwd=tmp_path) == "MTAC"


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
    assert re.findall(r"lic-formats\[(\w+)\]", printed) == ["zarr", "zarr", "test"]


def test_the_example_plugin_gets_what_ours_get(installed, tmp_path):
    example = ROOT / "examples" / "lic-dpcm"
    installed.install(example)
    assert run_python(ROUND_TRIP, "dpcm", python=installed.python, cwd=tmp_path) == "DPCM"

    listed = json.loads(run(installed.lic, "formats", "--json"))
    assert "lic-dpcm" in json.dumps(listed)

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
