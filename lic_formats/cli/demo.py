"""`lic demo`: saves and reopens pictures through Pillow, as any program would."""

import io
import sys

import click
import numpy as np
from PIL import Image

from lic_formats import registry
from lic_formats.bench.contenders import PEERS
from lic_formats.cli import arguments
from lic_formats.cli.drawings import DRAWINGS
from lic_formats.cli.terminal import complain, progress, say, say_table
from lic_formats.conversion.pages import Page, slices
from lic_formats.conversion.reading import FilePages
from lic_formats.errors import FileError, PluginError, UsageError
from lic_formats.settings import DEFAULT_FORMAT


@click.command(short_help="Save and reopen some pictures, and compare the sizes.")
@click.argument("image", required=False, type=click.Path(exists=True, dir_okay=False))
@click.option(
    "--format", "-f", "names", multiple=True, metavar="FORMAT", help=f"Default: {DEFAULT_FORMAT}."
)
def demo(image: str | None, names: tuple[str, ...]) -> None:
    """Save IMAGE, or three drawn samples, reopen it through Pillow and check every pixel.

    No file is written.
    """
    formats = [registry.by_name(it).format.name for it in arguments.listed(names)]
    formats = formats or [DEFAULT_FORMAT]
    if image is None:
        say("These three samples are drawn, not real images. Try your own with `lic demo IMAGE`.")
        pictures = {name: draw() for name, draw in DRAWINGS.items()}
    else:
        pictures = {image: _opened(image)}
    rows = []
    with progress(len(pictures)) as show:
        for done, (label, picture) in enumerate(pictures.items()):
            step = f"Saving {label}"
            show(done, step)
            if not sys.stderr.isatty():
                complain(step)
            sizes = [_saved_size(picture, name) for name in formats]
            sizes_of_peers = [_peer_size(picture, name) for name in ("png", "webp")]
            rows.append([label, "{} x {}".format(*picture.size), *sizes, *sizes_of_peers])
    say()
    say_table(["Bytes", "Pixels", *(f".{name}" for name in formats), "PNG", "WebP"], rows)
    say()
    say("Each was reopened with Image.open, and every pixel is the same.")


def _opened(path: str) -> Image.Image:
    """The first frame. Pillow alone would narrow 16-bit colour without a word."""
    try:
        page = next(slices(FilePages(path)))
    except FileError as error:
        raise FileError(f"{path}: {error}") from error
    if page.frame.pillow_mode is None:
        raise UsageError(f"Pillow has no mode for {path} ({page.kind}); try `lic bench` on it")
    picture = page.image()
    if "transparency" in page.frame.metadata:
        picture.info["transparency"] = page.frame.metadata["transparency"]
    return picture


def _saved_size(picture: Image.Image, name: str) -> str:
    stream = io.BytesIO()
    picture.save(stream, name)
    size = stream.tell()
    with Image.open(stream) as reopened:
        if (reopened.mode, reopened.tobytes()) != (picture.mode, picture.tobytes()):
            raise PluginError(f"the format {name!r} gave back other pixels")
    return f"{size:,}"


def _peer_size(picture: Image.Image, name: str) -> str:
    """A dash where the peer cannot hold the picture exactly."""
    stream, page = io.BytesIO(), Page.from_image(picture)
    if name == "png" and picture.mode in ("1", "P"):  # PNG keeps these as they are.
        picture.save(stream, name)
        return f"{stream.tell():,}"
    array = np.ascontiguousarray(page.expanded().array)
    if page.colour_space or not PEERS[name].takes(array):
        return "-"
    return f"{len(PEERS[name].encode(PEERS[name].prepare(array), 1)):,}"
