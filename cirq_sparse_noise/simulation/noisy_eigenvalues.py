"""A noisy eigenvalue oracle for a known channel, quick enough for millions of queries."""

from __future__ import annotations

import hashlib

import numpy as np

from cirq_sparse_noise.experiments.designs.design import Design
from cirq_sparse_noise.models.base import model_arrays
from cirq_sparse_noise.models.forms import SparsePauliChannel
from cirq_sparse_noise.paper.peeled import syndrome_indices
from cirq_sparse_noise.paper.subsampling import SubsamplingDesign
from cirq_sparse_noise.pauli import gf2, packed
from cirq_sparse_noise.pauli.transform import wht


class TabulatedOracle:
    """Every eigenvalue that one design can ask for, on up to 32 qubits, with Gaussian noise.

    One WHT gives a whole subgroup's eigenvalues, at a cost that hardly depends on the number of
    errors. Each Pauli has one draw of noise, so asking twice gains nothing, as on a device.
    """

    def __init__(
        self,
        channel: SparsePauliChannel,
        design: Design | SubsamplingDesign,
        rng: np.random.Generator,
    ) -> None:
        codes, rates = model_arrays(channel)
        errors = packed.pack(np.pad(codes, [(1, 0), (0, 0)]))
        rates = np.append(channel.fidelity, rates)
        if isinstance(design, SubsamplingDesign):
            cosets = list(zip(design._hashes, design._offsets, strict=True))
        else:
            cosets = [(packed.pack(basis.generators), errors[:1]) for basis in design.bases]
        keys, values = [], []
        for generators, offsets in cosets:
            members, bins = _keys(gf2.span(generators)), syndrome_indices(errors, generators)
            for key, flips in zip(
                _keys(offsets), packed.anticommutes(offsets, errors), strict=True
            ):
                keys.append(members ^ key)
                values.append(wht(np.bincount(bins, np.where(flips, -rates, rates), len(members))))
        self._keys, first = np.unique(np.concatenate(keys), return_index=True)
        self._exact = np.concatenate(values)[first]
        # The identity's eigenvalue is 1 by definition, and is never measured.
        self._noise = rng.normal(size=len(first)).astype(np.float32) * (self._keys != 0)
        self._places: dict[bytes, np.ndarray] = {}

    def __len__(self) -> int:
        """The number of distinct eigenvalues."""
        return len(self._keys)

    def __call__(self, codes: np.ndarray, sigma: float) -> np.ndarray:
        """The eigenvalues (k,) of Pauli codes (k, n), with noise of standard deviation `sigma`."""
        # Every noise level and decoder asks for the same Paulis, and finding them is the work.
        digest = hashlib.sha256(np.ascontiguousarray(codes).data).digest()
        if digest not in self._places:
            self._places[digest] = self._found(codes)
        places = self._places[digest]
        return self._exact[places] + np.float64(sigma) * self._noise[places]

    def _found(self, codes: np.ndarray) -> np.ndarray:
        keys = _keys(packed.pack(codes))
        order, places = np.argsort(keys), np.empty(len(keys), np.int32)
        places[order] = np.searchsorted(self._keys[:-1], keys[order])  # Sorted, to stay in cache.
        if (self._keys[places] != keys).any():
            raise ValueError("A Pauli lies outside the design that this oracle was made for.")
        return places


def _keys(paulis: np.ndarray) -> np.ndarray:
    return paulis[:, 0] << np.uint64(32) | paulis[:, 1]
