"""What is asked of each kind of source."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.archiving.locating.bands import Bands
from lic_formats.archiving.recipes.packing import Fetch, Region, as_slice
from lic_formats.archiving.recipes.spans import Span
from lic_formats.archiving.recipes.writing import RecipeWriter
from lic_formats.container.layout.frame import Frame
from lic_formats.conversion.families import provenance
from lic_formats.conversion.families.interface import ReadState
from lic_formats.conversion.pages import PROVENANCE, Page
from lic_formats.errors import FileError, LimitError

#: A family's reader holds a page several times over. A larger one is unpacked from its spans.
MOST_PAGE_BYTES = 48 << 20


class Located(NamedTuple):
    """A frame with its spans. `read` takes a slice's number and consecutive rows."""

    frame: Frame
    read: Callable[[int, range], NDArray[Any]]
    spans: Iterable[Span]
    #: Gives the samples, if they were read in another way than by unpacking the spans.
    fetch: Fetch | None = None


class Dissection(NamedTuple):
    """`content` is the stream in which the spans lie. If that is not the file, `wrap` adds the
    steps that make the file of it.
    """

    content: IO[bytes]
    frames: Iterator[Located]
    wrap: Callable[[RecipeWriter], None] | None = None


Dissect = Callable[[IO[bytes], ReadState], Dissection]


def whole(frame: Frame) -> Region:
    return Region(
        range(frame.slices), frame.box.rows, frame.box.columns, range(frame.channels or 1)
    )


def sealed(pages: Iterable[Page], state: ReadState) -> Iterator[Page]:
    """The pages as a conversion would write them."""
    return provenance.with_checksums(pages, state)


def from_page(page: Page, spans: Iterable[Span]) -> Located:
    """For a page that is in memory."""
    pixels = np.asarray(page.pixels)
    pixels = pixels.reshape(-1, *pixels.shape[-3:])
    return Located(
        page.frame,
        lambda number, rows: pixels[number, as_slice(rows)],
        spans,
        lambda *wanted: pixels[tuple(map(as_slice, wanted))],
    )


def enlarged(stand_in: Page, height: int, width: int, stack: tuple[int, ...] = ()) -> Page:
    """A page of one pixel with the frame of the true one. Provenance would need all its samples."""
    frame = stand_in.with_metadata({}, [PROVENANCE]).frame
    return Page(replace(frame, height=height, width=width, stack=stack), None)


def from_spans(content: IO[bytes], frame: Frame, spans: list[Span], fill: Any = 0) -> Located:
    """For a frame of any size. What no span covers is `fill`."""
    return Located(frame, Bands(content, frame, spans, fill).read, spans)


def check_fits_in_memory(size: int, what: str) -> None:
    if size > 2 * MOST_PAGE_BYTES:
        raise LimitError(f"{what} must be read whole, and has over {2 * MOST_PAGE_BYTES:,} bytes")


def unpackable(how: str) -> FileError:
    return FileError(f"its samples are {how}, which no recipe rebuilds")
