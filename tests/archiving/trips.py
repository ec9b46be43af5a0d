"""There and back, judged by the bytes."""

import os
import stat

import numpy as np
import pytest
from PIL import Image

import lic_formats
from lic_formats.images.generated import sample_image

posix_only = pytest.mark.skipif(os.name != "posix", reason="links, modes and any name")


def photo(*shape, dtype=np.uint8):
    return sample_image("photo", shape, dtype)


def picture(path, shift=0, format="PNG"):
    path.parent.mkdir(parents=True, exist_ok=True)
    sides = (200, 300) if format == "JPEG" else (64, 80)  # A smaller JPEG would not shrink.
    Image.fromarray(photo(*sides, 3) + shift).save(path, format)
    return path


def files_in(folder):
    return sorted(it.relative_to(folder).as_posix() for it in folder.rglob("*") if it.is_file())


def archived(source, kept, **keywords):
    """The outcomes by the sources' paths in the folder."""
    outcomes = lic_formats.archive(source, kept, **{"effort": "fast", "threads": 1} | keywords)
    return {os.path.relpath(it.source, source): it for it in outcomes}


def statuses(outcomes):
    return {name: it.status for name, it in outcomes.items()}


def snapshot(root, with_attributes=True):
    """All that a restored tree must have as its source has."""
    found = {}
    for folder, folders, names in os.walk(root):
        for path in (os.path.join(folder, it) for it in folders + names):
            status = os.lstat(path)
            content = os.readlink(path) if stat.S_ISLNK(status.st_mode) else None
            if stat.S_ISREG(status.st_mode):
                with open(path, "rb") as stream:
                    content = stream.read()
            attributes = (status.st_mode, status.st_mtime_ns) * with_attributes
            found[os.path.relpath(path, root)] = content, *attributes
    return found


def assert_restores(source, kept, beside=None):
    back = (beside or kept).parent / f"back-{os.urandom(4).hex()}"
    outcomes = lic_formats.restore(kept, back, threads=1)
    assert [it for it in outcomes if it.status != "restored" or it.losses or it.notes] == []
    assert snapshot(back) == snapshot(source)
    return back


def round_trip(folder, kept=None, **keywords):
    """Archive a folder, check that it comes back, and return the outcomes."""
    kept = kept or folder.parent / f"{folder.name}-kept"
    outcomes = archived(folder, kept, **keywords)
    assert_restores(folder, kept)
    assert all(it.destination_bytes <= it.source_bytes for it in outcomes.values())
    return outcomes
