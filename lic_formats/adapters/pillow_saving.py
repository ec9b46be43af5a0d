"""What `Image.save` does in our formats."""

from collections.abc import Mapping
from contextlib import nullcontext
from typing import IO, Any

from PIL import Image

from lic_formats.container.writing.writer import Writer
from lic_formats.images import saving
from lic_formats.images.pillow import PILLOW_VERSION
from lic_formats.images.pillow_internals import call_keywords
from lic_formats.registry import Installed

_KEYWORDS = saving.KEYWORDS - {"append_images"}
# Pillow 11.0 leaves the keywords of an earlier save there.
_HAS_OWN_ENCODERINFO = PILLOW_VERSION != (11, 0)


def save(installed: Installed, image: Image.Image, stream: IO[bytes], save_all: bool) -> None:
    """As for a TIFF, each image's own `encoderinfo` overrides the keywords of the call."""
    options = [option.name for option in installed.format.options]

    def ours(given: Mapping[str, Any]) -> dict[str, Any]:
        # Pipelines pass `quality=` and the like to every format, so others' options are no error.
        known = {key: it for key, it in given.items() if key in _KEYWORDS or key in options}
        known["save_all"] = save_all
        return known

    keywords = ours(image.encoderinfo)
    appended = image.encoderinfo.get("append_images") if save_all else None
    with Writer(installed, stream) as writer:
        if appended is None:
            saving.add_whole(writer, image, keywords)
        else:
            common = saving.saved_options(image, installed) | call_keywords(image)
            with saving.pyramid_for(writer, keywords) or nullcontext() as pyramid:
                saving.add_image(writer, image, keywords, pyramid=pyramid)
                for other in appended:
                    own = getattr(other, "encoderinfo", {}) if _HAS_OWN_ENCODERINFO else {}
                    saving.add_image(writer, other, ours({**common, **own}), pyramid=pyramid)
    if hasattr(stream, "flush"):
        stream.flush()
