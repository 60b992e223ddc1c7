"""Finds the gates that make a Clifford only together, as two √iSWAPs on one pair do."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import cirq

from cirq_sparse_noise.circuits.operations import described, tableau_of
from cirq_sparse_noise.circuits.reading import COMPILE_TO_CZ, Step

# Hardware builds a Clifford from at most three two-qubit gates, with a few single-qubit gates on
# each qubit between them. A far longer run is a whole circuit, which should be compiled.
_LONGEST_RUN = 32


def with_clifford_gates(steps: Sequence[Step]) -> list[Step]:
    """The steps, with a Clifford as every one of the kind "gate".

    A gate that is not Clifford is fused with the next ones on its pair, until their product is.
    They become one subcircuit, which is twirled as a whole and unrolled again before it runs.

    Raises:
        ValueError: If some gate is part of no such product.
    """
    runs: list[list[Step]] = []
    unfinished: dict[cirq.Qid, list[Step]] = {}
    for step in steps:
        qubits = step.operation.qubits
        if unfinished and (run := next(filter(None, map(unfinished.get, qubits)), None)):
            pair = run[0].operation.qubits
            if step.kind not in ("single", "gate") or not set(qubits) <= set(pair):
                raise _not_clifford(run[0])
            run.append(step)
            if step.kind == "gate" and tableau_of(_fused(run).operation) is not None:
                del unfinished[pair[0]], unfinished[pair[1]]
            continue
        runs.append([step])
        if step.kind == "gate" and tableau_of(step.operation) is None:
            if len(qubits) != 2:
                raise _not_clifford(step)
            unfinished.update(dict.fromkeys(qubits, runs[-1]))
    if unfinished:
        raise _not_clifford(next(iter(unfinished.values()))[0])
    return [run[0] if len(run) == 1 else _fused(run) for run in runs]


def _fused(run: Sequence[Step]) -> Step:
    if len(run) > _LONGEST_RUN:
        raise _not_clifford(run[0])
    subcircuit = cirq.CircuitOperation(cirq.FrozenCircuit(step.operation for step in run))
    tags = tuple(dict.fromkeys(tag for step in run for tag in step.moment_tags))
    return dataclasses.replace(run[0], operation=subcircuit, moment_tags=tags)


def _not_clifford(step: Step) -> ValueError:
    if len(step.operation.qubits) == 1:
        return ValueError(
            f"circuit has {described(step.source)}, whose tag says to leave it alone, but only a "
            "Clifford gate can be twirled from outside. Remove the tag."
        )
    return ValueError(f"circuit has a non-Clifford gate, {described(step.source)}. {COMPILE_TO_CZ}")
