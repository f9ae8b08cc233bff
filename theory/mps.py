"""The states of many shots as matrix product states, whose size follows their entanglement and not their width.

Qubits lie at sites on a line, and a site may hold several. At each site, shots with the same history share one tensor.
Nothing is truncated but Schmidt coefficients at the level of rounding.
"""

import bisect
import copy
import functools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Complexes, Integers, split

__all__ = ["MatrixProductState", "Site", "equal_rows"]

_ROUNDING = 1e-8  # a Schmidt coefficient, so a probability of 1e-16
_SWELLING = 4  # times a bond's size when it was last compressed
_FEW_ROWS = 8
_DIGITS = 1e9  # to which the fingerprints of equal states agree


@dataclass(eq=False)
class Site:
    place: int
    qubits: tuple[Hashable, ...]  # the last is the lowest bit
    tensors: Complexes  # by row, left bond, right bond and the qubits' state
    rows: Integers  # by shot
    leftward: bool = True  # an isometry from its right bond, as the sites left of the centre must be
    rightward: bool = True
    compressed: int = 1  # the size of its right bond when that was last compressed

    @property
    def bond(self) -> int:
        return int(self.tensors.shape[2])

    def with_last(self, qubits: Sequence[Hashable]) -> Complexes:
        """Make these its lowest bits, the first lowest, and return the tensors with their state as the last axis."""
        order = (*(qubit for qubit in self.qubits if qubit not in qubits), *qubits[::-1])
        shape = self.tensors.shape
        if order != self.qubits:
            axes = (0, 1, 2, *(3 + self.qubits.index(qubit) for qubit in order))
            spread = self.tensors.reshape(shape[:3] + (2,) * len(order)).transpose(axes)
            self.tensors = spread.reshape(shape)
            self.qubits = order
        return self.tensors.reshape(*shape[:3], -1, 1 << len(qubits))


def equal_rows(ratios: Complexes) -> tuple[Integers, Integers]:
    """Return one row of each kind, and each row's kind.

    A ratio is that of a state's overlaps with two random states. It is blind to norm and phase, and to nothing else.
    """
    keys = np.round(np.log(ratios) * _DIGITS)
    _, examples, kinds = np.unique(keys, return_index=True, return_inverse=True)
    return examples, kinds


@functools.lru_cache(maxsize=4096)
def _probes(site: int, size: int) -> Complexes:
    return np.random.default_rng([site, size]).normal(size=(size, 4)).view(np.complex128)


def _operators(matrices: Complexes, parts: Sequence[Sequence[int]]) -> list[Complexes]:
    """Factor each matrix over some parts of its qubits, by option, left and right bond, output and input."""
    count = sum(map(len, parts))
    axes = [count - qubit + side * count for part in parts for side in (0, 1) for qubit in part[::-1]]
    rest = matrices.reshape((-1,) + (2,) * 2 * count).transpose(0, *axes)
    factors = []
    left = 1
    for part in parts[:-1]:
        size = 1 << len(part)
        near, values, far = np.linalg.svd(rest.reshape(len(matrices), left * size**2, -1), full_matrices=False)
        rank = int((values > 1e-13).sum(1).max())
        scale = size**0.5  # so that the factors of a product of unitaries are unitary
        factors.append(scale * near[:, :, :rank].reshape(-1, left, size, size, rank).transpose(0, 1, 4, 2, 3))
        rest = values[:, :rank, None] * far[:, :rank] / scale
        left = rank
    size = 1 << len(parts[-1])
    return [*factors, rest.reshape(-1, left, 1, size, size)]


class MatrixProductState:
    def __init__(self, shots: int) -> None:
        self.shots = shots
        self.sites: list[Site] = []
        self.site_of: dict[Hashable, Site] = {}
        self._worth_merging = True

    @property
    def amplitudes(self) -> int:
        return sum(site.tensors.size for site in self.sites)

    def take(self, shots: Integers) -> "MatrixProductState":
        taken = MatrixProductState(len(shots))
        taken.sites = list(map(copy.copy, self.sites))
        taken.site_of = {qubit: site for site in taken.sites for qubit in site.qubits}
        _keep(taken.sites, shots)
        return taken

    def add(self, qubit: Hashable, place: int) -> None:
        """Add a qubit in |0⟩, at a site of its own."""
        number = bisect.bisect(self.sites, place, key=lambda site: site.place)
        before = self.sites[number - 1] if number else None
        bond = before.bond if before else 1
        tensor = np.zeros((1, bond, bond, 2), np.complex128)
        tensor[0, :, :, 0] = np.eye(bond)
        site = Site(
            place, (qubit,), tensor, np.zeros(self.shots, np.int64), compressed=before.compressed if before else 1
        )
        self.sites.insert(number, site)
        self.site_of[qubit] = site

    def join(self, site: Site, qubits: tuple[Hashable, ...], vectors: Complexes, rows: Integers) -> None:
        """Put qubits that are in states of their own at a site."""
        site.rows, ours, theirs = split(site.rows, len(site.tensors), rows, len(vectors))
        joined = site.tensors[ours][..., None] * vectors[theirs][:, None, None, None, :]
        site.tensors, site.qubits = joined.reshape(*joined.shape[:3], -1), site.qubits + qubits
        self.site_of.update(dict.fromkeys(qubits, site))

    def collapse(self, site: Site, qubits: tuple[Hashable, ...], tensors: Complexes, rows: Integers) -> None:
        """Give the centre what is left of it after a measurement or noise. With no qubit left, a neighbour takes it."""
        for gone in set(site.qubits) - set(qubits):
            del self.site_of[gone]
        site.tensors = tensors.reshape(-1, *site.tensors.shape[1:3], 1 << len(qubits))
        site.qubits = qubits
        site.rows = rows
        site.leftward = False
        site.rightward = False
        if qubits:
            return
        number = self.sites.index(site)
        (left, right) = site.tensors.shape[1:3]
        if left <= right > 1:
            _multiply_left(self.sites[number + 1], site.tensors[..., 0], rows)
        elif left > 1:
            _multiply_right(self.sites[number - 1], site.tensors[..., 0], rows)
        del self.sites[number]

    def apply(self, matrices: Complexes, qubits: Sequence[Hashable], option: Integers) -> None:
        """Apply to each shot the unitary that `option` names."""
        numbers = sorted({self.sites.index(self.site_of[qubit]) for qubit in qubits})
        parts = [[n for n, qubit in enumerate(qubits) if self.site_of[qubit] is self.sites[own]] for own in numbers]
        if len(parts) > 1:
            self._merge_equal(self._joined_with(numbers[0], numbers[-1]))
        operators = dict(zip(numbers, zip(parts, _operators(matrices, parts), strict=True), strict=True))
        rank = 1
        for number in range(numbers[0], numbers[-1] + 1):
            site = self.sites[number]
            if number in operators:
                part, operator = operators[number]
                _act(site, operator, [qubits[place] for place in part], option)
                rank = operator.shape[2]
            elif rank > 1:  # the gate's bond passes by
                rows, left, right, size = site.tensors.shape
                request = site.tensors[:, :, None, :, None] * np.eye(rank)[:, None, :, None]
                site.tensors = request.reshape(rows, left * rank, right * rank, size)
        spanned = self.sites[numbers[0] : numbers[-1]]
        if any(site.bond > _SWELLING * site.compressed for site in spanned):
            self.compress(numbers[0], numbers[-1])

    def focus(self, site: Site) -> None:
        """Make a site the centre, so that its tensors alone give its qubits' probabilities."""
        number = self.sites.index(site)
        joined = self._joined_with(number, number)
        for own in range(joined.start, number):
            if not self.sites[own].leftward:
                self._shift_right(own)
        for own in range(joined.stop - 1, number, -1):
            if not self.sites[own].rightward:
                self._shift_left(own, compress=False)

    def compress(self, first: int, last: int) -> None:
        """Shrink the bonds between two sites to their Schmidt ranks."""
        self.focus(self.sites[last])
        for number in range(last, first, -1):
            if self.sites[number - 1].bond == 1:  # what lies before is a state of its own
                self.focus(self.sites[number - 1])
            else:
                self._shift_left(number, compress=True)

    def expectations(self, products: Iterable[Mapping[Hashable, Complexes]]) -> list[Complexes]:
        """Return, for each product of one-qubit operators, its value in each shot."""
        for site in self.sites:
            if site.tensors.shape[1] == 1:
                self.focus(site)

        def carried(left: Complexes, site: Site, product: Mapping[Hashable, Complexes]) -> Complexes:
            factors: list[Any] = [product.get(qubit, np.eye(2)) for qubit in site.qubits]
            operator = functools.reduce(np.kron, factors)
            tensors = site.tensors[site.rows]
            ket = (left @ (tensors @ operator.T).reshape(*tensors.shape[:2], -1)).reshape(tensors.shape)
            return _as_matrix(tensors).conj().transpose(0, 2, 1) @ _as_matrix(ket)

        lefts = [np.ones((self.shots, 1, 1), np.complex128)]
        for site in self.sites:
            lefts.append(carried(lefts[-1], site, {}))
        values = []
        for product in products:
            numbers = [self.sites.index(self.site_of[qubit]) for qubit in product]
            left = lefts[min(numbers)]
            for site in self.sites[min(numbers) : max(numbers) + 1]:
                left = carried(left, site, product)
            values.append(left.trace(axis1=1, axis2=2) / lefts[max(numbers) + 1].trace(axis1=1, axis2=2))
        return values

    def _joined_with(self, first: int, last: int) -> range:
        """Return the sites that bonds join with those from `first` to `last`."""
        while self.sites[first].tensors.shape[1] > 1:
            first -= 1
        while self.sites[last].bond > 1:
            last += 1
        return range(first, last + 1)

    def _shift_right(self, number: int) -> None:
        site = self.sites[number]
        rows, left, _, size = site.tensors.shape
        isometry, rest = np.linalg.qr(_as_matrix(site.tensors))
        site.tensors = np.ascontiguousarray(isometry.reshape(rows, left, size, -1).transpose(0, 1, 3, 2))
        site.leftward = True
        site.rightward = False
        _multiply_left(self.sites[number + 1], rest, site.rows)

    def _shift_left(self, number: int, *, compress: bool) -> None:
        site = self.sites[number]
        before = self.sites[number - 1]
        rows, left, right, size = site.tensors.shape
        matrix = site.tensors.reshape(rows, left, -1)
        if compress:
            near, values, isometry = np.linalg.svd(matrix, full_matrices=False)
            before.compressed = rank = int((values > _ROUNDING * values[:, :1]).sum(1).max())
            rest = near[:, :, :rank] * (values[:, :rank] / values[:, :1])[:, None]
            isometry = isometry[:, :rank]
        else:
            isometry, rest = (part.transpose(0, 2, 1) for part in np.linalg.qr(matrix.transpose(0, 2, 1)))
        site.tensors = np.ascontiguousarray(isometry).reshape(rows, -1, right, size)
        site.leftward = False
        site.rightward = True
        _multiply_right(before, rest, site.rows)

    def _merge_equal(self, numbers: range) -> None:
        """Let shots whose histories have led to the same state share their tensors again."""
        sites = self.sites[numbers.start : numbers.stop]
        if not self._worth_merging or max(len(site.tensors) for site in sites) <= _FEW_ROWS:
            return
        rows = np.zeros(self.shots, np.int64)
        overlaps = np.ones((1, 2, 1, 1), np.complex128)
        for number, site in zip(numbers, sites, strict=True):
            probed = (site.tensors @ _probes(number, site.tensors.shape[3])).transpose(0, 3, 1, 2)
            rows, ours, theirs = split(rows, len(overlaps), site.rows, len(probed))
            overlaps = overlaps[ours] @ probed[theirs]
            overlaps /= np.abs(overlaps).max((1, 2, 3), keepdims=True)
        examples, kinds = equal_rows(overlaps[:, 0, 0, 0] / overlaps[:, 1, 0, 0])
        shot_of = np.empty(len(overlaps), np.int64)
        shot_of[rows] = np.arange(self.shots)
        _keep(sites, shot_of[examples[kinds[rows]]])
        self._worth_merging = 2 * len(examples) < self.shots


def _keep(sites: Iterable[Site], shots: Integers) -> None:
    for site in sites:
        site.rows, used, _ = split(site.rows[shots], len(site.tensors), np.zeros_like(shots), 1)
        site.tensors = site.tensors[used]


def _as_matrix(tensors: Complexes) -> Complexes:
    """Return tensors as matrices from their right bond."""
    return tensors.transpose(0, 1, 3, 2).reshape(len(tensors), -1, tensors.shape[2])


def _multiply_left(site: Site, matrices: Complexes, rows: Integers) -> None:
    site.rows, ours, theirs = split(site.rows, len(site.tensors), rows, len(matrices))
    product = matrices[theirs] @ site.tensors.reshape(*site.tensors.shape[:2], -1)[ours]
    site.tensors = product.reshape(*product.shape[:2], *site.tensors.shape[2:])
    site.leftward = site.rightward = False


def _multiply_right(site: Site, matrices: Complexes, rows: Integers) -> None:
    site.rows, ours, theirs = split(site.rows, len(site.tensors), rows, len(matrices))
    _, left, _, size = site.tensors.shape
    product = _as_matrix(site.tensors)[ours] @ matrices[theirs]
    site.tensors = np.ascontiguousarray(product.reshape(len(ours), left, size, -1).transpose(0, 1, 3, 2))
    site.leftward = site.rightward = False


def _act(site: Site, operator: Complexes, qubits: Sequence[Hashable], option: Integers) -> None:
    """Apply one factor of a gate, whose bonds join the site's."""
    tensors = site.with_last(qubits)
    (options, lefts, rights, size, _) = operator.shape
    site.rows, ours, chosen = split(site.rows, len(tensors), option, options)
    _, left, right, rest, _ = tensors.shape
    acted = tensors[ours].reshape(len(ours), -1, size) @ operator.reshape(options, -1, size).transpose(0, 2, 1)[chosen]
    acted = acted.reshape(len(ours), left, right, rest, lefts, rights, size).transpose(0, 1, 4, 2, 5, 3, 6)
    site.tensors = acted.reshape(len(ours), left * lefts, right * rights, rest * size)
    if lefts * rights > 1:
        site.leftward = site.rightward = False
