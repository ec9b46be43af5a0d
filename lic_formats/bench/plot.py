"""Size against speed, with a row of panels for each set."""

import io
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from lic_formats.bench.summary import Summary
from lic_formats.extras import require
from lic_formats.text import printable

_OURS, _PEERS = "#0b62c4", "#b4530a"
_STYLE = {"font.size": 9, "text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": "lic"}
#: Where a label may stand, in points from its dot, the best place first.
_LABEL_OFFSETS = [(side * 6, rise) for rise in (0, 8, -8, 16, -16, 24, -24) for side in (1, -1)]


def matplotlib() -> Any:
    return require("matplotlib", "bench", "the plot")


def as_svg(summaries: Mapping[str, Sequence[Summary]]) -> str:
    """A format that misses an image of a set is left out there, as its mean would not compare."""
    with matplotlib().rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser draws the text.
        from matplotlib.figure import Figure

        figure = Figure((11, 4.2 * len(summaries)), layout="constrained")
        rows = figure.subplots(len(summaries), 2, squeeze=False, sharey="row")
        labels = []
        for panels, (name, group) in zip(rows, summaries.items(), strict=True):
            for panel, direction in zip(panels, ("encode", "decode"), strict=True):
                labels += _draw(panel, printable(name), direction, group)
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
        _spread_out(labels)
        text = io.StringIO()
        figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    return text.getvalue()


def _draw(panel: Any, name: str, direction: str, group: Sequence[Summary]) -> list[Any]:
    from matplotlib import ticker

    labels = []
    for it in group:
        if it.is_complete and getattr(it, f"{direction}_mpps"):
            point = getattr(it, f"{direction}_mpps"), it.bpp
            colour = _PEERS if it.is_peer else _OURS
            panel.plot(*point, "s" if it.is_peer else "o", color=colour, markersize=5)
            how = {"textcoords": "offset points", "color": colour, "va": "center", "fontsize": 8}
            labels.append(panel.annotate(printable(it.format), point, _LABEL_OFFSETS[0], **how))
    panel.set(title=f"{name}: {direction}", xlabel="megapixels a second (more is faster)")
    panel.set(ylabel="bits per pixel (less is smaller)", xscale="log")
    panel.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    panel.xaxis.set_major_formatter("{x:g}")
    panel.xaxis.set_minor_formatter(ticker.NullFormatter())
    panel.margins(0.12, 0.08)
    panel.grid(alpha=0.25)
    return labels


def _spread_out(labels: list[Any]) -> None:
    """Move each label to the first place where it covers no other, and no dot."""
    taken = [dot.get_window_extent() for it in {it.axes for it in labels} for dot in it.lines]
    for label in labels:
        for offset in [*_LABEL_OFFSETS, _LABEL_OFFSETS[0]]:
            label.set(position=offset, horizontalalignment="left" if offset[0] > 0 else "right")
            extent, frame = label.get_window_extent(), label.axes.get_window_extent()
            if frame.x0 < extent.x0 and extent.x1 < frame.x1 and not extent.count_overlaps(taken):
                break
        taken.append(extent)
        if abs(offset[1]) > 8:
            line = {"arrowstyle": "-", "color": label.get_color(), "linewidth": 0.4}
            label.axes.annotate("", label.xy, offset, textcoords="offset points", arrowprops=line)
