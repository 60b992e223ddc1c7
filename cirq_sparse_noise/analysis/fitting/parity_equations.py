"""From the polarizations of one setting to weighted linear equations for the rates.

Under independent errors (a Pauli-Lindblad model, van den Berg et al., arXiv:2201.09866), a parity
a has the polarization f_a after m cycles, where

    log f_a = -2 (m r_a + s_a).

Here r_a is the total rate of the errors that flip the parity, and is linear in the parameters. s_a
is that of state preparation and measurement (SPAM). Where several lengths ran, the slope over m is
free of s_a, and is the equation's measured value. A lone circuit has m = 1 and s_a = 0, as its SPAM
errors are among the parameters.

The equations are weighted by the covariance of the logarithms. From N shots of C random circuits,

    Cov(log f_a, log f_b) = (exp(4 (m r_ab + s_ab)) - 1) / N + (exp(4 x m² q_ab) - 1) / C.

The first term is shot noise: r_ab and s_ab sum the rates that flip both parities. The second is the
spread between circuits that coherent errors add: q_ab sums the squares of those rates, and x is the
relative variance of a rate from one circuit to the next.

Under coherent noise only the mean over circuits follows the first law, and the logarithm of a
widely spread mean is biased. So once the rates are nearly known, it is replaced by its tangent at
the value g that they predict, log f ≈ log g + f / g - 1, which is linear in the data.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sparse

from cirq_sparse_noise._support.levels import CLEAR
from cirq_sparse_noise.analysis.rates.bins import slope_coefficients
from cirq_sparse_noise.analysis.shots.repeats import Repeats

# No run could see a polarization of exp(-_FADED). Exponents stop there, so that none overflows.
_FADED = 20.0

# A polarization above exp(-0.5) = 0.6 is used however few its shots, as it cannot be near zero.
_LOG_PLAINLY_LARGE = -0.5

# Each bit of a syndrome is paired with so many of the next, which is every pair of up to four.
_PARTNERS = 3

# A score's variance is summed over many settings, so few draws of each one's noise are enough.
_SCORE_DRAWS = 32


@dataclass(frozen=True, eq=False)
class Setting:
    """The shots of one circuit, or of one circuit at several lengths, and what flips their bits.

    Its parities are every bit alone, and then the `pairs`.

    Attributes:
        syndromes: Sparse (syndromes, bits) of zeros and ones: the distinct sets of bits that the
            errors flip.
        counts: Sparse (syndromes, parameters). `counts @ rates` is the rate of each syndrome.
        pairs: (k, 2), pairs of bits.
        repeats: The polarizations of the parities, at each length.
        lengths: None for a lone circuit, all of whose errors are in `counts`. Otherwise `counts` is
            for one cycle, and only the slope over the lengths is used.
    """

    syndromes: sparse.csr_array
    counts: sparse.csr_array
    pairs: np.ndarray
    repeats: Sequence[Repeats]
    lengths: np.ndarray | None = None

    @property
    def cycles(self) -> np.ndarray:
        """(lengths,): m at each length."""
        return np.ones(1) if self.lengths is None else self.lengths.astype(float)


class Equations(NamedTuple):
    """`matrix @ rates[columns]` is about `values`, with independent errors of unit variance.

    Attributes:
        columns: (c,), the parameters that occur.
        matrix: (rows, c).
        values: (rows,).
        noise: (draws, rows), random draws of the errors of `values`, as large as the spread
            between repeats shows them to be.
    """

    columns: np.ndarray
    matrix: np.ndarray
    values: np.ndarray
    noise: np.ndarray

    def scaled(self, factor: float) -> Equations:
        """The same equations, with both sides multiplied by a factor."""
        return Equations(self.columns, *(factor * part for part in self[1:]))


def pairs_flipped_together(syndromes: sparse.csr_array) -> np.ndarray:
    """(k, 2): the pairs of bits worth an equation, for syndromes as in a `Setting`."""
    bits, sizes = syndromes.shape[1], np.diff(syndromes.indptr)
    # For each entry of the matrix, where its row starts, how long that is, and its place in it.
    start, size = np.repeat(syndromes.indptr[:-1], sizes), np.repeat(sizes, sizes)
    place, ahead = np.arange(len(start)) - start, np.arange(1, _PARTNERS + 1)[:, None]
    partners = syndromes.indices[start + (place + ahead) % size]
    low, high = np.minimum(syndromes.indices, partners), np.maximum(syndromes.indices, partners)
    keys = np.unique((low.astype(np.int64) * bits + high)[low < high])
    return np.column_stack(np.divmod(keys, bits))


def excess_variance(settings: Sequence[Setting], rates: np.ndarray) -> float:
    """x: the relative variance of a syndrome's rate between random circuits, beyond shot noise.

    It is 0 under Pauli noise, and about 2 where a single stray rotation makes all the error. To
    first order a bit's polarization f has the variance (shot noise) + 4 x f² m² q / C, so x is the
    slope of a regression over all bits, at each setting's longest length.

    Args:
        settings: Of one kind, with the same parameters.
        rates: (parameters,), rough values that are not negative.
    """
    products = squares = 0.0
    for setting in settings:
        repeats, bits = setting.repeats[-1], setting.syndromes.shape[1]
        if len(repeats.shots) < 2:
            continue
        f, shots = repeats.mean[:bits], repeats.shots.sum()
        shot_noise = (1 - f**2 + 1 / shots) / shots
        seen = (repeats.deviations[:, :bits] ** 2).sum(axis=0)
        m2_q = (setting.counts @ rates * setting.cycles[-1]) ** 2 @ setting.syndromes
        regressor = 4 * f**2 * m2_q / repeats.circuits.sum() / shot_noise
        products += regressor @ (seen / shot_noise - 1)
        squares += regressor @ regressor
    return max(products / squares, 0.0) if squares else 0.0


def equations(
    setting: Setting,
    rates: np.ndarray,
    excess: float,
    draws: int,
    rng: np.random.Generator,
    *,
    tangent: bool,
) -> Equations:
    """The setting's equations: one for each parity that keeps its signal, whitened together.

    Args:
        setting: The shots.
        rates: (parameters,), rough values for the weights.
        excess: x, from `excess_variance`, also for the weights.
        draws: How many draws of the noise to make.
        rng: Their source.
        tangent: Whether `rates` are those of an earlier fit, at which to take the tangent.
    """
    if (raw := _raw_equations(setting, rates, excess, draws, rng, tangent=tangent)) is None:
        return Equations(np.zeros(0, np.intp), np.zeros((0, 0)), np.zeros(0), np.zeros((draws, 0)))
    return _whitened(*raw)


def scores(
    setting: Setting, rates: np.ndarray, excess: float, rng: np.random.Generator
) -> np.ndarray:
    """(3, parameters): u, i and v of `analysis.fitting.tracing`, at the rates of an earlier fit.

    With the equations A x ≈ y of covariance C, those are Aᵀ C⁻¹ (y - A x), the diagonal of
    Aᵀ C⁻¹ A, and the variance of the first. The arguments are those of `equations`.
    """
    if (raw := _raw_equations(setting, rates, excess, _SCORE_DRAWS, rng, tangent=True)) is None:
        return np.zeros((3, len(rates)))
    matrix, values, noise, covariance = raw
    root, _ = scipy.linalg.lapack.dtrtri(_cholesky(covariance), lower=True)
    columns = matrix.T.tocsr()
    white = columns.astype(np.float32) @ np.ascontiguousarray(root.T, np.float32)
    u = columns @ (root.T @ (root @ np.vstack([values - matrix @ rates, noise]).T))
    return np.array([u[:, 0], np.einsum("ij,ij->i", white, white), np.mean(u[:, 1:] ** 2, axis=1)])


def _raw_equations(
    setting: Setting,
    rates: np.ndarray,
    excess: float,
    draws: int,
    rng: np.random.Generator,
    *,
    tangent: bool,
) -> tuple[sparse.csr_array, np.ndarray, np.ndarray, np.ndarray] | None:
    """A, y, draws of the noise in y, and its covariance; or None if no parity keeps its signal."""
    expected = _Expected.of(setting, rates.clip(0), excess)
    weights = expected.weights()
    usable = np.count_nonzero(weights, axis=0) >= min(len(weights), 2)
    if not usable.any():
        return None
    expected, weights = expected.take(usable), weights[:, usable]
    matrix = -2 * expected.flipped_by @ setting.counts

    measured = np.array([repeats.mean[usable] for repeats in setting.repeats])
    # Noise may take a polarization to zero or below, so it is kept above 1/e of what is expected.
    g = np.maximum(measured, np.exp(expected.logs().clip(-_FADED) - 1))
    if tangent:
        g = _predicted(setting, matrix @ rates, shortest=g[0])
    logs = np.log(g) + tangent * (measured / g - 1)

    # An equation's value is a sum over the lengths, with these coefficients (lengths, parities).
    is_lone = setting.lengths is None
    coefficients = np.ones(g.shape) if is_lone else slope_coefficients(setting.cycles, weights)
    values = (coefficients * logs).sum(axis=0)
    covariance, noise = np.zeros((len(values),) * 2), np.zeros((draws, len(values)))
    for place, of_logs in enumerate(expected.covariances()):
        c, deviations = coefficients[place], setting.repeats[place].deviations[:, usable] / g[place]
        if len(deviations) < 2:  # A lone pair shows no spread, so the weights must stand for it.
            deviations = _deviations_with(of_logs, among=c != 0)
        covariance += np.outer(c, c) * of_logs
        noise += c * (rng.choice([-1.0, 1.0], (draws, len(deviations))) @ deviations)
    return matrix, values, noise, covariance


@dataclass(frozen=True)
class _Expected:
    """What rough rates imply for a setting's parities: the two formulas at the top of this file.

    Attributes:
        setting: The shots.
        holds: Sparse (parities, bits), 1 where the parity has the bit.
        flipped_by: Sparse (parities, syndromes), 1 where the syndrome flips the parity.
        rates: (syndromes,), in one cycle.
        spam: (bits,), each bit's rate of SPAM flips that are not among the parameters.
        excess: x.
    """

    setting: Setting
    holds: sparse.csr_array
    flipped_by: sparse.csr_array
    rates: np.ndarray
    spam: np.ndarray
    excess: float

    @classmethod
    def of(cls, setting: Setting, parameters: np.ndarray, excess: float) -> _Expected:
        bits, rates = setting.syndromes.shape[1], setting.counts @ parameters
        rows = np.append(np.arange(bits), bits + np.arange(len(setting.pairs)).repeat(2))
        entries = np.ones(len(rows)), (rows, np.append(np.arange(bits), setting.pairs))
        holds = sparse.csr_array(entries, (bits + len(setting.pairs), bits))
        flipped_by = _odd(holds @ setting.syndromes.T)
        return cls(setting, holds, flipped_by, rates, _spam_rates(setting, rates), excess)

    def take(self, which: np.ndarray) -> _Expected:
        """The same for some of the parities."""
        return dataclasses.replace(self, holds=self.holds[which], flipped_by=self.flipped_by[which])

    def logs(self) -> np.ndarray:
        """(lengths, parities): log f."""
        r, s = self.flipped_by @ self.rates, self.holds @ self.spam
        return -2 * (np.outer(self.setting.cycles, r) + s)

    def weights(self) -> np.ndarray:
        """(lengths, parities): the inverse variance of log f, or 0 where f is lost in its noise."""
        shots = np.array([[repeats.shots.sum()] for repeats in self.setting.repeats])
        circuits = np.array([[repeats.circuits.sum()] for repeats in self.setting.repeats])
        logs, m2_q = self.logs(), np.outer(self.setting.cycles**2, self.flipped_by @ self.rates**2)
        # The 4 / N is one flip more than expected, which keeps a quiet device's weights finite.
        variances = (_expm1(-2 * logs) + 4 / shots) / shots
        variances += _expm1(4 * self.excess * m2_q) / circuits
        return ((variances < CLEAR**-2) | (logs > _LOG_PLAINLY_LARGE)) / variances

    def covariances(self) -> Iterator[np.ndarray]:
        """For each length, the covariance (parities, parities) of log f."""
        r, s = _flipping_both(self.flipped_by, self.rates), _flipping_both(self.holds, self.spam)
        q = _flipping_both(self.flipped_by, self.rates**2) if self.excess else np.zeros(1)
        # As in `weights`, each parity's own bits are taken to flip in one shot more.
        one_more = _flipping_both(_odd(self.holds @ self.holds.T), np.ones(len(r)))
        for m, repeats in zip(self.setting.cycles, self.setting.repeats, strict=True):
            shots, circuits = repeats.shots.sum(), repeats.circuits.sum()
            shot_noise = (_expm1(4 * (m * r + s)) + 4 * one_more / shots) / shots
            yield shot_noise + _expm1(4 * self.excess * m**2 * q) / circuits


def _spam_rates(setting: Setting, syndrome_rates: np.ndarray) -> np.ndarray:
    """s (bits,): what the shortest circuits show of each bit's flips, beyond their cycles'."""
    bits, shortest = setting.syndromes.shape[1], setting.repeats[0]
    if setting.lengths is None:
        return np.zeros(bits)
    total = -np.log(np.maximum(shortest.mean[:bits], 1 / shortest.shots.sum())) / 2
    return np.maximum(total - setting.lengths[0] * (syndrome_rates @ setting.syndromes), 0)


def _predicted(setting: Setting, slopes: np.ndarray, shortest: np.ndarray) -> np.ndarray:
    """g (lengths, parities), from the fitted -2 r (parities,) and the first length's f."""
    if setting.lengths is None:
        return np.exp(slopes)[None]
    return shortest * np.exp(np.outer(setting.lengths - setting.lengths[0], slopes).clip(-_FADED))


def _deviations_with(covariance: np.ndarray, among: np.ndarray) -> np.ndarray:
    """D (rows, parities) with DᵀD = covariance on the parities `among`, and zero elsewhere."""
    deviations = np.zeros((among.sum(), len(among)))
    deviations[:, among] = _cholesky(covariance[np.ix_(among, among)]).T
    return deviations


def _whitened(
    matrix: sparse.csr_array, values: np.ndarray, noise: np.ndarray, covariance: np.ndarray
) -> Equations:
    """Both sides times L⁻¹, where LLᵀ is the covariance of `values`."""
    columns, draws = np.unique(matrix.indices), len(noise)
    stacked = np.hstack([values[:, None], noise.T, matrix[:, columns].toarray()])
    white = scipy.linalg.solve_triangular(_cholesky(covariance), stacked, lower=True)
    return Equations(columns, white[:, 1 + draws :], white[:, 0], white[:, 1 : 1 + draws].T)


def _flipping_both(flipped_by: sparse.csr_array, rates: np.ndarray) -> np.ndarray:
    """(parities, parities): the sum of the rates (k,) that flip both, given (parities, k)."""
    return (flipped_by.multiply(rates).tocsr() @ flipped_by.T).toarray()


def _odd(counts: sparse.csr_array) -> sparse.csr_array:
    """The matrix, reduced modulo 2 in place."""
    counts.data %= 2
    counts.eliminate_zeros()
    return counts


def _expm1(exponents: np.ndarray) -> np.ndarray:
    return np.expm1(np.minimum(exponents, 2 * _FADED))


def _cholesky(covariance: np.ndarray) -> np.ndarray:
    # The matrix is positive definite, but by less than its rounding error when shots are many.
    return np.linalg.cholesky(covariance + 1e-10 * np.diag(np.diag(covariance)))
