"""Waits for a host such as Pillow to be imported, and then lets lic-formats register with it.

None of them reads entry points. So a .pth file, and its PEP 829 twin, run `start` in every
interpreter of the environment. This module therefore imports nothing but `sys` and `os`, which
are loaded already. Set LIC_FORMATS_AUTOLOAD=0 to turn it off.
"""

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

#: The modules to wait for, and the module of lic_formats.adapters and its function that take each.
_HOSTS = {
    "PIL.Image": ("hosts", "attach_pillow"),
    "imageio": ("hosts", "attach_imageio"),
    "datasets.packaged_modules": ("training", "attach_datasets"),
    "webdataset": ("training", "attach_webdataset"),
}


def start() -> None:
    if os.environ.get("LIC_FORMATS_AUTOLOAD", "").strip().lower() not in (
        "0",
        "false",
        "no",
        "off",
    ):
        watch()


def watch() -> None:
    """Attach to the hosts that are imported, and to the others when they are."""
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)
        for name in _HOSTS:
            if name in sys.modules:
                _attach(sys.modules[name])


def _attach(module: "Any") -> None:
    try:
        adapter, function = _HOSTS[module.__name__]
        getattr(__import__(f"lic_formats.adapters.{adapter}", fromlist=["*"]), function)(module)
    except Exception as error:  # Our fault must not break someone else's import.
        print(f"lic-formats could not register with {module.__name__}: {error!r}", file=sys.stderr)


class _Finder:
    """Finds a host as the other finders do, and wraps its loader."""

    def __init__(self) -> None:
        self._searching: set[str] = set()

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "Any":
        # Another hook may ask all finders in turn, as this one does.
        if name not in _HOSTS or name in self._searching:
            return None
        self._searching.add(name)
        try:
            for finder in list(sys.meta_path):
                spec = (
                    finder.find_spec(name, path, target) if hasattr(finder, "find_spec") else None
                )
                if spec is not None:
                    if hasattr(spec.loader, "exec_module"):
                        spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
                    return spec
            return None
        finally:
            self._searching.discard(name)


class _Loader:
    """Runs a host's module with its real loader, which is all that the module keeps."""

    def __init__(self, loader: "Any") -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._loader, name)

    def exec_module(self, module: "Any") -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _attach(module)


_FINDER = _Finder()
