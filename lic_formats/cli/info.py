"""`lic info`: what files' headers say."""

import math
import os
from typing import IO, Any

import click

from lic_formats import api
from lic_formats.arrays.lazy import array_of, described
from lic_formats.arrays.open_file import OpenFile
from lic_formats.cli import arguments
from lic_formats.cli.terminal import complain, say, say_json
from lic_formats.errors import DamagedFileError, LicError
from lic_formats.failures import explain
from lic_formats.images.axes import entry
from lic_formats.urls import opened

_LONGEST_VALUE = 70


@click.command(short_help="Describe files without decoding them.")
@click.argument("paths", metavar="FILE...", nargs=-1, required=True)
@click.option("--frame", type=int, default=0, metavar="N", help="The frame to describe.")
@arguments.json_flag
def info(paths: tuple[str, ...], frame: int, as_json: bool) -> int:
    """Print the format, shape, axes and metadata of each FILE or URL. No pixel is decoded."""
    descriptions = [_describe(path, frame) for path in paths]
    for description in descriptions:
        if "error" in description:
            complain(f"{description['path']}: {description['error']}")
        elif not as_json:
            _print(description)
    if as_json:
        say_json(descriptions)
    return int(any("error" in it for it in descriptions))


def _describe(path: str, frame: int) -> dict[str, Any]:
    try:
        with opened(path) as stream:
            found, size = api.info(stream, frame=frame), stream.seek(0, os.SEEK_END)
            stream.seek(0)
            array = _array_fields(stream)
    except (LicError, OSError) as error:
        return {"path": path, "error": explain(error, path)}
    palette = found.palette and len(found.palette.colours) // len(found.palette.mode)
    return {
        "path": path,
        "format": found.format,
        "version": found.version,
        "bytes": size,
        "frames": found.frames,
        "shape": found.shape,
        "dtype": found.dtype.name,
        "mode": found.mode,
        "palette_colours": palette,
        "options": found.options,
        **array,
        "metadata": _as_json(found.metadata),
    }


def _array_fields(stream: IO[bytes]) -> dict[str, Any]:
    """What `open_array` adds, if the file says more than where its rows and columns are."""
    with array_of(OpenFile(stream)) as array:
        axes = described(array)
        is_told = any(it.scale or it.labels for it in axes) or any(
            it.name not in ("y", "x", "s") and not it.name.startswith("dim_") for it in axes
        )
        sized = [
            {**it, "length": length} for it, length in zip(entry(axes), array.shape, strict=True)
        ]
        try:
            levels = [it.shape for it in array.levels[1:]]
        except DamagedFileError:  # The picture is not in them, and `lic verify` tells of it.
            levels = []
    return {"axes": sized if is_told else [], "levels": levels}


def _as_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _as_json(it) for key, it in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(it) for it in value]
    if isinstance(value, bytes):
        return f"<{len(value)} bytes>"
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _sides(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))


def _axis(axis: dict[str, Any]) -> str:
    spacing = f" x {axis['scale']:g} {axis.get('unit', '')}".rstrip() if "scale" in axis else ""
    labels = f" ({', '.join(axis['labels'])})" if "labels" in axis else ""
    return f"{axis['name']} {axis['length']}{spacing}{labels}"


def _print(description: dict[str, Any]) -> None:
    fields: dict[str, Any] = {
        **description,
        "shape": _sides(description["shape"]),
        "options": ", ".join(f"{name}={it}" for name, it in description["options"].items()),
        "axes": "; ".join(map(_axis, description["axes"])),
        "levels": ", ".join(map(_sides, description["levels"])),
    }
    say(fields.pop("path"))
    metadata = fields.pop("metadata")
    for name, value in fields.items():
        if value not in (None, ""):
            say(f"  {name:15} {value}")
    if metadata:
        say("  metadata")
    for name, value in metadata.items():
        text = str(value)
        say(f"    {name:13} {text[:_LONGEST_VALUE]}{'...' * (len(text) > _LONGEST_VALUE)}")
