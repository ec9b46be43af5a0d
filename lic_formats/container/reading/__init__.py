"""From a file to its pixels.

`container_file` parses the header. For version 2 it calls on `index_lookup`, and that on `salvage`
if the index is lost. `reader` then fills arrays with the tiles that `planner` lists and `decoder`
decodes.
"""
