"""BLIC and BLICx: prediction errors, block-sorted and then arithmetic-coded."""

from lic_formats.plugin import Format, Option, hookimpl

_OPTIONS = (
    Option(
        "predictor",
        "med",
        "How a sample is predicted from its neighbours",
        choices=("none", "diff", "mean", "med", "gap"),
    ),
    Option(
        "list_update",
        "none",
        "The move-to-front variant that follows the sorting",
        choices=(
            *("none", "mtf", "trans", "mhd", "mtff", "mtff2"),
            *("transk", "mtrans", "mmhd", "mtfw", "mtfw2"),
        ),
    ),
    Option("distance", 128, "k of mhd, mmhd, transk and mtrans", minimum=1, maximum=255),
    Option("window", 10, "w of mtfw and mtfw2", minimum=1, maximum=255),
    Option("radius", 1, "r of mtfw and mtfw2", minimum=0, maximum=255),
    Option("run_lengths", False, "Code runs of four or more equal bytes by their length"),
)


@hookimpl
def lic_formats() -> list[Format]:
    return [
        Format(
            "blic",
            "Block-sorted prediction errors (Bhupathiraju, 2010)",
            codec="lic_blic.codec:CODEC",
            options=_OPTIONS,
        ),
        Format(
            "blicx",
            "BLIC with a model for each context partition (Bhupathiraju, 2010)",
            codec="lic_blic.codec:PARTITIONED_CODEC",
            options=_OPTIONS,
        ),
    ]
