"""Tells a URL from a path. `remote` reads one, and is imported only then."""

import os
import re
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import IO, Any, TypeAlias, cast

from lic_formats import files
from lic_formats.errors import UsageError

StorageOptions: TypeAlias = Mapping[str, Any] | None


def is_url(source: object) -> bool:
    """Whether it is text with a protocol, or with a chain of them, that names no local file.

    >>> is_url("s3://bucket/a.lic"), is_url("simplecache::s3://b/a.lic"), is_url("C://a.lic")
    (True, True, False)
    """
    if not isinstance(source, str) or "://" not in source:
        return False
    return bool(re.match(r"([a-zA-Z][\w+.-]+::)*[a-zA-Z][\w+.-]+://", source)) and not (
        os.path.exists(source)
    )


def opened(
    source: files.Source, storage_options: StorageOptions = None
) -> AbstractContextManager[IO[bytes]]:
    """Like `files.opened`, for a URL too."""
    if is_url(source):
        from lic_formats.remote import RemoteFile

        return nullcontext(cast(IO[bytes], RemoteFile(str(source), storage_options)))
    if storage_options:
        raise UsageError("storage_options are for a URL, such as s3://bucket/name.lic")
    return files.opened(source)


def refuse_url(path: object, caller: str) -> None:
    """A file is written whole or not at all, and not every store can promise that."""
    if is_url(path) and not os.path.isdir(os.path.dirname(str(path))):
        raise UsageError(
            f"{caller} cannot write to a URL; write a local file and upload it, or give imwrite "
            'the stream of fsspec.open(url, "wb")'
        )
