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


def _measured_handles(recording: Recording) -> set[str]:
    return {str(step.bit) for step in recording.operations if step.kind == "measure"}


class Executor:
    """Runs compiled mode's recordings on Aer or on a device, and tracks how much their waits were rounded."""

    def __init__(self, spec: broker_pb2.Backend, seed: int, custom: object, journal: Journal) -> None:
        self._engine: Engine = (
            AerEngine(spec, seed) if spec.name == "aer" else DeviceEngine(spec, seed, custom, journal)
        )
        self._levels = max(spec.wait_levels, 2)
        self._rounding = Rounding()

    def run(self, recordings: Sequence[Recording], *, last: bool) -> list[dict[str, Mask]]:
        """Return each recording's bits by handle. A shot that skipped a measurement reads 0.

        `last` says that these are the session's final recordings, so no node's actions can depend on the results.
        """
        templates, rounding = self._engine.prepare(recordings)
        self._rounding = Rounding(*np.maximum(self._rounding, rounding))
        edges = list(itertools.accumulate((recording.shots for recording in recordings), initial=0))
        measured = [_measured_handles(recording) for recording in recordings]
        bits = {bit: np.zeros(edges[-1], np.bool_) for handles in measured for bit in handles}
        all_outcomes = self._engine.run(templates, last) if templates else []
        for template, outcomes in zip(templates, all_outcomes, strict=True):
            shots = np.concatenate(list(template.bindings.values()))
            values = np.concatenate(outcomes)
            for bit, column in zip(template.bits, values.T, strict=True):
                bits[bit][shots] = column
        results = []
        for handles, (start, stop) in zip(measured, itertools.pairwise(edges), strict=True):
            results.append({bit: bits[bit][start:stop] for bit in handles})
        return results

    def report(self) -> dict[str, Any]:
        """Return the engine's report, with the largest rounding of a wait and a warning about it."""
        report = self._engine.report()
        time, coherence = self._rounding
        report["device"]["wait_rounding"] = {"seconds": float(time) / SECOND, "coherence": float(coherence)}
        if time:
            report["warnings"].append(
                f"waits were rounded to {self._levels} lengths: no shot's by more than {format_time(time)}, "
                f"or {coherence:.3f} in its coherence, and up or down at random so as to keep that on average; "
                "backend.wait_levels sets the number"
            )
        return report
