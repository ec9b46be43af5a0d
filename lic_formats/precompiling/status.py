"""Whether a format runs from the code that the install brought."""

import importlib.util
import itertools
import json
import os
from typing import TypeAlias

from lic_formats import registry
from lic_formats.toolkit._kernels import lookup, processors, sources, store

#: For each format, each piece of code that it runs: its package, that one's digest, and its file.
Index: TypeAlias = dict[str, list[tuple[str, str, str]]]


def why_not_precompiled(format_name: str) -> str | None:
    if not (source := home(format_name)):
        return "its codec's module cannot be found"
    folder, targets = sources.precompiled_folder(sources.root_of(source)), processors.runnable()
    if hindrance := lookup.hindered(folder, targets):
        return hindrance
    content = next(
        filter(None, (store.read(folder, lookup.index_name(it)) for it in targets)), None
    )
    if content is None:
        return lookup.DAMAGED
    index: Index = json.loads(content)
    if format_name not in index:
        return lookup.STALE
    roots = {name: _source_of(name) for name in {row[0] for row in index[format_name]}}
    for package, digest, file_name in index[format_name]:
        root = roots[package] and sources.root_of(roots[package])
        if not root or digest != sources.with_toolkit(root):
            return lookup.STALE
        theirs = sources.precompiled_folder(root)
        if not store.read(theirs, file_name):
            is_broken = theirs == folder or sources.exists(os.path.join(theirs, file_name))
            return lookup.DAMAGED if is_broken else f"{package} lacks code for its arguments"
    return None


def home(format_name: str) -> str:
    """The source of the outermost package of a format's codec. Its folder has the index."""
    parts = registry.by_name(format_name).format.codec.partition(":")[0].split(".")
    return next(filter(None, map(_source_of, itertools.accumulate(parts, "{}.{}".format))), "")


def _source_of(module: str) -> str:
    try:
        spec = importlib.util.find_spec(module)
    except (ImportError, ValueError):
        return ""
    return (spec and spec.origin and sources.source_of(spec.origin)) or ""
