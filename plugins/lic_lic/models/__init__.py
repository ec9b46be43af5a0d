"""The models, each of which turns a tile into bytes and back.

A model is a module with ``encode(tile) -> bytes`` and ``decode(payload, shape, dtype) -> tile``.
A tile is C-contiguous, ``uint8`` or ``uint16``, and of shape (height, width, 1 to 4 channels).
`encode` leaves it unchanged, and may raise OverflowError if the payload would outgrow it.

A model that can use the slices before also has ``encode_stack`` and ``decode_stack``, which are the
same for (depth, height, width, channels). `vectors` and `records` hold what the models share.
"""
