"""Registration on install, in new interpreters, and what it may import."""

import numpy as np
import pytest
from PIL import Image

from lic_formats import imwrite
from tests.support import run_python

HEAVY = "\nimport sys; print(sorted({'pluggy', 'numba', 'lic_ptec'} & sys.modules.keys()))"


@pytest.fixture
def folder(tmp_path):
    imwrite(tmp_path / "x.ptec", np.eye(40, dtype=np.uint8))
    return tmp_path


@pytest.mark.parametrize(
    "first_line",
    [
        "",
        "from PIL import ImageFile",
        "import PIL.PngImagePlugin",
        "import imageio.config",
        "import lic_ptec",
        "import PIL.Image; PIL.Image.init()",
        "import lic_formats; lic_formats.register(); lic_formats.register()",
    ],
)
def test_nothing_needs_importing_in_any_order(folder, first_line):
    program = f"""
        {first_line}
        import imageio.v3 as iio
        from PIL import Image
        print(Image.open("x.ptec").format, iio.improps("x.ptec").shape, Image.ID.count("PTEC") < 2)
        print(Image.registered_extensions()[".etec"], type(Image.__loader__).__name__)
        print(type(iio.imopen("new.ptec", "w")).__name__)
    """
    assert run_python(program, cwd=folder).split("\n") == [
        "PTEC (40, 40) True",
        "ETEC SourceFileLoader",
        "LicPlugin",
    ]


@pytest.mark.parametrize(
    "program",
    [
        "from PIL import Image; Image.new('L', (2, 2)).save('a.png'); Image.open('a.png').load()",
        "import imageio.v3 as i, numpy; i.imwrite('a.png', numpy.eye(2, dtype='u1'));"
        "i.imread('a.png'); i.imread(open('a.png', 'rb').read())",
        "import imageio.v2 as i, numpy; i.imwrite('a.png', numpy.eye(2, dtype='u1'));"
        "i.imread('a.png')",
        "import lic_formats",
    ],
)
def test_a_program_without_our_files_imports_nothing_heavy(tmp_path, program):
    assert run_python(program + HEAVY, cwd=tmp_path) == "[]"


def test_headers_and_listings_import_no_numba(folder):
    program = (
        "import lic_formats, imageio.v3 as iio, PIL.Image; PIL.Image.open('x.ptec');"
        "iio.improps('x.ptec'); iio.immeta('x.ptec'); lic_formats.info('x.ptec');"
        "lic_formats.formats()"
    )
    assert run_python(program + HEAVY, cwd=folder) == "['lic_ptec', 'pluggy']"


def test_a_format_imports_no_other_formats_codec(folder):
    program = """
        import sys, lic_formats
        lic_formats.imread("x.ptec")
        print({name.split(".")[0] for name in sys.modules if name.endswith(".codec")})
    """
    assert run_python(program, cwd=folder) == "{'lic_ptec'}"


def test_the_hook_can_be_turned_off_and_an_import_serves_instead(folder):
    program = """
        import imageio, sys
        from PIL import Image
        print(".ptec" in Image.registered_extensions(), "lic_formats" in sys.modules)
        import lic_formats
        Image.open("x.ptec").save("y.ptec")
        imageio.v3.imwrite("z.ptec", imageio.v3.imread("y.ptec"))
        print(lic_formats.info("z.ptec").format)
    """
    assert run_python(program, cwd=folder, LIC_FORMATS_AUTOLOAD=0) == "False False\nptec"


def test_a_fault_in_the_hook_breaks_no_import():
    program = """
        import sys
        sys.modules["lic_formats"] = None
        from PIL import Image
        print(Image.new("L", (2, 3)).size)
    """
    assert run_python(program) == "(2, 3)"


def test_many_threads_open_their_first_file_at_once(folder):
    program = """
        from concurrent.futures import ThreadPoolExecutor
        from PIL import Image
        def copy(number):
            Image.open("x.ptec").save(f"{number}.ptec")
            return sum(Image.open(f"{number}.ptec").tobytes())
        print(set(ThreadPoolExecutor(16).map(copy, range(16))))
    """
    assert run_python(program, cwd=folder) == "{40}"


@pytest.mark.skipif(not hasattr(Image, "_import_plugin_for_extension"), reason="older Pillow")
@pytest.mark.parametrize(
    "step", ["Image.open('x.lic').close()", "image.save('y.lic', effort='fast')"]
)
def test_the_default_format_imports_no_plugin_of_pillow_and_no_imageio(tmp_path, step):
    imwrite(tmp_path / "x.lic", np.eye(4, dtype=np.uint8), effort="fast")
    program = f"""
        import sys
        from PIL import Image
        image = Image.new("L", (4, 4))
        {step}
        print([it for it in sys.modules if it.endswith("ImagePlugin") or "imageio" in it])
    """
    assert run_python(program, cwd=tmp_path) == "[]"


def test_opening_in_pillow_imports_nothing_that_writes(folder):
    program = """
        import sys, PIL.Image
        PIL.Image.open("x.ptec").load()
        ours = [it for it in sys.modules if it.startswith("lic_")]
        print([it for it in ours if it.endswith(("writer", "saving"))])
    """
    assert run_python(program, cwd=folder) == "[]"


def test_a_png_under_our_extension_is_opened(tmp_path):
    Image.new("L", (4, 4)).save(tmp_path / "x.lic", "PNG")
    program = "from PIL import Image; print(Image.open('x.lic').format)"
    assert run_python(program, cwd=tmp_path) == "PNG"
