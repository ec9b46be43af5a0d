"""The bioio plugin. bioio imports this to open any file, so the reader is in a module apart."""

from typing import Any

import bioio_base.reader_metadata

from lic_formats.adapters.extensions import extensions


class ReaderMetadata(bioio_base.reader_metadata.ReaderMetadata):  # type: ignore[misc]
    @staticmethod
    def get_supported_extensions() -> list[str]:
        return extensions()

    @staticmethod
    def get_reader() -> Any:
        from lic_formats.adapters.bioio.reader import Reader

        return Reader
