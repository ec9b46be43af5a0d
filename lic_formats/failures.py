"""An error in the words that the command prints."""

from lic_formats import registry
from lic_formats.errors import LicError


def explain(error: BaseException, subject: str | None = None) -> str:
    """An error as one line, which leaves out the name of the file that it is about."""
    if isinstance(error, OSError) and error.strerror:
        named = error.filename not in (None, subject)
        return f"{error.filename}: {error.strerror}" if named else error.strerror
    if isinstance(error, MemoryError):
        return "there is not enough memory"
    return str(error) if isinstance(error, LicError) else registry.describe(error)
