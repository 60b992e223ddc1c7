"""Ways to write any single-qubit gate, and the four Paulis, in a kind of hardware's gates.

A rotation is given as the exponents (x, z, axis) of a `cirq.PhasedXZGate`: Z^-axis, then X^x, then
Z^(axis + z). Each way uses the same number of gates for any exponents, so that all qubits keep
in step and no choice of the twirl takes longer than another.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import cirq

from cirq_sparse_noise.devices.two_qubit_gates import ionq_gates

Gates = tuple[cirq.Gate, ...]


def _x(exponent: float) -> cirq.Gate:
    return cirq.XPowGate(exponent=exponent)


def _y(exponent: float) -> cirq.Gate:
    return cirq.YPowGate(exponent=exponent)


def _z(exponent: float) -> cirq.Gate:
    return cirq.ZPowGate(exponent=exponent)


def _turn(exponent: float, axis: float) -> cirq.Gate:
    return cirq.PhasedXPowGate(exponent=exponent, phase_exponent=axis)


def _phased_xz(x: float, z: float, axis: float) -> Gates:
    return (cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis),)


def _aqt(x: float, z: float, axis: float) -> Gates:
    # AQT takes no negative angle or phase, and Cirq would bring a phase above 1 below 0.
    if (x := x % 2) > 1:
        x, axis = 2 - x, axis + 1
    halves, phase = divmod(axis % 2, 1)
    return _z(halves), _turn(x, phase), _z(z - halves)


def _ionq(x: float, z: float, axis: float) -> Gates:
    # In time order and in half turns, GPI2(c) GPI(b) GPI2(a) = Z^(½ - c) X^(2b - a - c) Z^(a - ½).
    ionq, first, last = ionq_gates(), axis + 0.5, z + axis + 0.5
    return (
        ionq.GPI2Gate(phi=first / 2 % 1),
        ionq.GPIGate(phi=(x + first + last) / 4 % 1),
        ionq.GPI2Gate(phi=last / 2 % 1),
    )


def _rz(exponent: float) -> cirq.Gate:
    return cirq.rz(math.pi * exponent)


# Those that any device may have, the shortest first.
COMMON_ROTATIONS: dict[str, Callable[[float, float, float], Gates]] = {
    "phased_xz": _phased_xz,
    "phased_x": lambda x, z, axis: (_turn(x, axis), _z(z)),
    "phased_x_only": lambda x, z, axis: (_turn(x + 1, axis), _turn(1, axis + z / 2)),
    "zxz": lambda x, z, axis: (_z(-axis), _x(x), _z(axis + z)),
    "rz_rx": lambda x, z, axis: (_rz(-axis), cirq.rx(math.pi * x), _rz(axis + z)),
    "rz_ry": lambda x, z, axis: (_rz(0.5 - axis), cirq.ry(math.pi * x), _rz(axis + z - 0.5)),
    "rz_sqrt_x": lambda x, z, axis: (
        *(_rz(0.5 - axis), _x(0.5), _rz(x + 1)),
        *(_x(0.5), _rz(axis + z + 0.5)),
    ),
}
ROTATIONS = COMMON_ROTATIONS | {"aqt": _aqt, "ionq_native": _ionq}


def _ionq_paulis() -> tuple[Gates, ...]:
    # IonQ has no gate for the identity or Z, so every Pauli is two pulses.
    full, half = ionq_gates().GPIGate, ionq_gates().GPI2Gate
    first = (full(phi=0), half(phi=0), half(phi=0.25), full(phi=0))
    return first, (*first[:3], full(phi=0.25))


# For each moment, the gates for I, X, Y and Z.
COMMON_PAULIS: dict[str, Callable[[], tuple[Gates, ...]]] = {
    "phased_x": lambda: ((_turn(0, 0), _turn(1, 0), _turn(1, 0.5), _z(1)),),
    "powers": lambda: ((_x(0), _x(1), _y(1), _z(1)),),
    "plain": lambda: ((cirq.I, cirq.X, cirq.Y, cirq.Z),),
}
PAULIS = COMMON_PAULIS | {"ionq_native": _ionq_paulis}


def quarter_turn(x: float, z: float, axis: float) -> Gates:
    """A Clifford as a power of X or Y, and then one of Z."""
    turn = _x if axis in (0, 1) else _y
    return turn(x if axis in (0, 0.5) else -x), _z(z)
