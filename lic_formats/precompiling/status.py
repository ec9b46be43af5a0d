"""Whether a format runs from the code that the install brought."""

import importlib
import json

from lic_formats.toolkit._kernels import lookup, processors, store


def why_not_precompiled(format_name: str) -> str | None:
    targets = processors.runnable()
    if hindrance := lookup.hindered(targets):
        return hindrance
    indexes = (store.read(store.PRECOMPILED, lookup.index_name(it)) for it in targets)
    index = next(filter(None, indexes), None)
    if index is None:
        return lookup.DAMAGED
    files = json.loads(index).get(format_name)
    if files is None:
        return "only the formats of lic-formats itself are precompiled"
    for file_name in files:
        kernel, sources, _ = file_name.split("-")
        if sources != store.sources_digest(_package_of(kernel)):
            return lookup.STALE
        if not store.read(store.PRECOMPILED, file_name):
            return lookup.DAMAGED
    return None


def _package_of(kernel: str) -> str:
    """The folder of the package whose sources a kernel is named after."""
    parts = kernel.split(".")
    return str(
        importlib.import_module(".".join(parts[: 1 + (parts[0] == "lic_formats")])).__path__[0]
    )
