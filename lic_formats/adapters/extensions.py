"""The formats' extensions, for a host that wants them before it knows whether it will meet one.

The registry's search takes about 50 ms, so it is left out unless another package has a format.
"""

import contextlib
import os
import sys

#: napari's manifest lists them too.
OWN = (
    *(".lic", ".etec", ".ptec", ".spiht", ".mtac", ".calic", ".lcic"),
    *(".bwic", ".bwici", ".blic", ".blicx"),
)


def extensions() -> list[str]:
    if not _has_other_plugins():
        return list(OWN)
    from lic_formats import registry

    return [it for found in registry.installed().values() for it in found.format.extensions]


def _has_other_plugins() -> bool:
    for folder in sys.path:
        with contextlib.suppress(OSError, TypeError):
            for name in os.listdir(folder or "."):
                if name.endswith("-info") and not name.startswith("lic_formats-"):
                    path = os.path.join(folder, name, "entry_points.txt")
                    with contextlib.suppress(OSError), open(path, "rb", buffering=0) as stream:
                        if b"[lic_formats]" in stream.read():
                            return True
    return False
