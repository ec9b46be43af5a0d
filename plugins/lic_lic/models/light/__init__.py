"""The two models of the effort `light`: `linear` for photographs, and `matched` for graphics."""
