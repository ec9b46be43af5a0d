"""Files of the container's forms that every later release must read. They are only ever added to.

``python -m tests.container.test_golden`` writes those that do not exist yet, and their hashes.
"""

import io
import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from lic_formats import DamagedFileError, DamageWarning, decode, encode, open_array
from lic_formats.container.reading.reader import Reader
from lic_formats.testing import sample_image
from tests.container.stacks import contents, recorded
from tests.container.test_attachments import attached, opened
from tests.container.test_streamed import streamed_frames
from tests.golden import hashes
from tests.support import assert_identical

FILES = Path(__file__).with_name("golden")
MANIFEST = FILES / "hashes.json"
ATTACHED = {"recipe": b"Some bytes", "empty": b"", "é": bytes(range(200))}
FORMS = {"v1": "version 1", "compact": "compact", "streamed": "streamed"}


def cases():
    noise = sample_image("noise", (6 * 9, 11)).reshape(6, 9, 11)[[0, 1, 0, 2, 3, 3, 3, 3, 4, 5]]
    photo = sample_image("photo", (20, 30, 3))
    palettes = [Image.fromarray(it).quantize(200) for it in noise[:4]]
    return {
        "compact-deep.mtac": encode(noise.reshape(2, 5, 9, 11), "mtac", tile_depth=3, tile_size=8),
        "compact-shared.mtac": encode(np.stack([photo, ~photo, photo]), "mtac", tile_size=16),
        "compact-frames.mtac": encode(
            [*palettes, *[photo] * 40], "mtac", tile_depth=64, duration=[10, 20] * 22
        ),
        "compact-series.mtac": encode(
            list(noise), "mtac", tile_depth=5, metadata={"series_shape": (5, 2)}
        ),
        "streamed-array.mtac": recorded(noise, "mtac", tile_depth=4, tile_size=8, comment="A run"),
        "streamed-frames.ptec": streamed_frames([*noise[:3], photo, noise[4:]], recording=True),
        **{f"{it}-attached.etec": attached(FORMS[it], ATTACHED, threshold=7) for it in FORMS},
    }


def test_the_golden_files_decode_as_they_always_have():
    files = {it.name: it.read_bytes() for it in FILES.iterdir() if it != MANIFEST}
    assert {name: hashes(data) for name, data in files.items()} == json.loads(MANIFEST.read_text())
    assert all(data[6] == (1 if name.startswith("v1") else 2) for name, data in files.items())
    assert open_array(files["compact-series.mtac"]).shape == (5, 2, 9, 11)


@pytest.mark.parametrize("form", FORMS)
def test_their_attachments_and_options_come_back(form):
    file = opened((FILES / f"{form}-attached.etec").read_bytes())
    assert {name: b"".join(it.chunks()) for name, it in file.attachments.items()} == ATTACHED
    assert file.options == {"threshold": 7}


@pytest.mark.parametrize("name", ["streamed-array.mtac", "streamed-frames.ptec"])
def test_their_records_say_what_their_index_does(name):
    data = (FILES / name).read_bytes()
    cut = data[: contents(data).records[1]]
    with pytest.raises(DamagedFileError):
        decode(cut)
    frames = Reader(io.BytesIO(cut), repair=True).frames
    assert frames == contents(data).frames
    for frame in range(len(frames)):
        with pytest.warns(DamageWarning, match="no index"):
            assert_identical(decode(cut, frame=frame, salvage=True), decode(data, frame=frame))


if __name__ == "__main__":
    known = json.loads(MANIFEST.read_text()) if MANIFEST.exists() else {}
    for file_name, content in cases().items():
        if file_name not in known:
            (FILES / file_name).write_bytes(content)
            known[file_name] = hashes(content)
    MANIFEST.write_text(json.dumps(known, indent=1, sort_keys=True) + "\n")
