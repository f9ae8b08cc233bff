"""Records that add up. Each holds one number of some replicas' summaries, and their sum holds it for all."""

import dataclasses
import math
from abc import ABC, abstractmethod
from typing import ClassVar, Self

__all__ = ["Accumulator", "Maximum", "Mean", "RootMeanSquare", "Total", "WeightedEstimate"]


@dataclasses.dataclass(frozen=True)
class Accumulator(ABC):
    """A number, with the summed weight of the replicas that it stands for."""

    value: float
    weight: float

    @abstractmethod
    def _combined(self, other: Self) -> float: ...

    def __add__(self, other: Self) -> Self:
        return type(self)(self._combined(other), self.weight + other.weight)


class Total(Accumulator):
    """A sum, for counts and durations."""

    def _combined(self, other: Self) -> float:
        return self.value + other.value


class Maximum(Accumulator):
    """A maximum, for peaks such as the qubits held at once."""

    def _combined(self, other: Self) -> float:
        return max(self.value, other.value)


class Mean(Accumulator):
    """A weighted mean, for rates, loads and percentiles."""

    _POWER: ClassVar[int] = 1

    def _combined(self, other: Self) -> float:
        if self.value == other.value:
            return self.value  # without a rounding error
        total = self.weight * self.value**self._POWER + other.weight * other.value**self._POWER
        return math.pow(total / (self.weight + other.weight), 1 / self._POWER)


class RootMeanSquare(Mean):
    """A weighted root mean square, for κ: its square is the sampling overhead, which averages."""

    _POWER = 2


@dataclasses.dataclass(frozen=True)
class WeightedEstimate:
    """A weighted mean of independent estimates.

    The weights must be fixed before the run. Weighting each by its own error bar would bias the mean.
    """

    weighted_sum: float
    variance_of_sum: float
    weight: float

    @classmethod
    def of(cls, value: float, stderr: float, weight: float) -> Self:
        return cls(weight * value, (weight * stderr) ** 2, weight)

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.weighted_sum + other.weighted_sum,
            self.variance_of_sum + other.variance_of_sum,
            self.weight + other.weight,
        )

    @property
    def value(self) -> float:
        return self.weighted_sum / self.weight

    @property
    def stderr(self) -> float:
        return math.sqrt(self.variance_of_sum) / self.weight
