"""From pixels to a file.

`writer` drives the pipeline: `tiler` cuts pictures as `tile_shapes` says, `encoding` gives the
tiles to threads, and `muxer` puts their payloads into an `output`. A recording also has a `shield`
against signals, and a `reservation` of room on the disk.
"""
