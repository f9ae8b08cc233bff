"""Why each cut is of its kind, in words."""

import math
from collections.abc import Sequence

from ...theory.decompositions.link_free import link_free_kappa
from ..fragments import CutGroup
from .costs import CutCosts
from .gate_cut_assignment import on_its_own
from .search import Candidate

__all__ = ["of_gates", "of_wires"]


def _kappa(cost: float) -> str:
    return f"{math.exp(min(cost, 700)):.3g}"


def of_wires(candidates: Sequence[Candidate]) -> str:
    """Say it for the wire cuts of the first."""
    rivals = (own for own in candidates if all(crossing.gate_cut for crossing in own.cut_circuit.crossings))
    if rival := next(rivals, None):
        return f"the circuit costs {_kappa(candidates[0].cost)} with it, and {_kappa(rival.cost)} with gate cuts alone"
    return "only wire cuts were to be used"


def of_gates(candidate: Candidate, crossing: CutGroup, costs: CutCosts) -> str:
    """The other ways' costs include the decay of a control that waits for its answer."""
    assert crossing.gate_cut
    cut_circuit = candidate.cut_circuit
    numbers = crossing.anchors[0].blocks
    if len(numbers) > 1:
        apart = sum(on_its_own(cut_circuit.blocks.all[n], cut_circuit.nodes[n], costs)[0] for n in numbers)
        return f"{len(numbers)} gates share one control; one by one they would cost {_kappa(apart)}"
    block = cut_circuit.blocks.all[numbers[0]]
    assert block.form
    angles = [angle for angle in block.form.angles if angle]
    ends = (crossing.source, crossing.target)
    if block.reads:
        return "it depends on a measured bit"
    if len(crossing.gate_cut.angles) == 3:
        apart = sum(min(costs.offers(*ends, angle)).cost for angle in angles)
        return f"its {len(angles)} rotations one by one would cost {_kappa(apart)}"
    if len(angles) > 1:
        whole = f"; link-free as a whole it would cost {link_free_kappa(block.form.angles):.3g}"
        return f"one of the gate's {len(angles)} rotations" + whole * costs.link_free
    others = [offer for offer in costs.offers(*ends, angles[0]) if offer.gate_cut.way != crossing.gate_cut.way]
    alternatives = ", ".join(f"{offer.gate_cut.way} {_kappa(offer.cost)}" for offer in others)
    return f"θ = {abs(angles[0]):.3g}" + (f"; other ways would cost: {alternatives}" if others else "")
