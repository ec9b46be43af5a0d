"""One HTML page that needs no other file, no script and no network."""

import base64
import html
from collections import defaultdict
from collections.abc import Iterable, Sequence

from lic_formats.bench import plot
from lic_formats.bench.measuring import Result
from lic_formats.bench.summary import (
    HEADINGS,
    LEGEND,
    Summary,
    entropy_line,
    mean_entropies,
    summarise,
)
from lic_formats.text import printable

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Lossless image benchmark</title>
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1f23; background: white;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
img { width: 100% }
div { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 1rem 0 }
th, td { padding: .25rem .6rem; text-align: right; border-bottom: 1px solid #dde1e6 }
thead th { vertical-align: bottom; border-color: #1c1f23 }
tr > :first-child { text-align: left; position: sticky; left: 0; background: white;
                    min-width: 9rem; overflow-wrap: anywhere }
.peer { color: #b4530a }
.best { font-weight: 700; background: #e3f0ff }
.failed { font-weight: 700; color: #c00 }
</style>
<h1>Lossless image benchmark</h1>"""


def as_html(results: Sequence[Result], conditions: dict[str, str]) -> str:
    parts = [
        _HEAD,
        _element("p", ", ".join(f"{name}: {value}" for name, value in conditions.items())),
        _element("p", f"{LEGEND} Peers are orange, and squares in the plots."),
    ]
    for name, summaries in summarise(results).items():
        own = [it for it in results if it.set == name]
        drawing = base64.b64encode(plot.as_svg({name: summaries}).encode()).decode()
        parts += [
            _element("h2", name),
            f'<img alt="Size against speed" src="data:image/svg+xml;base64,{drawing}">',
            _table(HEADINGS, map(_summary_row, summaries)),
            _element("p", entropy_line(mean_entropies(own)[name])),
            _element("h3", "Bits per pixel of each image"),
            _image_table(own, [it.format for it in summaries]),
        ]
        failures = (f"{it.image}, {it.format}: {it.error}" for it in own if it.error)
        parts += (_element("p", it, "failed") for it in failures)
    return "\n".join([*parts, "</html>\n"])


def _summary_row(summary: Summary) -> list[str]:
    return [_element("td", cell, "peer" * summary.is_peer) for cell in summary.cells()]


def _image_table(results: Sequence[Result], formats: Sequence[str]) -> str:
    images: dict[str, dict[str, Result]] = defaultdict(dict)
    for result in results:
        images[result.image][result.format] = result
    rows = []
    for name, by_format in images.items():
        least = min((it.bytes for it in by_format.values() if it.bytes), default=0)
        first = by_format[formats[0]]
        entropies = (_element("td", _bpp(it)) for it in (first.entropy, first.residual_entropy))
        sizes = (_size(by_format[it], least) for it in formats)
        rows.append([_element("td", name), *entropies, *sizes])
    return _table(["Image", "Entropy", "Residual entropy", *formats], rows)


def _size(result: Result, least: int) -> str:
    if result.status == "failed":
        return _element("td", "failed", "failed")
    return _element("td", _bpp(result.bpp), "best" * (result.bytes == least))


def _bpp(figure: float | None) -> str:
    return "-" if figure is None else f"{figure:.3f}"


def _table(headings: Iterable[str], rows: Iterable[list[str]]) -> str:
    head = "".join(_element("th", it) for it in headings)
    body = "\n".join(f"<tr>{''.join(row)}</tr>" for row in rows)
    return f"<div><table><thead><tr>{head}</tr></thead><tbody>\n{body}\n</tbody></table></div>"


def _element(tag: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{tag}{attribute}>{html.escape(printable(text))}</{tag}>"
