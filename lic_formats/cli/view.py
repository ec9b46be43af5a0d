"""`lic view`: shows a file, or writes a picture of it."""

import importlib.util
import io
import os
import sys

import click

from lic_formats.arrays.open_file import OpenFile
from lic_formats.cli.terminal import complain
from lic_formats.errors import LicError, UsageError
from lic_formats.extras import require
from lic_formats.files import write_atomically

_DISPLAYS = "DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"


@click.command(short_help="Show a file in napari or in the system's viewer.")
@click.argument("path", metavar="FILE")
@click.option(
    "--viewer", type=click.Choice(["napari", "system"]), help="Default: napari, if it is installed."
)
@click.option("--frame", type=int, metavar="N", help="Show this frame as one picture.")
@click.option(
    "--size", type=click.IntRange(1), metavar="N", help="Fit one picture into N x N pixels."
)
@click.option("--output", metavar="PNG", help="Write that picture to this file, and show nothing.")
def view(
    path: str, viewer: str | None, frame: int | None, size: int | None, output: str | None
) -> int:
    """Show FILE, or a URL. napari gets all of it, and the system's viewer one 8-bit picture.

    That is the middle slice of a stack, with deep samples stretched between two percentiles.
    """
    is_one_picture = (frame, size, output) != (None, None, None)
    if viewer == "napari" and is_one_picture:
        raise UsageError("napari shows the whole file, so it takes no --frame, --size or --output")
    file = OpenFile(path)
    if viewer == "napari" or (viewer is None and not is_one_picture and _has_napari()):
        _show_in_napari(path)
        return 0
    from PIL import ImageShow

    from lic_formats.images.display import preview

    picture = preview(file.reader, frame, size)
    if output is not None:
        if os.path.exists(output) and os.path.exists(path) and os.path.samefile(path, output):
            raise UsageError("--output names the file itself, which would be lost")
        stream = io.BytesIO()
        picture.save(stream, "PNG", compress_level=1)
        write_atomically(output, [stream.getvalue()])
    elif not ImageShow.show(picture, os.path.basename(path)):
        raise LicError("the system has no image viewer; install napari, or give --output")
    return 0


def _has_napari() -> bool:
    if importlib.util.find_spec("napari") is None:
        return False
    if obstacle := _obstacle_to_napari():
        complain(f"note: {obstacle}, so the system's viewer is used")
    return not obstacle


def _obstacle_to_napari() -> str | None:
    """Qt would end the process for want of a display."""
    if sys.platform == "linux" and not any(map(os.environ.get, _DISPLAYS)):
        return "napari has no display"
    try:
        importlib.import_module("qtpy.QtWidgets")
    except ImportError:
        return "napari has no Qt, which pip install 'napari[all]' brings"
    return None


def _show_in_napari(path: str) -> None:
    napari = require("napari", "napari", "--viewer napari")
    if obstacle := _obstacle_to_napari():
        raise LicError(obstacle)
    from lic_formats.adapters.napari.reader import read

    # By way of the manifest, a file would need one of our own extensions.
    window = napari.Viewer(title=os.path.basename(path))
    for data, keywords, _ in read(path):
        window.add_image(data, **keywords)
    napari.run()
