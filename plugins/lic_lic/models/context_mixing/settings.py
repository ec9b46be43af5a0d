"""What tells `quick` and `thorough` apart."""

from typing import NamedTuple


class MixingSettings(NamedTuple):
    """How much work a pixel gets."""

    #: Run mode is entered where its miss rate is below this, which is below an eighth.
    run_threshold: float
    #: The same for a channel's hashed prediction, below a half.
    hashed_threshold: float
    #: In a stack, a block gets a skip flag where changes have been rarer than this.
    skip_threshold: float
    #: The most candidates for one pixel, up to 8.
    candidates: int
    #: Groups of eight contexts that are mixed for a candidate: 2 or 4.
    candidate_groups: int
    #: How many predictions (up to 8) and contexts (up to 16) are mixed for a nibble.
    predictions: int
    contexts: int
    #: Groups of eight samples that the least-squares predictor weighs: 2 or 3.
    regressor_groups: int
    #: How many of its weights get a Gauss-Seidel step after each sample.
    solver_steps: int
    #: Whether that predictor learns only from every other column, and is used alone, without
    #: mixing, inside a photograph.
    photo_mode: bool
    #: The base-2 logarithm of the most slots that the orders have. Other tables follow from it.
    table_bits: int
