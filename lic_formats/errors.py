"""Every error and warning that the package raises.

None derives from SyntaxError, IndexError, TypeError, KeyError or EOFError: Pillow would turn
those into a bare "cannot identify image file".
"""


class LicError(Exception):
    """The base of all our errors."""


class UsageError(LicError, ValueError):
    """The call is wrong: a bad option, format name, region or frame, or an image we cannot take."""


class FileError(LicError, OSError):
    """The base of the errors about a file's content."""


class ForeignFileError(FileError):
    """The data is in none of our formats."""


class DamagedFileError(FileError):
    """The file is cut short, fails a checksum or contradicts itself."""


class PayloadError(DamagedFileError):
    """A codec was given bytes that its encoder cannot have written."""


class UnsupportedFileError(FileError):
    """The file is sound, but needs a newer release, a missing plugin or another reader."""


class LimitError(FileError):
    """The file asks for more than a limit allows."""


class PluginError(FileError):
    """A plugin broke its contract."""


class PluginWarning(UserWarning):
    """A plugin was left out, because it failed to load or claimed a name that is taken."""


class FallbackWarning(UserWarning):
    """An encoder failed on a tile, which was therefore stored uncompressed. No sample is lost."""


class DamageWarning(UserWarning):
    """Part of a file was lost, and the caller had asked for the rest."""
