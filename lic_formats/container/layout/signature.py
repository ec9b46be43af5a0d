"""The bytes that every file starts with. Hosts ask about each file they open, so this is light."""

#: A first byte above 127 and a CR LF reveal a transfer in text mode.
SIGNATURE = b"\x8bLIC\r\n"


def is_ours(start: bytes) -> bool:
    """Whether a file that starts so is ours, be it with one bit flipped or cut very short.

    >>> is_ours(b"\\x8bLIC\\r\\n..."), is_ours(b"\\x8bLIB\\r\\n..."), is_ours(b"\\x89PNG\\r\\n...")
    (True, True, False)
    """
    if start[: len(SIGNATURE)] == SIGNATURE:
        return True
    if len(start) < len(SIGNATURE):
        return bool(start) and SIGNATURE.startswith(start)
    return (int.from_bytes(start[: len(SIGNATURE)]) ^ int.from_bytes(SIGNATURE)).bit_count() <= 1
