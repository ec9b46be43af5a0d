"""Drop channels that are constant, such as opaque alpha, or that equal an earlier one.

The tables hold a list with a number for each channel: 0 if it is kept, 1 if it is constant, and
2 + k if it equals channel k. A list of the constants follows.
"""

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.jit import Array
from lic_lic.steps import Layout, Undo
from lic_lic.tables import TableReader, TableWriter

_KEPT, _CONSTANT, _COPY = range(3)
#: About as many pixels are compared first, which for most channels settles it.
_PROBES = 500


def apply(tile: Array, tables: TableWriter) -> Array | None:
    planes = tile.reshape(-1, tile.shape[2]).T
    roles = [_role(planes, channel) for channel in range(len(planes))]
    kept = [channel for channel, role in enumerate(roles) if role == _KEPT]
    if len(kept) == len(roles):
        return None
    tables.numbers(roles)
    tables.numbers(planes[np.equal(roles, _CONSTANT), 0])
    fewer = np.empty((*tile.shape[:2], len(kept)), tile.dtype)
    for place, channel in enumerate(kept):
        fewer[..., place] = tile[..., channel]
    return fewer


def read(tables: TableReader, layout: Layout) -> tuple[Layout, Undo]:
    roles = tables.numbers(layout.channels, maximum=_COPY + layout.channels).tolist()
    constants = tables.numbers(roles.count(_CONSTANT), maximum=np.iinfo(layout.dtype).max)
    if any(role - _COPY >= channel for channel, role in enumerate(roles)):
        raise PayloadError("a channel is said to equal one that does not come before it")

    def undo(fewer: Array) -> Array:
        tile = np.empty(layout.shape, layout.dtype)
        sources = {_KEPT: iter(np.moveaxis(fewer, 2, 0)), _CONSTANT: iter(constants)}
        for channel, role in enumerate(roles):
            tile[..., channel] = next(sources[role]) if role < _COPY else tile[..., role - _COPY]
        return tile

    return layout._replace(channels=roles.count(_KEPT)), undo


def _role(planes: Array, channel: int) -> int:
    plane, probes = planes[channel], slice(None, None, planes.shape[1] // _PROBES | 1)
    constant = np.broadcast_to(plane[0], plane.shape)
    for role, other in enumerate([constant, *planes[:channel]], start=_CONSTANT):
        if (plane[probes] == other[probes]).all() and (plane == other).all():
            return role
    return _KEPT
