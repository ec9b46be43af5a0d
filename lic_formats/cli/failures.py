"""An error in the words that the command prints."""

from lic_formats.failures import explain

__all__ = ["explain"]
