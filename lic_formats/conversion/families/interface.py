"""What the converter asks of a family of formats, and what it gives its reader."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple

from numpy.typing import NDArray

from lic_formats.conversion.diagnostics import Diagnostics
from lic_formats.conversion.pages import Page
from lic_formats.errors import LimitError
from lic_formats.settings import positive

#: Pages that can be gone through any number of times, and need not fit in memory together.
Pages = Iterable[Page]

# A few bytes can ask for one more frame of any size. A screen recording has some 20,000 bytes of
# pixels to each of its own.
_TOTAL_BYTES = 16 << 30
_TOTAL_BYTES_PER_FILE_BYTE = 50_000
_TOTAL_VARIABLE = "LIC_FORMATS_MAX_TOTAL_BYTES"


@dataclass
class ReadState:
    """One file being read: how to go about it, and what the reader finds beside the pages.

    `multichannel` tells whether the last axis of a bare array is channels. A result is read `like`
    its source, whose size then counts towards the limit.
    """

    threads: int | None = None
    salvage: bool = False
    multichannel: bool | None = None
    like: "ReadState | None" = None
    file_bytes: int = 0
    format: str = ""
    frames: int = 1
    decoded_bytes: int = 0
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    #: What salvage could not recover.
    damage: list[str] = field(default_factory=list)
    #: TIFF calls this before each page, with its directory's offset and its number among the planes
    #: of that. One pixel that is returned stands in for samples that are too many to hold.
    stand_in: Callable[[int, int], NDArray[Any] | None] | None = None

    def expect(self, frames: int, decoded_bytes: int) -> None:
        """Say what is to come before the first page, unless that is the only one."""
        self.check_total(decoded_bytes)
        self.frames, self.decoded_bytes = frames, decoded_bytes

    def check_total(self, size: int) -> None:
        file_bytes = self.file_bytes + (self.like.file_bytes if self.like else 0)
        limit = stated_total_limit() or _TOTAL_BYTES + _TOTAL_BYTES_PER_FILE_BYTE * file_bytes
        if size > limit:
            raise LimitError(
                f"its frames together would decode {size:,} bytes, above the limit of {limit:,}; "
                f"raise the limit with the environment variable {_TOTAL_VARIABLE}"
            )


class Target(NamedTuple):
    """An empty, seekable stream, and the format that it is to hold. `extension` has its dot."""

    stream: IO[bytes]
    format: str
    extension: str


Write = Callable[[Pages, Target], None]


class Family(NamedTuple):
    """All that the converter knows of some formats."""

    #: Gives a file's pages one at a time, and names all that they do not hold.
    read: Callable[[IO[bytes], ReadState], Iterator[Page]]
    #: Each may raise anything to refuse the pages, or write less: the file is read back.
    writers: Sequence[Write] = ()
    #: What such a file would say about a page beyond its pixels and its plain metadata, by name.
    details: Callable[[Page], dict[str, Any]] = lambda _: {}
    #: How its files start, if Pillow does not open them all.
    signatures: tuple[bytes, ...] = ()
    #: Whether a page that has no provenance came from such a file.
    recognises: Callable[[Page], bool] = lambda _: False
    #: Adds what only this family can tell of a source and a result, one of which is its own.
    compare: Callable[[Page, Page, Diagnostics], None] = lambda *_: None
    loop_count: Callable[[Page], Any] = lambda page: page.frame.metadata.get("loop")
    #: Whether a fully transparent pixel has a colour.
    has_hidden_colour: bool = True
    #: Whether `read` applies the EXIF orientation.
    reads_upright: bool = False
    #: Whether a file is bare samples, which cannot say what they mean.
    is_array: bool = False


def stated_total_limit() -> int | None:
    text = os.environ.get(_TOTAL_VARIABLE, "").strip()
    return positive(_TOTAL_VARIABLE, int(text) if text.isdecimal() else text) if text else None


def note_if_dark(page: Page, diagnostics: Diagnostics) -> None:
    """For formats whose samples Pillow would have stretched. Measurements keep their values."""
    if page.max_value and page.frame.pillow_mode:
        diagnostics.note(
            f"its samples stay as they are, up to {page.max_value}: Pillow shows them dark"
        )
