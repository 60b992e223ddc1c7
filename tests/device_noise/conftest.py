import warnings

import cirq
import networkx as nx
import numpy as np
import pytest

import cirq_sparse_noise as csn


def grid(rows, columns):
    qubits = cirq.GridQubit.rect(rows, columns)
    return nx.Graph((a, b) for a in qubits for b in qubits if a.is_adjacent(b))


def placed(error, rate, *gates):
    """An error that strikes after every moment that has all of some gates."""
    model = csn.PauliLindbladModel({"".join(map(str, error.values())): rate}, list(error))
    return model.as_noise_model(after=set(gates) or None)


class PlantedChip:
    """Two rows of three qubits, a to f, with a bad gate, crosstalk and two gates that collide."""

    def __init__(self):
        self.graph, rng = grid(2, 3), np.random.default_rng(0)
        self.qubits = a, b, c, d, e, f = sorted(self.graph)
        self.own = {cirq.CZ(*pair): rng.uniform(2e-3, 6e-3) for pair in self.graph.edges}
        self.own[cirq.CZ(e, f)] = 0.02
        self.idle = {qubit: rng.uniform(2e-4, 1e-3) for qubit in self.qubits}
        self.crosstalk = [
            (cirq.X(a) * cirq.X(c) * cirq.X(f), 4e-3, cirq.CZ(b, e)),
            (cirq.Z(a) * cirq.Z(d), 6e-3, cirq.CZ(a, b), cirq.CZ(d, e)),
        ]

    def sampler(self, *more, seed=0):
        own = [placed(cirq.Y(g.qubits[0]) * cirq.X(g.qubits[1]), r, g) for g, r in self.own.items()]
        idle = [placed(cirq.PauliString(cirq.Z(q)), rate) for q, rate in self.idle.items()]
        errors = [*own, *idle, *(placed(*error) for error in [*self.crosstalk, *more])]
        return csn.PauliNoiseSampler(errors, readout_error=0.01, seed=seed)


@pytest.fixture(scope="session")
def chip():
    return PlantedChip()


@pytest.fixture(scope="session")
def chip_run(chip):
    return csn.collect(
        chip.sampler(), chip.graph, shots=10**6, lengths=(2, 16), sequences=4, seed=0
    )


@pytest.fixture(scope="session")
def chip_noise(chip_run):
    with warnings.catch_warnings(action="ignore"):
        return csn.decode(chip_run)
