"""Line charts as inline SVG, so that a report needs no script and no other file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import NamedTuple

import numpy as np

from edgefc.core.arrays import Floats

WIDTH = 960
LEFT, RIGHT, TOP, BOTTOM = 44, 20, 26, 26  # margins, in pixels
PHONE_LABELS = 4  # of more, a narrow screen shows every other one


class Line(NamedTuple):
    """One series of a chart."""

    name: str
    style: str  # a CSS class
    values: Floats


@dataclass(frozen=True)
class Frame:
    """Maps a series' index and value to the drawing."""

    count: int
    low: float
    high: float
    height: int

    def x(self, index: float) -> float:
        return WIDTH * (index / (self.count - 1) if self.count > 1 else 0.5)

    def y(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low)
        return TOP + (self.height - TOP - BOTTOM) * (1 - share)

    def points(self, values: Floats, rows: Sequence[int]) -> str:
        return " ".join(f"{self.x(row):.1f},{self.y(values[row]):.1f}" for row in rows)


class Plot(NamedTuple):
    """Lines on one scale, with a band around the first if there is one."""

    caption: str
    lines: Sequence[Line]
    band: tuple[Floats, Floats] | None = None


def line_chart(
    title: str,
    lines: Sequence[Line],
    labels: Sequence[tuple[int, str]],
    band: tuple[Floats, Floats] | None = None,
    height: int = 240,
    from_zero: bool = True,
) -> str:
    """Draw series. `labels` name some of their indexes. A gap in a series is a gap in its line."""
    return stacked_chart(title, [Plot("", lines, band)], labels, height, from_zero)


def stacked_chart(
    title: str,
    plots: Sequence[Plot],
    labels: Sequence[tuple[int, str]],
    height: int = 240,
    from_zero: bool = True,
) -> str:
    """Draw plots one above another, on the same scales.

    The drawing stretches to any width. Its text is HTML on top, so it stays legible on a phone.
    """
    series = [
        x for plot in plots for x in (*(one.values for one in plot.lines), *(plot.band or ()))
    ]
    shown = np.concatenate(series)
    shown = shown[np.isfinite(shown)] if np.isfinite(shown).any() else np.zeros(1)
    ticks = _ticks(0 if from_zero else float(shown.min()), float(shown.max()))
    frame = Frame(len(series[0]), ticks[0], ticks[-1], height)
    shapes, texts = [], []
    for place, plot in enumerate(plots):
        top = place * height
        shapes.append(
            f'<g transform="translate(0 {top})">{_shapes(plot, frame, ticks, labels)}</g>'
        )
        texts.append(f'<b style="top:{top}px">{escape(plot.caption)}</b>')
        texts += [
            f'<span class="y" style="top:{top + frame.y(t):.0f}px">{t:,.6g}</span>' for t in ticks
        ]
        texts += [
            f'<span class="x{" spare" * (len(labels) > PHONE_LABELS and number % 2)}" style="'
            f'top:{top + height - BOTTOM}px;left:{frame.x(row) / WIDTH:.1%}">{escape(text)}</span>'
            for number, (row, text) in enumerate(labels)
        ]
    whole = height * len(plots)
    return (
        f'<div class="chart" style="margin-left:{LEFT}px;margin-right:{RIGHT}px">'
        f'<svg viewBox="0 0 {WIDTH} {whole}" height="{whole}" preserveAspectRatio="none" '
        f'role="img" aria-label="{escape(title)}">{"".join(shapes)}</svg>{"".join(texts)}</div>'
    )


def _shapes(
    plot: Plot, frame: Frame, ticks: Sequence[float], labels: Sequence[tuple[int, str]]
) -> str:
    grid = [f"M0,{frame.y(tick):.1f}H{WIDTH}" for tick in ticks]
    grid += [f"M{frame.x(index):.1f},{TOP}V{frame.height - BOTTOM}" for index, _ in labels]
    parts = [f'<path class="grid" d="{"".join(grid)}"/>']
    if band := plot.band:
        for rows in _unbroken(band[0]):
            outline = f"{frame.points(band[0], rows)} {frame.points(band[1], rows[::-1])}"
            parts.append(f'<polygon class="band" points="{outline}"/>')
    for line in reversed(plot.lines):
        # A point is given twice, so that one standing alone shows as a dot.
        path = "".join(f"M{frame.points(line.values, [r[0], *r])}" for r in _unbroken(line.values))
        parts.append(
            f'<path class="{line.style}" d="{path}"><title>{escape(line.name)}</title></path>'
        )
    return "".join(parts)


def legend(lines: Sequence[Line]) -> str:
    """The key to a chart's lines."""
    keys = (f'<span><i class="{line.style}"></i>{escape(line.name)}</span>' for line in lines)
    return f'<p class="legend">{"".join(keys)}</p>'


def _unbroken(values: Floats) -> list[list[int]]:
    rows = np.flatnonzero(np.isfinite(values))
    return [
        run.tolist() for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(run)
    ]


def _ticks(low: float, high: float) -> list[float]:
    """About five round values that span the range."""
    rough = (high - low) / 5 or 1
    power = 10 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    first = math.floor(low / step)
    return [step * index for index in range(first, max(math.ceil(high / step), first + 1) + 1)]
