"""Recipes: the steps that rebuild a source file from a picture's samples.

A recipe is a released format, which docs/archive-format.md specifies. `steps` has its bytes,
`running` carries one out, with `pictures` for the samples and `packing` to lay them out, and
`writing` makes one from spans. Nothing that `running` uses may ever give other bytes.
"""
