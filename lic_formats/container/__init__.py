"""The file that every format shares: a checksummed header, then independently coded tiles.

`layout` gives the bytes of a file, and `payload` those of one tile. `reading` and `writing` build
on these two, and never on each other.
"""
