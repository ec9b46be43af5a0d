"""Drop each row and column that repeats the one before it, which undoes any pixelation grid.

For rows and then for columns, the tables hold the number of runs, or 0 if no line is dropped. From
two runs on, two lists follow: the first run and a unit that divides all inner runs; and the inner
runs in that unit. All these are written less one. The last run is what remains.

In a deep tile, a line is dropped only if it repeats in every slice.
"""

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.jit import Array, Int, helper, kernel, routine
from lic_formats.toolkit.lanes import bit_mask, load
from lic_lic.entropy.tables import TableReader, TableWriter
from lic_lic.primitives.words import bytes_of
from lic_lic.transforms import Inverse, TileSpec

# A few blank lines cost a model less than their runs cost here. Lines are dropped where they are a
# large share of all, or where many separate runs suggest an enlarged picture.
_LEAST_SHARE_OF_LINES = 0.4
_LEAST_RUNS_PER_LINE = 1 / 16
_FEWEST_RUNS = 12
#: About as many lines are compared first, which for most photographs settles it.
_PROBES = 8
_LANES = 32
_PROBED_SLICES = 3
#: In a deep tile, fewer repeats are blank margins, which the models skip in less time than this.
_LARGEST_SHARE_LEFT = 0.45


def apply(tile: Array, tables: TableWriter) -> Array | None:
    if tile.ndim == 3:
        return _drop_lines(tile, tables)
    depth, height, width, channels = tile.shape
    if channels == 0:
        return None
    for probe in tile[depth // 2 :][:1], tile[:: -(-depth // _PROBED_SLICES)]:
        fewer = _drop_lines(_slices_as_channels(probe), TableWriter())
        if fewer is None or fewer[..., 0].size > _LARGEST_SHARE_LEFT * height * width:
            return None
    fewer = _drop_lines(_slices_as_channels(tile), tables)
    if fewer is None:
        return None
    return np.ascontiguousarray(np.moveaxis(fewer.reshape(*fewer.shape[:2], depth, channels), 2, 0))


def _slices_as_channels(stack: Array) -> Array:
    return np.ascontiguousarray(np.moveaxis(stack, 0, 2)).reshape(*stack.shape[1:3], -1)


def _drop_lines(tile: Array, tables: TableWriter) -> Array | None:
    height, width, channels = tile.shape
    rows, columns = np.empty(height, np.int64), np.empty(width, np.int64)
    lines = bytes_of(tile).reshape(height, -1)
    kept = _find_runs(
        lines, channels * tile.itemsize, np.empty(lines.shape[1], np.uint8), rows, columns
    )
    if kept == (height, width):
        return None
    rows, columns = rows[: kept[0]], columns[: kept[1]]
    _write_runs(tables, np.diff(rows, append=height))
    _write_runs(tables, np.diff(columns, append=width))
    tile = tile.take(rows, axis=0) if rows.size < height else tile
    return tile.take(columns, axis=1) if columns.size < width else tile


def read(tables: TableReader, spec: TileSpec) -> tuple[TileSpec, Inverse]:
    rows, columns = _read_runs(tables, spec.height), _read_runs(tables, spec.width)

    def inverse(tile: Array) -> Array:
        if columns.size < spec.width:
            tile = tile.repeat(columns, axis=-2)
        return tile.repeat(rows, axis=-3) if rows.size < spec.height else tile

    return spec._replace(height=rows.size, width=columns.size), inverse


@kernel
def _find_runs(
    lines: Array, pixel: int, changes: Array, rows: Array, columns: Array
) -> tuple[Int, Int]:
    """List the rows and the columns to keep, for pixels of so many bytes. Return their counts."""
    height, width = rows.size, columns.size
    for row in range(1, height):
        rows[row] = _probes_differ(lines[row], lines[row - 1], pixel, width // _PROBES + 1)
    kept_rows = _list_run_starts(rows)
    if kept_rows < height:
        for row in range(1, height):
            rows[row] = _rows_differ(lines[row], lines[row - 1])
        kept_rows = _list_run_starts(rows)
    for step in (kept_rows // _PROBES + 1, np.int64(1)):
        _mark_changed_columns(lines, rows[:kept_rows:step], pixel, changes, columns)
        kept_columns = _list_run_starts(columns)
        if kept_columns == width:
            break
    return kept_rows, kept_columns


@helper
def _probes_differ(row: Array, above: Array, pixel: Int, step: Int) -> bool:
    for start in range(0, row.size, step * pixel):
        for at in range(start, start + pixel):
            if row[at] != above[at]:
                return True
    return False


@helper
def _rows_differ(row: Array, above: Array) -> bool:
    whole = row.size - row.size % _LANES
    for at in range(0, whole, _LANES):
        if bit_mask(load(row, at, _LANES) != load(above, at, _LANES)):
            return True
    return _probes_differ(row[whole:], above[whole:], np.int64(1), np.int64(1))


@helper
def _mark_changed_columns(
    lines: Array, rows: Array, pixel: Int, changes: Array, changed: Array
) -> None:
    changes[:] = 0
    for row in rows:
        line = lines[row]
        for at in range(line.size - pixel):
            changes[np.uint64(at)] |= line[np.uint64(at)] ^ line[np.uint64(at + pixel)]
    for column in range(1, changed.size):
        changed[column] = 0
        for at in range((column - 1) * pixel, column * pixel):
            changed[column] |= changes[np.uint64(at)]


@routine
def _list_run_starts(lines: Array) -> Int:
    """Replace marks of the lines that differ from the one before by the lines to keep."""
    lines[0] = 1
    runs = long_runs = 0
    for line in range(lines.size):
        runs += lines[line] != 0
        long_runs += lines[line] == 0 and lines[line - 1] != 0
    enlarged = long_runs >= max(_FEWEST_RUNS, lines.size * _LEAST_RUNS_PER_LINE)
    pays = enlarged or lines.size - runs >= lines.size * _LEAST_SHARE_OF_LINES
    kept = 0
    for line in range(lines.size):
        if lines[line] or not pays:
            lines[kept] = line
            kept += 1
    return kept


def _write_runs(tables: TableWriter, runs: Array) -> None:
    tables.number(runs.size if runs.size < runs.sum() else 0)
    if 1 < runs.size < runs.sum():
        unit = max(np.gcd.reduce(runs[1:-1]), 1)
        tables.numbers([runs[0] - 1, unit - 1])
        tables.numbers(runs[1:-1] // unit - 1)


def _read_runs(tables: TableReader, lines: int) -> Array:
    count = tables.number(maximum=lines - 1)
    if count <= 1:
        return np.full(1, lines) if count else np.ones(lines, np.intp)
    first, unit = tables.numbers(2, maximum=lines).astype(np.int64) + 1
    inner = (tables.numbers(count - 2, maximum=lines // unit) + 1) * unit
    last = lines - first - inner.sum()
    if last < 1:
        raise PayloadError("the runs of repeated lines are longer than the tile")
    return np.concatenate([[first], inner, [last]])
