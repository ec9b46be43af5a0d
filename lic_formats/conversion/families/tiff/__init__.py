"""TIFF as it is stored: every page and sub-image, and the tags with their types and bytes.

tifffile decodes the samples. It renders tags as values and writes only some, so `ifd` reads
and writes those. A page's tags go to three places: the descriptive ones to `Frame.tags`,
those that say what the samples mean to its provenance, and those of the packing nowhere.
"""
