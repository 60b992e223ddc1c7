"""Runs a circuit of any gates under Pauli noise, on a simulator that knows nothing of the noise.

Each shot's errors are drawn first, and `Frames` sorts the shots by the Paulis that the simulator
has to apply. Each such variant of the circuit then runs once, with its number of shots.
"""

from __future__ import annotations

import collections
from collections.abc import Iterator, Sequence

import cirq
import numpy as np

from cirq_sparse_noise._support.arguments import checked_qubits
from cirq_sparse_noise._support.progress import progress_bar
from cirq_sparse_noise.circuits.operations import is_measurement, is_reset
from cirq_sparse_noise.models.exports import PAULI_GATES
from cirq_sparse_noise.models.protocol import Noise
from cirq_sparse_noise.simulation import steps
from cirq_sparse_noise.simulation.flips import Source
from cirq_sparse_noise.simulation.frames import MAX_PASSED_QUBITS, Frames, Insertion
from cirq_sparse_noise.simulation.program import Records
from cirq_sparse_noise.simulation.readout import Readout, misread

# The key of the one measurement that the simulator makes at the end, and the stem of the others.
_KEY = "_simulated"


class Variants:
    """A circuit, ready to be run with different Paulis inserted.

    Args:
        qubits: The qubits that the sources index.
        moments: The circuit, with its subcircuits unrolled.
        sources: `sources[i]` strike after `moments[i]`.
        readout: The readout error.

    Attributes:
        records: The circuit's measured bits.
        width: How many qubits the simulator must hold.
    """

    def __init__(
        self,
        qubits: Sequence[cirq.Qid],
        moments: Sequence[cirq.Moment],
        sources: Sequence[Sequence[Source]],
        readout: Readout,
    ) -> None:
        self._qubits, self._readout = qubits, readout
        self._moments: list[tuple[Sequence[cirq.Operation], Sequence[Source]]] = []
        for moment, striking in zip(moments, sources, strict=True):
            *first, last = _plain_moments(moment)
            self._moments += [*((part, ()) for part in first), (last, striking)]
        operations = [op for moment, _ in self._moments for op in moment]
        self._read_keys = {str(key) for op in operations for key in cirq.control_keys(op)}
        self._last_place = {
            qubit: place
            for place, (moment, _) in enumerate(self._moments)
            for op in moment
            if steps.pauli_noise_of(op.gate) is None
            for qubit in op.qubits
        }
        self.width = len(self._last_place)
        self._position = {qubit: i for i, qubit in enumerate(self._last_place)}
        self.records = Records()
        # For each record, where the simulator reports it: the key, its use, and the qubit's place.
        self._reported: list[tuple[str, int, int]] = []
        self._final: list[cirq.Qid] = []
        self._noiseless = [self._for_simulator(place) for place in range(len(self._moments))]
        self.records.check()
        self._ending = [cirq.Moment(cirq.measure(*self._final, key=_KEY))] if self._final else []
        checked_qubits(self._position)

    def sample(self, shots: int, simulator: cirq.Sampler, rng: np.random.Generator) -> np.ndarray:
        """The records (shots, records) of independent shots."""
        frames = self._draw(shots, rng)
        # A simulator may list its shots by outcome, so they are dealt out at random.
        shuffled = rng.permutation(shots)
        order = shuffled[np.argsort(frames.variant_of[shuffled], kind="stable")]
        variants, starts = np.unique(frames.variant_of[order], return_index=True)
        bits = np.empty((shots, len(self._reported)), np.uint8)
        with progress_bar("Simulating", len(variants), "circuits") as bar:
            for variant, own in zip(variants, np.split(order, starts[1:]), strict=True):
                circuit = self._with_paulis(frames.variants[variant])
                found = simulator.run(circuit, repetitions=len(own)).records
                bits[own] = np.transpose([found[key][:, use, i] for key, use, i in self._reported])
                bar.update()
        # The simulator has misread and inverted those records that a classical control reads.
        is_raw = np.array([key not in self._read_keys for key, _, _ in self._reported])
        bits ^= np.transpose(frames.flips) ^ (self.records.inverted & is_raw)
        chances = self.records.misread_chances(self._readout, list(self._position))
        misread(bits, chances * is_raw[:, None], {}, rng)
        return bits

    def _for_simulator(self, place: int) -> list[cirq.Moment]:
        """One moment without its Pauli noise, and without the measurements that can wait."""
        kept: list[cirq.Operation] = []
        for op in self._moments[place][0]:
            if isinstance(op.gate, cirq.MeasurementGate):
                kept += self._measurements(op.gate, op.qubits, place)
            elif steps.pauli_noise_of(op.gate) is None:
                kept.append(op)
        if any(map(is_measurement, kept)):  # qsim reports those of one moment in its own order.
            return [cirq.Moment.from_ops(op) for op in kept]
        return [cirq.Moment.from_ops(*kept)]

    def _measurements(
        self, gate: cirq.MeasurementGate, qubits: Sequence[cirq.Qid], place: int
    ) -> Iterator[cirq.Operation]:
        """Notes a measurement's records, and gives what the simulator must measure right here."""
        use = len(self.records.keys.get(gate.key, ()))
        self.records.add(steps.measure_of(gate), tuple(self._position[qubit] for qubit in qubits))
        if gate.key in self._read_keys:
            self._reported += [(gate.key, use, i) for i in range(len(qubits))]
            confusion: dict[tuple[int, ...], np.ndarray] = {
                (i,): np.array([[1 - up, up], [down, 1 - down]])
                for i, (up, down) in enumerate(self._readout.chances(qubits))
                if up or down
            }
            mask = gate.invert_mask
            yield cirq.measure(*qubits, key=gate.mkey, invert_mask=mask, confusion_map=confusion)
            return
        for qubit in qubits:
            if self._last_place[qubit] == place:
                self._reported.append((_KEY, 0, len(self._final)))
                self._final.append(qubit)
            else:
                self._reported.append((key := f"{_KEY}_{len(self._reported)}", 0, 0))
                yield cirq.measure(qubit, key=key)

    def _draw(self, shots: int, rng: np.random.Generator) -> Frames:
        """Draws every shot's errors, and carries them to the end."""
        frames, n = Frames(shots), len(self._qubits)

        def errors(model: Noise) -> np.ndarray:
            return model.sample_errors(shots, seed=rng).T

        for place, (operations, sources) in enumerate(self._moments):
            for op in operations:
                if (own := steps.pauli_noise_of(op.gate)) is None:
                    self._move(frames, place, op)
                    continue
                for qubit, codes in zip(op.qubits, errors(own), strict=True):
                    frames.strike(qubit, codes)
            for model, targets in sources:
                for target, codes in zip(targets, errors(model), strict=True):
                    act = frames.strike if target < n else frames.flip_record
                    act(self._qubits[target % n], codes)
        return frames

    def _move(self, frames: Frames, place: int, op: cirq.Operation) -> None:
        if is_measurement(op):
            if cirq.measurement_key_name(op) in self._read_keys:
                frames.hand_over(place, op.qubits)
            for qubit in op.qubits:
                frames.measure(qubit)
        elif is_reset(op):
            frames.reset(*op.qubits)
        elif len(op.qubits) <= MAX_PASSED_QUBITS and (u := cirq.unitary(op, None)) is not None:
            frames.pass_gate(place, op.qubits, u)
        else:
            frames.hand_over(place, op.qubits)

    def _with_paulis(self, insertions: Sequence[Insertion]) -> cirq.Circuit:
        paulis = collections.defaultdict(list)
        for place, qubit, code in insertions:
            paulis[place].append(PAULI_GATES[code].on(qubit))
        moments = []
        for place, own in enumerate(self._noiseless):
            moments += [cirq.Moment.from_ops(*paulis[place]), *own] if place in paulis else own
        return cirq.Circuit.from_moments(*moments, *self._ending)


def _plain_moments(moment: cirq.Moment) -> list[Sequence[cirq.Operation]]:
    """A moment as one or more, whose measurements and resets are all Cirq's plain ones."""
    parts = [list(_plain(op)) for op in moment]
    operations = [op for part in parts for op in part]
    if all(len(part) <= 1 for part in parts):
        return [operations]
    return [part.operations for part in cirq.Circuit(operations)]


def _plain(op: cirq.Operation) -> Iterator[cirq.Operation]:
    op = op.untagged
    if not op.qubits or steps.does_nothing(op.gate):
        return
    steps.check_resolved(op)
    if is_measurement(op) or steps.pauli_noise_of(op.gate) is not None:
        yield op
    elif is_reset(op):
        yield from cirq.reset_each(*op.qubits)
    elif cirq.has_unitary(op) or cirq.control_keys(op):
        yield op
    elif (parts := cirq.decompose_once(op, None)) is not None:
        for part in parts:
            yield from _plain(part)
    elif cirq.has_kraus(op) and not cirq.is_measurement(op):
        yield op
    else:
        raise ValueError(
            f"PauliNoiseSampler cannot run {op}: it is not a gate, a measurement, a reset or a "
            "channel without a key. Write it in those."
        )
