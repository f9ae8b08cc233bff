"""The earlier decomposition of Bechtold, Barzen, Leymann and Mandl, for teleporting with a pure pair |00⟩ + k|11⟩.

Such a pair makes only Z errors. Inside H they become X errors, and inside (SH)† Y errors; and to measure Z and prepare
the opposite is an X or a Y error for certain. So three circuits do, at the same cost as the twirl's six.
"""

from ...core.gates import Gate
from ..ensembles import Ensemble, Twirl
from .terms import Caveat, Decomposition, Part, Term, TermKind, require_one_qubit
from .twirled import fidelity_probe, weights_by_fidelity

__all__ = ["pure_pair"]

_H = Gate("h", (0,))
_SDG = Gate("sdg", (0,))
_TERMS = (
    Term(Part(11, "turned"), TermKind.CHANNEL, Ensemble(1, [[(_H,), (_SDG, _H)]])),
    Term(Part(12, "flipped"), TermKind.OTHER, Ensemble(1, [])),
)


def pure_pair(qubits: int, _: Twirl) -> Decomposition:
    """Return the one-qubit decomposition that is exact for a channel with only Z errors."""
    require_one_qubit(qubits)
    caveat = Caveat("twirl", "the small twirl of method: pure-pair", "method: qpd")
    return Decomposition(_TERMS, weights_by_fidelity, fidelity_probe(1), caveat)
