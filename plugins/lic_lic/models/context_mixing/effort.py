"""What tells the two graphics models apart."""

from typing import NamedTuple


class Effort(NamedTuple):
    """How much work a pixel gets."""

    #: A shortcut is taken where it has failed less often than this, which is below an eighth.
    shortcut_risk: float
    #: The same for a habit, below a half.
    habit_risk: float
    #: In a stack, a cell is declared changed or not where changes have been rarer than this.
    still_risk: float
    #: The most colours that are offered for one pixel, up to 8.
    offers: int
    #: Groups of eight contexts that judge an offer: 2 or 4.
    offer_groups: int
    #: How many predictions (up to 8) and contexts (up to 16) have a say in a digit.
    predictions: int
    contexts: int
    #: Groups of eight samples that the least-squares predictor weighs: 2 or 3.
    regressor_groups: int
    #: How many of its weights are refitted after each sample.
    refits: int
    #: Whether that predictor learns only from every other column, and has the inside of a
    #: photograph to itself.
    hurries: bool
    #: The base-2 logarithm of the most slots that the orders have. Other tables follow from it.
    table_bits: int
