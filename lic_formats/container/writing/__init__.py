"""From pixels to a file.

`writer` drives the pipeline: `tiler` cuts pictures as `tile_shapes` says, threads encode the tiles,
and `muxer` puts their payloads into a file.
"""
