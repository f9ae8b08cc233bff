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

_SCHMIDT_CUTOFF = 1e-8  # a Schmidt coefficient, so a probability of 1e-16
_MAX_BOND_GROWTH = 4  # times a bond's size when it was last compressed
_GATE_RANK_CUTOFF = 1e-13  # a singular value of a gate, below which it is rounding error
_MAX_UNMERGED_ROWS = 8  # with so few tensors at each site, equal states are not looked for
_FINGERPRINT_SCALE = 1e9  # to which the fingerprints of equal states agree


@dataclass(eq=False)
class Site:
    """One site of the matrix product state: its qubits, and a tensor for each distinct history of the shots."""

    place: int  # its position on the line
    qubits: tuple[Hashable, ...]  # the last is the lowest bit
    tensors: Complexes  # by row, left bond, right bond and the qubits' state
    rows: Integers  # by shot: its row of `tensors`
    left_canonical: bool = True  # an isometry from its right bond, as the sites left of the centre must be
    right_canonical: bool = True
    compressed: int = 1  # the size of its right bond when that was last compressed

    @property
    def bond(self) -> int:
        """The dimension of the right bond."""
        return int(self.tensors.shape[2])

    def with_last(self, qubits: Sequence[Hashable]) -> Complexes:
        """Make `qubits` the site's lowest bits, the first lowest, and return tensors with their state as last axis."""
        order = (*(qubit for qubit in self.qubits if qubit not in qubits), *qubits[::-1])
        shape = self.tensors.shape
        if order != self.qubits:
            axes = (0, 1, 2, *(3 + self.qubits.index(qubit) for qubit in order))
            by_qubit = self.tensors.reshape(shape[:3] + (2,) * len(order)).transpose(axes)
            self.tensors = by_qubit.reshape(shape)
            self.qubits = order
        return self.tensors.reshape(*shape[:3], -1, 1 << len(qubits))


def equal_rows(ratios: Complexes) -> tuple[Integers, Integers]:
    """Group equal states by fingerprint. Return one row of each group, and each row's group.

    A fingerprint in `ratios` is the ratio of a state's overlaps with two random vectors. It ignores norm and global
    phase, and nothing else.
    """
    keys = np.round(np.log(ratios) * _FINGERPRINT_SCALE)
    _, examples, kinds = np.unique(keys, return_index=True, return_inverse=True)
    return examples, kinds


@functools.lru_cache(maxsize=4096)
def _random_vectors(site: int, size: int) -> Complexes:
    return np.random.default_rng([site, size]).normal(size=(size, 4)).view(np.complex128)


def _gate_as_mpo(matrices: Complexes, parts: Sequence[Sequence[int]]) -> list[Complexes]:
    """Factor gates into a matrix product operator, with one tensor for each part of their qubits.

    Each tensor has shape (options, left bond, right bond, output, input).
    """
    count = sum(map(len, parts))
    axes = [count - qubit + side * count for part in parts for side in (0, 1) for qubit in part[::-1]]
    rest = matrices.reshape((-1,) + (2,) * 2 * count).transpose(0, *axes)
    factors = []
    left = 1
    for part in parts[:-1]:
        size = 1 << len(part)
        u, values, vh = np.linalg.svd(rest.reshape(len(matrices), left * size**2, -1), full_matrices=False)
        rank = int((values > _GATE_RANK_CUTOFF).sum(1).max())
        scale = size**0.5  # so that the factors of a product of unitaries are unitary
        factors.append(scale * u[:, :, :rank].reshape(-1, left, size, size, rank).transpose(0, 1, 4, 2, 3))
        rest = values[:, :rank, None] * vh[:, :rank] / scale
        left = rank
    size = 1 << len(parts[-1])
    return [*factors, rest.reshape(-1, left, 1, size, size)]


class MatrixProductState:
    """The states of a batch of shots, with qubits named by any hashable key.

    The *centre* is the orthogonality centre of the mixed canonical form.
    """

    def __init__(self, shots: int) -> None:
        self.shots = shots
        self.sites: list[Site] = []
        self.site_of: dict[Hashable, Site] = {}
        self._worth_merging = True

    @property
    def amplitudes(self) -> int:
        """The number of complex numbers stored."""
        return sum(site.tensors.size for site in self.sites)

    def take(self, shots: Integers) -> "MatrixProductState":
        """Return the states of the given shots, which may repeat."""
        taken = MatrixProductState(len(shots))
        taken.sites = list(map(copy.copy, self.sites))
        taken.site_of = {qubit: site for site in taken.sites for qubit in site.qubits}
        _select_shots(taken.sites, shots)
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
        """Add unentangled qubits to a site. `rows` gives each shot's row of the state vectors `vectors`."""
        site.rows, site_rows, other_rows = split(site.rows, len(site.tensors), rows, len(vectors))
        joined = site.tensors[site_rows][..., None] * vectors[other_rows][:, None, None, None, :]
        site.tensors = joined.reshape(*joined.shape[:3], -1)
        site.qubits = site.qubits + qubits
        self.site_of.update(dict.fromkeys(qubits, site))

    def collapse(self, site: Site, qubits: tuple[Hashable, ...], tensors: Complexes, rows: Integers) -> None:
        """Replace the centre's tensors after a measurement or noise. A site left without qubits is contracted away."""
        for gone in set(site.qubits) - set(qubits):
            del self.site_of[gone]
        site.tensors = tensors.reshape(-1, *site.tensors.shape[1:3], 1 << len(qubits))
        site.qubits = qubits
        site.rows = rows
        site.left_canonical = False
        site.right_canonical = False
        if qubits:
            return
        number = self.sites.index(site)
        (left, right) = site.tensors.shape[1:3]
        if right > 1 and left <= right:
            _multiply_left(self.sites[number + 1], site.tensors[..., 0], rows)
        elif left > 1:
            _multiply_right(self.sites[number - 1], site.tensors[..., 0], rows)
        del self.sites[number]

    def apply(self, matrices: Complexes, qubits: Sequence[Hashable], option: Integers) -> None:
        """Apply to each shot the unitary that `option` names."""
        numbers = sorted({self.sites.index(self.site_of[qubit]) for qubit in qubits})
        parts = []  # for each of those sites, the positions in `qubits` of those that it holds
        for number in numbers:
            site = self.sites[number]
            parts.append([position for position, qubit in enumerate(qubits) if self.site_of[qubit] is site])
        if len(parts) > 1:
            self._merge_equal(self._entangled_range(numbers[0], numbers[-1]))
        operators = dict(zip(numbers, zip(parts, _gate_as_mpo(matrices, parts), strict=True), strict=True))
        rank = 1
        for number in range(numbers[0], numbers[-1] + 1):
            site = self.sites[number]
            if number in operators:
                part, operator = operators[number]
                _apply_factor(site, operator, [qubits[position] for position in part], option)
                rank = operator.shape[2]
            elif rank > 1:  # the gate's bond passes by
                rows, left, right, size = site.tensors.shape
                widened = site.tensors[:, :, None, :, None] * np.eye(rank)[:, None, :, None]
                site.tensors = widened.reshape(rows, left * rank, right * rank, size)
        spanned = self.sites[numbers[0] : numbers[-1]]
        if any(site.bond > _MAX_BOND_GROWTH * site.compressed for site in spanned):
            self.compress(numbers[0], numbers[-1])

    def focus(self, site: Site) -> None:
        """Make a site the centre, so that its tensors alone give its qubits' probabilities."""
        number = self.sites.index(site)
        joined = self._entangled_range(number, number)
        for other in range(joined.start, number):
            if not self.sites[other].left_canonical:
                self._shift_right(other)
        for other in range(joined.stop - 1, number, -1):
            if not self.sites[other].right_canonical:
                self._shift_left(other, compress=False)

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

        def contracted(left: Complexes, site: Site, product: Mapping[Hashable, Complexes]) -> Complexes:
            factors: list[Any] = [product.get(qubit, np.eye(2)) for qubit in site.qubits]
            operator = functools.reduce(np.kron, factors)
            tensors = site.tensors[site.rows]
            ket = (left @ (tensors @ operator.T).reshape(*tensors.shape[:2], -1)).reshape(tensors.shape)
            return _as_matrix(tensors).conj().transpose(0, 2, 1) @ _as_matrix(ket)

        left_environments = [np.ones((self.shots, 1, 1), np.complex128)]
        for site in self.sites:
            left_environments.append(contracted(left_environments[-1], site, {}))
        values = []
        for product in products:
            numbers = [self.sites.index(self.site_of[qubit]) for qubit in product]
            left = left_environments[min(numbers)]
            for site in self.sites[min(numbers) : max(numbers) + 1]:
                left = contracted(left, site, product)
            values.append(left.trace(axis1=1, axis2=2) / left_environments[max(numbers) + 1].trace(axis1=1, axis2=2))
        return values

    def _entangled_range(self, first: int, last: int) -> range:
        """Return the sites that bonds join with those from `first` to `last`."""
        while self.sites[first].tensors.shape[1] > 1:
            first -= 1
        while self.sites[last].bond > 1:
            last += 1
        return range(first, last + 1)

    def _shift_right(self, number: int) -> None:
        """Move the centre from site `number` one site to the right, by a QR decomposition."""
        site = self.sites[number]
        rows, left, _, size = site.tensors.shape
        isometry, rest = np.linalg.qr(_as_matrix(site.tensors))
        site.tensors = np.ascontiguousarray(isometry.reshape(rows, left, size, -1).transpose(0, 1, 3, 2))
        site.left_canonical = True
        site.right_canonical = False
        _multiply_left(self.sites[number + 1], rest, site.rows)

    def _shift_left(self, number: int, *, compress: bool) -> None:
        """Move the centre from site `number` one site to the left; with `compress`, by an SVD that shrinks the bond."""
        site = self.sites[number]
        before = self.sites[number - 1]
        rows, left, right, size = site.tensors.shape
        matrix = site.tensors.reshape(rows, left, -1)
        if compress:
            u, values, isometry = np.linalg.svd(matrix, full_matrices=False)
            before.compressed = rank = int((values > _SCHMIDT_CUTOFF * values[:, :1]).sum(1).max())
            rest = u[:, :, :rank] * (values[:, :rank] / values[:, :1])[:, None]
            isometry = isometry[:, :rank]
        else:
            isometry, rest = (part.transpose(0, 2, 1) for part in np.linalg.qr(matrix.transpose(0, 2, 1)))
        site.tensors = np.ascontiguousarray(isometry).reshape(rows, -1, right, size)
        site.left_canonical = False
        site.right_canonical = True
        _multiply_right(before, rest, site.rows)

    def _merge_equal(self, numbers: range) -> None:
        """Let shots whose histories have led to the same state share their tensors again."""
        sites = self.sites[numbers.start : numbers.stop]
        if not self._worth_merging or max(len(site.tensors) for site in sites) <= _MAX_UNMERGED_ROWS:
            return
        rows = np.zeros(self.shots, np.int64)
        overlaps = np.ones((1, 2, 1, 1), np.complex128)
        for number, site in zip(numbers, sites, strict=True):
            probed = (site.tensors @ _random_vectors(number, site.tensors.shape[3])).transpose(0, 3, 1, 2)
            rows, site_rows, other_rows = split(rows, len(overlaps), site.rows, len(probed))
            overlaps = overlaps[site_rows] @ probed[other_rows]
            overlaps /= np.abs(overlaps).max((1, 2, 3), keepdims=True)
        examples, kinds = equal_rows(overlaps[:, 0, 0, 0] / overlaps[:, 1, 0, 0])
        shot_of = np.empty(len(overlaps), np.int64)
        shot_of[rows] = np.arange(self.shots)
        _select_shots(sites, shot_of[examples[kinds[rows]]])
        self._worth_merging = 2 * len(examples) < self.shots


def _select_shots(sites: Iterable[Site], shots: Integers) -> None:
    for site in sites:
        site.rows, used, _ = split(site.rows[shots], len(site.tensors), np.zeros_like(shots), 1)
        site.tensors = site.tensors[used]


def _as_matrix(tensors: Complexes) -> Complexes:
    """Return tensors as matrices from their right bond."""
    return tensors.transpose(0, 1, 3, 2).reshape(len(tensors), -1, tensors.shape[2])


def _multiply_left(site: Site, matrices: Complexes, rows: Integers) -> None:
    """Contract matrices into a site's left bond. `rows` gives each shot's matrix."""
    site.rows, site_rows, other_rows = split(site.rows, len(site.tensors), rows, len(matrices))
    product = matrices[other_rows] @ site.tensors.reshape(*site.tensors.shape[:2], -1)[site_rows]
    site.tensors = product.reshape(*product.shape[:2], *site.tensors.shape[2:])
    site.left_canonical = site.right_canonical = False


def _multiply_right(site: Site, matrices: Complexes, rows: Integers) -> None:
    """Contract matrices into a site's right bond. `rows` gives each shot's matrix."""
    site.rows, site_rows, other_rows = split(site.rows, len(site.tensors), rows, len(matrices))
    _, left, _, size = site.tensors.shape
    product = _as_matrix(site.tensors)[site_rows] @ matrices[other_rows]
    site.tensors = np.ascontiguousarray(product.reshape(len(site_rows), left, size, -1).transpose(0, 1, 3, 2))
    site.left_canonical = site.right_canonical = False


def _apply_factor(site: Site, operator: Complexes, qubits: Sequence[Hashable], option: Integers) -> None:
    """Apply one factor of a gate, whose bonds join the site's."""
    tensors = site.with_last(qubits)
    (options, gate_left, gate_right, size, _) = operator.shape
    site.rows, site_rows, chosen = split(site.rows, len(tensors), option, options)
    _, left, right, spectators, _ = tensors.shape
    acted = (
        tensors[site_rows].reshape(len(site_rows), -1, size)
        @ operator.reshape(options, -1, size).transpose(0, 2, 1)[chosen]
    )
    acted = acted.reshape(len(site_rows), left, right, spectators, gate_left, gate_right, size).transpose(
        0, 1, 4, 2, 5, 3, 6
    )
    site.tensors = acted.reshape(len(site_rows), left * gate_left, right * gate_right, spectators * size)
    if gate_left * gate_right > 1:
        site.left_canonical = site.right_canonical = False
