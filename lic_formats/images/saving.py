"""One meaning for the keywords of `encode`, `imwrite`, `Image.save` and imageio's writers."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import IO, TYPE_CHECKING, Any

import numpy as np
from PIL import Image

from lic_formats import registry
from lic_formats.container.layout.saved_options import read_options
from lic_formats.container.writing.writer import Picture, Writer
from lic_formats.errors import UsageError
from lic_formats.files import PathLike
from lic_formats.images import overrides
from lic_formats.images.arrays import array_picture
from lic_formats.images.pillow import pillow_picture
from lic_formats.images.pillow_internals import first_frame
from lic_formats.registry import Installed
from lic_formats.settings import DEFAULT_FORMAT
from lic_formats.urls import refuse_url

if TYPE_CHECKING:
    from lic_formats.images.pyramid import Pyramid

_WRITER_KEYWORDS = frozenset({"threads", "tile_size", "tile_depth", "verify"})
LEVEL_KEYWORDS = frozenset({"levels", "downsample"})
#: Those that a format's option may be named as.
_YIELDING_KEYWORDS = overrides.AXIS_KEYWORDS | LEVEL_KEYWORDS | {"tile_depth"}

#: The keywords that every format takes, beside its own options.
KEYWORDS = overrides.KEYWORDS | _WRITER_KEYWORDS | LEVEL_KEYWORDS
KEYWORDS |= {"save_all", "append_images", "multichannel"}

_NO_OPTIONS = "", b""


def resolved(
    path: PathLike | IO[bytes], format: str | None, caller: str
) -> tuple[Installed, str | IO[bytes]]:
    """The format and the destination that a call means. The format defaults to the extension's."""
    if isinstance(path, str | bytes | os.PathLike):
        name = os.fsdecode(path)
        refuse_url(name, caller)
        return registry.by_path(name) if format is None else registry.by_name(format), name
    if not hasattr(path, "write"):
        raise UsageError(f"{caller} takes a path or a stream first, not {type(path).__name__}")
    if format is not None:
        return registry.by_name(format), path
    named = registry.by_extension(os.path.splitext(str(getattr(path, "name", "")))[1])
    return named or registry.by_name(DEFAULT_FORMAT), path


def encoded(installed: Installed, image: object, keywords: Mapping[str, Any]) -> bytes:
    """A whole file in memory."""
    with Writer(installed) as writer:
        add_whole(writer, image, keywords)
        return writer.finish()


def save(
    installed: Installed,
    destination: PathLike | IO[bytes],
    image: object,
    keywords: Mapping[str, Any],
) -> None:
    """Stream a whole file to a path, atomically, or to a stream."""
    with Writer(installed, destination) as writer:
        add_whole(writer, image, keywords)


def add_whole(writer: Writer, image: object, keywords: Mapping[str, Any]) -> None:
    """Code all that a file is to hold."""
    if pyramid := pyramid_for(writer, keywords):
        with pyramid:
            add_image(writer, image, keywords, last=True, pyramid=pyramid)
    else:
        add_image(writer, image, keywords, last=True)


def pyramid_for(writer: Writer, keywords: Mapping[str, Any]) -> "Pyramid | None":
    """What makes the file's reduced levels, if the keywords ask for any."""
    if "levels" not in keywords and "downsample" not in keywords:
        return None
    core = core_keywords(writer, keywords)
    if core.get("levels") in (None, False):
        if "levels" not in core and core.get("downsample") is not None:
            raise UsageError("downsample says how levels are made, so it needs levels=True")
        return None
    from lic_formats.images.pyramid import Pyramid

    return Pyramid(writer, core["levels"], core.get("downsample"))


def add_image(
    writer: Writer,
    image: object,
    keywords: Mapping[str, Any],
    *,
    last: bool = False,
    pyramid: "Pyramid | None" = None,
) -> None:
    """Code an array or a Pillow image, or a list of them as frames. See `Writer.add` for `last`."""
    given: Sequence[object] = image if is_frame_list(image) else [image]  # type: ignore[assignment]
    options, shared = split_keywords(writer, keywords)
    options = saved_options(given[0], writer.installed) | options
    chosen, first = overrides.Overrides(core_keywords(writer, keywords)), len(writer)
    appended = keywords.get("append_images")
    if appended is not None and keywords.get("save_all") is not False:
        appended = iter(appended)  # It may be a generator of more than fits in memory.
        second = list(islice(appended, 1))
    else:
        second = []
    every_frame = bool(keywords.get("save_all") or second)
    # What can be checked at once is, so that a refused list adds none of its frames.
    at_once = not second and (not every_frame or all(map(_is_still, given)))
    pictures: Iterable[Picture]
    if is_alone := at_once and last and len(given) == 1:
        frame, samples = picture_of(given[0], chosen.multichannel)
        pictures = [Picture(chosen.applied(frame, first, is_alone), samples)]
    else:
        images = chain(given, second, appended if second else ())  # type: ignore[arg-type]
        found = enumerate(_pictures(images, every_frame, chosen.multichannel), first)
        pictures = (Picture(chosen.applied(it.frame, number), it.samples) for number, it in found)
        pictures = list(pictures) if at_once else pictures
    if pyramid and not is_alone:
        pictures = _each_then(pictures, lambda it: pyramid.add(it, options, **shared))
    writer.add(pictures, options, **shared, last=last)
    if pyramid and is_alone:
        pyramid.add(next(iter(pictures)), options, **shared, last=True)


def saved_options(image: object, installed: Installed) -> dict[str, Any]:
    """The options that an opened image was saved with, if it is to be saved in its format again."""
    name, chunk = getattr(image, "saved_options", _NO_OPTIONS)
    return read_options(installed.format, chunk) if name == installed.format.name else {}


def core_keywords(writer: Writer, keywords: Mapping[str, Any]) -> Mapping[str, Any]:
    """Without the format's options. One may have had its name before the core did, and keeps it."""
    if _YIELDING_KEYWORDS.isdisjoint(keywords):
        return keywords
    own = {it.name for it in writer.installed.format.options}
    return {key: value for key, value in keywords.items() if key not in own}


def split_keywords(
    writer: Writer, keywords: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The format's options, and the keywords of `Writer.add`."""
    options, shared, core = {}, {}, core_keywords(writer, keywords)
    for key, value in keywords.items():
        if key not in KEYWORDS or key not in core:
            options[key] = value
        elif key in _WRITER_KEYWORDS:
            shared[key] = value
    return options, shared


def _each_then(pictures: Iterable[Picture], action: Callable[[Picture], None]) -> Iterator[Picture]:
    """A picture can be read only until the next is taken."""
    for picture in pictures:
        yield picture
        action(picture)


def is_frame_list(image: object) -> bool:
    """Whether this is a list of images, and not one image as nested lists."""
    if not isinstance(image, list | tuple):
        return False
    if not image:
        raise UsageError("the image is empty: it is a list of nothing")
    return all(
        isinstance(it, Image.Image) or (isinstance(it, np.ndarray) and it.ndim > 1) for it in image
    )


def _is_still(image: object) -> bool:
    return getattr(image, "n_frames", 1) == 1


def picture_of(image: object, multichannel: bool | None) -> Picture:
    """An array, or a Pillow image's current frame."""
    if isinstance(image, Image.Image):
        return pillow_picture(image)
    return array_picture(image, multichannel)


def _pictures(
    images: Iterable[object], every_frame: bool, multichannel: bool | None
) -> Iterator[Picture]:
    for image in images:
        if not isinstance(image, Image.Image) or not every_frame or _is_still(image):
            yield picture_of(image, multichannel)
        else:
            current, first = image.tell(), first_frame(image)
            try:
                for number in range(first, first + image.n_frames):  # type: ignore[attr-defined]
                    image.seek(number)
                    yield pillow_picture(image)
            finally:
                image.seek(current)
