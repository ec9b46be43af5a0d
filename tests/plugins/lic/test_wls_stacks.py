"""The WLS model with reference slices."""

import numpy as np
import pytest

from lic_formats.toolkit.jit import kernel
from lic_lic.models.wls import history, references
from lic_lic.models.wls.references import reference_offsets

pytestmark = pytest.mark.xdist_group("lic")


@kernel
def fetch_lines(histories, strip, rows, y):
    references.fetch_lines(histories[0], strip, rows, y)


def test_the_lines_hold_the_pixels_around_the_same_position():
    z, y, x, _ = np.indices((3, 6, 7, 1))
    strip = (100 * z + 10 * y + x).astype(np.uint16).reshape(18, 7, 1)
    histories = history.new_history(7, [(0, 999)], 6)
    fetch_lines(histories, strip, references.new_references(6, 7, 1), 2 * 6 + 3)
    values = histories["values"][0]
    position = history.START + 4 * history.PIXEL
    assert values[np.add(position, reference_offsets(1, 5))].tolist() == [134, 133, 124, 135, 144]
    # The first slice stands for those before it.
    assert [values[position + reference_offsets(back, 1)[0]] for back in (2, 3, 4)] == [34, 34, 34]
