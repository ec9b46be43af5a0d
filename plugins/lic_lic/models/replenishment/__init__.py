"""Stacks of exact colours: animations, label volumes, masks and mostly empty data.

A `census` finds the `rows` that differ from the slice before, and the colours. `painting` puts
those rows on a canvas, as numbers in a `palette` where that serves. A model that sees the slice
before codes the canvas: `brisk`, or the graphics model. `payload` frames it all.

The census and the palette already deal with constant channels, sparse levels and repeated slices.
So a stack that `is_mostly_still` should come here as it is: any other pass over all its pixels
takes longer than coding them.

"""

from lic_lic.models.replenishment.payload import decode_stack, encode_stack

__all__ = ["decode_stack", "encode_stack"]
