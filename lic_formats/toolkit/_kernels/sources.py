"""The digest of the sources that a kernel's code depends on, however they were installed.

They may lie in a folder or in a zip archive. Where only ``.pyc`` files are left, the digest that
the build recorded beside the code stands in, and without that, the digest of those files.
"""

import contextlib
import functools
import os
import zipimport
import zlib
from collections.abc import Iterator

TOOLKIT = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
_CORE = os.path.dirname(TOOLKIT)
#: The folder in which a wheel has the code of a package's kernels.
PRECOMPILED = "_precompiled"


def source_of(module_file: str) -> str | None:
    """A module's source, else its bytecode."""
    stem = os.path.splitext(os.path.abspath(module_file))[0]
    return next(filter(exists, (f"{stem}.py", f"{stem}.pyc")), None)


def root_of(source: str) -> str:
    """The whole package of a source file; in the core, its subpackage."""
    while (parent := os.path.dirname(source)) != _CORE and _initialiser(parent):
        source = parent
    return source


def precompiled_folder(root: str) -> str:
    if os.path.dirname(root) == _CORE:
        return os.path.join(_CORE, PRECOMPILED)
    if _is_module(root):
        return os.path.splitext(root)[0] + PRECOMPILED
    return os.path.join(root, PRECOMPILED)


def record_name(root: str) -> str:
    """The file of the precompiled folder that holds `tree_digest` as the build found it."""
    return os.path.splitext(os.path.basename(root))[0] + ".sources"


def with_toolkit(root: str) -> str:
    return digest((tree_digest(TOOLKIT) + tree_digest(root)).encode())


@functools.cache
def tree_digest(root: str) -> str:
    suffix = os.path.splitext(root if _is_module(root) else _initialiser(root) or "")[1]
    if suffix != ".py" and (
        record := content(os.path.join(precompiled_folder(root), record_name(root)))
    ):
        return record.decode("ascii", "replace")
    return digest(b"\0".join(_contents(root, suffix)))


def digest(data: bytes) -> str:
    """64 bits against accidents. hashlib would cost each process more than all its hashing."""
    return f"{zlib.crc32(data):08x}{zlib.crc32(data[::-1]):08x}"


def content(path: str) -> bytes | None:
    with contextlib.suppress(OSError), open(path, "rb", buffering=0) as stream:
        return stream.read()
    with contextlib.suppress(OSError, EOFError, zipimport.ZipImportError, zlib.error):
        return zipimport.zipimporter(path).get_data(path)
    return None


def exists(path: str) -> bool:
    return os.path.exists(path) or os.path.basename(path) in _zipped(os.path.dirname(path))


def listing(folder: str) -> dict[str, bool]:
    """Each name in a folder, and whether it is a folder itself. Nothing, if there is no folder."""
    try:
        with os.scandir(folder) as entries:
            return {it.name: it.is_dir() for it in entries}
    except OSError:
        return _zipped(folder)


def _zipped(folder: str) -> dict[str, bool]:
    try:
        importer = zipimport.zipimporter(folder)
    except (zipimport.ZipImportError, EOFError):
        return {}
    return _folders_in(importer.archive).get(importer.prefix, {})


@functools.cache
def _folders_in(archive: str) -> dict[str, dict[str, bool]]:
    import zipfile

    folders: dict[str, dict[str, bool]] = {}
    with zipfile.ZipFile(archive) as opened:
        for parts in (name.split("/") for name in opened.namelist()):
            for depth, part in enumerate(filter(None, parts)):
                prefix = os.path.join("", *parts[:depth], "")
                folders.setdefault(prefix, {})[part] = depth < len(parts) - 1
    return folders


def _is_module(path: str) -> bool:
    return path.endswith((".py", ".pyc"))


@functools.cache
def _initialiser(folder: str) -> str | None:
    return source_of(os.path.join(folder, "__init__.py"))


def _contents(path: str, suffix: str) -> Iterator[bytes]:
    if _is_module(path):
        yield content(path) or b""
        return
    for name, is_folder in sorted(listing(path).items()):
        is_source = not is_folder if name.endswith(suffix) else is_folder
        if is_source and not name.startswith((".", "__pycache__", PRECOMPILED)):
            yield from _contents(os.path.join(path, name), suffix)
