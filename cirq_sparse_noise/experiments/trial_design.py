"""Drawing the trials for a circuit's layers."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence

import cirq
import numpy as np

from cirq_sparse_noise.circuits.cliffords import clifford_tables
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.propagation import Z
from cirq_sparse_noise.experiments.trial import PERIOD, Trial

# A gate has nine settings, and the four that change a Pauli's weight get three more turns each.
_SINGLE_TRIALS = 21
# Each gives a gate three equations, for its four splits that repetition can amplify.
_REPEATED_TRIALS = 12
# Eight layers spread an error about as far as it can go and still be seen.
CHECK_DEPTHS = (2, 4, 6, 8) * 6

_AXES = (1, 2, 3)


def draw_trials(
    layers: Sequence[Layer],
    order: Sequence[int],
    qubits: tuple[cirq.Qid, ...],
    rng: np.random.Generator,
) -> tuple[Trial, ...]:
    """All the trials for some layers, which a circuit uses in the given order."""
    trials = [empty_trial(len(qubits), rng)]
    for index, layer in enumerate(layers):
        trials += single_trials(index, layer, qubits, rng)
        if layer.is_unitary and len(layer.on(qubits).pairs):
            trials += repeated_trials(index, layer, qubits, rng)
    # Every layer starts one of the checks.
    depths = np.resize(CHECK_DEPTHS, max(len(CHECK_DEPTHS), 4 * -(-len(layers) // 4))).tolist()
    for number, depth in enumerate(sorted(depths) if layers else ()):
        start = order.index(number % len(layers))
        path = tuple(order[(start + step) % len(order)] for step in range(depth))
        trials.append(check_trial(path, layers, qubits, rng))
    return tuple(trials)


def empty_trial(n: int, rng: np.random.Generator) -> Trial:
    """Preparation and readout of n qubits, with no layer."""
    upright = np.full((1, n), Z)
    return Trial("empty", (), turning(upright, upright, rng), _each(range(n)))


def single_trials(
    index: int, layer: Layer, qubits: tuple[cirq.Qid, ...], rng: np.random.Generator
) -> Iterator[Trial]:
    """One use of a layer, which has this index, in each setting of its gates."""
    n, action = len(qubits), layer.on(qubits)
    measured, reset, pairs = action.measured, action.reset, action.pairs
    before = _balanced(np.array(_AXES, np.uint8), _SINGLE_TRIALS, n, rng)
    before[:, measured] = before[:, reset] = Z
    after, joined = before.copy(), np.zeros(before.shape, bool)
    for pair, images in zip(pairs, action.pair_images, strict=True):
        settings = rng.permutation(_settings(images.tobytes()))
        before[:, pair], after[:, pair] = settings[:, :2], settings[:, 2:4]
        joined[:, pair] = settings[:, 4:]
    for start, end, is_joined in zip(before, after, joined, strict=True):
        final = len(measured) + np.arange(n)
        detectors = list(_each(range(len(measured))))
        own = {place: (final[place],) for place in np.flatnonzero(~is_joined).tolist()}
        # Without a reset, what is left is compared with the record, as a code's detectors are.
        own |= {q: (bit, final[q]) for bit, q in enumerate(measured.tolist()) if q not in reset}
        detectors += [*own.values(), *final[pairs[is_joined[pairs[:, 0]]]]]
        upright = np.full(n, Z)
        cliffords = turning(np.array([upright, end]), np.array([start, upright]), rng)
        yield Trial("single", (index,), cliffords, tuple(tuple(map(int, d)) for d in detectors))


def repeated_trials(
    index: int,
    layer: Layer,
    qubits: tuple[cirq.Qid, ...],
    rng: np.random.Generator,
    count: int = _REPEATED_TRIALS,
) -> Iterator[Trial]:
    """A unitary layer, repeated with random Cliffords between that make it periodic."""
    n, tables = len(qubits), clifford_tables()
    axes = _balanced(np.array(_AXES, np.uint8), count, n, rng)
    classes = _clifford_classes()
    between = _balanced(classes[tables.then[classes, classes] < 4], count, n, rng)
    for pair, images in zip(layer.on(qubits).pairs, layer.on(qubits).pair_images, strict=True):
        between[:, pair] = _balanced(_periodic(images.tobytes()), count, 1, rng)[:, 0]
    for first, step in zip(turning(np.full(axes.shape, Z), axes, rng), between, strict=True):
        rows = np.array([first, *[step] * (PERIOD - 1), tables.then[step, tables.inverse[first]]])
        yield Trial("repeated", (index,) * PERIOD, rows, _each(range(n)))


def check_trial(
    path: tuple[int, ...],
    layers: Sequence[Layer],
    qubits: tuple[cirq.Qid, ...],
    rng: np.random.Generator,
) -> Trial:
    """Random gates, except that before a measurement they turn what they can towards it."""
    n, image = len(qubits), clifford_tables().image
    alone = Z * np.eye(n, dtype=np.uint8)
    codes, rows, count = alone[rng.permutation(n)], [], 0
    records: list[tuple[int, ...]] = [()] * n
    for layer in [*(layers[i] for i in path), Layer(measured=qubits)]:
        measured, reset = layer.on(qubits).measured, layer.on(qubits).reset
        axes, kept = np.zeros(n, np.uint8), []
        for i in np.flatnonzero(~codes[:, np.setdiff1d(reset, measured)].any(axis=1)).tolist():
            wanted, chosen = codes[i, measured], axes[measured]
            if not ((wanted != 0) & (chosen != 0) & (wanted != chosen)).any():
                axes[measured] = np.maximum(wanted, chosen)
                kept.append(i)
        rows.append(turning(axes, Z * (axes != 0), rng))
        codes = image[rows[-1], codes[kept]]
        read = [(count + np.flatnonzero(row[measured])).tolist() for row in codes]
        records = [(*records[i], *bits) for i, bits in zip(kept, read, strict=True)]
        codes[:, measured] = 0
        if len(rows) <= len(path):
            fresh = {q: (count + bit,) for bit, q in enumerate(measured.tolist())}
            fresh |= dict.fromkeys(reset.tolist(), ())
            codes = np.vstack([layer.on(qubits).push(codes), alone[list(fresh)]])
            records += fresh.values()
        count += len(measured)
    return Trial("check", path, np.array(rows), tuple(dict.fromkeys(filter(None, records))))


@functools.cache
def _settings(action: bytes) -> np.ndarray:
    """(trials, 5) for a gate: two axes before it, two after, and whether only a parity is fixed."""
    images = np.frombuffer(action, np.uint8).reshape(4, 4, 2)
    settings, telling = [], []
    for a, b in itertools.product(_AXES, repeat=2):
        group = images[[a, 0, a], [0, b, b]]
        after = group.max(axis=0)
        if ((group == 0) | (group == after)).all():
            settings.append((a, b, *after, False))
            if (group[:2] != 0).sum() > 2:
                telling.append(settings[-1])
        else:
            settings.append((a, b, *group[2], True))
    more = itertools.islice(itertools.cycle(telling or settings), _SINGLE_TRIALS - len(settings))
    return np.array([*settings, *more], np.uint8)


@functools.cache
def _periodic(action: bytes) -> np.ndarray:
    """The Cliffords (k, 2) that, after each of `PERIOD` uses of a gate, make them do nothing."""
    images, table = np.frombuffer(action, np.uint8).reshape(4, 4, 2), clifford_tables().image
    start = np.array(list(np.ndindex(4, 4)))
    found = []
    for pair in itertools.product(_clifford_classes(), repeat=2):
        codes = start
        for _ in range(PERIOD):
            codes = table[pair, images[codes[:, 0], codes[:, 1]]]
        if np.array_equal(codes, start):
            found.append(pair)
    return np.array(found, np.uint8)


@functools.cache
def _clifford_classes() -> np.ndarray:
    """One Clifford for each of the six ways to permute X, Y and Z."""
    return np.unique(clifford_tables().image, axis=0, return_index=True)[1].astype(np.uint8)


def _balanced(options: np.ndarray, count: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """(count, n, ...): each of n columns takes the options in turn, in its own random order."""
    turns = rng.permuted(np.tile(np.arange(len(options)), (n, 1)), axis=1)
    return options[rng.permuted(turns[:, np.arange(count) % len(options)], axis=1).T]


def turning(before: np.ndarray, after: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Random Cliffords that take each code to another, up to sign."""
    image = clifford_tables().image.T
    suits = image[before] == after[..., None]
    return (suits * (1 + rng.random(suits.shape))).argmax(axis=-1).astype(np.uint8)


def _each(bits: range) -> tuple[tuple[int, ...], ...]:
    return tuple((bit,) for bit in bits)
