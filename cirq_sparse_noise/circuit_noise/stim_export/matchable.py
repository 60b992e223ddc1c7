"""Amends a circuit's errors for a matching decoder, whose edges have at most two detectors.

Stim cuts a heavier error only into edges that the circuit has, and fails if none fit. So those that
it needs are always added, at a chance too small for any sample to show.

Two more amendments change what is sampled, and are made only `for_matching`:

- An error of very many detectors is written as independent pieces, as Stim cannot cut it up.
- An edge has one effect on the observables. If two errors flip the same detectors but not the same
  observables, Stim and PyMatching may follow the rarer, and then miscorrect the common one every
  time. No decoder can correct the rarer one. So it is written as two independent errors: one like
  the common one, and a logical error that flips no detector. That leaves the detectors' statistics
  as they were, but not their correlation with the observables.
"""

from __future__ import annotations

import collections
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cirq_sparse_noise.circuit_noise.stages import StageErrors
from cirq_sparse_noise.circuits.detectors import Symptoms

# No experiment has enough shots to meet an error of this chance.
_NEGLIGIBLE = 1e-15

# Stim cuts up no error of more than 64 detectors, and its search takes exponential time on the way
# there. Past half of that, an error is cut up here.
_MOST_DETECTORS = 32

# So many detectors can be paired off in some 10^4 ways, which are still quick to try.
_MOST_SEARCHED = 10


class _Error(NamedTuple):
    symptom: int
    codes: np.ndarray
    rate: float


def amended_errors(
    stages: Sequence[StageErrors], symptoms: Symptoms, *, for_matching: bool
) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """The codes and rates to write in place of some stages' own, by the stages' indices."""
    listed, too_wide = [], set()
    for index, stage in enumerate(stages):
        codes, rates = stage.striking()
        errors = list(map(_Error, symptoms.of(index, codes), codes, rates.tolist()))
        if any(symptoms.size(error.symptom) > _MOST_DETECTORS for error in errors):
            too_wide.add(index)
            if for_matching:
                errors = [piece for error in errors for piece in _narrowed(error, index, symptoms)]
        listed.append(errors)
    if too_wide:
        consequence = "To build a matching decoder, call to_stim again with for_matching=True."
        if for_matching:
            consequence = (
                "It is written as independent pieces, which keeps each detector's firing rate but "
                "may understate logical errors. Sample from to_stim without for_matching."
            )
        warnings.warn(
            f"An error flips more than {_MOST_DETECTORS} detectors, too many for Stim to cut up "
            f"for matching. {consequence}",
            stacklevel=4,
        )
    graph = _Graph(symptoms, [error for errors in listed for error in errors])
    amended = {}
    for index, errors in enumerate(listed):
        written = []
        for error in errors:
            edges, clash = graph.fit(error, index)
            written += [
                *(graph.without_clash(error, index, clash) if for_matching else [error]),
                *edges,
            ]
        if index in too_wide or len(written) > len(errors):
            _, rows, all_rates = zip(*written, strict=True)
            amended[index] = np.array(rows), np.array(all_rates)
    return amended


class _Graph:
    """The edges so far: for each set of one or two detectors, its likeliest whole symptom."""

    def __init__(self, symptoms: Symptoms, errors: Sequence[_Error]) -> None:
        self._symptoms, self._mask = symptoms, symptoms.detectors
        totals: dict[int, float] = collections.defaultdict(float)
        for error in errors:
            if 0 < symptoms.size(error.symptom) <= 2:
                totals[error.symptom] += error.rate
        self._edges = {s & self._mask: s for s in sorted(totals, key=totals.__getitem__)}
        self._logicals: dict[tuple[int, int], np.ndarray | None] = {}

    def fit(self, error: _Error, stage: int) -> tuple[list[_Error], int]:
        """Gives the graph the edges that an error is cut into.

        Returns:
            The new edges, as negligible errors. And the clash: the observables on which the error
            and its edges together disagree, as a symptom.
        """
        chains = [(error.symptom, error.codes)]
        if self._symptoms.size(error.symptom) > 2:
            chains = _chains(error.codes, self._symptoms.tables[stage], self._symptoms)
        added, clash = [], 0
        for symptom, codes in chains:
            if (detectors := symptom & self._mask) in self._edges:
                clash ^= symptom ^ self._edges[detectors]
            elif 0 < self._symptoms.size(symptom) <= 2:
                self._edges[detectors] = symptom
                added.append(_Error(symptom, codes, _NEGLIGIBLE))
        return added, clash

    def without_clash(self, error: _Error, stage: int, clash: int) -> list[_Error]:
        """The error; or, if it clashes, one that agrees with its edges and a logical error."""
        is_searched = 2 < self._symptoms.size(error.symptom) <= _MOST_SEARCHED
        if not clash or (is_searched and self._has_edges_for(error.symptom)):
            return [error]
        if (stage, clash) not in self._logicals:
            self._logicals[stage, clash] = _error_with(clash, self._symptoms.tables[stage])
        if (logical := self._logicals[stage, clash]) is None:
            return [error]
        common = _Error(error.symptom ^ clash, error.codes ^ logical, error.rate)
        return [common, _Error(clash, logical, error.rate)]

    def _has_edges_for(self, symptom: int) -> bool:
        """Whether some edges with no detector in common have this symptom together."""
        if not (left := symptom & self._mask):
            return not symptom
        bits = []
        while left:
            bits.append(left & -left)
            left ^= bits[-1]
        edges = (self._edges.get(bits[0] | other) for other in bits)
        return any(self._has_edges_for(symptom ^ edge) for edge in edges if edge)


def _error_with(symptom: int, table: np.ndarray) -> np.ndarray | None:
    """The codes of an error of one stage that has a symptom, if any has, by elimination."""
    pivots: dict[int, tuple[int, np.ndarray]] = {}

    def reduced(rest: int, codes: np.ndarray) -> tuple[int, np.ndarray]:
        while pivot := pivots.get(rest.bit_length()):
            rest, codes = rest ^ pivot[0], codes ^ pivot[1]
        return rest, codes

    for column, single in enumerate(np.eye(len(table), dtype=np.uint8)):
        for letter in (1, 3):
            rest, codes = reduced(table[column, letter], letter * single)
            if rest:
                pivots[rest.bit_length()] = rest, codes
    rest, codes = reduced(symptom, np.zeros(len(table), np.uint8))
    return None if rest else codes


def _narrowed(error: _Error, stage: int, symptoms: Symptoms) -> list[_Error]:
    if symptoms.size(error.symptom) <= _MOST_DETECTORS:
        return [error]
    chains = _chains(error.codes, symptoms.tables[stage], symptoms)
    return [_Error(symptom, codes, error.rate) for symptom, codes in chains]


def _chains(
    codes: np.ndarray, table: np.ndarray, symptoms: Symptoms
) -> list[tuple[int, np.ndarray]]:
    """An error as factors that share no detector, each a symptom and its codes.

    In a matchable code each is a chain of single-qubit errors, with a detector at either end.
    """
    chains: list[tuple[int, list[tuple[int, int]]]] = []
    for column in np.flatnonzero(codes).tolist():
        letter = int(codes[column])
        others = [other for other in (1, 2, 3) if other != letter]
        one, two = (table[column, other] & symptoms.detectors for other in others)
        for part in others if one and two and not one & two else [letter]:
            symptom, letters = table[column, part], [(column, part)]
            for chain in list(chains):
                # A closed chain has no detector, but it may flip an observable.
                ends, theirs = symptom & symptoms.detectors, chain[0] & symptoms.detectors
                if ends & theirs or not ends or not theirs:
                    chains.remove(chain)
                    symptom, letters = symptom ^ chain[0], letters + chain[1]
            chains.append((symptom, letters))
    factors = np.zeros((len(chains), len(codes)), np.uint8)
    for factor, (_, letters) in zip(factors, chains, strict=True):
        for column, letter in letters:
            factor[column] ^= letter
    return [(symptom, factor) for (symptom, _), factor in zip(chains, factors, strict=True)]
