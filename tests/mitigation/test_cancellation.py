"""Light cones and cancellation against exact sums over every insertion, with dense matrices."""

import itertools

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cirq_sparse_noise.circuit_noise.layer_model import LayerModel
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.mitigation.cancellation import Cancellation
from cirq_sparse_noise.mitigation.light_cones import ALWAYS, NEVER, SOMETIMES, LightCones
from cirq_sparse_noise.pauli.packed import from_labels

QUBITS = a, b, c = cirq.LineQubit.range(3)
LAYERS = cirq.Moment(cirq.CNOT(a, b)), cirq.Moment(cirq.ISWAP(b, c)), cirq.Moment(cirq.reset(b))
SINGLES = ["XII", "YII", "ZII", "IXI", "IYI", "IZI", "IIX", "IIY", "IIZ"]


def model_of(parts):
    rates = np.array([rate for part in parts for rate in part.values()])
    codes = from_labels([label for part in parts for label in part], 3)
    edges, layers = np.cumsum([0, *map(len, parts)]), tuple(map(Layer.of, LAYERS))
    return LayerModel(
        qubits=tuple(QUBITS),
        layers=layers,
        codes=codes,
        edges=edges,
        rates=rates,
        deviations=np.zeros((1, len(rates))),
    )


def conjugated(state, codes):
    pauli = cirq.unitary(cirq.DensePauliString(list(map(int, codes))))
    return pauli @ state @ pauli


def exact(layered, support, strike):
    """The parity of some qubits, where `strike(stage, state)` acts at each of the stages."""
    state = np.diag(np.eye(8, dtype=complex)[0])
    for stage, row in enumerate(layered.singles):
        state = strike(stage, state)
        for moment in (cirq.Moment(row), *(layered.written[stage:] or [()])[0]):
            full = moment.expand_to(QUBITS)
            state = sum(k @ state @ k.conj().T for k in cirq.kraus(full))
    state = strike(len(layered.singles), state)
    return np.trace(cirq.unitary(cirq.DensePauliString((3 * support).tolist())) @ state).real


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 2**31 - 1), st.booleans())
def test_an_error_does_to_the_value_what_its_reach_says(seed, clifford):
    rng = np.random.default_rng(seed)
    gates = [cirq.I, cirq.X, cirq.S, *([] if clifford else [cirq.rx(0.7), cirq.ry(0.4), cirq.T])]
    rows = [cirq.Moment(rng.choice(gates).on(q) for q in QUBITS) for _ in range(4)]
    body = (m for row in rows[1:] for m in (LAYERS[rng.integers(3)], row))
    circuit = cirq.Circuit.from_moments(rows[0], cirq.Moment(LAYERS[0]), rows[1], *body)
    errors = dict.fromkeys([*SINGLES, "XYZ", "ZIX"], 0.01)
    layered, stages = model_of([errors] * 5).noise_of(circuit, observed=())
    support = np.array([True, *rng.integers(2, size=2)], bool)
    reach = LightCones(layered, stages).reach(support).reshape(len(stages), -1)
    clean = exact(layered, support, lambda _, state: state)
    for (stage, term), kind in np.ndenumerate(reach):
        if kind != SOMETIMES:

            def strike(now, state, stage=stage, codes=stages[stage].codes[term]):
                return conjugated(state, codes) if now == stage else state

            expected = clean if kind == NEVER else -clean
            assert exact(layered, support, strike) == pytest.approx(expected, abs=1e-9)
    assert (reach == NEVER).any() and (reach == ALWAYS).any()
    assert not clifford or not (reach == SOMETIMES).any()


def test_cancellation_is_unbiased_over_all_its_insertions():
    parts = [{"YII": 0.05, "ZXZ": 0.04}, {"IXI": 0.06}, {}, {"XII": 0.03}, {"IXI": 0.02}]
    kicks = cirq.Moment(cirq.rx(0.5)(a), cirq.ry(0.6)(b), cirq.rx(0.3)(c))
    circuit = cirq.Circuit.from_moments(kicks, LAYERS[0], kicks, LAYERS[1], kicks)
    noisy = (model := model_of(parts)).noise_of(circuit, observed=())
    group = Cancellation(noisy, model, from_labels(["ZZI", "IIZ"], 3))

    def means(inserted):
        paulis = group.described(inserted) if len(inserted) else []

        def strike(now, state):
            stage = noisy.stages[now]
            for codes, rate in zip(stage.codes, stage.rates, strict=True):
                state = state + (1 - np.exp(-2 * rate)) / 2 * (conjugated(state, codes) - state)
            for _, *codes in (row for row in paulis if row[0] == now):
                state = conjugated(state, codes)
            return state

        return [exact(group.layered, support, strike) for support in group.supports]

    # Every set of insertions, with the chance that independent draws give it.
    chances, plain = group._chances, np.zeros(0, np.intp)
    sets = [np.flatnonzero(bits) for bits in itertools.product((0, 1), repeat=len(chances))][1:]
    weights = np.array([np.prod(chances[s] / (1 - chances[s])) for s in sets])
    weights /= weights.sum()
    values = []
    for inserted in sets:
        circuits = [plain, plain, inserted, inserted]
        raw, mitigated = group.estimate(circuits, np.array(list(map(means, circuits))), 100)
        values.append(mitigated.mean)
    ideal = [exact(group.layered, support, lambda _, state: state) for support in group.supports]
    assert len(sets) >= 7 and np.abs(raw.mean - ideal).min() > 0.02
    assert weights @ values == pytest.approx(ideal, abs=1e-9)

    rng, count = np.random.default_rng(0), 20_000
    drawn = [tuple(group.draw(rng).tolist()) for _ in range(count)]
    found = np.array([drawn.count(tuple(s.tolist())) for s in sets])
    assert (np.abs(found - count * weights) < 4 * np.sqrt(count * weights + 1)).all()
