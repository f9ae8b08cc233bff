"""The places in a shot where a quasiprobability decomposition is sampled, and the terms that each can change.

A shot's weight is the product of one weight from each site in its observable's light cone.
"""

import dataclasses
import functools
import graphlib
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from ...core.arrays import WORD
from ...protocols.circuit_steps import IdlePeriod
from ...protocols.task import Hop
from ...theory.decompositions.gate_cuts import gate_decomposition
from ...theory.decompositions.methods import decompose, possible_terms
from ...theory.decompositions.terms import Decomposition, Term
from ...theory.observables import Terms, letters_of
from ..timing.routing import Routing
from ..workloads.qubit_layout import Measurement
from ..workloads.workload import Reach, Workload

__all__ = ["READOUT_SHARE", "HopSite", "IdleSite", "Sampling", "Site"]

READOUT_SHARE = 0.25
"""Of `calibration.shots`, for each round of the readout's calibration."""

_MOST_FACTORISED_CUTS = 6


class HopSite(NamedTuple):
    """One group of a hop's qubits, which has a decomposition of its own."""

    hop: Hop
    group: int


class IdleSite(NamedTuple):
    """An idle period whose decay is cancelled."""

    node: str
    period: IdlePeriod


Site = HopSite | IdleSite | Measurement
"""A measurement is a site if its readout error is cancelled."""

_Kind = TypeVar("_Kind", HopSite, IdleSite, Measurement)


@dataclasses.dataclass(frozen=True, eq=False)
class Sampling:
    """A run's sites, which go by their numbers in `sites`, and their calibrations."""

    workload: Workload
    routing: Routing
    sites: Sequence[Site]

    @classmethod
    def of(cls, workload: Workload, routing: Routing, corrected: Iterable[Measurement]) -> "Sampling":
        """`corrected` are the measurements whose errors are cancelled."""
        of_hops = [HopSite(hop, group) for hop in routing.hops for group in range(hop.groups)]
        idle = [IdleSite(node, period) for node, period in workload.idle_periods]
        return cls(workload, routing, [*of_hops, *idle, *corrected])

    def _of_kind(self, kind: type[_Kind]) -> dict[int, _Kind]:
        return {number: site for number, site in enumerate(self.sites) if isinstance(site, kind)}

    @functools.cached_property
    def hop_sites(self) -> dict[int, HopSite]:
        return self._of_kind(HopSite)

    @functools.cached_property
    def idle_sites(self) -> dict[int, IdleSite]:
        return self._of_kind(IdleSite)

    @functools.cached_property
    def readout_sites(self) -> dict[int, Measurement]:
        return self._of_kind(Measurement)

    def sites_of(self, hop: int) -> list[int]:
        """Return the sites of the hop with this number."""
        return [number for number, site in self.hop_sites.items() if site.hop.number == hop]

    def hops_at(self, sites: Iterable[int]) -> list[Hop]:
        """Return the hop of each of these sites that has one."""
        return [self.hop_sites[site].hop for site in sites if site in self.hop_sites]

    def decomposition(self, hop: Hop) -> Decomposition:
        """Return what each group of a hop samples, unless the classical cut turns out cheaper."""
        return hop.carrier(self.workload.scenario.protocol.twirl)

    def possible_terms(self, hop: Hop) -> list[Term]:
        """Return every term that a hop can record: in data, in calibration and in tuning."""
        decomposition = self.decomposition(hop)
        over_channel = gate_decomposition(decomposition, hop.gate)
        classical = gate_decomposition(decompose("wire-cut", hop.width), hop.gate)
        return [*possible_terms(decomposition), *over_channel.terms, *classical.terms]

    @functools.cached_property
    def calibrated(self) -> list[Hop]:
        """The hops that have stages of calibration."""
        return [hop for hop in self.routing.hops if hop.calibrated and hop.calibrated_by == hop.number]

    @property
    def readout_rounds(self) -> int:
        """The stages that it takes to calibrate every corrected measurement."""
        return max((measurement.site.round + 1 for measurement in self.readout_sites.values()), default=0)

    @property
    def calibrations(self) -> float:
        """The shots of all calibrations, in units of `calibration.shots`."""
        return len(self.calibrated) + self.readout_rounds * READOUT_SHARE

    @functools.cached_property
    def sign_places(self) -> dict[int, int]:
        """By hop, for gate cuts whose terms measure a sign: the place of that bit, after those of the shot's result."""
        signed = (hop.number for hop in self.routing.hops if hop.gate and hop.gate.way != "remote")
        return {number: place for place, number in enumerate(signed, self.workload.places)}

    @property
    def words(self) -> int:
        """The integers that it takes to hold a shot's result and its signs."""
        return max(math.ceil((self.workload.places + len(self.sign_places)) / WORD), 1)

    @functools.cached_property
    def factorises(self) -> bool:
        """Whether the fragments are joined by few cuts, all classical, of which none leads back."""
        workload = self.workload
        hops = self.routing.hops
        if not hops or any(hop.method != "wire-cut" or hop.gate for hop in hops):
            return False
        if not workload.fragmented or workload.feed_forward or workload.places > WORD:
            return False
        if self.idle_sites or self.readout_sites:
            return False
        sources = {node: {hop.source for hop in hops if hop.target == node} for node in self.routing.nodes}
        try:
            graphlib.TopologicalSorter(sources).prepare()
        except graphlib.CycleError:
            return False
        return sum(hop.qubits for hop in hops) <= _MOST_FACTORISED_CUTS

    def _can_change(self, site: Site, letters: Mapping[int, str], reach: Reach, groups: set[tuple[int, int]]) -> bool:
        """`groups` are the hops' groups that lie in the light cone."""
        if isinstance(site, HopSite):
            return (site.hop.number, site.group) in groups
        if isinstance(site, IdleSite):
            return site.period.number in reach.idle_periods
        owner, number = site.owner
        if owner == "hop":
            return (number, site.place // self.routing.hops[number].width) in groups
        return owner == "bit" or number in (letters if owner == "qubit" else reach.idle_periods)

    def in_light_cone(self, letters: Mapping[int, str]) -> tuple[int, ...]:
        """Return the sites that can change a product of Paulis, which is given by place."""
        reach = self.workload.reach(letters, self.factorises)
        groups = {(hop, qubit // self.routing.hops[hop].width) for hop, qubit in reach.qubits}
        return tuple(n for n, site in enumerate(self.sites) if self._can_change(site, letters, reach, groups))

    @functools.cached_property
    def summands(self) -> list[dict[int, dict[tuple[int, ...], Terms]]]:
        """Each observable's terms, by measurement basis and by the sites in their light cone.

        A distribution is the last observable. Its light cone is that of all its bits.
        """
        workload = self.workload
        of_pauli = functools.cache(lambda pauli: self.in_light_cone(letters_of(pauli)))
        summands: list[dict[int, dict[tuple[int, ...], Terms]]] = []
        for number, by_basis in enumerate(workload.bases.terms):
            is_distribution = number == len(workload.observables)
            summands.append({basis: {} for basis in by_basis})
            for basis, terms in by_basis.items():
                for pauli, weight in terms.items():
                    if is_distribution:
                        sites = self.in_light_cone(dict.fromkeys(workload.distributed, "Z"))
                    else:
                        sites = of_pauli(pauli)
                    summands[-1][basis].setdefault(sites, {})[pauli] = weight
        return summands

    def light_cones(self, observable: int) -> list[tuple[int, ...]]:
        """Return the distinct sets of sites by which an observable's terms are weighted."""
        return [sites for by_sites in self.summands[observable].values() for sites in by_sites]
