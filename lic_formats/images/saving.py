"""One meaning for the keywords of `encode`, `imwrite`, `Image.save` and imageio's writers."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from PIL import Image

from lic_formats.container.writer import Picture, Writer
from lic_formats.errors import UsageError
from lic_formats.images import overrides
from lic_formats.images.arrays import array_picture
from lic_formats.images.pillow import pillow_picture

_WRITER_KEYWORDS = frozenset({"threads", "tile_size", "verify"})

#: The keywords that every format takes, beside its own options.
KEYWORDS = overrides.KEYWORDS | _WRITER_KEYWORDS | {"save_all", "append_images", "multichannel"}


def add_image(writer: Writer, image: object, keywords: Mapping[str, Any]) -> None:
    """Code an array or a Pillow image, or a list of them as frames."""
    images = [*(image if is_frame_list(image) else [image])]  # type: ignore[misc]
    appended = keywords.get("append_images")
    appended = [] if appended is None or keywords.get("save_all") is False else list(appended)
    every_frame = bool(keywords.get("save_all") or appended)
    chosen = overrides.Overrides(keywords)
    pictures = _pictures([*images, *appended], every_frame, keywords.get("multichannel"))
    writer.add(
        (
            Picture(chosen.applied(frame, number), samples)
            for number, (frame, samples) in enumerate(pictures, len(writer))
        ),
        {key: value for key, value in keywords.items() if key not in KEYWORDS},
        **{key: value for key, value in keywords.items() if key in _WRITER_KEYWORDS},
    )


def is_frame_list(image: object) -> bool:
    """Whether this is a list of images, and not one image as nested lists."""
    if not isinstance(image, list | tuple):
        return False
    if not image:
        raise UsageError("the image is empty: it is a list of nothing")
    return all(
        isinstance(it, Image.Image) or (isinstance(it, np.ndarray) and it.ndim > 1) for it in image
    )


def _pictures(
    images: Iterable[object], every_frame: bool, multichannel: bool | None
) -> Iterator[Picture]:
    for image in images:
        if not isinstance(image, Image.Image):
            yield array_picture(image, multichannel)
        elif not every_frame or getattr(image, "n_frames", 1) == 1:
            yield pillow_picture(image)
        else:
            current, first = image.tell(), getattr(image, "_min_frame", 0)
            try:
                for number in range(first, first + image.n_frames):  # type: ignore[attr-defined]
                    image.seek(number)
                    yield pillow_picture(image)
            finally:
                image.seek(current)
