"""The geometry of stacked bar charts, in percentages of their box."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Point = Mapping[str, Any]
"""The `start` of a step of time, and its numbers by name."""


@dataclass
class Bar:
    kind: str
    x: float
    y: float
    width: float
    height: float
    label: str


@dataclass
class Chart:
    title: str
    legend: Mapping[str, str]
    bars: list[Bar]
    top: str
    first: str
    last: str


def stacked(title: str, series: Sequence[Point], legend: Mapping[str, str], spell: Callable[[float], str]) -> Chart:
    """`legend` gives the words for the keys to draw, from the bottom up."""
    top = _round_above(max(sum(point[kind] or 0 for kind in legend) for point in series))
    slot, bars = 100 / len(series), []
    for place, point in enumerate(series):
        y = 100.0
        for kind in filter(point.get, legend):
            # One critical finding must show beside a thousand low ones.
            height = min(max(100 * point[kind] / top, 1.5), 100)
            y = max(y - height, 0)
            label = f"{spell(point[kind])} {legend[kind]}, from {_clock(point)}"
            x, width = round((place + 0.12) * slot, 2), round(0.76 * slot, 2)
            bars.append(Bar(kind, x, round(y, 2), width, round(height, 2), label))
    return Chart(title, legend, bars, spell(top), _clock(series[0]), _clock(series[-1]))


def _round_above(value: float) -> float:
    if value <= 0:
        return 1
    unit: float = 10 ** math.floor(math.log10(value))
    return math.ceil(value / unit) * unit


def _clock(point: Point) -> str:
    return f"{point['start'][:16].replace('T', ' ')} UTC"
