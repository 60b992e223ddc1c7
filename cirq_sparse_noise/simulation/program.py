"""A compiled circuit laid out in time: its noiseless Stim circuit and its measurement records."""

from __future__ import annotations

import functools
from collections.abc import Iterable

import stim

from cirq_sparse_noise.simulation.compiler import CompiledMoment, Gates
from cirq_sparse_noise.simulation.steps import Feedback, Measure, Reset

# The measurements of a run are few and recur in every circuit.
_MEASUREMENT_CACHE_SIZE = 4096


class Program:
    """The layers of a circuit, without its single-qubit Paulis and its noise.

    Attributes:
        circuit: The layers, for Stim.
        measured: For each record, which is one measured bit, its qubit.
        inverted: For each record, whether it is inverted.
        keys: For each measurement key, the records of each of its measurements.
        controls: For each classically controlled Pauli in turn, the record that it reads.
    """

    def __init__(self, moments: Iterable[CompiledMoment]) -> None:
        self.circuit = stim.Circuit()
        self.measured: list[int] = []
        self.inverted: list[bool] = []
        self.keys: dict[str, list[slice]] = {}
        self.controls: list[int] = []
        for moment in moments:
            for stage in moment.layer.stages:
                if isinstance(stage, Gates):
                    self.circuit += stage.circuit
                elif isinstance(stage[0], Measure):
                    self._measure(stage[0], stage[1])
                elif isinstance(stage[0], Feedback):
                    self._control(stage[0], stage[1][0])
                elif isinstance(stage[0], Reset):
                    self.circuit += stim.Circuit(f"R {stage[1][0]}")
        if not self.keys:
            raise ValueError(
                "The circuit has no measurements to sample. Add cirq.measure(...). If it was "
                'written with gates="aqt", whose sampler adds its own, simulate without that.'
            )

    def _measure(self, measure: Measure, targets: tuple[int, ...]) -> None:
        earlier = self.keys.setdefault(measure.key, [])
        if earlier and (width := earlier[0].stop - earlier[0].start) != len(targets):
            raise ValueError(
                f"The key {measure.key!r} measures {width} qubits and then {len(targets)}. "
                "Give the two measurements different keys."
            )
        earlier.append(slice(len(self.measured), len(self.measured) + len(targets)))
        self.measured += targets
        self.inverted += measure.inverted
        self.circuit += _measurement(measure.inverted, targets)

    def _control(self, feedback: Feedback, target: int) -> None:
        earlier = self.keys.get(feedback.key, [])
        if not -len(earlier) <= feedback.index < len(earlier):
            raise ValueError(
                f"A classical control reads the key {feedback.key!r} before it is measured."
            )
        records = earlier[feedback.index]
        if records.stop - records.start != 1:
            raise ValueError(
                f"A classical control reads the key {feedback.key!r}, which has several qubits. "
                "PauliNoiseSampler needs a key of one qubit there."
            )
        self.controls.append(records.start)
        back = records.start - len(self.measured)
        self.circuit += stim.Circuit(f"C{'IXYZ'[feedback.code]} rec[{back}] {target}")


@functools.lru_cache(_MEASUREMENT_CACHE_SIZE)
def _measurement(inverted: tuple[bool, ...], targets: tuple[int, ...]) -> stim.Circuit:
    words = ("!" * bool(flag) + str(q) for flag, q in zip(inverted, targets, strict=True))
    return stim.Circuit("M " + " ".join(words))
