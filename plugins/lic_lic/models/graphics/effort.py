"""What tells the two graphics models apart. Every field is part of the bitstream."""

from typing import NamedTuple


class Effort(NamedTuple):
    """How much work a pixel gets."""

    #: Groups of eight contexts that are mixed for a decision.
    groups: int
    #: The most colours that are offered for one pixel.
    offers: int
    #: A shortcut is taken where it has failed less often than this.
    shortcut_risk: float
    #: A channel is guessed as a whole where that has failed less often than this.
    guess_risk: float
    #: Groups of eight samples that the least-squares predictor weighs.
    regressor_groups: int
    #: How many of its weights are refitted after each sample.
    refits: int
    #: The base-2 logarithm of the most slots that a hash table has.
    table_bits: int
