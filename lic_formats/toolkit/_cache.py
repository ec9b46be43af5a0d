"""The disk cache of compiled kernels.

numba's own cache will not do for a codec. It keeps running old code when a helper in another file
changes, fails on a damaged or unwritable folder, and shares an index that two processes can update
at once. Here each compiled kernel is one checksummed file, replaced atomically and named after
all that its code depends on. Whatever goes wrong, the kernel is simply compiled again.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.misc.appdirs import user_cache_dir

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(NullCache):  # type: ignore[misc]
    """What a numba dispatcher loads its compiled code from and saves it to."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._source = Path(function.__code__.co_filename)
        self._name = f"{function.__module__}.{function.__name__}"
        self._line = function.__code__.co_firstlineno
        # Taken now, as the module is imported: an upgrade may replace the files at any time after.
        self._sources = _sources_digest(function)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if self._sources is None:
            return None
        name = self._file_name(sig, target_context.codegen())
        for folder in self._folders():
            with contextlib.suppress(OSError):
                stored = (folder / name).read_bytes()
                checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if checksum == _checksum(name, content):
                    target_context.refresh()
                    return CompileResult._rebuild(target_context, *pickle.loads(content))
        return None

    def save_overload(self, sig: Any, result: Any) -> None:
        if self._sources is None or result.library.has_dynamic_globals:
            return
        name = self._file_name(sig, result.codegen)
        content = dumps(result._reduce())
        for folder in self._folders():
            partial = folder / f"{uuid.uuid4().hex}.partial"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(_checksum(name, content) + content)
                os.replace(partial, folder / name)
                self._remove_outdated(folder)
                return
            except OSError:
                with contextlib.suppress(OSError):
                    partial.unlink()

    def _file_name(self, signature: Any, codegen: Any) -> str:
        versions = (sys.version, numba.__version__, llvmlite.__version__)
        target = (codegen.magic_tuple(), bool(numba.config.BOUNDSCHECK), int(numba.config.OPT))
        arguments = [str(argument) for argument in signature]
        variant = _short_digest(repr((self._line, arguments, versions, target)).encode())
        return f"{self._name}-{self._sources}-{variant}.kernel"

    def _folders(self) -> list[Path]:
        """Where to look, in order. Saving takes the first that can be written."""
        install = _short_digest(os.fsencode(self._source.parent))
        if numba.config.CACHE_DIR:
            return [Path(numba.config.CACHE_DIR, f"lic-formats-{install}")]
        return [self._source.parent / "__pycache__", Path(user_cache_dir("lic-formats"), install)]

    def _remove_outdated(self, folder: Path) -> None:
        for path in folder.glob(f"{self._name}-*.kernel"):
            if not path.name.startswith(f"{self._name}-{self._sources}-"):
                path.unlink(missing_ok=True)


def _sources_digest(function: Callable[..., Any]) -> str | None:
    """Cover the function's whole package and the toolkit. None if there is no source to read."""
    source = Path(function.__code__.co_filename)
    if not source.is_file():
        return None
    toolkit = Path(__file__).parent
    if source.is_relative_to(toolkit):
        return _tree_digest(toolkit)
    while (source.parent / "__init__.py").is_file():
        source = source.parent
    return _short_digest((_tree_digest(toolkit) + _tree_digest(source)).encode())


@functools.cache
def _tree_digest(root: Path) -> str:
    paths = sorted(root.rglob("*.py")) if root.is_dir() else [root]
    return _short_digest(b"\0".join(path.read_bytes() for path in paths))


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _short_digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
