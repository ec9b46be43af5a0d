"""Lost tiles in a few lines, however many they are."""

from collections.abc import Iterable, Iterator

from lic_formats.container.reading.reader import LostTile, Reader, TilePosition

#: A run of no more tiles is named tile by tile.
_SHORT_RUN = 3
_MOST_LINES = 20


def summed_up(reader: Reader, lost: Iterable[LostTile]) -> Iterator[str]:
    """A line for each tile or long run of tiles, in the order of `Reader.damage`."""
    lines = rest = 0
    for first_ones, last, count in _runs(reader, lost):
        if lines >= _MOST_LINES:
            rest += count
        elif count <= _SHORT_RUN:
            lines += count
            yield from (str(it.error) for it in first_ones)
        else:
            lines += 1
            yield f"{first_ones[0].error}; nor can the next {count - 1:,} tiles, up to {last}"
    if rest:
        yield f"{rest:,} more tiles cannot be read"


def _runs(
    reader: Reader, lost: Iterable[LostTile]
) -> Iterator[tuple[list[LostTile], TilePosition, int]]:
    """The first tiles of each run, its last, and how many it has."""
    first_ones: list[LostTile] = []
    following, count, last = (-1, 0), 0, None
    for tile in lost:
        place = tile.place
        group = reader.group_of(reader.starts[place.frame] + place.slice)
        number = place.tile % group.grid.tiles
        if last and (group.first, number) != following:
            yield first_ones, last, count
            first_ones, count = [], 0
        first_ones += [tile] * (count < _SHORT_RUN)
        last, count = place, count + 1
        following = (group.first, number + 1) if number + 1 < group.grid.tiles else (group.end, 0)
    if last:
        yield first_ones, last, count
