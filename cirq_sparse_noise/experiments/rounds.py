"""The rounds of a cycle that measures or resets: their twirls, keys, and their bits folded up."""

from __future__ import annotations

import cirq
import numpy as np

from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.circuits.operations import is_measurement
from cirq_sparse_noise.devices.readings import round_key
from cirq_sparse_noise.experiments.designs.design import Design


class Rounds:
    """What a sequence does on the qubits that its cycle measures or resets.

    They stay in the states 0 and 1 throughout, whatever the basis. A shot's many records of one
    qubit are then folded into the one bit that the basis would report, were the record's and the
    state's flips the Pauli errors that `measuring_cycles` letters them as.

    Raises:
        ValueError: If the design entangles one of those qubits.
    """

    def __init__(self, design: Design, cycle: Cycle) -> None:
        position = {qubit: i for i, qubit in enumerate(cycle.qubits)}
        self._design, self._moments = design, tuple(cycle.circuit or ())
        only_reset = [qubit for qubit in cycle.reset if qubit not in cycle.measured]
        self._places = np.array([position[q] for q in (*cycle.measured, *only_reset)])
        self._resets = np.array([q in cycle.reset for q in (*cycle.measured, *only_reset)])
        self._widths = [len(op.qubits) for m in self._moments for op in m if is_measurement(op)]
        self._keyed: dict[int, list[cirq.Moment]] = {}
        for entangler in {basis._entangler for basis in design.bases}:
            if any(g.ndim == 1 or np.isin(g, self._places).any() for g in entangler.layers):
                raise ValueError(
                    "design has gates on a qubit that the cycle measures or resets. Give the "
                    "qubits in place of the design, or leave out design=, for one that has none."
                )

    def moments(self, step: int) -> list[cirq.Moment]:
        """The cycle, with the keys of one round and without invert masks."""
        if step not in self._keyed:
            keys = (round_key(step, part) for part in range(len(self._widths)))

            def keyed(op: cirq.Operation) -> cirq.Operation:
                return cirq.measure(*op.qubits, key=next(keys)).with_tags(*op.tags)

            self._keyed[step] = [
                cirq.Moment([keyed(op) if is_measurement(op) else op for op in m], tags=m.tags)
                for m in self._moments
            ]
        return self._keyed[step]

    def keys(self, length: int) -> list[tuple[str, int]]:
        """The key and width of each measurement in so many rounds."""
        parts = list(enumerate(self._widths))
        return [(round_key(step, part), width) for step in range(length) for part, width in parts]

    def steer(
        self, rows: np.ndarray, paulis: np.ndarray, experiment: int, outcome: np.ndarray
    ) -> None:
        """Overwrites these qubits' gates in rows (length + 2, n). `paulis` give the phases."""
        own = paulis[:, self._places]
        states = self._states(experiment, len(rows) - 2, outcome)
        reached = np.vstack([own[:1] >> 1, states, outcome[self._places] != 0]).astype(np.uint8)
        left = np.vstack([0 * reached[:1], reached[:1], states * ~self._resets])
        rows[:, self._places] = reached ^ left ^ 3 * (own & 1)

    def folded(
        self, bits: np.ndarray, experiment: int, length: int, outcome: np.ndarray
    ) -> np.ndarray:
        """All the bits (shots, bits) as one for each qubit. Without noise they are `outcome`."""
        count, n = sum(self._widths), len(outcome)
        final, places = bits[:, -n:].copy(), self._places[:count]
        if count:
            records = bits[:, :-n].reshape(len(bits), length // 2, 2 * count)
            states = self._states(experiment, length, outcome)[:, :count]
            wrong = np.bitwise_xor.reduce(records, axis=1)
            wrong ^= np.bitwise_xor.reduce(states.reshape(length // 2, -1), axis=0)
            # The length is even, so the last round is among the `late` ones.
            early, late = wrong[:, :count], wrong[:, count:]
            resets = self._resets[:count]
            x = final[:, places] ^ outcome[places] ^ early * resets
            z = late ^ early * ~resets
            axes = self._design.bases[experiment]._axes[places]
            final[:, places] = outcome[places] ^ x * (axes != 1) ^ z * (axes != 3)
        return final

    def _states(self, experiment: int, length: int, outcome: np.ndarray) -> np.ndarray:
        """Bits (length, qubits) as each round meets them; the opposite for a pair's other half."""
        flipped = np.uint8(outcome[0] != 0)
        key = [experiment, length, *np.packbits((outcome != 0) ^ flipped).tolist()]
        shape = (length, len(self._places))
        return np.random.default_rng(key).integers(2, size=shape, dtype=np.uint8) ^ flipped
