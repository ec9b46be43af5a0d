"""The ``.lic`` format, which looks at each tile and picks a model for it."""

from lic_formats.plugin import Format, Option, hookimpl

EFFORT = Option(
    "effort",
    "balanced",
    "How much time to spend, in both directions, on a smaller file",
    choices=("fast", "light", "balanced", "best"),
)


@hookimpl
def lic_formats() -> list[Format]:
    summary = "Picks a model for each tile: photographs, graphics and 16-bit data alike"
    return [Format("lic", summary, codec="lic_lic.codec:CODEC", options=(EFFORT,))]
