"""Context mixing at effort "best": little run mode and all contexts."""

from functools import partial

from lic_lic.models.context_mixing import payload
from lic_lic.models.context_mixing.settings import MixingSettings

SETTINGS = MixingSettings(
    run_threshold=0.001,
    hashed_threshold=0.002,
    skip_threshold=0.01,
    candidates=8,
    candidate_groups=4,
    predictions=8,
    contexts=16,
    regressor_groups=3,
    solver_steps=12,
    photo_mode=False,
    table_bits=22,
)

encode = partial(payload.encode, settings=SETTINGS)
decode = partial(payload.decode, settings=SETTINGS)
