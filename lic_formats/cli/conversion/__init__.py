"""Moves an image from one file format to another, and proves that it arrived.

`plan` pairs sources with destinations, `pools` spreads the pairs over cores or a cluster, and `job`
handles one: `reading` gives the source's pages, `writing` makes a file of them, that file is read
in its turn, and `comparing` tells what did not survive. Only then is anything put on the disk.
"""
