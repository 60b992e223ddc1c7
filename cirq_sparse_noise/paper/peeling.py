"""Algorithm 1 of the paper: the noisy peeling decoder.

It takes the bins that are not close to zero, accepts those that look like a singleton, peels each
Pauli back from every group, and relaxes both tests whenever a sweep adds nothing.

One step is ours. A relaxed test accepts bins that hold more than one Pauli, which biases the size
read from them. So each sweep ends by reading all sizes again, from every group, and a Pauli that
the other groups deny is put back.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from cirq_sparse_noise.paper.offsets import OffsetBins
from cirq_sparse_noise.paper.peeled import FALSE_ALARM, Decoded, account
from cirq_sparse_noise.paper.peeling_bins import PeelingBins
from cirq_sparse_noise.paper.peeling_sizes import Sizes, read_sizes
from cirq_sparse_noise.pauli.packed import row_keys

# The paper's Z_s at each relaxation, as a bin's mean square in units of its noise. It starts at
# the paper's three standard deviations, and never falls below what noise alone reaches.
_ZERO_THRESHOLDS = (9.0, 9.0, 9.0, 6.0, 4.0, 0.0)

# The paper's S_s at each relaxation: the variance allowed among a singleton's offsets beyond
# their noise, as a share of its size squared. Two equal errors in a local bin give about 0.1.
_SINGLETON_THRESHOLDS = (0.0, 0.003, 0.03, 0.15, 0.5, 4.0)

# At the last relaxation, noise alone gets about this many bins past the zero threshold.
_FALSE_BINS = 0.3

# The chance allowed that noise gives any of the 4^n Paulis a size that counts as real.
_FALSE_PAULI = 0.01

# In a local design, errors under the floor are often twins of those above it, and add to their
# sizes. On noise like a device's this comes to about so many standard errors of a twin's rate.
_HIDDEN = 1.5

# The identity's twins are the stabilizers themselves, which are light errors and so likely ones.
_HIDDEN_PER_QUBIT = 0.6

# Such errors are presumed once the mass left is so many standard errors above zero.
_HIDDEN_EVIDENCE = 2.0

# A twin is only a proposal, which the other groups then judge, so this much evidence will do.
_TWIN_EVIDENCE = 1.0

# More Paulis than this for each eigenvalue measured would fit whatever the channel was.
_PAULIS_PER_EIGENVALUE = 0.6

# These bound the time spent on a channel that is not sparse. The paper's largest run needs about
# 40 sweeps and 3,000 Paulis.
_SWEEPS_PER_RELAXATION = 25
_PAULI_LIMIT = 10_000


def peel(bins: Sequence[OffsetBins], *, local: bool, from_shots: bool = False) -> Decoded:
    """The Paulis that peel from the subsampling groups, and the mass that does not.

    Args:
        bins: The groups.
        local: Whether the stabilizers act on pairs of qubits, which widens the error bars.
        from_shots: Whether the noise is shot noise. That is loudest at the very offsets which tell
            a light error from its twin, so the singleton test misses twins; they are then sought.
    """
    groups = [PeelingBins(group) for group in bins]
    # The identity is the one Pauli that is known to be there.
    sizes = read_sizes(groups, Sizes(np.zeros((1, 2), np.uint64), np.zeros(1)), 0)
    chance = _FALSE_BINS / sum(len(group.values) for group in groups)
    n = len(bins[0].frame) // 2
    significance = math.sqrt(2 * math.log(4**n / _FALSE_PAULI))
    for zero, singleton in zip(_ZERO_THRESHOLDS, _SINGLETON_THRESHOLDS, strict=True):
        search = functools.partial(_singletons, zero, singleton, chance)
        sizes = _sweep(groups, sizes, search, significance)
    if local and from_shots:
        sizes = _sweep(groups, sizes, _twins, significance)
    sizes, stderrs, sum_stderr = sizes.with_stderrs(groups)
    floor = min(group.floor(chance) for group in groups)
    if len(stderrs) > 1:
        floor = max(floor, significance * stderrs.min())
    if local and (from_shots or 1 - sizes.rates.sum() > _HIDDEN_EVIDENCE * sum_stderr):
        twin_stderrs = np.min([group.twin_stderrs(sizes.paulis) for group in groups], axis=0)
        hidden = _HIDDEN * twin_stderrs
        hidden[0] += _HIDDEN_PER_QUBIT * n * twin_stderrs[0]
        stderrs = np.hypot(stderrs, hidden)
    if local:
        # One group cannot tell P + Pab from Pa + Pb for stabilizers a and b. So a quiet bin does
        # not vouch for a size whose bin in another group is loud.
        stderrs = np.hypot(stderrs, np.max([g.unexplained(sizes.paulis) for g in groups], axis=0))
    if overfitted := _is_overfitted(groups, len(stderrs), n):
        stderrs = np.hypot(stderrs, np.median(sizes.rates))
    quiet = all(group.is_quiet(chance * FALSE_ALARM / _FALSE_BINS) for group in groups)
    return account(
        sizes.paulis,
        sizes.rates,
        stderrs,
        sum_stderr=sum_stderr,
        floor=floor,
        quiet=quiet and not overfitted,
    )


def _sweep(
    groups: Sequence[PeelingBins],
    sizes: Sizes,
    search: Callable[[PeelingBins, Sizes], Sizes],
    significance: float,
) -> Sizes:
    """Peels what `search` finds in each group in turn, until it finds nothing new."""
    tried = sizes.paulis
    for _ in range(_SWEEPS_PER_RELAXATION):
        known = len(sizes.rates)
        for group in groups:
            found = search(group, sizes)
            keys, first = np.unique(row_keys(found.paulis), return_index=True)
            new = first[~np.isin(keys, row_keys(tried))]
            new = new[np.argsort(-found.rates[new])[: _PAULI_LIMIT - len(sizes.rates)]]
            paulis, rates = found.paulis[new], found.rates[new]
            for other in groups:
                other.peel_back(paulis, rates)
            tried = np.vstack([tried, paulis])
            sizes = Sizes(np.vstack([sizes.paulis, paulis]), np.append(sizes.rates, rates))
        if len(sizes.rates) == known:
            break
        sizes = read_sizes(groups, sizes, significance)
    return sizes


def _singletons(
    zero: float, singleton: float, chance: float, group: PeelingBins, _: Sizes
) -> Sizes:
    return Sizes(*group.singletons(max(zero, group.noise_limit(chance)), singleton))


def _twins(group: PeelingBins, sizes: Sizes) -> Sizes:
    twins, evidence = group.twins(sizes.paulis)
    likely = twins[evidence > _TWIN_EVIDENCE]
    return Sizes(likely, np.zeros(len(likely)))


def _is_overfitted(groups: Sequence[PeelingBins], paulis: int, n: int) -> bool:
    if any(len(group.values) == 4**n for group in groups):
        return False
    eigenvalues = sum(len(group.values) * np.sum(1 / group.reuse) for group in groups)
    return bool(paulis > _PAULIS_PER_EIGENVALUE * eigenvalues)
