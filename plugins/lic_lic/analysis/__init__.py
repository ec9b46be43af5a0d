"""Cheap statistics of a tile, by which the encoder chooses. No decoder depends on them."""
