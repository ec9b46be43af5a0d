"""The benchmark behind `lic bench`.

`contenders` are the formats and their peers. `measuring` gives a result for each on each image,
`summary` adds those up by set, and `export`, `plot` and `report` present them. `scale` is a study
of its own, on very large images.
"""
