"""Conditional replenishment, for animations, label volumes, masks and mostly empty data.

`changes` finds the `rows` that differ from the previous slice, and the colours. `buffering` puts
those rows in a buffer, as indices into a `palette` where that serves. A row model that sees the
previous slice codes it: `piecewise_constant` or `context_mixing`. `payload` frames it all,
and codes the rows as one flat tile if the row model cannot take them.

That already deals with constant channels, sparse histograms and repeated slices. So a mostly static
stack should come here untransformed: any other pass over its pixels takes longer than coding them.

Lineage: early video coding, which sent only what had changed (Mounts, 1969), and GIF's palettes.
Ours are the two levels, rows and then blocks (`context_mixing.skipping`), and one palette a tile.
"""

from lic_lic.models.replenishment.payload import decode_stack, encode_stack

__all__ = ["decode_stack", "encode_stack"]
