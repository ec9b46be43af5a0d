"""Lossless image formats for Pillow, imageio and Zarr."""
