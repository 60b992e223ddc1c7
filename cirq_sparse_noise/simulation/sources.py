"""Which of a sampler's models strike after each moment of a circuit."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise.models import placement
from cirq_sparse_noise.models.forms import PauliLindbladModel
from cirq_sparse_noise.models.injection import PauliNoiseModel
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.terms import Terms
from cirq_sparse_noise.simulation.flips import Source

# Sums of models that are kept. That of a layer on 100 qubits takes about 100 kB.
_MAX_SUMS = 512


class PlacedModels:
    """Models, each with the `after` option that chooses its moments.

    Attributes:
        qubits: Those of all the models. A `Source` indexes these.
    """

    def __init__(self, noises: Sequence[PauliNoiseModel]) -> None:
        self.qubits = tuple(dict.fromkeys(q for noise in noises for q in noise.model.qubits))
        index = {qubit: i for i, qubit in enumerate(self.qubits)}
        self._afters = [noise.after for noise in noises]
        self._sources: list[Source] = [
            (noise.model, tuple(index[q] for q in noise.model.qubits)) for noise in noises
        ]
        # A chip has a model for each gate, and dozens strike at once. Lindblad rates just add.
        self._summable = {
            number: self._on_all_qubits(self._sources[number])
            for number, noise in enumerate(noises)
            if isinstance(noise.after, frozenset) and isinstance(noise.model, PauliLindbladModel)
        }
        self._sums: dict[tuple[int, ...], Source] = {}
        # The models that have struck in some circuit, and those that have been warned of.
        self._placed: set[int] = set()
        self._doubted: set[int] = set()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_sums": {}}

    def sources(
        self, moments: Sequence[cirq.Moment], readouts: Sequence[bool]
    ) -> list[list[Source]]:
        """The noise that strikes after each moment. The arguments are those of a `Timeline`."""
        timeline = placement.Timeline(moments, readouts)
        striking: list[list[int]] = [[] for _ in moments]
        for number, after in enumerate(self._afters):
            for position in timeline.chosen(after):
                striking[position].append(number)
                self._placed.add(number)
        for number in set(range(len(self._afters))) - self._doubted:
            if doubt := self._doubt(number, timeline):
                warnings.warn(doubt, stacklevel=2)
                self._doubted.add(number)
        return [self._together(numbers) if numbers else [] for numbers in striking]

    def _together(self, numbers: Sequence[int]) -> list[Source]:
        """The models of these numbers, as few sources."""
        apart = [self._sources[number] for number in numbers if number not in self._summable]
        if not (summed := tuple(number for number in numbers if number in self._summable)):
            return apart
        if (source := self._sums.get(summed)) is None:
            paulis, rates = zip(*(self._summable[number] for number in summed), strict=True)
            terms = Terms(np.vstack(paulis), np.concatenate(rates))
            model = PauliLindbladModel._from_terms(terms, self.qubits)
            if len(self._sums) >= _MAX_SUMS:
                self._sums = {}
            source = self._sums[summed] = model, tuple(range(len(self.qubits)))
        return [*apart, source]

    def _on_all_qubits(self, source: Source) -> Terms:
        model, targets = source
        codes = np.zeros((len(model._codes), len(self.qubits)), np.uint8)
        codes[:, targets] = model._codes
        return Terms(packed.pack(codes), model._terms.rates)

    def _doubt(self, number: int, timeline: placement.Timeline) -> str | None:
        """Why a noise may be missing by mistake. A circuit need not hold every layer."""
        after = self._afters[number]
        if (split := timeline.split_warning(after)) or number in self._placed:
            return split
        if any(self._afters[other] is not None for other in tuple(self._placed)):
            if not isinstance(after, str):
                return None
            tags = [other for other in self._afters if isinstance(other, str)]
            suspect = timeline.tag_like(after, tags) is not None
        else:
            suspect = timeline.has_joint_gates or not _is_joint(after)
        return timeline.absence_warning(after) if suspect else None


def _is_joint(after: placement.After) -> bool:
    """Whether the option names a layer that no circuit of single-qubit gates could hold."""
    if isinstance(after, cirq.AbstractCircuit):
        return any(len(op.qubits) > 1 or cirq.is_measurement(op) for op in after.all_operations())
    return isinstance(after, cirq.Gate) and cirq.num_qubits(after) > 1
