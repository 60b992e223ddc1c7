"""Products of errors: converting between the two forms, and composing channels.

Terms that generate a small group are handled exactly, by a Walsh-Hadamard transform over that
group. Otherwise the likeliest products are listed, and the caller learns what was left out.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
import scipy

from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.hashing import linear_hashes
from cirq_sparse_noise.pauli.terms import SATURATED_RATE, PauliGroup, Terms, merged, with_identity
from cirq_sparse_noise.pauli.transform import inverse_wht, wht

# Covers every model on 8 qubits, with a result of at most 65,536 terms.
EXACT_RANK = 16

# Products listed past that rank. So many take about a third of a second.
MAX_PRODUCTS = 100_000

# The transform's rounding, as a share of the summed rates: a few times the float epsilon.
_ROUNDING = 1e-15

# A negative rate this small is rounding that earlier conversions have piled up.
_STRAY_RATE = 1e-12

# Products less likely than this are below the rounding of a probability near 1.
_NEGLIGIBLE = 1e-17

# Cancelling triples are sought among so many of the largest terms: a quarter million pairs.
_TRIPLE_TERMS = 700

# Each pass of the fit in `_unmultiplied` settles products of one more term.
_FIT_PASSES = 4


def log_eigenvalues(group: PauliGroup, rates: np.ndarray) -> np.ndarray:
    """For Lindblad rates, the log of each eigenvalue. For a channel's, each eigenvalue less 1."""
    return np.minimum(wht(group.table(rates)) - rates.sum(), 0)


def rates_from_spectrum(group: PauliGroup, spectrum: np.ndarray, small: np.ndarray) -> Terms:
    """The signed terms whose `log_eigenvalues` are `spectrum`.

    An own term that is lost in the transform's rounding takes its first-order value, `small`.
    """
    table = inverse_wht(spectrum)
    rounding = _ROUNDING * np.abs(spectrum).max() * max(1, np.log2(group.size))
    first_order = group.table(small)
    first_order[np.abs(first_order) > 2 * rounding] = 0
    table = np.where(np.abs(table) > rounding, table, first_order)
    return merged(group.elements, table)


def lindblad_fidelity(terms: Terms) -> float:
    """The probability that independent errors multiply to the identity."""
    if group := PauliGroup.spanning(terms.paulis, EXACT_RANK):
        return float(np.exp(log_eigenvalues(group, terms.rates)).mean())
    odds, keys = np.tanh(terms.rates), linear_hashes(terms.paulis[:_TRIPLE_TERMS])
    a, b = np.triu_indices(len(keys), 1)
    c = _positions(keys, keys[a] ^ keys[b])
    cancelling = (odds[a] * odds[b] * odds[c])[c > b]
    return min(float(np.exp(np.log1p(cancelling).sum() - np.log1p(odds).sum())), 1.0)


def lindblad_to_channel(terms: Terms) -> tuple[Terms, float]:
    """The channel of independent errors, and the probability of the products left out of it."""
    odds, fidelity = np.tanh(terms.rates), lindblad_fidelity(terms)
    if group := PauliGroup.spanning(terms.paulis, EXACT_RANK):
        spectrum = np.expm1(log_eigenvalues(group, terms.rates))
        return _positive(rates_from_spectrum(group, spectrum, fidelity * odds)), 0.0
    products = _likely_products(Terms(terms.paulis, odds))
    listed = merged(np.vstack([terms.paulis, products.paulis]), np.append(odds, products.rates))
    left_out = 1 - fidelity - np.exp(-np.log1p(odds).sum()) * listed.rates.sum()
    return scaled_to(listed, 1 - fidelity), max(float(left_out), 0.0)


def channel_to_lindblad(terms: Terms) -> tuple[Terms, float | None]:
    """Independent errors of a channel's fidelity, and the negative rate that had to be dropped.

    That is 0 when the conversion is exact, and None when the channel is too wide to tell.
    """
    fidelity = 1 - terms.rates.sum()
    group = PauliGroup.spanning(terms.paulis, EXACT_RANK)
    lowest = 1 + log_eigenvalues(group, terms.rates).min() if group else fidelity
    if lowest <= _ROUNDING:
        raise ValueError(
            f"This channel has {'an eigenvalue' if group else 'a fidelity'} of {lowest:.3g}, "
            "and independent errors give only positive ones. Keep it as a channel."
        )
    dropped = None
    if group:
        spectrum = np.log1p(log_eigenvalues(group, terms.rates))
        signed = rates_from_spectrum(group, spectrum, terms.rates / fidelity)
        fitted, dropped = _positive(signed), abs(float(signed.rates[signed.rates < 0].sum()))
    else:
        fitted = _unmultiplied(Terms(terms.paulis, terms.rates / fidelity))
    return fitted if dropped == 0 else scaled_to_fidelity(fitted, fidelity), dropped


def scaled_to_fidelity(terms: Terms, fidelity: float) -> Terms:
    """Lindblad terms with their rates scaled to give the fidelity."""
    if not len(terms.rates) or fidelity >= 1:
        return terms

    def excess(scale: float) -> float:
        return lindblad_fidelity(Terms(terms.paulis, scale * terms.rates)) - fidelity

    # Not even the chance that nothing strikes falls faster than exp(-summed rates).
    high = -2 * np.log(max(fidelity, np.finfo(float).tiny)) / terms.rates.sum()
    while excess(high) > 0:
        if high * terms.rates.min() > SATURATED_RATE:
            raise ValueError(f"These terms cannot reach a fidelity of {fidelity:.3g}. Keep more.")
        high *= 4
    scale = scipy.optimize.brentq(excess, 0, high, rtol=1e-12)
    return Terms(terms.paulis, scale * terms.rates)


def channel_power(terms: Terms, exponent: float) -> tuple[Terms, float]:
    """A channel applied so many times, and a bound on the probability of products left out."""
    if exponent.is_integer():
        result, left_out = Terms(terms.paulis[:0], terms.rates[:0]), 0.0
        for bit in f"{int(exponent):b}":
            result, lost = compose_channels(result, result)
            left_out = 2 * left_out + lost
            if bit == "1":
                result, lost = compose_channels(result, terms)
                left_out += lost
        return result, min(left_out, 1.0)
    group = PauliGroup.spanning(terms.paulis, EXACT_RANK)
    if group and (spectrum := log_eigenvalues(group, terms.rates)).min() > -1:
        spectrum = np.expm1(exponent * np.log1p(spectrum))
        root = rates_from_spectrum(group, spectrum, exponent * terms.rates)
        if root.rates.min(initial=0) > -_STRAY_RATE:
            return _positive(root), 0.0
    cause = "would have negative rates" if group else "is too wide to compute"
    raise ValueError(
        f"The power {exponent} of this channel {cause}. Use to_lindblad() ** {exponent}."
    )


def compose_channels(first: Terms, second: Terms) -> tuple[Terms, float]:
    """One channel after another, and the probability of the products left out of the result."""
    first, second = merged(*first), merged(*second)
    keep = [max(1 - terms.rates.sum(), 0.0) for terms in (first, second)]
    alone = Terms(
        np.vstack([first.paulis, second.paulis]),
        np.append(keep[1] * first.rates, keep[0] * second.rates),
    )
    size = len(first.rates)
    if size * len(second.rates) > MAX_PRODUCTS and (
        group := PauliGroup.spanning(alone.paulis, EXACT_RANK)
    ):
        a = wht(group.table(first.rates, slice(size))) - first.rates.sum()
        b = wht(group.table(second.rates, slice(size, None))) - second.rates.sum()
        return _positive(rates_from_spectrum(group, a + b + a * b, alone.rates)), 0.0

    def partners(floor: float) -> np.ndarray:
        return np.searchsorted(-second.rates, -floor / first.rates, side="right")

    floor = _lowest_floor(lambda floor: partners(floor).sum() <= MAX_PRODUCTS)
    i, j = _ranges(np.zeros(size, int), partners(floor))
    rates = np.append(alone.rates, first.rates[i] * second.rates[j])
    listed = merged(np.vstack([alone.paulis, first.paulis[i] ^ second.paulis[j]]), rates)
    if not floor:
        return listed, 0.0
    full = [with_identity(terms, rate) for terms, rate in zip((first, second), keep, strict=True)]
    keys = [packed.row_keys(terms.paulis) for terms in full]
    _, i, j = np.intersect1d(keys[0], keys[1], return_indices=True)
    error = 1 - full[0].rates[i] @ full[1].rates[j]
    return scaled_to(listed, error), max(float(error - listed.rates.sum()), 0.0)


def scaled_to(terms: Terms, total: float) -> Terms:
    """The terms with their rates scaled to the given sum."""
    return Terms(terms.paulis, terms.rates * (total / (terms.rates.sum() or 1.0)))


def _positive(terms: Terms) -> Terms:
    return Terms(terms.paulis[terms.rates > 0], terms.rates[terms.rates > 0])


def _unmultiplied(odds: Terms) -> Terms:
    """Independent errors whose products have the given odds against the identity."""
    keys, own = linear_hashes(odds.paulis), odds.rates
    for _ in range(_FIT_PASSES):
        order = np.argsort(-own, kind="stable")[: np.count_nonzero(own)]
        products = _likely_products(Terms(keys[order, None], np.minimum(own[order], 1)))
        hits = _positions(keys, products.paulis[:, 0])
        own = odds.rates - np.bincount(hits[hits >= 0], products.rates[hits >= 0], len(own))
        own[own < np.sqrt(_ROUNDING) * odds.rates] = 0
    return merged(odds.paulis, np.arctanh(np.minimum(own, 1 - _ROUNDING)))


def _likely_products(odds: Terms) -> Terms:
    """The likeliest products of two or more distinct terms, given odds of at most 1, descending."""
    floor = _lowest_floor(lambda floor: _subsets(odds.rates, floor) is not None)
    level, levels = odds, [Terms(odds.paulis[:0], odds.rates[:0])]
    for parent, last in _subsets(odds.rates, floor) or []:
        level = Terms(
            level.paulis[parent] ^ odds.paulis[last], level.rates[parent] * odds.rates[last]
        )
        levels.append(level)
    return Terms(*(np.concatenate(arrays) for arrays in zip(*levels, strict=True)))


def _subsets(odds: np.ndarray, floor: float) -> list[tuple[np.ndarray, np.ndarray]] | None:
    """For each size from 2, the subsets with odds above a floor, or None if they are too many.

    A subset is given as one of the size before, and the term that is added to it.
    """
    levels, room = [], MAX_PRODUCTS
    floor = max(floor, _NEGLIGIBLE)
    weights, last = odds[odds >= floor], np.flatnonzero(odds >= floor)
    while len(last):
        stops = np.maximum(np.searchsorted(-odds, -floor / weights, side="right"), last + 1)
        room -= int((stops - last - 1).sum())
        if room < 0:
            return None
        parent, last = _ranges(last + 1, stops)
        weights = weights[parent] * odds[last]
        levels.append((parent, last))
    return levels


def _lowest_floor(fits: Callable[[float], bool]) -> float:
    """Nearly the lowest floor on a product's probability for which the products fit."""
    if fits(0.0):
        return 0.0
    low, high = _NEGLIGIBLE, 2.0
    while high > 1.1 * low:
        middle = float(np.sqrt(low * high))
        low, high = (low, middle) if fits(middle) else (middle, high)
    return high


def _ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pair (i, j) with starts[i] <= j < stops[i]."""
    counts = stops - starts
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (stops - np.cumsum(counts))[owners]


def _positions(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted value is among distinct keys, or -1."""
    return pd.Index(keys).get_indexer(pd.Index(wanted))
