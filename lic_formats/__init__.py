"""Lossless image formats for Pillow, imageio and Zarr.

Installing the package registers them. The functions here work on arrays and Pillow images directly.
"""

# Every program that imports Pillow or imageio runs this file, so it imports almost nothing.
from typing import TYPE_CHECKING, Any

import _lic_formats_autoload

from lic_formats.errors import (
    DamagedFileError,
    DamageWarning,
    FallbackWarning,
    FileError,
    ForeignFileError,
    LicError,
    LimitError,
    PluginError,
    PluginWarning,
    UnsupportedFileError,
    UsageError,
)

if TYPE_CHECKING:
    from lic_formats.api import Info, decode, encode, formats, imread, imwrite, info
    from lic_formats.archiving import archive, restore
    from lic_formats.arrays import create_array, open_array
    from lic_formats.conversion import convert
    from lic_formats.editing import update_metadata

__all__ = [
    "DamageWarning",
    "DamagedFileError",
    "FallbackWarning",
    "FileError",
    "ForeignFileError",
    "Info",
    "LicError",
    "LimitError",
    "PluginError",
    "PluginWarning",
    "UnsupportedFileError",
    "UsageError",
    "archive",
    "convert",
    "create_array",
    "decode",
    "encode",
    "formats",
    "imread",
    "imwrite",
    "info",
    "open_array",
    "register",
    "restore",
    "update_metadata",
]

_HOMES = {
    "archive": "archiving",
    "restore": "archiving",
    "convert": "conversion",
    "create_array": "arrays",
    "open_array": "arrays",
    "update_metadata": "editing",
}


def register() -> None:
    """Add every installed format to Pillow and imageio now. It may be called any number of times.

    Installing the package, or importing it, does the same at the moment a format is first needed.
    """
    from lic_formats.adapters import hosts

    hosts.register_now()


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            from importlib.metadata import version

            return version("lic-formats")
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from lic_formats.thread_state import imported

        found = getattr(imported(f"lic_formats.{_HOMES.get(name, 'api')}"), name)
        globals()[name] = found
        return found


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


_lic_formats_autoload.watch()
