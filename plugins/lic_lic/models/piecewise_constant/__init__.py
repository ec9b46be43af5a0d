"""A small model for a canvas of palette numbers, at the efforts "fast" and "light".

It passes over still cells as the graphics model does. For any other pixel, `offers` proposes the
likely colours in turn, and one that is none of them is coded from the slice's `stock`. `scan` is
the loop over the pixels. Every constant in the package is part of the bitstream.
"""
