"""Which records the Paulis of a circuit flip, found in one pass from its end to its start.

In a Clifford circuit a Pauli flips a fixed set of later records, whatever their values. So a noisy
shot is a noiseless one XORed with the flips of its strikes, at a cost for each strike, not term.
"""

from __future__ import annotations

import collections
import hashlib
from collections.abc import Sequence

import numpy as np

from cirq_sparse_noise.models.base import PauliModel
from cirq_sparse_noise.models.protocol import Noise
from cirq_sparse_noise.pauli import bitsets
from cirq_sparse_noise.pauli.terms import draw_strikes, xor_groups
from cirq_sparse_noise.simulation.compiler import CompiledMoment, Gates
from cirq_sparse_noise.simulation.program import Program
from cirq_sparse_noise.simulation.steps import Feedback, Instruction, Measure, Reset

# A model and the indices of the qubits that it acts on. Among n qubits, they may end with indices
# n + q, which stand for the latest record of qubit q. An X there flips that record.
Source = tuple[Noise, tuple[int, ...]]

# Holds the tables of 30 bases at 1,000 qubits and 7,000 terms.
_MAX_TABLE_BYTES = 192 << 20

# Tables that wait to be drawn from, so that a cycle of up to this order costs one draw for each.
_MAX_WAITING = 32

# For each Pauli code, whether it has an X and a Z component.
_COMPONENTS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], bool)


class FlipTables:
    """A cache of the records that each term of a model flips, for all circuits of a sampler."""

    def __init__(self) -> None:
        self._tables: dict[tuple[bytes, Source], np.ndarray] = {}
        self._components: dict[Source, tuple[np.ndarray, np.ndarray]] = {}
        self._bytes = 0

    def table(self, source: Source, responses: np.ndarray, digest: bytes) -> np.ndarray:
        """Packed records (words, terms), from those of each component and their digest."""
        if (table := self._tables.get((digest, source))) is not None:
            return table
        if self._bytes > _MAX_TABLE_BYTES:
            self._tables, self._components, self._bytes = {}, {}, 0
        if (groups := self._components.get(source)) is None:
            codes, targets = source[0]._codes, np.array(source[1])
            terms, qubits = np.nonzero(codes)
            letters, parts = np.nonzero(_COMPONENTS[codes[terms, qubits]])
            ends = np.cumsum(np.bincount(terms[letters], minlength=len(codes)))
            groups = self._components[source] = 2 * targets[qubits[letters]] + parts, ends
        table = self._tables[digest, source] = xor_groups(responses, *groups)
        self._bytes += table.nbytes + 1024  # The key and the array's header.
        return table


class Flips:
    """The flips of one circuit's records.

    Attributes:
        words: Packed records (words, shots), from the circuit's own Paulis and the strikes.
        knock_on: For each record that a classical control reads, the packed later records
            (words,) that change when it is misread.
    """

    def __init__(
        self,
        program: Program,
        moments: Sequence[CompiledMoment],
        sources: Sequence[Sequence[Source]],
        width: int,
        shots: int,
        tables: FlipTables,
        rng: np.random.Generator,
    ) -> None:
        """`sources[i]` strike after `moments[i]`, which act on `width` qubits."""
        self._records, self._controls = len(program.measured), list(program.controls)
        self.words = np.zeros((bitsets.word_count(self._records), shots), np.uint64)
        self.knock_on: dict[int, np.ndarray] = {}
        self._tables, self._rng = tables, rng
        self._measured, self._width = program.measured, width
        # Column c: the records that component c would flip if it struck at the present point.
        self._responses = np.zeros((len(self.words), 2 * width), np.uint64)
        self._digest: bytes | None = None
        self._certain = np.zeros(len(self.words), np.uint64)
        self._paulis: list[np.ndarray] = []
        self._waiting: dict[tuple[bytes, Source], np.ndarray] = {}
        self._times: collections.Counter[tuple[bytes, Source]] = collections.Counter()

        for moment, striking in zip(reversed(moments), reversed(sources), strict=True):
            for source in striking:
                self._strike(source)
            self._paulis.append(moment.paulis)
            if moment.layer.stages:
                self._settle_paulis()
                for stage in reversed(moment.layer.stages):
                    self._step_back(stage)
        self._settle_paulis()
        self._draw()
        self.words ^= self._certain[:, None]

    def _step_back(self, stage: Gates | Instruction) -> None:
        responses = self._responses
        if isinstance(stage, Gates):
            responses[:, stage.components] = xor_groups(responses, stage.members, stage.ends)
            self._digest = None
            return
        action, targets = stage
        if isinstance(action, PauliModel):
            self._strike((action, targets))
            return
        self._digest = None
        if isinstance(action, Measure):
            self._records -= len(targets)
            records, xs = self._records + np.arange(len(targets)), 2 * np.array(targets)
            responses[records >> 6, xs] ^= np.uint64(1) << (records & 63).astype(np.uint64)
            if self._records in self.knock_on:
                responses[:, xs[0]] ^= self.knock_on[self._records]
        elif isinstance(action, Reset):
            responses[:, 2 * targets[0] : 2 * targets[0] + 2] = 0
        elif isinstance(action, Feedback):
            record = self._controls.pop()
            flipped = self._flipped_by(np.array([4 * targets[0] + action.code]))
            self.knock_on[record] = self.knock_on.get(record, np.uint64(0)) ^ flipped

    def _flipped_by(self, paulis: np.ndarray) -> np.ndarray:
        """The records that Paulis, each 4 * qubit + code, flip together."""
        counts = np.bincount(paulis, minlength=2 * self._responses.shape[1]).reshape(-1, 4)
        odd = (counts[:, 1:3] + counts[:, 2:]).ravel() & 1  # X is in codes 1, 2 and Z in 2, 3.
        return np.bitwise_xor.reduce(self._responses[:, odd == 1], axis=1)

    def _settle_paulis(self) -> None:
        if self._paulis:
            self._certain ^= self._flipped_by(np.concatenate(self._paulis))
            self._paulis = []

    def _strike(self, source: Source) -> None:
        responses = self._responses
        if source[1][-1] >= self._width:
            responses = np.hstack([responses, self._of_latest_records(source[1])])
            digest = _digest(responses)
        else:
            digest = self._digest = self._digest or _digest(responses)
        if (key := (digest, source)) not in self._waiting:
            if len(self._waiting) == _MAX_WAITING:
                self._draw()
            self._waiting[key] = self._tables.table(source, responses, digest)
        self._times[key] += 1

    def _of_latest_records(self, targets: Sequence[int]) -> np.ndarray:
        """Responses (words, 2 * width) for those of a source's targets that stand for records."""
        responses = np.zeros_like(self._responses)
        wanted = {target - self._width for target in targets if target >= self._width}
        record = self._records
        while wanted:
            record -= 1
            if (qubit := self._measured[record]) in wanted:
                wanted.remove(qubit)
                responses[record >> 6, 2 * qubit] = 1 << (record & 63)
        return responses

    def _draw(self) -> None:
        for key, table in self._waiting.items():
            model = key[1][0]
            counts = model._strike_counts(self._times[key], self.words.shape[1], self._rng)
            self.words ^= draw_strikes(table, model._strike_rates, counts, self._rng)
        self._waiting, self._times = {}, collections.Counter()


def _digest(responses: np.ndarray) -> bytes:
    return hashlib.sha256(responses.data).digest() + b"%d" % len(responses)
