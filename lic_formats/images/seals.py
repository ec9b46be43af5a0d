"""Where a converted frame keeps the checksums that tell whether its provenance is still true.

A *seal* is those checksums, and then the key of each entry that `update_metadata` has added since
and that they do not cover: a zero byte and the key's `ascii`. It is the entry `SEAL` of the
provenance, or stands alone in its place if all else is as in the frame before.
"""

import struct
from collections.abc import Iterable
from dataclasses import replace

from lic_formats.container.layout.frame import Frame
from lic_formats.images.series import PROVENANCE

SEAL = "seal"
CHECKSUMS = struct.Struct(">H2I")


def is_added(seal: bytes, key: object) -> bool:
    return ascii(key).encode() in seal[CHECKSUMS.size :].split(b"\0")


def with_added(frame: Frame, keys: Iterable[object]) -> Frame:
    """The frame with these keys in its seal, if it has one."""
    provenance = frame.metadata.get(PROVENANCE)
    seal = provenance.get(SEAL) if isinstance(provenance, dict) else provenance
    if not isinstance(seal, bytes):
        return frame
    seal += b"".join(b"\0" + ascii(it).encode() for it in keys if not is_added(seal, it))
    sealed = {**provenance, SEAL: seal} if isinstance(provenance, dict) else seal
    return replace(frame, metadata={**frame.metadata, PROVENANCE: sealed})
