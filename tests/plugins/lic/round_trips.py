"""The round trip of a stack through one model."""

import numpy as np


def size_of(model, stack):
    before = stack.copy()
    payload = model.encode_stack(stack)
    np.testing.assert_array_equal(stack, before)
    decoded = model.decode_stack(payload, stack.shape, stack.dtype)
    np.testing.assert_array_equal(decoded, stack, strict=True)
    return len(payload)
