"""Helpers of the core's tests."""

import io
import os
import subprocess
import sys
import tempfile
import textwrap
import zlib
from pathlib import Path

import numpy as np
from PIL import Image, ImageSequence

from lic_formats.container.layout import envelope
from lic_formats.files import ByteSource
from lic_formats.toolkit.fields import sized

ROOT = Path(__file__).parent.parent


def run_python(code, *arguments, python=sys.executable, **how):
    """Run a program in a new interpreter, outside the checkout, and return what it printed."""
    return run(python, "-c", textwrap.dedent(code), *arguments, **how)


def run(*command, cwd=None, before=None, timeout=600, **environment):
    done = subprocess.run(
        list(map(str, command)),
        preexec_fn=before,
        env=os.environ | {name: str(value) for name, value in environment.items()},
        cwd=cwd or tempfile.gettempdir(),
        capture_output=True,
        text=True,
        timeout=timeout,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done.stdout.strip()


def taken_apart(data):
    """A file's format name, header and tiles."""
    opened = envelope.read_envelope(ByteSource(io.BytesIO(data)), repair=False)
    return opened.format, opened.header, data[opened.length :]


def put_together(name, header, tiles=b"", version=1):
    """A file with a valid checksum over any header."""
    start = b"\x8bLIC\r\n" + bytes([version]) + sized(name.encode()) + sized(header)
    return start + zlib.crc32(start).to_bytes(4, "little") + tiles


def flipped(data, bit):
    changed = bytearray(data)
    changed[bit // 8] ^= 1 << bit % 8
    return bytes(changed)


def saved(image, format="ptec", **options):
    stream = io.BytesIO()
    image.save(stream, format, **options)
    return stream.getvalue()


def reopened(image, format="ptec", **options):
    return Image.open(io.BytesIO(saved(image, format, **options)))


def all_about(image):
    """For each frame: its pixels, mode, size, palette and metadata."""
    return [
        (
            it.tobytes(),
            it.mode,
            it.size,
            it.mode in ("P", "PA") and it.getpalette(None),
            {**it.info},
        )
        for it in ImageSequence.Iterator(image)
    ]


def assert_identical(found, expected):
    """Equal bit for bit, so that NaN and -0.0 count too."""
    assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
    assert np.asarray(found).tobytes() == expected.tobytes()


class Pipe(io.RawIOBase):
    """A stream that cannot seek, and moves a few bytes at a time."""

    def __init__(self, data=b""):
        self.unread, self.written = data, b""

    def readable(self):
        return True

    def writable(self):
        return True

    def readinto(self, buffer):
        count = min(len(buffer), len(self.unread), 100)
        buffer[:count], self.unread = self.unread[:count], self.unread[count:]
        return count

    def write(self, data):
        self.written += bytes(data[:100])
        return min(len(data), 100)
