"""Sparse inverses and marginals, against dense linear algebra."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from cirq_sparse_noise.analysis.fitting import linear
from cirq_sparse_noise.analysis.fitting.sparse_inverse import SparseInverse


def information(size, rng):
    """Terms that each have a bin of their own, and share a few at random."""
    shared = scipy.sparse.csr_array(
        rng.random((size, size)) * (rng.random((size, size)) < 2 / size)
    )
    return (shared @ shared.T + scipy.sparse.diags_array(rng.uniform(0.1, 1, size))).tocsc()


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.integers(1, 80), st.integers(0, 2**32))
def test_a_sparse_inverse_is_the_dense_one(size, seed):
    matrix = information(size, np.random.default_rng(seed))
    inverse, exact = SparseInverse(matrix), np.linalg.inv(matrix.toarray())
    np.testing.assert_allclose(inverse.diagonal, exact.diagonal(), rtol=1e-10)
    np.testing.assert_allclose(inverse.columns(np.arange(size)), exact, atol=1e-10)


@pytest.mark.parametrize("entry", [1.0, 2.0])
def test_a_matrix_that_is_not_positive_definite_is_refused(entry):
    with pytest.raises(np.linalg.LinAlgError):
        SparseInverse(scipy.sparse.csc_array([[1, entry], [entry, 1]]))


def test_a_sparse_covariance_takes_priors_ties_and_worker_processes(monkeypatch):
    monkeypatch.setattr(linear, "_MANY_ROWS", 10)
    rng = np.random.default_rng(0)
    twice = np.append(np.arange(50), 0)
    matrix, precision = information(50, rng)[twice][:, twice], rng.random(51) * (twice > 25)
    sparse = pickle.loads(pickle.dumps(linear.Covariance(matrix, precision)))
    exact = np.linalg.inv(matrix.toarray()[:50, :50] + np.diag(precision[:50]))
    assert isinstance(sparse._inverse, SparseInverse)
    assert sparse.diagonal[[0, 50]].min() > 1e6 * exact[0, 0]
    np.testing.assert_allclose(sparse.diagonal[1:50], exact.diagonal()[1:], rtol=1e-5)


@pytest.mark.parametrize("share", [0.3, 1.0])
def test_a_marginal_has_the_same_means_and_covariance(share, monkeypatch):
    monkeypatch.setattr(linear, "_ROWS", 4)
    rng = np.random.default_rng(1)
    matrix, pull = information(40, rng).toarray(), rng.normal(size=40)
    kept, exact = rng.random(40) < share, np.linalg.inv(matrix)
    reduced, left = linear.marginal(matrix, pull, kept)
    np.testing.assert_allclose(np.linalg.inv(reduced), exact[np.ix_(kept, kept)], atol=1e-8)
    np.testing.assert_allclose(np.linalg.solve(reduced, left), (exact @ pull)[kept], atol=1e-7)
