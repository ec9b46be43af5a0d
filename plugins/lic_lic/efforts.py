"""The one table that says which models each effort uses, and how hard it compares them."""

from typing import NamedTuple

from lic_lic.models import Model, RowModel


class Effort(NamedTuple):
    #: The models of flat tiles.
    photograph: Model
    graphics: Model
    #: The models of deep tiles. Of several for continuous tone, the shortest payload is kept.
    deep_photograph: tuple[Model, ...]
    deep_graphics: RowModel
    tile_size: int = 1024
    #: The earliest version of the format that has the models of flat tiles.
    version: int = 1
    #: If a trial's sizes are within this share of each other, both models code the whole tile.
    close_call: float = 0
    #: Whether unclear deep tiles get a trial.
    deep_trials: bool = True
    #: Whether the graphics model takes grey graphics without a trial, and bilevel ones unpacked.
    good_at_grey: bool = True
    #: The photograph model for tiles that are too small or too thin for the usual one.
    small_photograph: Model | None = None
    #: Models that are also tried on the smallest unclear tiles, where a try costs next to nothing.
    small_extras: tuple[Model, ...] = ()
    #: Whether LOCO takes mostly flat grey tiles, since its time goes by what they hold.
    takes_sparse: bool = False
    #: LOCO takes tiles of up to so many pixels unseen, since looking would take longer than coding.
    unseen_pixels: int = 0
    #: The effort that takes graphics so dense that they would else decode slower than PNG.
    if_dense: str | None = None


EFFORTS = {
    "fast": Effort(
        Model.MED,
        Model.COLOUR_CACHE,
        (Model.FRAME_DIFFERENCE,),
        RowModel.PIECEWISE_CONSTANT,
        version=3,
        close_call=0.15,
        deep_trials=False,
        good_at_grey=False,
        takes_sparse=True,
        unseen_pixels=20 * 20,
    ),
    "light": Effort(
        Model.LINEAR,
        Model.LZ2D,
        (Model.LINEAR,),
        RowModel.PIECEWISE_CONSTANT_MIXED,
        version=3,
        good_at_grey=False,
        small_photograph=Model.MED,
        small_extras=(Model.COLOUR_CACHE, Model.MED),
        takes_sparse=True,
        if_dense="fast",
    ),
    "balanced": Effort(Model.CASCADE, Model.QUICK_MIXING, (Model.CASCADE,), RowModel.QUICK_MIXING),
    "best": Effort(
        Model.WLS,
        Model.THOROUGH_MIXING,
        # The cascade adds little time, and wins on some small or masked stacks.
        (Model.CASCADE, Model.WLS),
        RowModel.THOROUGH_MIXING,
        tile_size=1536,
        close_call=0.05,
    ),
}
