import shutil
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from PIL import Image

from lic_formats import imwrite
from lic_formats.adapters.napari.reader import get_reader
from tests.arrays import tiffs
from tests.arrays.tiffs import ramp
from tests.hosts.stacks import RUN, decoded_tiles, write_run
from tests.support import run

pytest.importorskip("napari")


def layers_of(path, **how):
    import npe2
    from napari.components import ViewerModel

    npe2.PluginManager.instance().discover()
    return ViewerModel().open(path, plugin=None, **how)


def test_channels_are_lazy_layers_with_levels_and_a_scale():
    write_run()
    with decoded_tiles() as decode:
        layers = layers_of("run.lic")
    assert decode.call_count < 12
    assert [(it.name, it.multiscale) for it in layers] == [("DAPI", True), ("GFP", True)]
    green = layers[1]
    assert (list(green.scale), green.axis_labels) == ([500, 2, 250, 250], tuple("tzyx"))
    assert list(map(str, green.units)) == ["millisecond", "micrometer", "nanometer", "nanometer"]
    assert np.array_equal(green.data[0], RUN[:, 1])
    assert np.array_equal(green.data[1], RUN[:, 1, :, ::2, ::2])


def test_a_released_pyramid_is_multiscale():
    (layer,) = layers_of(tiffs.RELEASED / "overviews.lic")
    assert (layer.rgb, layer.level_shapes.tolist()) == (True, [[32, 48], [16, 24], [8, 12]])


@pytest.mark.parametrize(
    ("image", "keywords", "expected"),
    [
        (ramp(5, 6) > 9, {}, [ramp(5, 6) > 9]),
        (ramp(5, 6, dtype="c8") * 1j, {}, [ramp(5, 6)]),
        (ramp(5, 6, dtype="f2"), {"units": "no (unit", "scale": 2}, [ramp(5, 6)]),
        (ramp(5, 6, 2), {}, [ramp(5, 6, 2)[..., 0], ramp(5, 6, 2)[..., 1]]),
        (ramp(5, 6, 70), {"axes": "yxc"}, [np.moveaxis(ramp(5, 6, 70), 2, 0)]),
        (ramp(2, 5, 6, 3), {"axes": "cyxs"}, list(ramp(2, 5, 6, 3))),
    ],
)
def test_any_array_is_shown(image, keywords, expected):
    imwrite("a.lic", image, effort="fast", **keywords)
    assert [np.asarray(it.data).tolist() for it in layers_of("a.lic")] == [
        it.tolist() for it in expected
    ]


def test_palettes_and_other_modes_become_colours():
    colours = Image.fromarray(ramp(5, 6, 3))
    frames = [colours.quantize(5), colours.convert("CMYK")]
    imwrite("a.lic", frames, effort="fast")
    (layer,) = layers_of("a.lic")
    assert np.array_equal(layer.data, [np.asarray(it.convert("RGBA")) for it in frames])


@pytest.mark.parametrize("count", [1, 2])
def test_a_thumbnail_among_deep_frames_leaves_them_their_values(count):
    planes = 200 * ramp(count, 5, 6, dtype="u2")
    imwrite("a.lic", [planes[0], ramp(2, 3), *planes[1:]], effort="fast")
    (layer,) = layers_of("a.lic")
    assert np.array_equal(layer.data, planes.squeeze())


def test_a_folder_and_a_licence_file_are_left_to_other_readers(tmp_path):
    (tmp_path / "a.lic").mkdir()
    (tmp_path / "b.lic").write_text("SERVER this_host")
    assert [get_reader(it) for it in ("a.lic", "b.lic")] == [None, None]


def test_files_open_as_a_stack():
    for number, plane in enumerate(ramp(2, 5, 6)):
        imwrite(f"{number}.lic", plane, effort="fast")
    (layer,) = layers_of(["0.lic", "1.lic"], stack=True)
    assert np.array_equal(layer.data, ramp(2, 5, 6))


@pytest.mark.skipif(not (shutil.which("xvfb-run") and find_spec("PySide6")), reason="no Xvfb or Qt")
def test_the_command_opens_a_window(tmp_path):
    program = """if True:
        import napari, sys
        from lic_formats import cli

        def look():
            viewer = napari.current_viewer()
            print([it.name for it in viewer.layers], viewer.screenshot(flash=False).std() > 20)
            viewer.close()

        napari.run, sys.argv[1:] = look, ["view", "run.lic"]
        cli.main()
    """
    write_run()
    assert (
        run("xvfb-run", "-a", sys.executable, "-c", program, cwd=tmp_path) == "['DAPI', 'GFP'] True"
    )
