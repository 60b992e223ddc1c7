"""Makes a circuit's errors fit for a matching decoder, which takes those of at most two detectors.

Stim writes a heavier error as several of those, but only of those that the circuit has, and it
fails if there are none that fit. So the pieces that it needs are added, at a negligible chance.
"""

from __future__ import annotations

import collections
import warnings
from collections.abc import Sequence

import numpy as np

from cirq_sparse_noise.circuits.detectors import Symptoms
from cirq_sparse_noise.estimate.circuit_errors import Stage, chances

# No experiment has enough shots to meet an error of this chance.
_NEGLIGIBLE = 1e-15

# Stim cuts up no error of more than 64 detectors, and its search takes exponential time on the way
# there. Past half of that, an error is cut up here.
_MOST_DETECTORS = 32


def matchable(
    noise: Sequence[Stage], symptoms: Symptoms
) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """The codes and chances to write in place of some stages' own, by the stages' indices."""
    known: set[int] = set()
    heavy = []
    striking = [stage.striking() for stage in noise]
    for index, (codes, _) in enumerate(striking):
        for row, symptom in enumerate(symptoms.of(index, codes)):
            if (size := symptoms.size(symptom)) > 2:
                heavy.append((index, row, size))
            else:
                known.add(symptom)
    added = collections.defaultdict(list)
    cut: dict[int, list[int]] = collections.defaultdict(list)
    for index, row, size in heavy:
        codes, rates = striking[index]
        for symptom, letters in _chains(codes[row], symptoms.tables[index], symptoms):
            if size > _MOST_DETECTORS or (symptom not in known and 0 < symptoms.size(symptom) <= 2):
                known.add(symptom)
                piece = np.zeros_like(codes[row])
                for column, letter in letters:
                    piece[column] ^= letter
                added[index].append((piece, rates[row] if size > _MOST_DETECTORS else _NEGLIGIBLE))
        cut[index] += [row] * (size > _MOST_DETECTORS)
    if any(cut.values()):
        warnings.warn(
            f"An error flips {max(size for *_, size in heavy)} detectors, too many for Stim to cut "
            f"up for matching. Errors of more than {_MOST_DETECTORS} are written as independent "
            "pieces, which keeps each detector's firing rate but may understate logical errors. "
            "To sample them whole, give stimcirq circuit.with_noise(noise.as_noise_model()).",
            stacklevel=4,
        )
    amended = {}
    for index, pieces in added.items():
        codes, rates = (np.delete(array, cut[index], axis=0) for array in striking[index])
        more_codes, more_rates = zip(*pieces, strict=True)
        amended[index] = np.vstack([codes, *more_codes]), chances(np.append(rates, more_rates))
    return amended


def _chains(
    codes: np.ndarray, table: np.ndarray, symptoms: Symptoms
) -> list[tuple[int, list[tuple[int, int]]]]:
    """An error as factors that share no detector, each a symptom and its (position, letter)s.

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
    return chains
