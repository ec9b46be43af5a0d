"""The benchmark behind `lic bench`.

`loading` turns files into `subjects`. `contenders` are the formats and their peers, behind one
`interface`, and `variants` picks them and their options, which may be `ranges`. `measuring` gives a
result for each on each subject, beside the subject's `entropy`. `summary` adds those up by set, and
`export`, `plot` and `report` present them.
`scale`, `small` and `processes` are studies of their own: of very large images, of very small
ones, and of start-up and pools of workers. None of this is public: the command is the only way in.
"""
