"""The model for graphics: screenshots, pixel art, maps, scans of text.

Such pictures repeat whole colours exactly, so a pixel is first guessed as a whole. Pixels go in
raster order through up to three stages, each slower and more general than the one before:

1. `shortcuts`: inside a flat area or a long repeat, one cheap decision confirms the obvious colour.
2. `candidates`: colours that followed the same surroundings before are offered one at a time.
3. `channels`: a colour that nobody offered is spelled out, bit by bit.

The decisions of the last two stages get their probabilities from `mixing`. `scan` is the loop over
the pixels, and `payload` frames it. `quick` and `thorough` are two settings of that one kernel.
"""
