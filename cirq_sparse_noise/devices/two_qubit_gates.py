"""The two-qubit gates from which a basis change can make its CZ, and which of them a device has."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import cirq

QubitPair = tuple[cirq.Qid, cirq.Qid]


class CzRecipe(NamedTuple):
    """CZ in terms of another gate.

    Attributes:
        gate: Makes that gate.
        steps: In time order: None for the gate, or the indices of a Clifford for each qubit.
        is_clifford: Whether the gate is a Clifford, which a stabilizer simulator needs.
    """

    gate: Callable[[], cirq.Gate]
    steps: tuple[tuple[int, int] | None, ...]
    is_clifford: bool = True


def ionq_gates() -> Any:
    """The module `cirq_ionq`, which holds IonQ's native gates."""
    try:
        return importlib.import_module("cirq_ionq")
    except ImportError as error:
        raise ImportError("IonQ's native gates need its client: pip install cirq-ionq.") from error


_FROM_XX, _FROM_ZZ = ((9, 9), None, (23, 23)), (None, (5, 5))

# Those that any device may have, the cheapest first. An X between two √iSWAPs cancels their YY.
_COMMON = {
    "cz": CzRecipe(lambda: cirq.CZ, (None,)),
    "cnot": CzRecipe(lambda: cirq.CNOT, ((0, 9), None, (0, 11))),
    "zz": CzRecipe(lambda: cirq.ZZ**0.5, _FROM_ZZ),
    "xx": CzRecipe(lambda: cirq.XX**0.5, _FROM_XX),
    "iswap": CzRecipe(lambda: cirq.ISWAP, ((0, 8), None, (8, 0), None, (4, 12))),
    "sqrt_iswap": CzRecipe(lambda: cirq.SQRT_ISWAP, ((9, 9), None, (1, 0), None, (23, 15)), False),
    "sqrt_iswap_inv": CzRecipe(
        lambda: cirq.SQRT_ISWAP_INV, ((9, 9), None, (1, 0), None, (15, 23)), False
    ),
}
CZ_RECIPES = _COMMON | {
    "ionq_ms": CzRecipe(lambda: ionq_gates().MSGate(phi0=0, phi1=0), _FROM_XX),
    "ionq_zz": CzRecipe(lambda: ionq_gates().ZZGate(theta=0.25), _FROM_ZZ),
}


def takes(device: cirq.Device, *operations: cirq.Operation) -> bool:
    """Whether the device accepts the operations as one moment."""
    try:
        device.validate_moment(cirq.Moment(operations))
    except (ValueError, NotImplementedError):
        return False
    return True


def native_pairs(
    device: cirq.Device, pairs: Iterable[QubitPair], *, clifford: bool = False
) -> tuple[str, list[QubitPair]]:
    """The recipe whose gate the device takes on the most pairs, and those pairs.

    Each pair is in the order that the gate needs. If it takes none, that is "cz" on no pairs.
    With `clifford`, only Clifford gates count.
    """
    listed = list(pairs)
    best: tuple[str, list[QubitPair]] = "cz", []
    for name, recipe in _COMMON.items():
        if len(best[1]) == len(listed):
            break
        if clifford and not recipe.is_clifford:
            continue
        gate = recipe.gate()
        orders = (
            next((pair for pair in ((a, b), (b, a)) if takes(device, gate(*pair))), None)
            for a, b in listed
        )
        if len(taken := [pair for pair in orders if pair]) > len(best[1]):
            best = name, taken
    return best
