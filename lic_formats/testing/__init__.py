"""The conformance suite that every format passes, ours and a third party's alike.

It needs pytest and Hypothesis (the extra ``test``). In a test file::

    from lic_formats.testing import FormatConformance

    class TestDpcm(FormatConformance):
        format = "dpcm"

Run it once with ``NUMBA_BOUNDSCHECK=1``: without, a kernel's stray access may go unseen.
"""

try:
    import hypothesis  # noqa: F401
    import pytest
except ImportError as error:
    raise ImportError(
        f"lic_formats.testing needs {error.name}: pip install pytest hypothesis"
    ) from error

pytest.register_assert_rewrite(*(f"{__name__}.{it}" for it in ("conformance", "fuzzing", "tiles")))

from lic_formats.images.generated import KINDS, sample_image  # noqa: E402
from lic_formats.testing.conformance import FormatConformance  # noqa: E402
from lic_formats.testing.fuzzing import fuzz_decoder  # noqa: E402

__all__ = ["KINDS", "FormatConformance", "fuzz_decoder", "sample_image"]
