"""The offset bins of the paper's peeling decoder, from the stabilizers of a design's experiments.

A subsampling group is a subgroup H of the Paulis and some offsets d. The WHT of the eigenvalues
on d + H gives the sum of the rates in each bin, each signed by whether its Pauli anticommutes
with d. No experiment measures a whole coset d + H, so it is pieced together from several.

Within a family, Paulis are integers v + 2^n c: v picks a stabilizer of the base experiment, and c
one of the 2^n cosets of that stabilizer group.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cirq_sparse_noise.pauli import gf2
from cirq_sparse_noise.pauli.bitsets import pack_bits
from cirq_sparse_noise.pauli.packed import anticommutes, pack
from cirq_sparse_noise.pauli.transform import inverse_wht, wht

# Eigenvalues of an offset that are looked up in the other groups, to see how many they share.
_OVERLAP_SAMPLE = 256


@dataclass(frozen=True)
class OffsetBins:
    """One subsampling group, with 2^b bins and P offsets.

    Attributes:
        frame: Packed (2n, 2), independent. The first b generate H: bit i of a Pauli's bin says
            if it anticommutes with row i.
        offsets: Int (P,). Offset t is the product of the other rows at the set bits of entry t.
        values: (2^b, P).
        variances: Broadcasts to (2^b, P). Treating the offsets as independent with these
            variances never understates the variance of their sum.
        reuse: (P,), the number of groups that read each offset's eigenvalues, on average.
    """

    frame: np.ndarray
    offsets: np.ndarray
    values: np.ndarray
    variances: np.ndarray
    reuse: np.ndarray

    def duals(self) -> np.ndarray:
        """Packed (2n, 2): row i is the Pauli that anticommutes with row i of the frame alone."""
        units = _packed(np.eye(len(self.frame), dtype=np.uint8))
        return _packed(_inverse(anticommutes(units, self.frame).view(np.uint8)))


class OffsetPlan:
    """Where a design's experiments hold the eigenvalues of each subsampling group."""

    def __init__(self, generators: np.ndarray, families: Sequence[Sequence[int]]) -> None:
        """`generators` is codes (experiments, n, n); a family lists its base, then its variants."""
        self._families = [_Family(generators, members) for members in families]
        self._groups = [(f, *group) for f in self._families for group in f.groups()]

    def __len__(self) -> int:
        """The number of groups whose offsets suffice to name a Pauli."""
        return len(self._groups)

    def from_eigenvalues(
        self, eigenvalues: np.ndarray, sigma: float, rounding: float
    ) -> list[OffsetBins]:
        """The bins for eigenvalues (experiments, 2^n) with independent noise `sigma`."""
        noise = [
            np.full((1, 1), sigma**2 / (cosets.shape[1] * eigenvalues.shape[1]) + rounding**2)
            for *_, cosets in self._groups
        ]
        return self._bins(eigenvalues, noise)

    def from_syndromes(self, rates: np.ndarray, variances: np.ndarray) -> list[OffsetBins]:
        """The bins for the rates of syndromes and their variances, both (experiments, 2^n)."""
        covariances = wht(variances)
        spreads = {family: family.coset_variances(covariances) for family in self._families}
        noise = []
        for family, _, _, cosets in self._groups:
            merged = np.array([sum(spreads[family][c] for c in row) for row in cosets])
            noise.append(np.tile(merged.T, (cosets.shape[1], 1)) / cosets.shape[1] ** 2)
        return self._bins(wht(rates), noise)

    def _bins(self, eigenvalues: np.ndarray, noise: list[np.ndarray]) -> list[OffsetBins]:
        flat, bins = eigenvalues.ravel(), []
        for (family, frame, offsets, cosets), variances in zip(self._groups, noise, strict=True):
            table = np.array(
                [np.concatenate([flat[family.sources[c]] for c in row]) for row in cosets]
            )
            values = np.ascontiguousarray(inverse_wht(table).T)
            bins.append(OffsetBins(frame, offsets, values, variances, self._reuse(family, cosets)))
        return bins

    def _reuse(self, family: _Family, cosets: np.ndarray) -> np.ndarray:
        n = family.n
        stabilizers = np.random.default_rng(0).permutation(1 << n)[:_OVERLAP_SAMPLE]
        paulis = family.paulis((cosets[..., None] << n | stabilizers).ravel())
        readers = sum(
            np.isin(other.coordinates(paulis) >> n, read) for other, _, _, read in self._groups
        )
        return np.reshape(readers, (len(cosets), -1)).mean(axis=1)


class _Family:
    """A base experiment and its variants.

    Attributes:
        sources: For each coset that they measure in full, (2^n,) flat indices of its eigenvalues
            in a table (experiments, 2^n).
    """

    def __init__(self, generators: np.ndarray, members: Sequence[int]) -> None:
        self.n = n = generators.shape[1]
        bits = np.concatenate([generators & 1, generators >> 1], axis=-1)
        unused = np.setdiff1d(np.arange(2 * n), gf2.row_reduce(bits[members[0]])[1])
        self._frame = np.vstack([bits[members[0]], np.eye(2 * n, dtype=np.uint8)[unused]])
        self._inverse = _inverse(self._frame)
        self._spans = {e: self.coordinates(bits[e]) for e in members}
        self._feeds: dict[int, list[int]] = {}
        self.sources: dict[int, np.ndarray] = {}
        self._piece_together()

    def coordinates(self, paulis: np.ndarray) -> np.ndarray:
        """The integers v + 2^n c for Paulis given as bits (k, 2n)."""
        return pack_bits(gf2.multiply(paulis, self._inverse))[:, 0].astype(np.int64)

    def paulis(self, coordinates: np.ndarray) -> np.ndarray:
        """The inverse of `coordinates`."""
        return gf2.multiply(coordinates[:, None] >> np.arange(2 * self.n) & 1, self._frame)

    def _piece_together(self) -> None:
        """Fills each coset with the largest pieces that do not overlap."""
        n, size = self.n, 1 << self.n
        touched = {e: gf2.span(_basis(rows >> n)) for e, rows in self._spans.items()}
        share = np.zeros(size)
        for cosets in touched.values():
            share[cosets] += 1 / len(cosets)
        sources = {int(c): np.full(size, -1, np.int32) for c in np.flatnonzero(share >= 1)}
        for e in sorted(touched, key=lambda e: len(touched[e])):
            places = gf2.span(self._spans[e])
            self._feeds[e] = []
            for coset in sources.keys() & touched[e].tolist():
                piece = np.flatnonzero(places >> n == coset)
                stabilizers = places[piece] & size - 1
                if (sources[coset][stabilizers] < 0).all():
                    sources[coset][stabilizers] = e * size + piece
                    self._feeds[e].append(coset)
        self.sources = {coset: row for coset, row in sources.items() if row.min() >= 0}

    def coset_variances(self, covariances: np.ndarray) -> dict[int, np.ndarray]:
        """The variance (2^n,) of each coset's bins.

        Entry w of `covariances[e]` is the covariance of two eigenvalues whose product is w.
        An experiment that feeds r cosets counts r times in each, which bounds their correlation.
        """
        totals = {coset: np.zeros(1 << self.n) for coset in self.sources}
        for e, cosets in self._feeds.items():
            places = gf2.span(self._spans[e])
            common = np.flatnonzero(places >> self.n == 0)
            weight = len(cosets) * len(common) / len(places)
            for coset in totals.keys() & cosets:
                totals[coset][places[common]] += weight * covariances[e, common]
        return {coset: np.abs(inverse_wht(total)) for coset, total in totals.items()}

    def groups(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The family's subsampling groups: frame, offsets, and the cosets (P, 2^(b - n)) in each.

        H is the base's stabilizer group, enlarged by as many cosets as leave it a full set of
        offsets. Type I and global families allow none; Type II allows all of any one pair's.
        """
        known = np.array(sorted(self.sources))
        if len(_basis(known)) < self.n:
            return []
        overlaps = [len(self._whole(known, np.array([0, c]))) for c in known]
        ranked = known[np.argsort(np.negative(overlaps), kind="stable")]
        ranked = ranked[ranked != 0]
        enlargements: list[np.ndarray] = []
        used = np.zeros(0, np.int64)
        for seed in ranked:
            if len(_basis(np.append(used, seed))) > len(used) and self._allows(known, [seed]):
                added = [seed]
                for coset in ranked:
                    if coset not in gf2.span(np.array(added)) and self._allows(
                        known, [*added, coset]
                    ):
                        added.append(coset)
                enlargements.append(np.array(added))
                used = _basis(np.append(used, added))
        return [self._group(known, added) for added in enlargements or [used]]

    def _allows(self, known: np.ndarray, added: list[int]) -> bool:
        return len(_basis(self._whole(known, gf2.span(np.array(added))))) == self.n

    @staticmethod
    def _whole(known: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """The known cosets that stay known under all of the shifts."""
        return known[np.isin(known[:, None] ^ shifts, known).all(axis=1)]

    def _group(
        self, known: np.ndarray, added: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        inside = gf2.span(added)
        whole = self._whole(known, inside)
        rows = _basis(np.append(added, whole))
        outside = gf2.span(rows[len(added) :])
        offsets = np.flatnonzero(np.isin(outside, whole))
        bits = self.paulis(np.append(1 << np.arange(self.n), rows << self.n))
        return _packed(bits), offsets, outside[offsets, None] ^ inside


def _basis(rows: np.ndarray) -> np.ndarray:
    """The integers, read as vectors of bits, that are independent of those before them."""
    kept: list[int] = []
    reduced: list[int] = []
    for row in rows.tolist():
        rest = row
        for pivot in reduced:
            rest = min(rest, rest ^ pivot)
        if rest:
            kept.append(row)
            reduced.append(rest)
    return np.array(kept, np.int64)


def _inverse(matrix: np.ndarray) -> np.ndarray:
    size = len(matrix)
    return gf2.row_reduce(np.hstack([matrix, np.eye(size, dtype=np.uint8)]), size)[0][:, size:]


def _packed(bits: np.ndarray) -> np.ndarray:
    """Packs Paulis given as (k, 2n): the low bit of each qubit's code, then the high bit."""
    low, high = np.split(bits, 2, axis=1)
    return pack(low | high << 1)
