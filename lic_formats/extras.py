"""Imports the packages that only an extra installs."""

import importlib
from typing import Any

from lic_formats.errors import UsageError


class MissingExtraError(UsageError):
    """A feature needs a package that is not installed."""

    package: str | None = None


def require(module: str, extra: str | None, purpose: str) -> Any:
    """Import a module, or say which extra has it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        where = f", of our extra {extra!r}" if extra else ""
        missing = MissingExtraError(f"{purpose} needs {package}{where}: pip install {package}")
        missing.package = package
        raise missing from error
