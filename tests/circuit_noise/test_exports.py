import itertools
import warnings

import cirq
import numpy as np
import pymatching
import pytest
import stim
import stimcirq
import sympy

import cirq_sparse_noise as csn
from cirq_sparse_noise.circuit_noise.detector_ranking import detector_lines, detector_table
from cirq_sparse_noise.circuit_noise.injection import CircuitNoiseModel
from cirq_sparse_noise.circuit_noise.layer_model import LayerModel
from cirq_sparse_noise.circuit_noise.stim_export.program import to_stim
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.circuits.layering import cut_into_layers
from cirq_sparse_noise.pauli.packed import from_labels

a, b = cirq.LineQubit.range(2)


def model_of(qubits, layers, preparation=None, readout=None):
    """A model from each layer's chances by label."""
    parts = [*layers.values(), preparation or {}, readout or {}]
    rates = -np.log1p(-2 * np.array([p for part in parts for p in part.values()])) / 2
    codes = from_labels([label for part in parts for label in part], len(qubits))
    edges = np.cumsum([0, *map(len, parts)])
    return LayerModel(
        qubits=tuple(qubits),
        layers=tuple(map(Layer.of, layers)),
        codes=codes,
        edges=edges,
        rates=rates,
        deviations=0.01 * rates[None],
    )


def memory(rounds=3, basis="z", distance=3):
    code = f"surface_code:rotated_memory_{basis}"
    source = stim.Circuit.generated(code, distance=distance, rounds=rounds)
    return stimcirq.stim_circuit_to_cirq_circuit(source)


def label(qubits, letters):
    return "".join(letters.get(qubit, "I") for qubit in qubits)


def local_noise(circuit, p=1e-3):
    form = cut_into_layers(circuit)
    singles = {label(form.qubits, {q: letter}): p for q in form.qubits for letter in "XYZ"}
    return form.qubits, {layer: dict(singles) for layer in form.distinct}


def mechanisms(program):
    errors = program.detector_error_model().flattened()
    return {str(e.targets_copy()): e.args_copy()[0] for e in errors if e.type == "error"}


@pytest.mark.parametrize("simulator", [cirq.DensityMatrixSimulator, cirq.Simulator, None])
def test_preparation_layer_and_readout_each_strike_once(simulator):
    model = model_of([a, b], {cirq.CNOT(a, b): {"XI": 0.1}}, {"XI": 0.2}, {"IX": 0.15})
    circuit, noise = (
        cirq.Circuit(cirq.CNOT(a, b), cirq.measure(a, b, key="m")),
        CircuitNoiseModel(model),
    )
    shots = 600 if simulator is cirq.Simulator else 20_000
    if simulator is None:
        bits = to_stim(model, circuit).compile_sampler(seed=0).sample(shots)
    else:
        bits = simulator(noise=noise, seed=0).run(circuit, repetitions=shots).measurements["m"]
    signs = 1 - 2 * bits.astype(int)
    found = [*signs.mean(axis=0), signs.prod(axis=1).mean()]
    assert found == pytest.approx([0.6 * 0.8, 0.6 * 0.7, 0.8 * 0.7], abs=4 / np.sqrt(shots))


@pytest.mark.parametrize("resets", [False, True])
@pytest.mark.parametrize("error", ["XI", "ZI", "YI", "ZX", "YX", "XX"])
def test_a_measuring_layers_errors_flip_the_record_and_the_state(resets, error):
    layer = [cirq.measure(a, key="first"), *[cirq.reset(a)] * resets]
    circuit = csn.layered(cirq.Circuit(cirq.X(a), layer, cirq.measure(a, b, key="last")))
    model = model_of([a, b], {Layer.of(layer): {error: 0.3}})
    clean = (1, int(not resets), 0)
    struck = (clean[0] ^ (error[0] in "YZ"), clean[1] ^ (error[0] in "XY"), int(error[1] == "X"))
    noisy = circuit.with_noise(CircuitNoiseModel(model))
    assert cirq.read_json(json_text=cirq.to_json(noisy)) == noisy
    for program in to_stim(model, circuit), stimcirq.cirq_circuit_to_stim_circuit(noisy):
        bits = program.compile_sampler(seed=1).sample(4000).astype(int)
        assert set(map(tuple, bits.tolist())) == {clean, struck}
        assert (bits == struck).all(axis=1).mean() == pytest.approx(0.3, abs=0.03)
    result = cirq.DensityMatrixSimulator(seed=2).run(noisy, repetitions=25)
    bits = np.hstack([result.measurements["first"], result.measurements["last"]])
    assert set(map(tuple, bits.tolist())) == {clean, struck}


def test_stim_circuits_keep_gates_detectors_and_observables():
    circuit = memory(4, "x")
    qubits, layers = local_noise(circuit)
    model = model_of(qubits, layers)
    program, source = to_stim(model, circuit), stimcirq.cirq_circuit_to_stim_circuit(circuit)
    assert program.get_detector_coordinates() == source.get_detector_coordinates()
    assert program.num_observables == 1
    records = program.without_noise().compile_sampler(seed=0).sample(20)
    events = source.compile_m2d_converter().convert(measurements=records, append_observables=True)
    assert not events.any()
    injected = stimcirq.cirq_circuit_to_stim_circuit(circuit.with_noise(CircuitNoiseModel(model)))
    assert mechanisms(injected) == pytest.approx(mechanisms(program))


@pytest.mark.parametrize("sparse", [False, True])
def test_heavy_errors_can_be_matched(sparse):
    circuit, rng = memory(3, distance=5), np.random.default_rng(0)
    qubits, layers = local_noise(circuit, 0 if sparse else 2e-4)
    for rates, weight in itertools.product(layers.values(), (4, 7, 10, 20)):
        chosen = rng.choice(len(qubits), weight, replace=False)
        rates[label(qubits, {qubits[i]: "XYZ"[rng.integers(3)] for i in chosen})] = 1e-5
    program = to_stim(model_of(qubits, layers), circuit)
    errors = program.detector_error_model(decompose_errors=True)
    events, flips = program.compile_detector_sampler(seed=0).sample(3000, separate_observables=True)
    guesses = pymatching.Matching.from_detector_error_model(errors).decode_batch(events)
    assert (guesses != flips).mean() < 0.005


@pytest.mark.parametrize("basis", "xz")
def test_rare_uncorrectable_errors_do_not_mislead_the_decoder(basis):
    circuit, shots = memory(basis=basis), 100_000
    qubits, layers = local_noise(circuit)
    plain = to_stim(model_of(qubits, layers), circuit).detector_error_model(decompose_errors=True)
    waiting = next(rates for layer, rates in layers.items() if layer.measured)
    for pair in itertools.combinations([q for q in qubits if q.row % 2], 2):
        waiting |= {label(qubits, dict.fromkeys(pair, letter)): 2e-5 for letter in "XZ"}
    model = model_of(qubits, layers)
    written = to_stim(model, circuit, for_matching=True)
    exact = stimcirq.cirq_circuit_to_stim_circuit(circuit.with_noise(CircuitNoiseModel(model)))

    def failures(errors, program):
        events, flips = program.compile_detector_sampler(seed=0).sample(
            shots, separate_observables=True
        )
        return (pymatching.Matching(errors).decode_batch(events) != flips).sum()

    best, errors = failures(plain, exact), written.detector_error_model(decompose_errors=True)
    for program in exact, written:
        assert abs(failures(errors, program) - best) < 4 * np.sqrt(2 * best)


def test_depolarizing_gates_are_matched_as_well_as_stims_own():
    circuit, p, shots = memory(), 0.01, 50_000
    form, layers = cut_into_layers(circuit), {}
    for layer in form.distinct:
        paulis = itertools.product(layer.gates, list(itertools.product("IXYZ", repeat=2))[1:])
        labels = (label(form.qubits, dict(zip(g.qubits, two, strict=True))) for g, two in paulis)
        layers[layer] = dict.fromkeys(labels, p / 15)
    written, own = to_stim(model_of(form.qubits, layers), circuit), stim.Circuit()
    for step in written.without_noise():
        own.append(step)
        if step.name == "CX":
            own.append("DEPOLARIZE2", step.targets_copy(), p)
    events, flips = own.compile_detector_sampler(seed=0).sample(shots, separate_observables=True)
    ours, best = (
        pymatching.Matching(c.detector_error_model(decompose_errors=True)).decode_batch(events)
        != flips
        for c in (written, own)
    )
    assert ours.sum() - best.sum() <= 4 * np.sqrt((ours != best).sum())


def test_an_error_too_wide_for_stim_keeps_its_firing_rates():
    circuit = memory(distance=7)
    qubits, layers = local_noise(circuit, 1e-4)
    wide = dict.fromkeys([q for q in qubits if q.row % 4 == q.col % 4 == 3], "Y")
    next(rates for layer, rates in layers.items() if layer.measured)[label(qubits, wide)] = 0.01
    model = model_of(qubits, layers)
    with pytest.warns(UserWarning, match="more than 32 detectors"):
        written = to_stim(model, circuit, for_matching=True)
    pymatching.Matching(written.detector_error_model(decompose_errors=True))
    exact = stimcirq.cirq_circuit_to_stim_circuit(circuit.with_noise(CircuitNoiseModel(model)))
    rates = np.zeros((2, written.num_detectors))
    for row, program in zip(rates, (written, exact), strict=True):
        for error in program.detector_error_model().flattened():
            if error.type == "error":
                flipped = [t.val for t in error.targets_copy() if t.is_relative_detector_id()]
                row[flipped] -= np.log1p(-2 * error.args_copy()[0])
    assert rates[0] == pytest.approx(rates[1])


def test_the_ranking_agrees_with_stim_and_points_out_a_wide_error():
    circuit = memory()
    qubits, layers = local_noise(circuit, 1e-6)
    wide = {cirq.GridQubit(1, 1): "Y", cirq.GridQubit(3, 3): "Y", cirq.GridQubit(5, 5): "Y"}
    wide |= {cirq.GridQubit(3, 5): "X"}
    measuring = next(layer for layer in layers if layer.measured)
    layers[measuring][label(qubits, wide)] = 1e-4
    flips = {label(qubits, {q: "X"}): 2e-6 for q in qubits}
    model = model_of(qubits, layers, flips, flips)
    table = detector_table(model, circuit)
    errors = to_stim(model, circuit).detector_error_model().flattened()
    sizes = [
        (sum(t.is_relative_detector_id() for t in e.targets_copy()), e.args_copy()[0])
        for e in errors
        if e.type == "error"
    ]
    assert table.events.sum() == pytest.approx(sum(size * p for size, p in sizes), rel=1e-3)
    assert table.detectors[0] == max(sizes)[0] > table.local_limit[0] == 4
    assert (
        table.beyond_local.tolist()
        == table.unlike_local.tolist()
        == [True] + [False] * (len(table) - 1)
    )
    text = "\n".join(detector_lines(table))
    assert "Y(q(1, 1)) Y(q(3, 3))" in text.split("than a local error could")[1]


def test_detectors_may_be_lists_of_measured_bits():
    model = model_of([a, b], {cirq.CZ(a, b): {"XI": 0.1}})
    circuit = cirq.Circuit(cirq.CZ(b, a), cirq.measure(b, a))
    errors = to_stim(model, circuit, [[0], [1]], [[0, -1]]).detector_error_model()
    assert errors[0].targets_copy() == stim.DetectorErrorModel("error(0.1) D1 L0")[0].targets_copy()
    with pytest.raises(ValueError, match="numbered from 0 to 1"):
        to_stim(model, circuit, [[2]])
    with pytest.raises(ValueError, match="no detectors"):
        detector_table(model, circuit)


@pytest.mark.parametrize(
    ("operation", "message"),
    [(cirq.CNOT(a, b), "CNOT.*not learned"), (cirq.X(cirq.LineQubit(7)), r"q\(7\).*not learned")],
)
def test_what_was_not_learned_is_refused(operation, message):
    model, circuit = model_of([a, b], {cirq.CZ(a, b): {"XI": 0.1}}), cirq.Circuit(operation)
    with pytest.raises(ValueError, match=message):
        to_stim(model, circuit)
    with pytest.raises(ValueError, match=message):
        circuit.with_noise(CircuitNoiseModel(model))


def test_a_circuit_cut_at_a_measurement_is_refused():
    layer = [cirq.measure(a, key="first"), cirq.reset(a)]
    noise = CircuitNoiseModel(model_of([a, b], {Layer.of(layer): {"XI": 0.1}}))
    circuit = csn.layered(cirq.Circuit(cirq.X(a), layer, cirq.measure(a, b, key="last")))
    with pytest.raises(ValueError, match="with_noise"):
        cirq.DensityMatrixSimulator(noise=noise).run(circuit)


def test_samples_follow_the_model_even_where_errors_cannot_be_told_apart():
    source = stim.Circuit.generated("repetition_code:memory", distance=2, rounds=2)
    circuit = stimcirq.stim_circuit_to_cirq_circuit(source)
    qubits, layers = local_noise(circuit, 0)
    for rates in layers.values():
        rates |= {"XII": 0.004, "IIX": 0.003}
    model = model_of(qubits, layers)
    exact = stimcirq.cirq_circuit_to_stim_circuit(circuit.with_noise(CircuitNoiseModel(model)))
    assert mechanisms(to_stim(model, circuit)) == pytest.approx(mechanisms(exact))
    undetected = str([stim.target_logical_observable_id(0)])
    assert undetected not in mechanisms(exact)
    assert mechanisms(to_stim(model, circuit, for_matching=True))[undetected] > 0.003


def test_an_error_too_wide_for_matching_is_sampled_whole():
    qubits = cirq.LineQubit.range(40)
    model = model_of(qubits, {cirq.CZ(a, b): {"X" * 40: 0.1}})
    circuit = cirq.Circuit(cirq.CZ(a, b), cirq.measure(*qubits))
    with pytest.warns(UserWarning, match="for_matching=True"):
        program = to_stim(model, circuit, [[i] for i in range(40)])
    assert set(program.compile_detector_sampler(seed=0).sample(1000).sum(axis=1)) == {0, 40}


def test_tags_go_to_stim_on_their_own_instructions():
    text = "CZ[g] 0 1\nTICK\nM[a\\Cb] 0 1\nDETECTOR[d] rec[-1]\nOBSERVABLE_INCLUDE[o](0) rec[-2]"
    source = stim.Circuit(text)
    program = to_stim(
        model_of([a, b], {cirq.CZ(a, b): {}}), stimcirq.stim_circuit_to_cirq_circuit(source)
    )
    assert [step for step in program if step.tag] == [step for step in source if step.tag]


@pytest.mark.parametrize("by_simulator", [False, True])
def test_a_circuit_that_only_measures_has_preparation_errors(by_simulator):
    noise = CircuitNoiseModel(model_of([a, b], {cirq.CZ(a, b): {}}, {"XI": 0.2}, {"XI": 0.1}))
    circuit = cirq.Circuit(cirq.measure(a, b, key="m"))
    simulator = cirq.DensityMatrixSimulator(noise=noise if by_simulator else None, seed=0)
    result = simulator.run(
        circuit if by_simulator else circuit.with_noise(noise), repetitions=20_000
    )
    assert result.measurements["m"].mean(axis=0) == pytest.approx([0.26, 0], abs=0.013)


def test_a_noisy_round_follows_cirqs_changes_of_keys_and_qubits():
    layer = [cirq.measure(a, key="x"), cirq.reset(a)]
    noise = CircuitNoiseModel(model_of([a, b], {Layer.of(layer): {"XI": 0.01}}))
    noisy = cirq.Circuit(cirq.X(a), layer, cirq.I(b)).with_noise(noise).freeze()
    loop = cirq.CircuitOperation(
        noisy, 2, {a: b, b: a}, {"x": "y"}, parent_path=("p",), use_repetition_ids=True
    )
    records = cirq.Simulator(seed=0).run(cirq.Circuit(loop)).records
    assert {key: bits.item() for key, bits in records.items()} == {"p:0:y": 1, "p:1:y": 1}
    assert cirq.measurement_key_names(cirq.with_key_path_prefix(noisy, ("q",))) == {"q:x"}


def test_the_noise_model_goes_through_json():
    layers = {cirq.CZ(a, b): {"XI": 0.1}, (cirq.measure(a), cirq.reset(a)): {"ZX": 0.2}}
    noise = CircuitNoiseModel(model_of([a, b], layers, {"IX": 0.01}))
    again = cirq.read_json(json_text=cirq.to_json(noise))
    circuit = cirq.Circuit(list(layers), cirq.measure(a, b))
    assert again == noise and circuit.with_noise(again) == circuit.with_noise(noise)
    with pytest.raises(ValueError, match="newer"):
        cirq.read_json(json_text=cirq.to_json(noise).replace('"version": 1', '"version": 2'))


def test_a_circuit_that_is_cut_otherwise_says_so_until_it_is_layered():
    q = cirq.LineQubit.range(4)
    gates = cirq.CZ(*q[:2]), cirq.CZ(*q[2:])
    model, circuit = model_of(q, {gates[0]: {"IIXI": 0.1}, gates[1]: {}}), cirq.Circuit(gates)
    with pytest.warns(UserWarning, match=r"cut into 2.*layered\(circuit, layers=noise.layers\)"):
        program = to_stim(model, circuit)
    with warnings.catch_warnings(action="error"):
        assert to_stim(model, csn.layered(circuit, layers=model.layers)) == program


def test_a_circuit_cut_at_a_symbol_draws_a_warning_whose_remedy_works():
    noise = CircuitNoiseModel(model_of([a, b], {cirq.CZ(a, b): {}}, {"XI": 0.2}))
    circuit = cirq.Circuit(cirq.CZ(a, b), cirq.Z(a) ** sympy.Symbol("t"))
    with pytest.warns(UserWarning, match="with_noise"):
        cirq.DensityMatrixSimulator(noise=noise).simulate(circuit, {"t": 1})
    result = cirq.DensityMatrixSimulator().simulate(circuit.with_noise(noise), {"t": 1})
    assert result.final_density_matrix.diagonal() == pytest.approx([0.8, 0, 0.2, 0], abs=1e-6)
