"""A compiled circuit laid out in time: its noiseless Stim circuit and its measurement records."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence

import cirq
import numpy as np
import stim

from cirq_sparse_noise.simulation.compiler import CompiledMoment, Gates
from cirq_sparse_noise.simulation.readout import Readout
from cirq_sparse_noise.simulation.steps import Feedback, Measure, NeedsSimulator, Reset

# The measurements of a run are few and recur in every circuit.
_MEASUREMENT_CACHE_SIZE = 4096


class Records:
    """A circuit's records, which are its measured bits, in order.

    Attributes:
        measured: For each record, the index of its qubit.
        inverted: For each record, whether it is inverted.
        keys: For each measurement key, the records of each of its measurements.
    """

    def __init__(self) -> None:
        self.measured: list[int] = []
        self.inverted: list[bool] = []
        self.keys: dict[str, list[slice]] = {}

    def add(self, measure: Measure, targets: tuple[int, ...]) -> None:
        """Appends those of a measurement."""
        earlier = self.keys.setdefault(measure.key, [])
        if earlier and (width := earlier[0].stop - earlier[0].start) != len(targets):
            raise ValueError(
                f"The key {measure.key!r} measures {width} qubits and then {len(targets)}. "
                "Give the two measurements different keys."
            )
        earlier.append(slice(len(self.measured), len(self.measured) + len(targets)))
        self.measured += targets
        self.inverted += measure.inverted

    def check(self) -> None:
        """Raises ValueError if there are none."""
        if not self.keys:
            raise ValueError(
                "The circuit has no measurements to sample. Add cirq.measure(...). If it was "
                'written with gates="aqt", whose sampler adds its own, simulate without that.'
            )

    def misread_chances(self, readout: Readout, qubits: Sequence[cirq.Qid]) -> np.ndarray:
        """(records, 2): the probability that each is misread when it should be 0 and 1."""
        chances = readout.chances([qubits[i] for i in self.measured])
        chances[self.inverted] = chances[self.inverted, ::-1]
        return chances


class Program(Records):
    """The layers of a circuit, without its single-qubit Paulis and its noise.

    Attributes:
        circuit: The layers, for Stim.
        controls: For each classically controlled Pauli in turn, the record that it reads.
    """

    def __init__(self, moments: Iterable[CompiledMoment]) -> None:
        super().__init__()
        self.circuit = stim.Circuit()
        self.controls: list[int] = []
        for moment in moments:
            for stage in moment.layer.stages:
                if isinstance(stage, Gates):
                    self.circuit += stage.circuit
                elif isinstance(stage[0], Measure):
                    self.add(stage[0], stage[1])
                    self.circuit += _measurement(stage[0].inverted, stage[1])
                elif isinstance(stage[0], Feedback):
                    self._control(stage[0], stage[1][0])
                elif isinstance(stage[0], Reset):
                    self.circuit += stim.Circuit(f"R {stage[1][0]}")
        self.check()

    def _control(self, feedback: Feedback, target: int) -> None:
        earlier = self.keys.get(feedback.key, [])
        if not -len(earlier) <= feedback.index < len(earlier):
            raise ValueError(
                f"A classical control reads the key {feedback.key!r} before it is measured."
            )
        records = earlier[feedback.index]
        if records.stop - records.start != 1:
            raise NeedsSimulator(f"a classical control reads the several bits of {feedback.key!r}")
        self.controls.append(records.start)
        back = records.start - len(self.measured)
        self.circuit += stim.Circuit(f"C{'IXYZ'[feedback.code]} rec[{back}] {target}")


@functools.lru_cache(_MEASUREMENT_CACHE_SIZE)
def _measurement(inverted: tuple[bool, ...], targets: tuple[int, ...]) -> stim.Circuit:
    words = ("!" * bool(flag) + str(q) for flag, q in zip(inverted, targets, strict=True))
    return stim.Circuit("M " + " ".join(words))
