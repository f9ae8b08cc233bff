"""Why each cut is of its kind, in words."""

import math
from collections.abc import Sequence

from ...theory.decompositions.link_free import link_free_kappa
from ..cut_costs import CutCosts
from ..fragments import CutGroup
from ..gate_cut_assignment import cheapest_unshared
from .search import Candidate

__all__ = ["of_gates", "of_wires"]

_MAX_EXPONENT = 700  # math.exp overflows a little above this
_WEYL_ANGLES = 3  # of a gate that is cut as a whole


def _format_kappa(cost: float) -> str:
    return f"{math.exp(min(cost, _MAX_EXPONENT)):.3g}"


def of_wires(candidates: Sequence[Candidate]) -> str:
    """Explain why the first candidate cuts wires, by comparing it with the best that cuts only gates."""
    rivals = (
        candidate for candidate in candidates if all(crossing.gate_cut for crossing in candidate.cut_circuit.crossings)
    )
    if rival := next(rivals, None):
        with_wire_cuts = _format_kappa(candidates[0].cost)
        return f"the circuit costs {with_wire_cuts} with it, and {_format_kappa(rival.cost)} with gate cuts alone"
    return "only wire cuts were to be used"


def of_gates(candidate: Candidate, crossing: CutGroup, costs: CutCosts) -> str:
    """Explain the kind of a gate cut. The alternatives' costs include the decoherence of an idle control."""
    assert crossing.gate_cut
    cut_circuit = candidate.cut_circuit
    numbers = crossing.anchors[0].blocks
    if len(numbers) > 1:
        apart = sum(cheapest_unshared(cut_circuit.blocks.all[n], cut_circuit.nodes[n], costs)[0] for n in numbers)
        return f"{len(numbers)} gates share one control; one by one they would cost {_format_kappa(apart)}"
    block = cut_circuit.blocks.all[numbers[0]]
    assert block.form
    angles = [angle for angle in block.form.angles if angle]
    ends = (crossing.source, crossing.target)
    if block.reads:
        return "it depends on a measured bit"
    if len(crossing.gate_cut.angles) == _WEYL_ANGLES:
        apart = sum(min(costs.rzz_options(*ends, angle)).cost for angle in angles)
        return f"its {len(angles)} rotations one by one would cost {_format_kappa(apart)}"
    if len(angles) > 1:
        reason = f"one of the gate's {len(angles)} rotations"
        if costs.link_free:
            reason += f"; link-free as a whole it would cost {link_free_kappa(block.form.angles):.3g}"
        return reason
    others = [option for option in costs.rzz_options(*ends, angles[0]) if option.gate_cut.way != crossing.gate_cut.way]
    alternatives = ", ".join(f"{option.gate_cut.way} {_format_kappa(option.cost)}" for option in others)
    return f"θ = {abs(angles[0]):.3g}" + (f"; other ways would cost: {alternatives}" if others else "")
