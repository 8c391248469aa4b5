"""Line charts as inline SVG, so that a report needs no script and no other file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import NamedTuple

import numpy as np

from edgefc.core.arrays import Floats

WIDTH = 960
LEFT, RIGHT, TOP, BOTTOM = 52, 24, 10, 26


class Line(NamedTuple):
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
        return LEFT + (WIDTH - LEFT - RIGHT) * (index / (self.count - 1) if self.count > 1 else 0.5)

    def y(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low)
        return TOP + (self.height - TOP - BOTTOM) * (1 - share)

    def points(self, values: Floats, rows: Sequence[int]) -> str:
        return " ".join(f"{self.x(row):.1f},{self.y(values[row]):.1f}" for row in rows)


def line_chart(
    title: str,
    lines: Sequence[Line],
    labels: Sequence[tuple[int, str]],
    band: tuple[Floats, Floats] | None = None,
    height: int = 240,
    from_zero: bool = True,
) -> str:
    """`labels` name some indexes of the series. A gap in a series is a gap in its line."""
    shown = np.concatenate([*(line.values for line in lines), *(band or ())])
    shown = shown[np.isfinite(shown)] if np.isfinite(shown).any() else np.zeros(1)
    ticks = _ticks(0 if from_zero else float(shown.min()), float(shown.max()))
    frame = Frame(len(lines[0].values), ticks[0], ticks[-1], height)
    parts = [
        f'<line class="grid" x1="{LEFT}" x2="{WIDTH - RIGHT}" y1="{y:.1f}" y2="{y:.1f}"/>'
        f'<text x="{LEFT - 8}" y="{y + 4:.1f}" text-anchor="end">{tick:,.6g}</text>'
        for tick in ticks
        for y in [frame.y(tick)]
    ]
    parts += [
        f'<line class="grid" x1="{x:.1f}" x2="{x:.1f}" y1="{TOP}" y2="{height - BOTTOM + 4}"/>'
        f'<text x="{x:.1f}" y="{height - 6}" text-anchor="middle">{escape(text)}</text>'
        for index, text in labels
        for x in [frame.x(index)]
    ]
    for rows in _unbroken(band[0]) if band else ():
        assert band is not None
        outline = f"{frame.points(band[0], rows)} {frame.points(band[1], rows[::-1])}"
        parts.append(f'<polygon class="band" points="{outline}"/>')
    for line in reversed(lines):
        # A point is given twice, so that one standing alone shows as a dot.
        path = "".join(f"M{frame.points(line.values, [r[0], *r])}" for r in _unbroken(line.values))
        parts.append(
            f'<path class="{line.style}" d="{path}"><title>{escape(line.name)}</title></path>'
        )
    return (
        f'<div class="chart"><svg viewBox="0 0 {WIDTH} {height}" role="img" '
        f'aria-label="{escape(title)}">{"".join(parts)}</svg></div>'
    )


def legend(lines: Sequence[Line]) -> str:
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
