import datetime

import numpy as np
import pytest

from lic_formats import imwrite
from tests.arrays import tiffs
from tests.arrays.server import serving
from tests.arrays.tiffs import ramp
from tests.hosts.stacks import RUN, decoded_tiles, write_run

bioio = pytest.importorskip("bioio")


def test_a_file_is_lazy_and_has_its_scale_in_bioios_units():
    write_run()
    with decoded_tiles() as decode:
        image = bioio.BioImage("run.lic")
        assert (image.shape, image.channel_names) == (RUN.shape, ["DAPI", "GFP"])
        assert (image.physical_pixel_sizes, decode.call_count) == ((2, 0.25, 0.25), 0)
        assert image.time_interval == datetime.timedelta(seconds=0.5)
        assert np.array_equal(image.get_image_data("YX", T=2, C=1, Z=3), RUN[2, 1, 3])
        assert decode.call_count == 1
    chosen = image.get_image_data("TZYX", T=[2, 0, 1], C=1, Z=[3, 0, 1])
    assert np.array_equal(chosen, RUN[[2, 0, 1], 1][:, [3, 0, 1]])
    units = [it.unit and str(it.unit) for it in image.dimension_properties]
    assert units == ["second", None, *["micrometer"] * 3]
    assert np.array_equal(image.data, RUN)
    image.set_resolution_level(1)
    assert image.physical_pixel_sizes == (2, 0.5, 0.5)
    assert np.array_equal(image.dask_data, RUN[..., ::2, ::2])


@pytest.mark.parametrize(
    ("shape", "keywords", "expected", "scenes"),
    [
        ((5, 6), {}, (1, 1, 1, 5, 6), 1),
        ((5, 6, 3), {}, (1, 1, 1, 5, 6, 3), 1),
        ((5, 6, 2), {}, (1, 2, 1, 5, 6), 1),
        ((7, 5, 6), {}, (1, 1, 7, 5, 6), 1),
        ((7, 5, 6), {"axes": "tyx"}, (7, 1, 1, 5, 6), 1),
        ((7, 5, 6), {"axes": "xyz"}, (1, 1, 6, 5, 7), 1),
        (
            (7, 5, 6),
            {"axes": ["angle", "row", "column"], "scale": (1, 2, 3), "units": ["?"] * 3},
            (1, 1, 7, 5, 6),
            1,
        ),
        ((4, 2, 3, 2, 5, 6), {}, (2, 3, 2, 5, 6), 4),
    ],
)
def test_any_array_finds_its_dimensions(shape, keywords, expected, scenes):
    imwrite("a.lic", ramp(*shape), effort="fast", **keywords)
    image = bioio.BioImage("a.lic")
    assert (image.data.shape, len(image.scenes)) == (expected, scenes)
    assert image.physical_pixel_sizes == (None, None, None)


def test_the_positions_of_a_released_file_are_scenes_also_from_a_url():
    with serving() as server:
        server.files["/a.lic"] = (tiffs.RELEASED / "positions.lic").read_bytes()
        image = bioio.BioImage(f"{server.url}/a.lic")
        image.set_scene(1)
        assert (image.scenes, image.channel_names) == (("Image:0", "Image:1"), ["phase"])
        assert np.array_equal(image.get_image_data("TYX"), ramp(2, 3, 8, 10)[1])


def test_a_licence_file_is_not_ours(tmp_path):
    (tmp_path / "a.lic").write_text("SERVER this_host")
    with pytest.raises(Exception, match="does not support"):
        bioio.BioImage("a.lic")
