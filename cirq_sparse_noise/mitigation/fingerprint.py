"""A hash of what a mitigation's circuits do, by which a folder knows the call that it belongs to.

Rounding, measurement keys and the way in which a single-qubit gate is written leave it alone.
"""

from __future__ import annotations

import hashlib
import warnings
from typing import Any

import numpy as np

from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.merging import matrix
from cirq_sparse_noise.circuits.operations import tableau_of
from cirq_sparse_noise.experiments.setup import MitigationSetup, Setup
from cirq_sparse_noise.mitigation.part import MitigationBuilder
from cirq_sparse_noise.mitigation.plan import MitigationPlan

VERSION = 2

# Gates are compared to this many parts, far finer than hardware and far coarser than rounding.
_RESOLUTION = 1e6


def setup_of(plan: MitigationPlan, builder: MitigationBuilder, stored: Setup | None) -> Setup:
    """The fingerprint of some circuits, in the version of the one that their folder has, if any."""
    first = _first_fingerprint(plan, builder)
    layered = plan.groups[0].layered
    if stored == MitigationSetup(first, version=1):
        if any(not layer.is_unitary or layer != layer.untagged for layer in layered.distinct):
            warnings.warn(
                "This folder was written by version 1.1.0, which did not record which qubits a "
                "layer measures and which it resets, nor their tags. Its shots are taken to be of "
                "this circuit. If they may be of another, use a new folder.",
                stacklevel=3,
            )
        return MitigationSetup(first, version=1)
    names = {layer: _full_name(layer) for layer in (*layered.distinct, plan.readout)}
    lines = [first, repr(layered.row_tags), *(names[x] for x in (*layered.layers, plan.readout))]
    return MitigationSetup(hashlib.sha256("\n".join(lines).encode()).hexdigest(), VERSION)


def _first_fingerprint(plan: MitigationPlan, builder: MitigationBuilder) -> str:
    """Version 1: the twirls, insertions and single-qubit gates, and each layer's gates by name."""
    digest = hashlib.sha256(repr(builder.service.spelling.rotations).encode())
    arrays: list[Any] = [[plan.repetitions], *(circuit.outcome for circuit in builder.planned)]
    in_order = sorted(builder.planned, key=lambda circuit: circuit.sequence)
    for index, group in enumerate(plan.groups):
        for layer in group.layered.layers:
            digest.update(" ".join(map(str, (*layer.gates, *layer.qubits))).encode())
        gates: list[Any] = [op.gate for row in group.layered.singles for op in row]
        unitaries = np.array(list(map(matrix, gates)))
        # U ⊗ U* has no global phase.
        channels = np.einsum("gab,gcd->gabcd", unitaries, unitaries.conj()).view(float)
        arrays.append(np.rint(_RESOLUTION * channels))
        arrays += [builder.insertions[c.seed] for c in in_order if c.experiment == index]
    for array in arrays:
        digest.update(np.asarray(array).astype("<i8").tobytes() + b";")
    return digest.hexdigest()


def _full_name(layer: Layer) -> str:
    """All that tells a layer from another. Two gates may share a name, but not also a tableau."""
    gates = [(str(gate.untagged), gate.tags, str(tableau_of(gate))) for gate in layer.gates]
    resets = [(type(reset.gate).__name__, reset.qubits, reset.tags) for reset in layer.resets]
    return repr((gates, layer.measured, resets, layer.measurement_tags, layer.moment_tags))
