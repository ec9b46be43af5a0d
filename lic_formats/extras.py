"""Imports the packages that only an extra installs."""

import importlib
from typing import Any

from lic_formats.errors import UsageError


class MissingExtraError(UsageError):
    """A feature needs a package that is not installed."""


def require(module: str, extra: str, purpose: str) -> Any:
    """Import a module, or say which extra has it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f"{purpose} needs {package}, of our extra {extra!r}: pip install {package}"
        ) from error
