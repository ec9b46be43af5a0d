"""`lic info`: what files' headers say."""

import math
import os
from typing import Any

import click

from lic_formats import api
from lic_formats.cli import arguments
from lic_formats.cli.terminal import complain, say, say_json
from lic_formats.errors import LicError
from lic_formats.failures import explain

_LONGEST_VALUE = 70


@click.command(short_help="Describe files without decoding them.")
@click.argument("paths", metavar="FILE...", nargs=-1, required=True)
@click.option("--frame", type=int, default=0, metavar="N", help="The frame to describe.")
@arguments.json_flag
def info(paths: tuple[str, ...], frame: int, as_json: bool) -> int:
    """Print the format, shape, mode and metadata of each FILE. No pixel is decoded."""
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
        found = api.info(path, frame=frame)
        size = os.path.getsize(path)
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
        "metadata": _as_json(found.metadata),
    }


def _as_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _as_json(it) for key, it in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(it) for it in value]
    if isinstance(value, bytes):
        return f"<{len(value)} bytes>"
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _print(description: dict[str, Any]) -> None:
    fields: dict[str, Any] = {**description, "shape": " x ".join(map(str, description["shape"]))}
    say(fields.pop("path"))
    metadata = fields.pop("metadata")
    for name, value in fields.items():
        if value is not None:
            say(f"  {name:15} {value}")
    if metadata:
        say("  metadata")
    for name, value in metadata.items():
        text = str(value)
        say(f"    {name:13} {text[:_LONGEST_VALUE]}{'...' * (len(text) > _LONGEST_VALUE)}")
