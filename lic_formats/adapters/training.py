"""Adds our extensions to the tables of Hugging Face's datasets and of webdataset.

Both decode through Pillow, but choose files by lists of their own. Some of those are private, and
this runs in the middle of the host's import: if a list has changed, the import goes on.
"""

import contextlib
import functools
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from lic_formats.adapters.extensions import extensions
from lic_formats.errors import PluginWarning


def attach_datasets(modules: Any) -> None:
    """`modules` is ``datasets.packaged_modules``."""
    with _or_warning("datasets", "its imagefolder may skip our files"):
        ours = extensions()
        by_extension = modules._EXTENSION_TO_MODULE
        free = [it for it in ours if it not in by_extension]
        both_cases = free + [it.upper() for it in free]
        _extend(modules.imagefolder.ImageFolder.EXTENSIONS, ours)
        _extend(modules._MODULE_TO_EXTENSIONS["imagefolder"], both_cases)
        _extend(getattr(modules, "_ALL_ALLOWED_EXTENSIONS", []), both_cases)  # Not in all versions.
        by_extension.update(dict.fromkeys(both_cases, by_extension[".png"]))
        _extend(modules.webdataset.WebDataset.IMAGE_EXTENSIONS, [it[1:] for it in ours])


def attach_webdataset(webdataset: Any) -> None:
    with _or_warning("webdataset", "it may hand over our files as bytes"):
        names = [it[1:] for it in extensions()]
        _extend(webdataset.autodecode.IMAGE_EXTENSIONS, names)
        for name in names:
            webdataset.writer.default_handlers.setdefault(name, functools.partial(_encode, name))


def _encode(name: str, image: object) -> bytes:
    from lic_formats import api

    return api.encode(image, name)


def _extend(table: list[str], more: Iterable[str]) -> None:
    """In place, as others refer to the list."""
    table.extend([it for it in more if it not in table])


@contextlib.contextmanager
def _or_warning(host: str, effect: str) -> Iterator[None]:
    try:
        yield
    except (AttributeError, LookupError, TypeError) as error:
        message = f"lic-formats does not know the tables of this {host}, so {effect}: {error!r}"
        warnings.warn(message, PluginWarning, stacklevel=1)
