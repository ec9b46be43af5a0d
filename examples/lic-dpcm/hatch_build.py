"""Puts the kernels' machine code into the wheel, so that no user waits for the compiler."""

import importlib.util
import warnings

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


def get_build_hook() -> type:
    if importlib.util.find_spec("lic_formats") is None:
        warnings.warn("lic-formats is not in the build's environment to precompile", stacklevel=1)
        return BuildHookInterface
    from lic_formats.precompiling.hook import PrecompileHook

    return PrecompileHook
