"""Golden files and round trips, on the architecture that the first argument names.

`.ci/aarch64` runs this. The second argument is a list of formats, joined by commas. The name
`payloads` stands for the frozen payloads of single models and steps, and for container 2.
"""

import itertools
import os
import platform
import sys
from pathlib import Path

import numpy as np
import pytest

import lic_formats
from lic_formats.images.generated import sample_image

_FROZEN = (
    "container/test_golden.py",
    "samples/test_golden.py",
    *(f"plugins/lic/test_{it}.py" for it in ("stacks_golden", "light", "context_mixing", "wls")),
    "plugins/lic/replenishment/test_replenishment.py",
)


def check_payloads():
    tests = [str(Path(__file__).parent / it) for it in _FROZEN]
    settings = "-c", os.devnull, "--import-mode=importlib", "-p", "no:cacheprovider", "-q"
    wanted = "(golden or frozen) and not bounds_checks"
    assert pytest.main([*tests, *settings, "--disable-warnings", "-k", wanted]) == 0


def check(name, golden):
    files = {file: it for file, it in golden.manifest().items() if file.endswith(f".{name}")}
    for file, expected in files.items():
        assert golden.hashes((golden.FILES / file).read_bytes()) == expected, file
    options = lic_formats.formats()[name].options
    changes = [{}] + [{it.name: value} for it in options for value in it.choices]
    layouts = [(3, "u1"), (1, "u2")]
    cases = list(itertools.product(changes, ("photo", "text"), layouts))
    for change, kind, (channels, dtype) in cases:
        image = sample_image(kind, (60, 70, channels), dtype)
        for array in image, np.stack([image, image[::-1], image // 2]):
            assert np.array_equal(
                lic_formats.decode(lic_formats.encode(array, name, **change)), array
            )
    print(f"{name}: {len(files)} golden files, {2 * len(cases)} round trips", flush=True)


if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parent.parent))  # Last, so that the install is what runs.
    from tests import golden

    assert platform.machine() == sys.argv[1], platform.machine()
    for name in sys.argv[2].split(","):
        check_payloads() if name == "payloads" else check(name, golden)
