"""The signs that each circuit's twirl gave a rotation, summed along the circuit.

A rotation exp(-iθP/2) after each cycle, moved back to the start of the circuit, is a rotation
about a member of P's orbit, with a sign from the twirl. On the prepared state that member gives a
syndrome, with a real or an imaginary amplitude. The two together are called a mode here. Rotations
of one mode interfere: their signed angles add, and every bit of the syndrome loses the cosine.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse
import stim

from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots
from cirq_sparse_noise.circuits.cliffords import clifford_tables
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.circuits.stim_text import cliffords_text
from cirq_sparse_noise.experiments.designs.basis import Basis
from cirq_sparse_noise.experiments.sequences import random_paulis
from cirq_sparse_noise.pauli import bitsets, gf2, packed
from cirq_sparse_noise.runs.dataset import Dataset

# Two ends of a circuit, times three kinds of basis.
EDGES = 6


@dataclass(frozen=True)
class Walks:
    """One walk for each rotation and each mode that it feeds in each experiment.

    Attributes:
        rotation: (walks,), the place of its Pauli among those asked for.
        mode: uint64 (walks,), a hash of the experiment, the syndrome and the amplitude's kind.
        experiment: (walks,).
        flips: Sparse (walks, experiments * bits), the bits in use that the syndrome holds.
        steps: (walks, lengths), how many signs were summed.
        sums: (walks, lengths, circuits), their sum.
    """

    rotation: np.ndarray
    mode: np.ndarray
    experiment: np.ndarray
    flips: scipy.sparse.csr_array
    steps: np.ndarray
    sums: np.ndarray

    def take(self, which: np.ndarray | slice) -> Walks:
        """The walks at some places."""
        return Walks(*(array[which] for array in vars(self).values()))


class ReplayedTwirls:
    """The twirls of some experiments' circuits, replayed from their seeds."""

    def __init__(self, dataset: Dataset, experiments: Sequence[ExperimentShots]) -> None:
        self.cycle, self._experiments = dataset._cycle, experiments
        self._n = len(dataset.qubits)
        depth = max(len(shots.lengths) for shots in experiments)
        self._shape = depth, max(len(row) for shots in experiments for row in shots.records)
        self._undo_cycle = _Conjugation(self.cycle.tableau.inverse())
        bases = [dataset.design.bases[shots.number] for shots in experiments]
        self._undo_bases = [_Conjugation(_preparation(basis).inverse()) for basis in bases]
        self._entangled = [np.count_nonzero(basis.generators, axis=1) > 1 for basis in bases]
        self._frames = [
            _frames(shots, basis, self.cycle)
            for shots, basis in zip(experiments, bases, strict=True)
        ]

    def walks(self, paulis: np.ndarray, share: float = 1.0) -> Walks:
        """The walks of rotations about packed Paulis, after all cycles or a first share of them."""
        members, powers = self._orbits(paulis)
        order = self.cycle.order
        turns, rotations = np.divmod(np.arange(order * len(paulis)), len(paulis))
        each = np.tile(rotations, (len(self._experiments), 1))
        span = lambda count: slice(round(share * count))  # noqa: E731
        return self._walks(np.vstack(members[1:]), np.hstack(powers[1:]), turns, each, span)

    def edge_walks(self, paulis: np.ndarray) -> Walks:
        """The single steps of `EDGES` rotations for each Pauli, which preparation and readout make.

        They stand before the first cycle or after the last. Each has its own angle where the
        basis has no entangler, where that leaves the Pauli's qubits alone, and where it does not.
        """
        members, powers = self._orbits(paulis)
        order, count = self.cycle.order, len(paulis)
        touched = packed.unpack(paulis, self._n) > 0
        kinds = np.array([(touched @ own) + np.int64(own.any()) for own in self._entangled])
        first = EDGES * np.arange(count) + kinds
        start = self._walks(members[0], powers[0], np.full(count, order), first, lambda _: slice(1))
        turns = np.full(count, order - 1)
        end = self._walks(members[-1], powers[-1], turns, first + 3, lambda _: slice(-1, None))
        return joined([start, end])

    def _orbits(self, paulis: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The Paulis moved back through none of the cycles, one, and so on up to the order."""
        members, powers = [paulis], [_y_count(paulis)]
        for _ in range(self.cycle.order):
            member, power = self._undo_cycle(members[-1], powers[-1])
            members.append(member)
            powers.append(power)
        return members, powers

    def _walks(
        self,
        members: np.ndarray,
        powers: np.ndarray,
        turns: np.ndarray,
        rotations: np.ndarray,
        span: Callable[[int], slice],
    ) -> Walks:
        """Sums each member's signs at its turn, over a span of the repeats of the cycle's order."""
        owners, bits = bitsets.set_bits(members)
        half = 32 * members.shape[1]
        # The place in a frame of the bit that anticommutes with each of the members' own.
        places = (2 * turns[owners] + (bits < half)) * self._n + bits % half
        ranks, parts = np.arange(len(owners)) - np.searchsorted(owners, owners), []
        factors = [(owners[ranks == r], places[ranks == r]) for r in range(ranks.max() + 1)]
        for e, shots in enumerate(self._experiments):
            steps = np.zeros(self._shape[0], int)
            sums = np.zeros((len(members), *self._shape), np.int32)
            for place, frames in enumerate(self._frames[e]):
                summed = np.zeros(shots.lengths[place] // self.cycle.order, bool)
                summed[span(len(summed))] = True
                signs = frames[factors[0][1]]
                for rows, own in factors[1:]:
                    signs[rows] ^= frames[own]
                signs &= bitsets.pack_bits(summed)
                odd = np.bitwise_count(signs).sum(axis=-1, dtype=np.int32)
                steps[place] = summed.sum()
                sums[:, place, : odd.shape[1]] = steps[place] - 2 * odd
            parts.append(self._by_mode(e, members, powers, rotations[e], steps, sums))
        return joined(parts)

    def _by_mode(
        self,
        e: int,
        members: np.ndarray,
        powers: np.ndarray,
        rotations: np.ndarray,
        steps: np.ndarray,
        sums: np.ndarray,
    ) -> Walks:
        """One experiment's walks, with those of one rotation and mode added up."""
        shots = self._experiments[e]
        # On |0...0>, i^power X^x Z^z gives the syndrome x with the amplitude i^power.
        at_start, powers = self._undo_bases[e](members, powers)
        syndromes = at_start[:, : at_start.shape[1] // 2]
        sums[powers & 2 > 0] *= -1
        kinds = (2 * e + (powers & 1)).astype(np.uint64)
        modes = packed.fingerprints(np.column_stack([syndromes, kinds]))
        flips = bitsets.unpack_bits(syndromes, self._n)[:, shots.columns] & shots.live
        seen = np.flatnonzero(flips.any(axis=1))
        seen = seen[np.lexsort((modes[seen], rotations[seen]))]
        changes = np.diff(rotations[seen], prepend=-1) != 0
        starts = np.flatnonzero(changes | (modes[seen] != np.roll(modes[seen], 1)))
        first, bits = seen[starts], len(shots.live)
        walk, bit = np.nonzero(flips[first])
        entries = np.ones(len(walk), np.float32), (walk, e * bits + bit)
        counts, merged = np.diff(starts, append=len(seen)), sums[first]
        for rank in range(1, counts.max(initial=0)):
            merged[counts > rank] += sums[seen[starts[counts > rank] + rank]]
        return Walks(
            rotation=rotations[first],
            mode=modes[first],
            experiment=np.full(len(first), e),
            flips=scipy.sparse.csr_array(entries, (len(first), len(self._experiments) * bits)),
            steps=np.outer(counts, steps),
            sums=merged.astype(np.min_scalar_type(-1 - shots.lengths[-1])),
        )


def joined(parts: Sequence[Walks]) -> Walks:
    """All the walks, in order."""
    fields = zip(*(vars(part).values() for part in parts), strict=True)
    return Walks(
        *(
            scipy.sparse.vstack(arrays)
            if scipy.sparse.issparse(arrays[0])
            else np.concatenate(arrays)
            for arrays in fields
        )
    )


class _Conjugation:
    """A Clifford's action on Paulis i^power X^x Z^z, quick where they are light."""

    def __init__(self, tableau: stim.Tableau) -> None:
        x_to_x, x_to_z, z_to_x, z_to_z, *signs = tableau.to_numpy()
        halves = np.vstack([x_to_x, z_to_x]), np.vstack([x_to_z, z_to_z])
        self._images = np.hstack([bitsets.pack_bits(half) for half in halves])
        self._powers = _y_count(self._images) + 2 * np.concatenate(signs)

    def __call__(self, paulis: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        words = paulis.shape[1] // 2
        owners, bits = bitsets.set_bits(paulis)
        bits = bits // (64 * words) * (len(self._images) // 2) + bits % (64 * words)
        ranks = np.arange(len(owners)) - np.searchsorted(owners, owners)
        out, powers = np.zeros_like(paulis), powers.copy()
        for rank in range(ranks.max(initial=-1) + 1):
            rows, factors = owners[ranks == rank], bits[ranks == rank]
            swaps = np.bitwise_count(out[rows, words:] & self._images[factors, :words])
            powers[rows] += self._powers[factors] + 2 * swaps.sum(axis=1, dtype=np.int64)
            out[rows] ^= self._images[factors]
        return out, powers % 4


def _y_count(paulis: np.ndarray) -> np.ndarray:
    """The power of i that makes X^x Z^z the usual Pauli, as Y = iXZ."""
    x, z = np.split(paulis, 2, axis=1)
    return np.bitwise_count(x & z).sum(axis=1, dtype=np.int64)


def _preparation(basis: Basis) -> stim.Tableau:
    gates = clifford_tables().prepare[basis._axes]
    layer = stim.Circuit("\n".join(cliffords_text(gates, np.arange(len(gates)))))
    return stim.Tableau.from_circuit(layer + basis._entangler._circuit)


def _frames(shots: ExperimentShots, basis: Basis, cycle: Cycle) -> list[np.ndarray]:
    """All the Paulis up to each cycle, moved back to just after the basis is prepared.

    For each length, uint64 ((order + 1) * 2n, circuits, words): the X and Z bits of the frame at
    each turn of the order, packed along the repeats of the order. The frame at the start is last.
    """
    n, order, out = len(cycle.qubits), cycle.order, []
    x_to_x, x_to_z, z_to_x, z_to_z, *_ = basis._entangler.tableau.to_numpy()
    entangle = np.block([[x_to_x, x_to_z], [z_to_x, z_to_z]])
    for length, records in zip(shots.lengths.tolist(), shots.records, strict=True):
        drawn = np.array([random_paulis(record.seed, length, n) for record in records])
        twirls = packed.pack(drawn[:, 1:-1]).reshape(len(records), length // order, order, -1)
        for turn in range(1, order):
            moved = twirls[:, :, turn].reshape(-1, twirls.shape[-1])
            twirls[:, :, turn] = cycle.images(moved)[order - turn].reshape(*twirls.shape[:2], -1)
        twirls[:, 1:, 0] ^= packed.pack(cycle.residue)
        frames = np.bitwise_xor.accumulate(twirls.reshape(len(records), length, -1), axis=1)
        first = gf2.multiply(_bits(packed.pack(drawn[:, 0]), n), entangle)
        bits = (_bits(frames, n) ^ first[:, None]).reshape(len(records), length // order, -1)
        bits = np.dstack([bits, first[:, None].repeat(length // order, axis=1)])
        out.append(bitsets.pack_bits(np.ascontiguousarray(bits.transpose(2, 0, 1))))
    return out


def _bits(paulis: np.ndarray, n: int) -> np.ndarray:
    return np.concatenate([bitsets.unpack_bits(half, n) for half in np.split(paulis, 2, -1)], -1)
