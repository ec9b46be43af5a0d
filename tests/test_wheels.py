"""Wheels for other systems, by way of the example plugin. `.ci/windows` and its like run ours."""

import os
import shutil
import struct
import subprocess
import sys
import zipfile

import pytest
from packaging import tags
from packaging.utils import parse_wheel_filename

from lic_formats.precompiling import platforms
from lic_formats.toolkit._kernels import linking, processors
from tests.support import ROOT, run, run_python

pytestmark = pytest.mark.xdist_group("wheels")

COMMAND = sys.executable, "-m", "lic_formats.precompiling.wheels"
#: The oldest of each system that is promised its wheel, as pip describes it.
SYSTEMS = {
    "linux-x86-64": ["manylinux_2_17_x86_64"],
    "linux-arm64": ["manylinux_2_17_aarch64"],
    "windows-x86-64": ["win_amd64"],
    "macos-arm64": list(tags.mac_platforms((11, 0), "arm64")),
}


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    project = tmp_path_factory.mktemp("example") / "lic-dpcm"
    shutil.copytree(ROOT / "examples" / "lic-dpcm", project)
    run(*COMMAND, project)
    return project / "dist"


def wheel_for(dist, system):
    accepted = set(tags.compatible_tags((3, 11), platforms=SYSTEMS[system]))
    (path,) = (it for it in dist.glob("*.whl") if parse_wheel_filename(it.name)[3] & accepted)
    return path


def object_files(dist, system):
    with zipfile.ZipFile(wheel_for(dist, system)) as wheel:
        found = [wheel.read(it) for it in wheel.namelist() if it.endswith(".kernel")]
    assert found
    return [it.split(b"\n", 2)[2] for it in found]


def test_each_system_gets_one_wheel_and_there_is_an_sdist(dist):
    wheels = {wheel_for(dist, it).name for it in SYSTEMS}
    assert len(wheels) == 4
    assert {*os.listdir(dist)} - wheels == {"lic_dpcm-1.0.tar.gz"}


@pytest.mark.parametrize(
    ("system", "machine"), [("linux-x86-64", 62), ("windows-x86-64", 62), ("linux-arm64", 183)]
)
def test_the_elf_objects_are_for_their_machine(dist, system, machine):
    for code in object_files(dist, system):
        assert struct.unpack_from("<4s14xH", code) == (b"\x7fELF", machine)


def test_the_macos_objects_are_mach_o_for_arm64_with_the_entry_under_its_c_name(dist):
    for code in object_files(dist, "macos-arm64"):
        assert struct.unpack_from("<2I4xI", code) == (0xFEEDFACF, 0x0100000C, 1)
        assert b"\0_lic_kernel\0" in code


def test_the_wheel_of_this_system_needs_no_compiler(dist, tmp_path):
    here = [name for name, (it, _) in platforms.RELEASED.items() if it == processors.HOST]
    if not here:
        pytest.skip("no wheel is built for this system")
    shutil.unpack_archive(wheel_for(dist, *here), tmp_path, "zip")
    program = """
        import sys, numpy
        from lic_dpcm import codec
        from lic_formats.toolkit.jit import compilations
        errors = numpy.zeros((1, 3), "u1")
        codec.add_predictions(numpy.full((1, 3), 8, "u1"), errors, 1, (4, 0, 0, 0))
        print(errors[0, 1:], compilations(), "numba" in sys.modules)
    """
    assert run_python(program, cwd=tmp_path) == "[8 8] 0 False"


def test_a_project_without_formats_is_refused(tmp_path):
    (tmp_path / "empty.py").touch()
    (tmp_path / "pyproject.toml").write_text('[project]\nname = "empty"\nversion = "1"')
    done = subprocess.run([*COMMAND, tmp_path], capture_output=True, text=True)
    assert (done.returncode, "empty has no format" in done.stderr) == (1, True)
    assert not (tmp_path / "dist").exists()


@pytest.mark.parametrize(
    ("host", "accepted", "expected"),
    [
        (("darwin", "arm64"), tags.mac_platforms((15, 0), "arm64"), "macosx_11_0_arm64"),
        (("darwin", "x86-64"), tags.mac_platforms((13, 0), "x86_64"), "macosx_13_0_x86_64"),
        (("linux", "x86-64"), ["musllinux_1_2_x86_64", "linux_x86_64"], "musllinux_1_2_x86_64"),
        (("win32", "x86-64"), ["win_amd64"], "win_amd64"),
    ],
)
def test_a_wheel_built_in_place_has_a_tag_that_pip_takes(monkeypatch, host, accepted, expected):
    monkeypatch.setattr(processors, "HOST", processors.Platform(*host))
    monkeypatch.setattr(tags, "platform_tags", lambda: accepted)
    assert list(platforms.targets_by_tag([])) == [expected]


@pytest.mark.parametrize("system", SYSTEMS)
def test_code_that_calls_a_missing_function_is_refused_before_it_can_crash(system):
    from llvmlite import binding

    from lic_formats.toolkit._kernels import compiler

    ((target, *_),) = platforms.targets_by_tag([system]).values()
    module = binding.parse_assembly("""
        declare void @no_such_function()
        define void @lic_kernel() {
            call void @no_such_function()
            ret void
        }
    """)
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    code = compiler._machine(target).emit_object(module)
    assert linking.imports(code) == ["no_such_function"]
    for link in linking._link_with_llvm, linking.link:
        with pytest.raises(linking.LinkError):
            link(code)
