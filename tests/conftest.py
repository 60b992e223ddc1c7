from pathlib import Path

import cirq
import numpy as np
import pytest

import cirq_sparse_noise as csn

SAMPLE = Path(__file__).parent / "samples" / "estimate_v1.json"


@pytest.fixture
def stored_estimate():
    """A CZ on the top row of a 2 by 2 grid, whose last qubit is dead."""
    return cirq.read_json(SAMPLE)


@pytest.fixture
def make_estimate(stored_estimate):
    """Builds an estimate with given rates, so that a test of its display needs no decoder."""

    def make(rates, qubits=None, *, stderr=1e-5, **fields):
        n = len(next(iter(rates))) if qubits is None else len(qubits)
        paulis = sorted(rates, key=rates.get, reverse=True)
        stderrs = np.broadcast_to(stderr, len(rates)).tolist()
        decays = np.exp(-np.outer([1, 5, 15], np.linspace(0.01, 0.03, n)))
        curves = {"measured": decays, "stderrs": np.full((3, n), 1e-3), "fitted": decays}
        own = {
            "qubits": qubits or cirq.LineQubit.range(n),
            "cycle": None,
            "rows": {"paulis": paulis, "rates": [rates[p] for p in paulis], "stderrs": stderrs},
            "terms": None,
            "exclusive": fields.get("form") != "lindblad",
            "fidelity": 1 - sum(rates.values()) - fields.get("unlocated", 0),
            "unlocated": 0.0,
            "coincidences": 0.0,
            "floors": [[1, 4e-5], [2, 4e-5], [max(n, 3), 2e-5]],
            "complete": True,
            "warnings": [],
            "dead_qubits": [],
            "curves": {"lengths": [1, 5, 15], **curves},
        }
        return csn.NoiseEstimate(**{**stored_estimate._json_dict_(), **own, **fields})

    return make
