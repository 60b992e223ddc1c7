"""Made-up noise with a known answer, for demonstrations and tests."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence

import cirq
import numpy as np

from cirq_sparse_noise._support.arguments import Seed, checked_count, checked_qubits, generator
from cirq_sparse_noise.experiments.designs import pairings
from cirq_sparse_noise.models.base import Model, model_arrays, model_from_arrays
from cirq_sparse_noise.models.conversion import lindblad_to_channel
from cirq_sparse_noise.models.forms import PauliLindbladModel, SparsePauliChannel
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.terms import merged

# Gives a no-error probability of 0.86 on 14 qubits, like the device of arXiv:2007.07901.
_DEVICE_ERROR_PER_QUBIT = -np.log(0.86) / 14

# The device-like channel lists so many errors for each qubit, which reaches about 3e-7.
_DEVICE_TERMS_PER_QUBIT = 300

# The channel that the paper extrapolates from its counts has about 170 errors for each qubit, of
# which 110 are above 1e-7.
_PAPER_TERMS_PER_QUBIT, _PAPER_TAIL = 170, (110, 1e-7)

# Rates are log-normal. These are each kind's median, and the deviation of its logarithm.
_DEVICE_SINGLE, _DEVICE_COUPLER, _DEVICE_CHAIN = (2.5e-3, 0.7), (7e-5, 1.3), (1.5e-5, 1.2)
_CHIP_SINGLE, _CHIP_COUPLER, _CHIP_FAR = (2.6e-4, 0.6), (8e-5, 0.6), (3e-4, 0.2)


def random_paulis(n: int, weights: Sequence[int], rng: np.random.Generator) -> np.ndarray:
    """Codes (len(weights), n) of uniformly random Paulis with the given weights."""
    counts = np.array([checked_count("weight", weight) for weight in weights], int)
    if (counts > n).any():
        raise ValueError(f"An error of weight {counts.max()} does not fit on {n} qubits.")
    return packed.random_of_weights(counts, n, rng)


def plant_errors(
    model: Model, weights: Sequence[int], *, rate: float, seed: Seed = None
) -> tuple[Model, list[str]]:
    """Hides random many-body errors in a model.

    Args:
        model: The noise to add to.
        weights: The number of qubits that each new error acts on.
        rate: The rate of each.
        seed: An int or a NumPy Generator.

    Returns:
        The new model, and the labels of the planted errors.
    """
    codes, rates = model_arrays(model)
    planted = random_paulis(len(model.qubits), weights, generator(seed))
    codes, rates = np.vstack([codes, planted]), np.append(rates, np.full(len(planted), rate))
    return model_from_arrays(type(model), codes, rates, model.qubits), packed.to_labels(planted)


def device_like_channel(qubits: Iterable[cirq.Qid], *, seed: Seed = None) -> SparsePauliChannel:
    """A channel like that of an early superconducting device.

    It has uneven single-qubit errors, correlated errors on neighbouring pairs and triples, and a
    long tail of their products. On 14 qubits, no error strikes with probability 0.86.

    Args:
        qubits: The qubits. Line and grid qubits keep their neighbours; others form a chain.
        seed: An int or a NumPy Generator.
    """
    qubits, rng = checked_qubits(qubits), generator(seed)
    n, couplers = len(qubits), sorted(pairings.couplers(qubits, None))
    chains = [tuple({*a, *b}) for a, b in itertools.combinations(couplers, 2) if len({*a, *b}) == 3]
    codes, rates = _joined(
        _single_qubit_errors(n, _DEVICE_SINGLE, rng),
        _errors_on(n, couplers, 9, _DEVICE_COUPLER, rng),
        _errors_on(n, chains, 6, _DEVICE_CHAIN, rng),
    )
    rates *= n * _DEVICE_ERROR_PER_QUBIT / rates.sum()
    terms, _ = lindblad_to_channel(merged(packed.pack(codes), rates))
    channel = SparsePauliChannel._from_terms(terms, qubits)
    return channel.truncated(max_terms=_DEVICE_TERMS_PER_QUBIT * n, keep_fidelity=True)


def paper_like_channel(qubits: Iterable[cirq.Qid], *, seed: Seed = None) -> SparsePauliChannel:
    """A `device_like_channel` whose tail falls as fast as that of the paper's Figure 1.

    Args:
        qubits: The qubits.
        seed: An int or a NumPy Generator.
    """
    channel = device_like_channel(qubits, seed=seed)
    n, (codes, rates) = len(channel.qubits), model_arrays(channel)
    codes, rates = codes[: _PAPER_TERMS_PER_QUBIT * n], rates[: _PAPER_TERMS_PER_QUBIT * n]
    rank, level = _PAPER_TAIL
    if len(rates) > rank * n and rates[rank * n] > level:
        rates = rates ** (np.log(level / rates[0]) / np.log(rates[rank * n] / rates[0]))
    rates = rates * (1 - channel.fidelity) / rates.sum()
    return model_from_arrays(SparsePauliChannel, codes, rates, channel.qubits)


def chip_noise(qubits: Iterable[cirq.Qid], *, seed: Seed = None) -> PauliLindbladModel:
    """Independent errors like those of a large modern chip.

    Every qubit has X, Y and Z errors near 3e-4, and every coupler two errors near 1e-4. For every
    ten qubits, one pair that shares no coupler has an error near 3e-4.

    Args:
        qubits: The qubits. Line and grid qubits keep their neighbours; others form a chain.
        seed: An int or a NumPy Generator.
    """
    qubits, rng = checked_qubits(qubits), generator(seed)
    n, couplers = len(qubits), sorted(pairings.couplers(qubits, None))
    far: set[tuple[int, ...]] = set()
    while len(far) < n // 10:
        if (pair := tuple(sorted(rng.choice(n, 2, replace=False).tolist()))) not in couplers:
            far.add(pair)
    codes, rates = _joined(
        _single_qubit_errors(n, _CHIP_SINGLE, rng),
        _errors_on(n, couplers, 2, _CHIP_COUPLER, rng),
        _errors_on(n, sorted(far), 1, _CHIP_FAR, rng),
    )
    return model_from_arrays(PauliLindbladModel, codes, rates, qubits)


def _single_qubit_errors(
    n: int, level: tuple[float, float], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """X, Y and Z on every qubit. Half of the spread is shared, so some qubits are worse."""
    median, spread = level
    logs = (rng.normal(size=(n, 1)) + rng.normal(size=(n, 3))) * spread / np.sqrt(2)
    codes = np.kron(np.eye(n, dtype=np.uint8), np.array([[1], [2], [3]], np.uint8))
    return codes, median * np.exp(logs).ravel()


def _errors_on(
    n: int,
    supports: Sequence[tuple[int, ...]],
    each: int,
    level: tuple[float, float],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """So many distinct errors on the whole of each support."""
    codes = np.zeros((len(supports), each, n), np.uint8)
    for block, support in zip(codes, supports, strict=True):
        letters = list(itertools.product((1, 2, 3), repeat=len(support)))
        block[:, sorted(support)] = rng.choice(letters, each, replace=False)
    return codes.reshape(-1, n), rng.lognormal(np.log(level[0]), level[1], len(supports) * each)


def _joined(*parts: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    return np.vstack([codes for codes, _ in parts]), np.concatenate([rates for _, rates in parts])
