"""The choice between state vectors and a matrix product state."""

from ..joint_state import JointState
from .mps import MpsState
from .statevector import StatevectorState

__all__ = ["with_place"]


def with_place(state: JointState, qubit: str, place: int) -> JointState:
    """Return the state with a new qubit at its place on a line.

    State vectors become a matrix product state with their first such qubit. Compiled mode has no use for places.
    """
    if not isinstance(state, StatevectorState):
        return state
    mps = state if isinstance(state, MpsState) else MpsState.of(state)
    mps.place(qubit, place)
    return mps
