"""Stacks of any size: written slice by slice, and read like an array."""

from lic_formats.arrays.growing import create_array
from lic_formats.arrays.lazy import open_array

__all__ = ["create_array", "open_array"]
