"""File names and other text from outside, made fit to show."""

import unicodedata

_UNSHOWN = frozenset({"Cc", "Cs", "Zl", "Zp"})
_REORDERING = frozenset({"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"})


def printable(text: str) -> str:
    r"""Escape what would steer a terminal, and the bytes of a name that are not text.

    >>> print(printable("né\x1b[2J\n\udcff.png"))
    né\x1b[2J\n\udcff.png
    """
    return "".join(
        ascii(it)[1:-1]
        if unicodedata.category(it) in _UNSHOWN or unicodedata.bidirectional(it) in _REORDERING
        else it
        for it in text
    )
