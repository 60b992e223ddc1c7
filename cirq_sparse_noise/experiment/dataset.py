"""The shots of a run, with the design and cycle that they were taken for."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import cirq

from cirq_sparse_noise.experiment.record import Record

if TYPE_CHECKING:
    from cirq_sparse_noise.designs.design import Design
    from cirq_sparse_noise.experiment.cycle import Cycle


class Dataset:
    """The shots of a run, one bit for each qubit and shot."""

    def __init__(self, design: Design, cycle: Cycle, records: Iterable[Record]) -> None:
        self._design, self._cycle, self._records = design, cycle, tuple(records)

    @property
    def design(self) -> Design:
        """The design whose experiments were run."""
        return self._design

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        """The design's qubits."""
        return self._design.qubits

    @property
    def shots(self) -> int:
        """The number of shots held, the pilot's included."""
        return sum(len(record.syndromes) for record in self._records)

    @property
    def lengths(self) -> tuple[int, ...]:
        """The lengths of the main run, in increasing order; the pilot's if it got no further."""
        main = {record.length for record in self._records if not record.pilot}
        return tuple(sorted(main or {record.length for record in self._records}))
