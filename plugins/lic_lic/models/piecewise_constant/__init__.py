"""A small model for stacks of palette indices, at the efforts "fast" and "light".

It is a row model of `replenishment`, entered at `scan.code_indices`, and is not `loco.piecewise`.

It skips unchanged blocks as `context_mixing` does. For any other pixel it tries `candidates` in
turn, and after the escape codes the index's rank in the slice's `local_palette`. `scan` is the loop
over the pixels. Every constant in the package is part of the bitstream.

Lineage: Ausbeck's piecewise-constant image model (PWC), which asks whether a pixel has a
neighbour's colour, then guesses, then codes it outright. Ours are the candidates from the previous
slice and from a match model, and the local palette.
"""
