"""Context mixing for graphics: screenshots, pixel art, maps, scans of text.

Such pictures repeat whole colours exactly, so a pixel is first predicted as a whole. Pixels go in
raster order through up to three stages, each slower and more general than the one before:

1. `run_mode`: inside a flat area or a long repeat, one cheap decision confirms the prediction.
2. `candidates`: colours from the `orders`, the neighbours and the match model (`matches`) are tried
   in turn, each with one binary decision whose probability comes from the logistic `mixer`.
3. `literals`: after the escape, the colour is coded in `nibbles`, with the help of `predictors`
   (one is `least_squares`). A sample that `hashed_prediction` gets right needs no nibbles.

A stack comes through `replenishment`, and `skipping` passes its unchanged blocks before stage 1.

`scan` is the loop over the pixels, and `payload` frames it. `quick` and `thorough` are two
`settings` of the same code. Every constant in the package is part of the bitstream.

Lineage: the mixer, the hashed counters and the match model are PAQ's, the orders with escape and
exclusion are PPM's, and run mode is after JPEG-LS. Ours are the candidates' contexts, which say
where a colour came from and not which it is, the match that is inherited from the row above, and
the softmax mixing of numeric predictions with context counts.
"""
