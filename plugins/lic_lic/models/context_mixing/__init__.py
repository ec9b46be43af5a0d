"""The model for graphics: screenshots, pixel art, maps, scans of text.

Such pictures repeat whole colours exactly, so a pixel is first guessed as a whole. Pixels go in
raster order through up to three stages, each slower and more general than the one before:

1. `shortcuts`: inside a flat area or a long repeat, one cheap decision confirms the obvious colour.
2. `offers`: the colours that `orders` and `matches` recall from like surroundings are offered one
   at a time, with probabilities from `mixing`.
3. `spelling`: a colour that nobody offered is coded as `digits`, with the help of `predictions`.

`scan` is the loop over the pixels, and `payload` frames it. `quick` and `thorough` are two settings
of `effort` for the same code. Every constant in the package is part of the bitstream.
"""
