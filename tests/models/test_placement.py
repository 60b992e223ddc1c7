import pickle
import warnings

import cirq
import cirq_ionq
import numpy as np
import pytest
import stim

import cirq_sparse_noise as csn

pytestmark = pytest.mark.filterwarnings("error")

QUBITS = a, b, c, d = cirq.LineQubit.range(4)
NOISE = csn.SparsePauliChannel({"X": 0.01}, [a])
FLIP = cirq.PhasedXZGate(x_exponent=1, z_exponent=0, axis_phase_exponent=0)
PAIRS = cirq.Moment(cirq.CZ(a, b), cirq.CZ(c, d))
READ = cirq.Moment(cirq.measure(*QUBITS, key="m"))


def struck(circuit, after):
    """The positions of the circuit's moments that noise follows."""
    noisy = circuit.with_noise(NOISE.as_noise_model(after=after))
    added = [i for i, m in enumerate(noisy) if any(cirq.VirtualTag() in op.tags for op in m)]
    return [position - k - 1 for k, position in enumerate(added)]


def run(circuit, after):
    csn.PauliNoiseSampler(NOISE, after=after).run(circuit)


@pytest.mark.parametrize(
    "layer",
    [
        cirq.Circuit(cirq.SQRT_ISWAP(a, b), cirq.SQRT_ISWAP(a, b)),
        cirq.Circuit(cirq.H(a), cirq.CZ(a, b), cirq.H(a), cirq.CZ(a, b)),
        cirq.Circuit(FLIP.on_each(QUBITS)),
        cirq.Circuit(FLIP.on_each(QUBITS)) * 2,
    ],
)
@pytest.mark.parametrize("times", [1, 4, 5])
def test_each_repetition_is_struck_once(layer, times):
    expected = [len(layer) * (i + 1) - 1 for i in range(times)]
    assert struck(layer * times + READ, layer) == expected
    assert struck(cirq.read_json(json_text=cirq.to_json(layer * times + READ)), layer) == expected


@pytest.mark.parametrize("word", ["XX", "XXXX", "XYXY", "YXYX", "XYXYYXYX"])
@pytest.mark.parametrize("rim", ["", "H"])
def test_an_echo_is_not_taken_for_a_twirl(word, rim):
    letters = rim + word + rim
    circuit = cirq.Circuit([getattr(cirq, x)(a) for x in letters], cirq.measure(a, key="m"))
    assert struck(circuit, cirq.X(a)) == [i for i, x in enumerate(letters) if x == "X"]


@pytest.mark.parametrize(
    ("n", "cycle", "gates"),
    [
        (2, cirq.Circuit(FLIP(a)), "phased_xz"),
        (2, cirq.Circuit(FLIP(a), FLIP(b)), "phased_xz"),
        (2, cirq.Circuit(FLIP(a), FLIP(a)), "phased_xz"),
        (2, cirq.Circuit(cirq.X(a)), "ionq"),
        (2, cirq.Circuit(cirq_ionq.GPIGate(phi=0)(a)), "ionq_native"),
        (1, cirq.Circuit(FLIP(a)), "phased_xz"),
    ],
)
def test_twirls_are_never_struck(n, cycle, gates):
    design = csn.balanced_design(QUBITS[:n], seed=0)
    options = {"lengths": (2, 5), "sequences": 4, "shots": 10**4, "seed": 0}
    with warnings.catch_warnings(action="ignore"):  # IonQ would compile these gates.
        schedule = csn.Schedule(design, cycle=cycle, gates=gates, **options)
    for circuit in schedule.circuits:
        expected = [i for i, moment in enumerate(circuit) if moment is cycle[-1]]
        first, last = expected[0] - len(cycle), expected[-1]
        found = struck(pickle.loads(pickle.dumps(circuit)), cycle)
        assert [i for i in found if first <= i <= last] == expected


def test_a_cycle_of_paulis_is_learned_at_its_own_rate():
    layer = cirq.Moment(FLIP(a))
    sampler = csn.PauliNoiseSampler(NOISE, after=layer, seed=0)
    options = {"lengths": (1, 12), "sequences": 16, "shots": 400_000, "seed": 0}
    rate, stderr = csn.learn_noise(sampler, [a], cycle=layer, **options).rate_of("X")
    assert abs(rate - 0.01) < 4 * stderr < 0.001


@pytest.mark.parametrize("use", [struck, run])
@pytest.mark.parametrize(
    ("parts", "after", "message"),
    [
        ([cirq.H(a), *PAIRS], PAIRS, "other moments"),
        ([PAIRS, cirq.H(a), cirq.S(a), cirq.H(a), *PAIRS], PAIRS, "other moments"),
        ([cirq.H(a), cirq.CZ(a, b), cirq.X(c)], cirq.Moment(cirq.CZ(a, b), cirq.X(c)), "other"),
        ([PAIRS], cirq.CZ(a, b), "No noise was added.*layer"),
        ([PAIRS], cirq.ISWAP, "No noise was added.*ISWAP"),
        ([PAIRS], lambda moment: False, "No noise was added"),
        ([cirq.X(a).with_tags("Echo")], "ehco", "tag 'ehco'. Did you mean 'Echo'"),
    ],
)
def test_missing_noise_is_warned_of(use, parts, after, message):
    with pytest.warns(UserWarning, match=message):
        use(cirq.Circuit(parts, READ), after)


def test_a_sampler_of_several_layers_warns_only_of_mistakes():
    left, right = (cirq.Moment(op) for op in PAIRS)
    afters = [left, right, PAIRS, "slow 1", "slow 2"]
    sampler = csn.PauliNoiseSampler([NOISE.as_noise_model(after=after) for after in afters])
    for moments in ([left], [], [left, right], [cirq.X(a).with_tags("slow 1")], [PAIRS]):
        sampler.run(cirq.Circuit(moments, READ))
    with pytest.warns(UserWarning, match="Did you mean 'slow2'"):
        sampler.run(cirq.Circuit(left, cirq.X(a).with_tags("slow2"), READ))
    run(cirq.Circuit(cirq.H(a), READ), PAIRS)


@pytest.mark.parametrize("builder", [csn.balanced_design, csn.quadratic_design, csn.linear_design])
def test_the_gates_of_a_basis_raise_no_warning(builder):
    layer = cirq.Moment(cirq.CZ(a, b), FLIP(c))
    options = {"lengths": (2, 4), "sequences": 2, "shots": 10**4, "seed": 0}
    schedule = csn.Schedule(builder(QUBITS, seed=0), cycle=layer, **options)
    assert all(len(struck(circuit, layer)) >= 2 for circuit in schedule.circuits)


@pytest.mark.parametrize("simulator", [cirq.Simulator, cirq.DensityMatrixSimulator])
def test_simulators_that_split_off_the_measurement_raise_no_warning(simulator):
    noise = csn.SparsePauliChannel({"X": 1}, [a]).as_noise_model(after=PAIRS)
    result = simulator(noise=noise).run(cirq.Circuit(PAIRS, READ))
    assert result.measurements["m"].tolist() == [[1, 0, 0, 0]]


def test_rounds_with_a_model_for_each_layer_agree_with_stim():
    first, second = cirq.Moment(cirq.CNOT(a, b)), cirq.Moment(cirq.CNOT(c, b))
    check = cirq.Circuit(cirq.measure(b, key="any"), cirq.reset(b))
    noises = [
        csn.SparsePauliChannel({"XX": 0.05}, [a, b]).as_noise_model(after=first),
        csn.SparsePauliChannel({"Y": 0.1}, [b]).as_noise_model(after=second),
        csn.SparsePauliChannel({"XX": 0.15}, [b, c]).as_noise_model(after=check),
    ]
    measure = cirq.measure(b, key="round", invert_mask=(True,))
    circuit = cirq.Circuit(first, second, measure, cirq.reset(b)) * 3
    circuit += cirq.Moment(cirq.measure(a, c, key="m"))
    text = "CX 0 1\nE(0.05) X0 X1\nCX 2 1\nE(0.1) Y1\nMR !1\nE(0.15) X1 X2\n" * 3 + "M 0 2"
    shots, weights = 40_000, 1 << np.arange(5)
    expected = np.bincount(stim.Circuit(text).compile_sampler(seed=0).sample(shots) @ weights)

    written = circuit
    for noise in noises:
        written = written.with_noise(noise)
    quiet = csn.PauliNoiseSampler(csn.SparsePauliChannel({}, [a]), seed=1)
    for sampler, program in [(csn.PauliNoiseSampler(noises, seed=0), circuit), (quiet, written)]:
        records = sampler.run(program, repetitions=shots).records
        seen = np.bincount(np.hstack([records["round"][..., 0], records["m"][:, 0]]) @ weights)
        assert (np.abs(seen - expected) <= 4.5 * np.sqrt(seen + expected)).all()


def test_a_set_chooses_the_moments_that_hold_all_its_operations():
    ab, cd = PAIRS
    beside = cirq.Moment(cirq.CZ(b, a).with_tags("slow"), cirq.CNOT(c, d))
    moments = [PAIRS, cirq.Moment(ab, cirq.X(c)), cirq.Moment(cd), beside, PAIRS]
    circuit = cirq.Circuit(moments, READ)
    assert struck(circuit, {ab}) == struck(circuit, {cirq.CZ(b, a)}) == [0, 1, 3, 4]
    assert struck(circuit, {ab, cd}) == [0, 4]
    assert struck(circuit, {ab, cirq.X(c)}) == struck(circuit, ab) == [1]
    assert struck(circuit, {cirq.CZ(b, c)}) == struck(circuit, {cd, cirq.X(a)}) == []
    noise = NOISE.as_noise_model(after={ab, cd})
    assert cirq.read_json(json_text=cirq.to_json(noise)) == noise


@pytest.mark.parametrize("use", [struck, run])
def test_a_set_warns_only_if_another_gate_takes_its_place(use):
    circuit = cirq.Circuit(cirq.CNOT(a, b), READ)
    use(circuit, {cirq.CZ(c, d)})
    with pytest.warns(UserWarning, match="No noise was added.*as the circuit writes it"):
        use(circuit, {cirq.CNOT(b, a)})
    use(circuit, {cirq.CNOT(a, b)})


@pytest.mark.parametrize(
    ("after", "message"),
    [
        (set(), "empty set"),
        ({cirq.CZ}, "holds operations"),
        ({cirq.measure(a)}, "without the braces"),
        ({cirq.CZ(a, b), cirq.CZ(b, c)}, "one noise model for each"),
    ],
)
def test_a_set_that_no_moment_could_hold_is_refused(after, message):
    with pytest.raises((TypeError, ValueError), match=message):
        NOISE.as_noise_model(after=after)


def test_a_sampler_with_a_model_for_each_gate_agrees_with_stim():
    ab, cd = PAIRS
    noises = [
        csn.PauliLindbladModel({"XX": 0.05}, [a, b]).as_noise_model(after={ab}),
        csn.PauliLindbladModel({"XX": 0.1, "IY": 0.03}, [d, a]).as_noise_model(after={cd}),
        csn.SparsePauliChannel({"XI": 0.2, "IX": 0.1}, [b, c]).as_noise_model(after={ab, cd}),
        NOISE.as_noise_model(after={cirq.CZ(b, c)}),
    ]
    circuit = cirq.Circuit(PAIRS, cirq.Moment(ab), PAIRS, READ)
    p, q, r = -np.expm1(-2 * np.array([0.05, 0.1, 0.03])) / 2
    one = f"E({p}) X0 X1\n"
    both = one + f"E({q}) X3 X0\nE({r}) Y0\nE(0.2) X1\nELSE_CORRELATED_ERROR(0.125) X2\n"
    reference = stim.Circuit(both + one + both + "M 0 1 2 3").compile_sampler(seed=0)
    shots, weights = 40_000, 1 << np.arange(4)
    expected = np.bincount(reference.sample(shots) @ weights)
    result = csn.PauliNoiseSampler(noises, seed=0).run(circuit, repetitions=shots)
    seen = np.bincount(result.measurements["m"] @ weights)
    assert (np.abs(seen - expected) <= 4.5 * np.sqrt(seen + expected)).all()
