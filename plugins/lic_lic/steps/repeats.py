"""Drop each row and column that repeats the one before it, which undoes any pixelation grid.

For rows and then for columns, the tables hold the number of runs, or 0 if no line is dropped. From
two runs on, two lists follow: the first run and a unit that divides all inner runs; and the inner
runs in that unit. All these are written less one. The last run is what remains.
"""

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.jit import Array
from lic_lic.steps import Layout, Undo
from lic_lic.tables import TableReader, TableWriter

# A few blank lines cost a model less than their runs cost here. Lines are dropped where they are a
# large share of all, or where many separate runs suggest an enlarged picture.
_LEAST_SHARE_OF_LINES = 0.4
_LEAST_RUNS_PER_LINE = 1 / 16
_FEWEST_RUNS = 12
#: About as many lines are compared first, which for most photographs settles it.
_PROBES = 8


def apply(tile: Array, tables: TableWriter) -> Array | None:
    height, width, _ = tile.shape
    rows = _run_starts(_changed_rows(tile[:, :: width // _PROBES + 1]))
    if rows.size < height:
        rows = _run_starts(_changed_rows(tile))
    if rows.size < height:
        tile = tile.take(rows, axis=0)
    columns = _run_starts(_changed_columns(tile[:: rows.size // _PROBES + 1]))
    if columns.size < width:
        columns = _run_starts(_changed_columns(tile))
    if (rows.size, columns.size) == (height, width):
        return None
    _write_runs(tables, np.diff(rows, append=height))
    _write_runs(tables, np.diff(columns, append=width))
    return tile.take(columns, axis=1) if columns.size < width else tile


def read(tables: TableReader, layout: Layout) -> tuple[Layout, Undo]:
    rows, columns = _read_runs(tables, layout.height), _read_runs(tables, layout.width)

    def undo(tile: Array) -> Array:
        if columns.size < layout.width:
            tile = tile.repeat(columns, axis=1)
        return tile.repeat(rows, axis=0) if rows.size < layout.height else tile

    return layout._replace(height=rows.size, width=columns.size), undo


def _changed_rows(tile: Array) -> Array:
    lines = tile.reshape(len(tile), -1)
    return np.asarray((lines[1:] != lines[:-1]).any(axis=1))


def _changed_columns(tile: Array) -> Array:
    lines, channels = tile.reshape(len(tile), -1), tile.shape[2]
    changed = (lines[:, channels:] != lines[:, :-channels]).any(axis=0)
    return np.asarray(changed.reshape(-1, channels).any(axis=1))


def _run_starts(changed: Array) -> Array:
    """The lines to keep, from whether each after the first differs from the one before."""
    lines = changed.size + 1
    starts = np.flatnonzero(np.append(True, changed))
    long_runs = np.count_nonzero(np.diff(starts, append=lines) > 1)
    enlarged = long_runs >= max(_FEWEST_RUNS, lines * _LEAST_RUNS_PER_LINE)
    pays = enlarged or lines - starts.size >= lines * _LEAST_SHARE_OF_LINES
    return starts if pays else np.arange(lines)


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
