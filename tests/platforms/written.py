"""``python written.py FILE`` notes the SHA-256 of what each format writes, for another system."""

import hashlib
import itertools
import json
import sys
from pathlib import Path

import numpy as np

import lic_formats
from lic_formats.images.generated import sample_image


def arrays(name):
    layouts = (3, "u1"), (1, "u2")
    for kind, (channels, dtype) in itertools.product(("photo", "text"), layouts):
        image = sample_image(kind, (60, 70, channels), dtype)
        yield f"{kind} {dtype}", image
        yield f"{kind} {dtype} stack", np.stack([image, image[::-1], image // 2])
    if name == "lic":
        deep = sample_image("photo", (60, 70), "u2")
        yield "large", sample_image("photo", (200, 260, 3))
        yield "scaled floats", (deep / 7).astype("f4")
        yield "noisy floats", np.sqrt(deep + sample_image("noise", deep.shape) / 999)
        yield "labels", sample_image("blocks", deep.shape, "u2").astype("i4") * 9001


def hashes(name):
    """For each choice of each option. Each file is also read back."""
    options, found = lic_formats.formats()[name].options, {}
    changes = [{it.name: value} for it in options for value in it.choices if value != it.default]
    for change, (label, array) in itertools.product([{}, *changes], arrays(name)):
        data = lic_formats.encode(array, name, **change)
        assert lic_formats.decode(data).tobytes() == array.tobytes(), (name, change, label)
        found[f"{label} {change}"] = hashlib.sha256(data).hexdigest()
    return found


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(json.dumps({it: hashes(it) for it in lic_formats.formats()}))
