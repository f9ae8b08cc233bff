"""OpenQASM 3's gates and modifiers as matrices, from the specification's formulas. The first qubit is the highest."""

import numpy as np
from scipy.linalg import block_diag, expm

X = np.array([[0, 1], [1, 0]], complex)
Y = np.array([[0, -1j], [1j, 0]])
Z = np.diag([1, -1]).astype(complex)
H = (X + Z) / np.sqrt(2)
SWAP = np.eye(4)[[0, 2, 1, 3]]


def built_in_u(theta, phi, lam):
    turn = np.exp(1j * theta)
    top = [1 + turn, -1j * np.exp(1j * lam) * (1 - turn)]
    bottom = [1j * np.exp(1j * phi) * (1 - turn), np.exp(1j * (phi + lam)) * (1 + turn)]
    return np.array([top, bottom]) / 2


def u3(theta, phi, lam):
    return np.exp(-0.5j * (theta + phi + lam)) * built_in_u(theta, phi, lam)


def p(lam):
    return np.diag([1, np.exp(1j * lam)])


def rotation(axis):
    return lambda theta: expm(-0.5j * theta * axis)


def ctrl(matrix):
    return block_diag(np.eye(len(matrix)), matrix)


def negctrl(matrix):
    return block_diag(matrix, np.eye(len(matrix)))


def power(matrix, exponent):
    """The principal power, in which the eigenvalue −1 has the phase +π."""
    values, vectors = np.linalg.eig(matrix)
    phases = np.where(np.abs(values + 1) < 1e-9, np.pi, np.angle(values))
    return vectors @ np.diag(np.exp(1j * exponent * phases)) @ np.linalg.inv(vectors)


def _fixed(matrix):
    return 0, lambda: matrix


GATES = {  # the number of parameters, and the matrix
    "U": (3, built_in_u),
    "gphase": (1, lambda gamma: np.array([[np.exp(1j * gamma)]])),
    **{name: _fixed(matrix) for name, matrix in {"id": np.eye(2), "x": X, "y": Y, "z": Z, "h": H}.items()},
    **{name: _fixed(p(np.pi / part)) for name, part in {"s": 2, "sdg": -2, "t": 4, "tdg": -4}.items()},
    "sx": _fixed(np.array([[1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j]]) / 2),
    **{name: (1, rotation(axis)) for name, axis in {"rx": X, "ry": Y, "rz": Z}.items()},
    **dict.fromkeys(("p", "phase", "u1"), (1, p)),
    "u2": (2, lambda phi, lam: u3(np.pi / 2, phi, lam)),
    "u3": (3, u3),
    **{name: _fixed(ctrl(matrix)) for name, matrix in {"cx": X, "CX": X, "cy": Y, "cz": Z, "ch": H}.items()},
    **dict.fromkeys(("cp", "cphase"), (1, lambda lam: ctrl(p(lam)))),
    **{
        name: (1, lambda t, axis=axis: ctrl(rotation(axis)(t))) for name, axis in {"crx": X, "cry": Y, "crz": Z}.items()
    },
    "cu": (4, lambda theta, phi, lam, gamma: ctrl(np.exp(1j * (gamma - theta / 2)) * built_in_u(theta, phi, lam))),
    "swap": _fixed(SWAP),
    "ccx": _fixed(ctrl(ctrl(X))),
    "cswap": _fixed(ctrl(SWAP)),
}
MODIFIERS = {
    "ctrl": ctrl,
    "negctrl": negctrl,
    "ctrl(2)": lambda matrix: ctrl(ctrl(matrix)),
    "negctrl(2)": lambda matrix: negctrl(negctrl(matrix)),
    "inv": lambda matrix: matrix.conj().T,
    **{f"pow({k})": lambda matrix, k=k: np.linalg.matrix_power(matrix, k) for k in (0, 3, -2)},
    **{f"pow({k})": lambda matrix, k=k: power(matrix, k) for k in (0.5, -1.3)},
}


def qubits_of(matrix):
    return len(matrix).bit_length() - 1


def applied(matrix, qubits, state):
    """Apply a matrix to some axes of a tensor that has one for each qubit."""
    moved = np.moveaxis(state, qubits, range(len(qubits)))
    product = (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape)
    return np.moveaxis(product, range(len(qubits)), qubits)
