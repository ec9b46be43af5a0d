"""PNG and APNG at every depth and colour type, with each chunk whole and in its place.

libpng only turns samples into image data and back, one frame at a time. A page's provenance
holds the chunks, unless they are just those that its metadata would be written as.
"""
