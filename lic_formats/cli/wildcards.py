"""On Windows the shell leaves wildcards to the program.

click would also expand brackets, ``~``, ``$`` and ``%``. Those may be part of a file's name there,
so that ``scan[1].lic`` would mean ``scan1.lic``.
"""

import glob
import sys

_IS_OUR_JOB = sys.platform == "win32"


def expanded(arguments: list[str]) -> list[str]:
    """A pattern that matches nothing stays, for the command to report."""
    if not _IS_OUR_JOB:
        return arguments
    return [name for it in arguments for name in _matches(it) or [it]]


def _matches(pattern: str) -> list[str]:
    if "*" not in pattern and "?" not in pattern:
        return []
    return sorted(glob.glob(pattern.replace("[", "[[]"), recursive=True))
