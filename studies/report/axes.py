"""A swept key as an axis: its name in words, and where its values lie."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import EngFormatter, FuncFormatter, NullFormatter

from ..sweeps.table import magnitude, phrase, text
from .page import shortened

__all__ = ["LOGARITHMIC_RATIO", "Axis", "in_words", "spans_ratio"]

_PHRASES = {
    "batch": "shots in a batch",
    "window": "batches under way",
    "shots": "shots",
    "fibre": "length of the fibre",
    "distance": "distance",
    "description": "case",
    "every": "shots between calibrations",
    "node_qubits": "qubits of a node",
}
_WORDS = {"t1": "T1", "t2": "T2", "generation": "source", "werner": "Werner pairs", "delay": "flight time"}
_NOISES = ("depolarizing", "dephasing", "amplitude_damping", "rotation")
_UNSAID = ("protocol", "options", "circuit", "transfer", "backend")
_METRES_PER_KM = 1000
LOGARITHMIC_RATIO = 30  # of the largest value to the smallest


def in_words(key: str) -> str:
    """Say for example "latency of the link" for `link.latency`."""
    *above, last = [part for part in key.lower().replace("-", "_").split(".") if not part.isdecimal()] or [key]
    owner = above[-1] if above and above[-1] not in _UNSAID else ""
    if last in _PHRASES:
        return f"{owner} shots" if last == "shots" and owner else _PHRASES[last]
    owner = f"{owner} noise" if owner in _NOISES else _WORDS.get(owner, owner)
    name = _WORDS.get(last, last)
    if owner:
        name += f" of the {owner}"
    return name.replace("_", " ")


def spans_ratio(values: Sequence[float], ratio: float) -> bool:
    """Say whether all values are positive, and the largest is at least `ratio` times the smallest."""
    return bool(values) and min(values) > 0 and max(values) >= ratio * min(values)


def _length(metres: float, _: object = None) -> str:
    return f"{metres / _METRES_PER_KM:g} km" if abs(metres) >= _METRES_PER_KM else f"{metres:g} m"


class Axis:
    """A swept key as a figure's axis: its label, unit and scale, and the place of each swept value."""

    def __init__(self, key: str, swept: Sequence[Any]) -> None:
        self.key = key
        self.values = list({text(value): value for value in swept}.values())
        numbers = magnitude(self.values)
        self.numeric = numbers is not None
        self.unit = numbers[1] if numbers else ""
        self._places = dict(zip(map(text, self.values), numbers[0] if numbers else range(len(swept)), strict=False))
        spaced = list(self._places.values())  # a logarithmic axis suits values that were chosen in ratios
        self.logarithmic = (
            key != "seed" and spans_ratio(spaced, LOGARITHMIC_RATIO) and bool(np.median(spaced) < max(spaced) / 5)
        )
        self.low = min(spaced)
        self.high = max(spaced)
        self.name = shortened(in_words(key), 44)
        if self.unit == "ppm":
            self.name += " (ppm)"

    def place(self, value: object) -> float:
        return self._places[text(value)]

    def label(self, value: object) -> str:
        return shortened(phrase(value), 30)

    def finely(self, count: int = 30) -> dict[float, object]:
        """Return places from end to end, each with its value as a scenario would give it."""
        places = (np.geomspace if self.logarithmic else np.linspace)(self.low, self.high, count).tolist()
        if self.unit:
            return {place: f"{place:.12f} {self.unit}" for place in places}
        whole = all(type(value) is int for value in self.values) and self.high > 1
        return {place: place for place in (map(round, places) if whole else places)}

    def draw(self, axes: Any) -> None:
        """Set the label, scale and ticks of a Matplotlib x axis."""
        axes.set(xlabel=self.name, xscale="log" if self.logarithmic else "linear")
        if not self.numeric:
            axes.set_xticks(range(len(self.values)), list(map(self.label, self.values)), rotation=30, ha="right")
            axes.set_xlim(-0.5, len(self.values) - 0.5)
        elif self.unit not in ("", "ppm"):
            axes.xaxis.set_major_formatter(FuncFormatter(_length) if self.unit == "m" else EngFormatter(self.unit))
            axes.xaxis.set_minor_formatter(NullFormatter())
            axes.locator_params("x", **{"numticks" if self.logarithmic else "nbins": 4})
        elif not self.logarithmic and all(math.isclose(place, round(place)) for place in self._places.values()):
            axes.locator_params("x", integer=self.high > 1)
