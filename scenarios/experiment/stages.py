"""The stages of a session: tuning, and then each stretch of data with its calibrations before it."""

import itertools
import math
from collections.abc import Iterator, Sequence

from ...core import limits
from ...protocols.task import Stage
from ...theory.tuning import PROBES
from .experiment import Experiment
from .sampling_sites import READOUT_SHARE

__all__ = ["plan_stages", "stretch_length"]


def plan_stages(
    experiment: Experiment, data: int, calibration: int, earlier: Sequence[Stage] = (), *, classical: bool = False
) -> list[Stage]:
    """Return the stages for so many more data shots in all, with so many calibration shots before each stretch.

    Without a calibration, the data go on with the last of the `earlier` stretches. With `classical`, every hop
    is taken to be a classical cut, so only the readout is calibrated.
    """
    if not experiment.scenario.workload:
        return []
    size = experiment.batching.size
    stretches = list(_stretches(experiment, data, 0 if classical else calibration, earlier))
    readout = math.ceil(calibration * READOUT_SHARE)
    if experiment.scenario.target_error:  # every part of the error must fall as stretches are added
        readout *= sum(stage.purpose == "data" for stage in stretches)
    stretch = earlier[-1].stretch if earlier else 0
    unnumbered = [] if earlier or classical else list(_tuning(experiment))
    unnumbered += [
        Stage("readout", stretch, None, 0, readout, number) for number in range(experiment.sampling.readout_rounds)
    ]
    unnumbered += stretches
    first = earlier[-1].first + earlier[-1].batches(size) if earlier else 0
    stages = []
    for stage in unnumbered:
        if stage.shots:
            stages.append(stage._replace(first=first))
            first += stage.batches(size)
    return stages


def stretch_length(experiment: Experiment) -> int:
    """Return the most data shots in a stretch under `calibration.every`. It is whole batches."""
    every = experiment.scenario.protocol.calibration.every
    size = experiment.batching.size
    assert every
    return max(every // size, 1) * size


def _tuning(experiment: Experiment) -> Iterator[Stage]:
    for hop in experiment.hops:
        tuning = hop.kind != "none" and experiment.hardware.interconnect(*(hop.route or hop.ends)[:2]).tuning
        if tuning and hop.method != "wire-cut" and hop.calibrated_by == hop.number:
            yield from (Stage("tuning", 0, hop.number, 0, tuning.shots, probe) for probe in range(len(PROBES)))


def _stretches(experiment: Experiment, data: int, calibration: int, earlier: Sequence[Stage]) -> Iterator[Stage]:
    """Yield the stages of each stretch, not yet numbered: a calibration for each hop that needs one, then data."""
    size = experiment.batching.size
    every = experiment.scenario.protocol.calibration.every if experiment.sampling.calibrated and calibration else None
    batches = math.ceil(data / size)
    count = math.ceil(data / stretch_length(experiment)) if every else 1
    if count > limits.STRETCHES:
        raise experiment.scenario.error(
            ("protocol", "calibration", "every"), f"it gives {count} stretches, and the limit is {limits.STRETCHES}"
        )
    boundaries = [min(batches * number // count * size, data) for number in range(count + 1)]
    done = sum(stage.shots for stage in earlier if stage.purpose == "data")
    first_stretch = 0
    if earlier:
        first_stretch = earlier[-1].stretch + 1 if every else earlier[-1].stretch
    for stretch, (start, stop) in enumerate(itertools.pairwise(boundaries), first_stretch):
        for hop in experiment.sampling.calibrated:
            yield Stage("calibration", stretch, hop.number, 0, calibration, 0)
        yield Stage("data", stretch, None, 0, stop - start, done + start)
