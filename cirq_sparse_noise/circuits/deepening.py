"""Tells the user when few distinct layers have cost much depth."""

from __future__ import annotations

import inspect
import warnings

from cirq_sparse_noise.circuits.layered_circuit import LayeredCircuit

# In every layer all the qubits decohere and get a twirl's gate, so that part of a circuit's error
# grows as its depth. Half as much again is far more than the error bar of any prediction.
_MUCH_DEEPER = 1.5

# A square grid needs four layers to use each coupler once. To add no more than that is the ordinary
# cost of sorting a short circuit, however large a share of its depth.
_FEW_LAYERS = 4


def warn_if_much_deeper(cut: LayeredCircuit) -> None:
    """Warns, at the user's own line, if a cut has many more layers of gates than its circuit."""
    before, after = cut.gate_depths
    if after > max(_MUCH_DEEPER * before, before + _FEW_LAYERS):
        warnings.warn(
            f"Cutting the circuit into {len(cut.distinct):,} distinct layers made it deeper, from "
            f"{before:,} layers of two-qubit gates to {after:,}, and every layer adds noise. To "
            "keep its depth, learn and run csn.layered(circuit, keep_depth=True) instead, which "
            "may have more distinct layers to learn.",
            stacklevel=_users_level(),
        )


def _users_level() -> int:
    """The caller's `stacklevel` for the first frame outside this package and Cirq's wrappers."""
    level, frame = 0, inspect.currentframe()
    own = ("cirq", "cirq_sparse_noise")
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in own:
        level, frame = level + 1, frame.f_back
    return level
