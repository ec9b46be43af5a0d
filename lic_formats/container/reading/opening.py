"""Finds the contents of a file that is not a sound one of container version 1."""

from collections import deque

from lic_formats.container.layout import records
from lic_formats.container.layout.catalogue import COMPACT, STREAMED, read_catalogue
from lic_formats.container.layout.descriptions import require, too_new
from lic_formats.container.layout.envelope import Envelope
from lic_formats.container.layout.group import Contents
from lic_formats.container.reading.salvage import scanned
from lic_formats.container.reading.source import Source
from lic_formats.errors import DamagedFileError, FileError

_LOST_START = "the start of the file is damaged"


def contents_of(source: Source, envelope: Envelope, repair: bool) -> Contents:
    """A version 2 file. With `repair`, a streamed one is scanned if its index is lost."""
    fields = records.fields_of(envelope.header)
    layout = fields.take(1)
    if layout == COMPACT:
        return read_catalogue(fields, envelope.format, envelope.length, has_gaps=False)
    if layout != STREAMED:
        raise too_new("a layout")
    try:
        # If other bytes follow the file, its records still lead to the index.
        index = records.last_index(source) or deque(records.chain(source, envelope.length), 1)[0]
        contents = records.read_index(source, index)
        is_its_own = contents.records == (envelope.length, index.start)
        require(is_its_own and contents.format == envelope.format, "the index is another file's")
    except DamagedFileError as error:
        if not repair:
            raise
        if (found := scanned(source, str(error))) is None:
            raise DamagedFileError("the file is cut or damaged, and has no whole tile") from None
        return found
    if contents.fault and not repair:
        raise DamagedFileError(contents.fault)
    return contents


def without_start(source: Source, error: FileError, repair: bool) -> Contents:
    """A file whose envelope gave `error`, which stands unless the file proves a streamed one."""
    index = records.last_index(source)
    if index and not repair:
        raise DamagedFileError(
            f"{_LOST_START}; salvage=True and `lic convert --salvage` recover its tiles"
        )
    if index:
        return records.read_index(source, index)._replace(fault=_LOST_START)
    if repair and (found := scanned(source, f"{_LOST_START}, and it has no index")):
        return found
    raise error
