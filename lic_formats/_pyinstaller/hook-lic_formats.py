"""Tells PyInstaller what it cannot see: plugins and codecs are imported by name."""

from importlib.metadata import entry_points

from PyInstaller.utils.hooks import (
    collect_data_files,
    collect_dynamic_libs,
    collect_submodules,
    copy_metadata,
)

_TOOLS = {"_pyinstaller", "bench", "cli", "precompiling", "testing", "zarr", "numcodecs"}
_TOOLS |= {"bioio", "napari", "xarray"}

_points = entry_points(group="lic_formats")
_plugins = {point.module.partition(".")[0] for point in _points}
_distributions = {point.dist.name for point in _points if point.dist}

hiddenimports = [
    *collect_submodules("lic_formats", lambda name: _TOOLS.isdisjoint(name.split("."))),
    *(module for plugin in _plugins for module in collect_submodules(plugin)),
]
datas = [
    *(
        it
        for package in ("lic_formats", *_plugins)
        for it in collect_data_files(package, includes=["**/_precompiled/*"])
    ),
    # imageio reads its own version as it is imported.
    *(it for name in {"imageio", *_distributions} for it in copy_metadata(name)),
]
binaries = collect_dynamic_libs("pydivsufsort", search_patterns=["*.so*", "*.dll", "*.dylib"])
#: A kernel's code is named after its sources, so they go along.
module_collection_mode = dict.fromkeys(["lic_formats", *_plugins], "pyz+py")
