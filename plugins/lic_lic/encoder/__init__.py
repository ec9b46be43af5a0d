"""Which transforms and which model code a tile. No decoder depends on any of this.

A sample's features settle the plain cases. The others get a *trial*: the effort's models for
photographs and for graphics both code a few bands of the tile, so the answer does not depend on a
guess about how good either is.
"""
