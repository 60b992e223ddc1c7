"""What a model offers to the gates, inverses and exports that it makes of itself."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import ClassVar, Protocol

import cirq
import numpy as np

from cirq_sparse_noise._support.arguments import Seed
from cirq_sparse_noise.pauli.terms import Terms


class Noise(Protocol):
    """The part of `PauliModel` that the files below it use. Its members are described there."""

    _form: ClassVar[str]
    _terms: Terms

    @property
    def _codes(self) -> np.ndarray: ...

    @property
    def _fingerprint(self) -> bytes: ...

    @property
    def _strike_rates(self) -> np.ndarray: ...

    def _strike_counts(self, times: int, shots: int, rng: np.random.Generator) -> np.ndarray: ...

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]: ...

    @property
    def rates(self) -> Mapping[str, float]: ...

    @property
    def fidelity(self) -> float: ...

    def sample_errors(self, count: int, *, seed: Seed = None) -> np.ndarray: ...

    def marginal(self, qubits: Iterable[cirq.Qid]) -> Noise: ...

    def to_channel(self) -> Noise: ...
