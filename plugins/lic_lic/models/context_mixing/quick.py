"""Context mixing at effort "balanced": much run mode and few contexts."""

from functools import partial

from lic_lic.models.context_mixing import payload
from lic_lic.models.context_mixing.settings import MixingSettings

SETTINGS = MixingSettings(
    run_threshold=0.04,
    hashed_threshold=0.15,
    skip_threshold=0.2,
    candidates=4,
    candidate_groups=2,
    predictions=4,
    contexts=4,
    regressor_groups=2,
    solver_steps=2,
    photo_mode=True,
    table_bits=18,
)

encode = partial(payload.encode, settings=SETTINGS)
decode = partial(payload.decode, settings=SETTINGS)
