"""Runs recorded shots as whole circuits, and gives each measurement its values."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....core.arrays import Mask
from ....core.units import SECOND, format_time
from ....proto import broker_pb2
from ..journal import Journal
from .devices.device_engine import DeviceEngine
from .engines import AerEngine, Engine
from .recording import Recording
from .rounding import Rounding

__all__ = ["Executor"]


class Executor:
    def __init__(self, spec: broker_pb2.Backend, seed: int, custom: object, journal: Journal) -> None:
        self._engine: Engine = (
            AerEngine(spec, seed) if spec.name == "aer" else DeviceEngine(spec, seed, custom, journal)
        )
        self._levels = max(spec.wait_levels, 2)
        self._rounding = Rounding()

    def run(self, recordings: Sequence[Recording], *, last: bool) -> list[dict[str, Mask]]:
        """Return each recording's bits by handle. A shot that skipped a measurement reads 0.

        Nothing that a node does can turn on the `last` of them.
        """
        templates, rounding = self._engine.prepare(recordings)
        self._rounding = Rounding(*np.maximum(self._rounding, rounding))
        edges = list(itertools.accumulate((recording.shots for recording in recordings), initial=0))
        measured = [{str(step.bit) for step in r.operations if step.kind == "measure"} for r in recordings]
        bits = {bit: np.zeros(edges[-1], np.bool_) for own in measured for bit in own}
        for template, outcomes in zip(templates, self._engine.run(templates, last) if templates else (), strict=True):
            shots = np.concatenate(list(template.bindings.values()))
            values = np.concatenate(outcomes)
            for bit, column in zip(template.bits, values.T, strict=True):
                bits[bit][shots] = column
        return [
            {bit: bits[bit][start:stop] for bit in own}
            for own, start, stop in zip(measured, edges, edges[1:], strict=False)
        ]

    def report(self) -> dict[str, Any]:
        report = self._engine.report()
        (time, coherence) = self._rounding
        report["device"]["wait_rounding"] = {"seconds": float(time) / SECOND, "coherence": float(coherence)}
        if time:
            report["warnings"].append(
                f"waits were rounded to {self._levels} lengths: no shot's by more than {format_time(time)}, "
                f"or {coherence:.3f} in its coherence, and up or down at random so as to keep that on average; "
                "backend.wait_levels sets the number"
            )
        return report
