"""Finds the catalogue of a version 2 file: in its header, at its end, or else by salvage."""

from collections import deque

from lic_formats.container.layout import records
from lic_formats.container.layout.catalogue import COMPACT, STREAMED, read_catalogue
from lic_formats.container.layout.common_fields import require, too_new
from lic_formats.container.layout.contents import Contents
from lic_formats.container.layout.envelope import Envelope
from lic_formats.container.reading.salvage import scan
from lic_formats.errors import DamagedFileError, FileError
from lic_formats.files import ByteSource

_LOST_START = "the start of the file is damaged"
_ADVICE = "salvage=True and `lic convert --salvage` recover its tiles"


def find_contents(source: ByteSource, envelope: Envelope, repair: bool) -> Contents:
    """A version 2 file. With `repair`, a streamed one is scanned if its index is lost."""
    fields = records.fields_of(envelope.header)
    layout = fields.take(1)
    if layout == COMPACT:
        return read_catalogue(fields, envelope.format, envelope.length, has_gaps=False)
    if layout != STREAMED:
        raise too_new("a layout")
    try:
        # If other bytes follow the file, its records still lead to the index.
        index = records.last_index(source) or deque(records.walk(source, envelope.length), 1)[0]
        contents = records.read_index(source, index)
        is_its_own = contents.records == (envelope.length, index.start)
        require(is_its_own and contents.format == envelope.format, "the index is another file's")
    except DamagedFileError as error:
        if not repair:
            raise DamagedFileError(f"{error}; {_ADVICE}") from None
        if (found := scan(source, str(error))) is None:
            raise DamagedFileError("the file is cut or damaged, and has no whole tile") from None
        return found
    if contents.fault and not repair:
        raise DamagedFileError(f"{contents.fault}; {_ADVICE}")
    return contents


def find_contents_without_envelope(source: ByteSource, error: FileError, repair: bool) -> Contents:
    """A file whose envelope gave `error`, which stands unless the file proves a streamed one."""
    index = records.last_index(source)
    if index and not repair:
        raise DamagedFileError(f"{_LOST_START}; {_ADVICE}")
    if index:
        return records.read_index(source, index)._replace(fault=_LOST_START)
    if repair and (found := scan(source, f"{_LOST_START}, and it has no index")):
        return found
    raise error
