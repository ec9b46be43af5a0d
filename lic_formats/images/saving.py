"""One meaning for the keywords of `encode`, `imwrite`, `Image.save` and imageio's writers."""

import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import IO, Any

import numpy as np
from PIL import Image

from lic_formats import registry
from lic_formats.container.writing.writer import Picture, Writer
from lic_formats.errors import UsageError
from lic_formats.files import PathLike
from lic_formats.images import overrides
from lic_formats.images.arrays import array_picture
from lic_formats.images.pillow import pillow_picture
from lic_formats.registry import Installed
from lic_formats.settings import DEFAULT_FORMAT

_WRITER_KEYWORDS = frozenset({"threads", "tile_size", "tile_depth", "verify"})

#: The keywords that every format takes, beside its own options.
KEYWORDS = overrides.KEYWORDS | _WRITER_KEYWORDS | {"save_all", "append_images", "multichannel"}


def resolved(
    path: PathLike | IO[bytes], format: str | None, caller: str
) -> tuple[Installed, str | IO[bytes]]:
    """The format and the destination that a call means. The format defaults to the extension's."""
    if isinstance(path, str | bytes | os.PathLike):
        name = os.fsdecode(path)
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
        add_image(writer, image, keywords, last=True)
        return writer.finish()


def save(
    installed: Installed,
    destination: PathLike | IO[bytes],
    image: object,
    keywords: Mapping[str, Any],
) -> None:
    """Stream a whole file to a path, atomically, or to a stream."""
    with Writer(installed, destination) as writer:
        add_image(writer, image, keywords, last=True)


def add_image(
    writer: Writer, image: object, keywords: Mapping[str, Any], *, last: bool = False
) -> None:
    """Code an array or a Pillow image, or a list of them as frames. See `Writer.add` for `last`."""
    images: Iterable[object] = image if is_frame_list(image) else [image]  # type: ignore[assignment]
    appended = keywords.get("append_images")
    if appended is not None and keywords.get("save_all") is not False:
        appended = iter(appended)  # It may be a generator of more than fits in memory.
        second = list(islice(appended, 1))
    else:
        second = []
    every_frame = bool(keywords.get("save_all") or second)
    # What can be checked at once is, so that a refused list adds none of its frames.
    at_once = not second and (not every_frame or all(map(_is_still, images)))
    if second:
        images = chain(images, second, appended)  # type: ignore[arg-type]
    chosen = overrides.Overrides(keywords)
    given = _pictures(images, every_frame, keywords.get("multichannel"))
    pictures = (
        Picture(chosen.applied(frame, number), samples)
        for number, (frame, samples) in enumerate(given, len(writer))
    )
    options, shared = split_keywords(writer, keywords)
    writer.add(list(pictures) if at_once else pictures, options, **shared, last=last)


def split_keywords(
    writer: Writer, keywords: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The format's options, and the keywords of `Writer.add`.

    A plugin may have had an option `tile_depth` before the core did. It keeps that name.
    """
    options, shared = {}, {}
    for key, value in keywords.items():
        if key not in KEYWORDS or any(it.name == key for it in writer.installed.format.options):
            options[key] = value
        elif key in _WRITER_KEYWORDS:
            shared[key] = value
    return options, shared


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
            current, first = image.tell(), getattr(image, "_min_frame", 0)
            try:
                for number in range(first, first + image.n_frames):  # type: ignore[attr-defined]
                    image.seek(number)
                    yield pillow_picture(image)
            finally:
                image.seek(current)
