"""`lic desktop`: tells a freedesktop system and file(1) about the installed formats."""

import re
import shutil
import subprocess
import sys
from html import escape
from os import environ
from pathlib import Path

import click

from lic_formats import api
from lic_formats.adapters import mime_type
from lic_formats.cli.terminal import complain, say
from lic_formats.container.layout.signature import SIGNATURE
from lic_formats.errors import UsageError
from lic_formats.files import write_atomically
from lic_formats.plugin import Format

_NAME_AT = len(SIGNATURE) + 1
_BEGIN, _END = b"# begin lic-formats\n", b"# end lic-formats\n"
#: Licence files end so too, and a name that matches counts for more than the content.
_SHARED_EXTENSION = ".lic"


@click.command(short_help="Install thumbnails, MIME types and file(1) magic.")
@click.option("--remove", is_flag=True, help="Take them away again.")
def desktop(remove: bool) -> None:
    """Let this user's file manager and file(1) know the formats.

    It writes a MIME definition and a thumbnailer below XDG_DATA_HOME, and adds to ~/.magic.
    """
    if sys.platform == "win32":
        raise UsageError("Windows knows neither freedesktop's files nor file(1)")
    formats = list(api.formats().values())
    data = Path(environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share")
    magic = Path.home() / ".magic"
    magic = magic / "magic" if magic.is_dir() else magic
    before = magic.read_bytes() if magic.exists() else b""
    others = re.sub(b"(?s)" + _BEGIN + b".*?" + _END, b"", before)
    separator = b"\n" * (others[-1:] not in b"\n")
    contents = {
        data / "mime" / "packages" / "lic-formats.xml": _mime_definition(formats).encode(),
        data / "thumbnailers" / "lic-formats.thumbnailer": _thumbnailer(formats).encode(),
        magic: others + separator + _BEGIN + _magic(formats).encode() + _END,
    }
    for path, content in contents.items():
        left = (others if path == magic else b"") if remove else content
        if left:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, [left])
            say(f"wrote {path}")
        elif path.exists():
            path.unlink()
            say(f"removed {path}")
    if (data / "mime" / "packages").is_dir():
        tool = shutil.which("update-mime-database")
        if not tool or subprocess.run([tool, data / "mime"], capture_output=True).returncode:
            complain(f"note: run update-mime-database {data / 'mime'}, which did not run here")


def _mime_definition(formats: list[Format]) -> str:
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<mime-info xmlns="http://www.freedesktop.org/standards/shared-mime-info">',
    ]
    for format in formats:
        lines += [
            f'  <mime-type type="{mime_type(format.name)}">',
            f"    <comment>{escape(format.name.upper())} image</comment>",
            *(
                f'    <glob pattern="*{it}"/>'
                for it in format.extensions
                if it != _SHARED_EXTENSION
            ),
            '    <magic priority="60">',
            f'      <match type="string" offset="0" value="{_escaped(SIGNATURE)}">',
            f'        <match type="string" offset="{_NAME_AT}" value="{_sized_name(format)}"/>',
            "      </match>",
            "    </magic>",
            "  </mime-type>",
        ]
    return "\n".join([*lines, "</mime-info>", ""])


def _thumbnailer(formats: list[Format]) -> str:
    """The Desktop Entry Specification quotes an argument, and then escapes the whole value."""
    quoted = re.sub(r'(["`$\\])', r"\\\1", sys.executable).replace("%", "%%")
    python = quoted.replace("\\", "\\\\")
    return (
        "[Thumbnailer Entry]\n"
        f'Exec="{python}" -P -m lic_formats view --size %s --output %o -- %i\n'
        f"MimeType={''.join(f'{mime_type(it.name)};' for it in formats)}\n"
    )


def _magic(formats: list[Format]) -> str:
    lines = [f"0\tstring\t{_escaped(SIGNATURE)}\tlic-formats image"]
    for format in formats:
        lines += [
            f">{_NAME_AT}\tstring\t{_sized_name(format)}\t\\b, format {format.name}",
            f"!:mime\t{mime_type(format.name)}",
            f"!:ext\t{format.name}",
        ]
    return "\n".join([*lines, f">{len(SIGNATURE)}\tubyte\tx\t\\b, container version %u", ""])


def _sized_name(format: Format) -> str:
    return _escaped(bytes([len(format.name)]) + format.name.encode())


def _escaped(data: bytes) -> str:
    return "".join(chr(it) if bytes([it]).isalnum() else f"\\{it:03o}" for it in data)
