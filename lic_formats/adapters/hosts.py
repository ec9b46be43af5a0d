"""Ties us into Pillow and imageio as they are imported, and puts off all real work.

Finding the formats takes about 50 ms, which a program that reads only PNG must not pay. So a host
gets a test for our signature at once, and the list of formats when it first misses a name.
This runs in the middle of a host's import: nothing at the top may import either host.
"""

import functools
import sys
from types import ModuleType
from typing import IO, Any, BinaryIO, cast

from lic_formats.adapters import mime_type
from lic_formats.adapters.lazy_table import LazyTable
from lic_formats.container.layout.signature import SIGNATURE, is_ours
from lic_formats.settings import DEFAULT_FORMAT

#: Our name among each host's plugins.
NAME = "lic_formats"


def register_now() -> None:
    import imageio
    from PIL import Image

    attach_pillow(Image)
    attach_imageio(imageio)
    Image.init()
    len(imageio.config.known_extensions)  # Counting a lazy table completes it.


@functools.cache
def _import_adapter(host: str) -> Any:
    """An import statement would overflow a thread's small stack."""
    from lic_formats.thread_state import imported

    return imported(f"lic_formats.adapters.{host}")


def attach_pillow(image_module: ModuleType) -> None:
    """Pillow calls `init` whenever it meets an extension or a format name that it does not know."""
    if NAME.upper() in image_module.OPEN:
        return
    pillow_init = image_module.init

    @functools.wraps(pillow_init)
    def init() -> bool:
        loaded_more = bool(pillow_init())
        _import_adapter("pillow")
        from lic_formats.adapters.pillow import register_formats

        return register_formats() or loaded_more

    def extensions_with_ours() -> Any:
        init()
        return image_module.EXTENSION

    # imageio calls this for each PNG that it writes.
    @functools.wraps(image_module.registered_extensions)
    def registered_extensions() -> LazyTable:
        pillow_init()
        return LazyTable(image_module.EXTENSION, extensions_with_ours)

    vars(image_module).update(init=init, registered_extensions=registered_extensions)
    image_module.register_open(NAME, _open_in_pillow, is_ours)
    # On an extension that it does not know, Pillow imports five of its plugins to open the file,
    # and all of them to save it. The default format is known without a search, and is spared that.
    identifier, extension = DEFAULT_FORMAT.upper(), f".{DEFAULT_FORMAT}"
    if extension not in image_module.EXTENSION and identifier not in image_module.SAVE:
        image_module.register_extension(identifier, extension)
        image_module.register_mime(identifier, mime_type(DEFAULT_FORMAT))
        image_module.register_save(identifier, functools.partial(_save_in_pillow, False))
        image_module.register_save_all(identifier, functools.partial(_save_in_pillow, True))


def _open_in_pillow(stream: IO[bytes], filename: str | bytes | None = None) -> Any:
    return _import_adapter("pillow").LicImageFile(stream, filename)


def _save_in_pillow(save_all: bool, *arguments: Any) -> None:
    adapter = _import_adapter("pillow")
    adapter.register_formats()
    adapter.save(DEFAULT_FORMAT, save_all, *arguments)


def attach_imageio(imageio: ModuleType) -> None:
    config = imageio.config
    if NAME in config.known_plugins:
        return
    # Wherever imageio would ask its Pillow plugin, we go first: that one would take our files when
    # they are unnamed or misnamed, and change their dtype.
    for extension in config.extension_list:
        if "pillow" in extension.priority:
            extension.priority = [NAME, *extension.priority]
    others = dict(config.known_plugins)
    config.known_plugins.clear()
    config.known_plugins[NAME] = config.PluginConfig(NAME, "open_in_imageio", __name__)
    config.known_plugins.update(others)

    original = config.known_extensions
    extensions = LazyTable(original, functools.partial(_register_in_imageio, original))
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == "imageio" and vars(module).get("known_extensions") is original:
            module.known_extensions = extensions  # type: ignore[attr-defined]


def _register_in_imageio(known: dict[str, Any]) -> dict[str, Any]:
    """Add our extensions to imageio's tables, but none that it has. Returns all of ours."""
    from imageio.config import FileExtension, extension_list

    from lic_formats import registry

    for installed in registry.installed().values():
        for extension in installed.format.extensions:
            if extension not in known:
                summary = installed.format.summary
                entry = FileExtension(extension=extension, priority=[NAME], name=summary)
                entry.volume_support = True
                known[extension] = [entry]
                extension_list.append(entry)
    return {key: entries for key, entries in known.items() if entries[0].priority == [NAME]}


def open_in_imageio(request: Any) -> Any:
    """Stand in for the plugin's class, and turn away others' files before it is imported."""
    import imageio
    from imageio.core.request import InitializationError

    from lic_formats.files import peek, seekable

    if request.mode.io_mode == "w":
        entries = imageio.config.known_extensions.get(request.extension or request.format_hint, ())
        takes_it = any(entry.priority == [NAME] for entry in entries)
    else:
        try:
            stream = request.get_file()
        except OSError as error:
            raise InitializationError(str(error)) from error
        if stream is not None and (copy := seekable(stream)) is not stream:
            # A look uses the stream up, as the Pillow plugin's would. Start again on the copy.
            return imageio.v3.imopen(cast("BinaryIO", copy), "r", extension=request.extension)
        takes_it = stream is not None and is_ours(peek(stream, len(SIGNATURE)))
    if not takes_it:
        raise InitializationError("this is not a lic-formats file")
    _import_adapter("imageio")
    from lic_formats.adapters.imageio import LicPlugin

    return LicPlugin(request)
