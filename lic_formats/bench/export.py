"""The results as CSV and as JSON."""

import csv
import io
import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from lic_formats.bench.measuring import Result
from lic_formats.bench.summary import mean_entropies, summarise
from lic_formats.text import printable

#: A spreadsheet runs a cell that starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@")


def as_csv(results: Sequence[Result]) -> str:
    """A row for each image and format."""
    rows = [_row(result) for result in results]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows([_cell(it) for it in row.values()] for row in rows)
    return text.getvalue()


def as_json(results: Sequence[Result], conditions: dict[str, str]) -> str:
    summaries = [asdict(it) for group in summarise(results).values() for it in group]
    whole = {"conditions": conditions, "summary": summaries, "results": [*map(_row, results)]}
    whole["entropy"] = [
        {"set": name, "entropy": it.of_samples, "residual_entropy": it.of_residuals}
        for name, it in mean_entropies(results).items()
    ]
    return json.dumps(whole, indent=2) + "\n"


def _row(result: Result) -> dict[str, Any]:
    row = asdict(result)
    entropies = {name: row.pop(name) for name in ("entropy", "residual_entropy")}
    return row | {"bpp": result.bpp} | entropies


def _cell(value: object) -> object:
    if not isinstance(value, str):
        return value
    return "'" * value.lstrip().startswith(_FORMULA_STARTS) + printable(value)
