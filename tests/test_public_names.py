"""Pins what programs may rely on. Once a release is out, its pins never change."""

import argparse
import dataclasses
import inspect
import itertools
import re
import subprocess
import sys
from pathlib import Path

import pytest

import cirq_sparse_noise as csn
from cirq_sparse_noise.circuit_noise.findings import SelfCheck
from cirq_sparse_noise.cli.main import _parser
from cirq_sparse_noise.layer_noise.findings import FitTest, Route
from cirq_sparse_noise.models.inverse import PauliInverse
from cirq_sparse_noise.runs.preview import RunPreview

# The package makes the other classes' instances, and their constructors may change.
CONSTRUCTED = {"PauliLindbladModel", "PauliNoiseSampler", "Schedule", "SparsePauliChannel"}

# Release 1.0. In each pin, an indented line continues the one above.
FUNCTIONS = """
PauliLindbladModel(rates, qubits)
PauliNoiseSampler(model, *, readout_error=0.0, after=None, seed=None)
Schedule(design, *, shots, lengths, seed=None, cycle=None, device=None, sequences=None,
    gates='phased_xz')
SparsePauliChannel(rates, qubits)
balanced_design(qubits, *, seed=None, device=None, rounds=None)
collect(sampler, design, *, shots, seed=None, cycle=None, device=None, lengths=None, sequences=None,
    gates='phased_xz', sweep=False, save_to=None, executor=None)
cz_layers(device, qubits=None)
decode(dataset, *, form='channel', method='joint', qubits=None, executor=None)
fit_patterns(counts, *, lengths=None, bit_order='little', resamples=100, seed=0)
global_design(qubits, *, seed=None, device=None, groups=2)
learn_from_eigenvalues(oracle, design, *, sigma, form='channel', method='joint')
learn_noise(sampler, qubits, *, shots=1000000, seed=None, form='channel', cycle=None, design=None,
    device=None, lengths=None, sequences=None, gates='phased_xz', sweep=False, save_to=None,
    executor=None)
linear_design(qubits, *, seed=None, device=None)
plan_run(qubits, *, error_rate, smallest_rate, weight=2, readout_error=0.01, cycle=None)
processor_noise(processor, qubits=None, *, cycle=None)
processor_readout_error(processor, qubits=None)
quadratic_design(qubits, *, seed=None, device=None)
redraw_figure1(patterns=None, *, width=None, trials=10, seed=None)
subsampling_design(qubits, *, sparsity=None, bins=None, groups=3, random_offsets=None, seed=None)
two_qubit_bases(first, second)
write_report(estimate, path, *, title='Pauli noise report')
"""

MODEL = """
as_noise_model(*, after=None)
as_operation()
compose(other)
correlation_matrix()
distance(other, *, metric='total_variation')
eigenvalues(paulis)
fidelity
from_csv(path, qubits=None)
from_dataframe(frame, qubits)
from_pauli_sum(pauli_sum, qubits=None)
inverse()
marginal(qubits)
qubits
rates
sample_errors(count, *, seed=None)
to_channel()
to_csv(path)
to_dataframe()
to_lindblad()
to_pauli_sum()
to_stim(qubit_indices=None)
truncated(*, min_rate=0.0, max_weight=None, max_terms=None, keep_fidelity=False)
with_qubits(qubits)
"""

MEMBERS = {
    "Basis": """
circuit
generators
pauli_strings
qubits
""",
    "Dataset": """
design
lengths
load(folder)
merge(*others)
qubits
save(folder)
shots
""",
    "Design": """
bases
kind
qubits
""",
    "FitTest": """
exponential
p_value
passed
residual
steady
""",
    "FlipPatterns": """
lengths
misfit
no_flip_probability
no_flip_stderr
qubit_decay_stderrs
qubit_decays
rates
shots
stderrs
to_channel(qubits=None, *, seed=None, scaling='exact')
to_dataframe()
warnings
""",
    "NoiseEstimate": """
compare(later, *, significance=0.01)
complete
correlation_matrix()
cycle
dead_qubits
detection_floor(weight=2)
fidelity
fidelity_stderr
fit_test
form
marginal(qubits)
model
plot(ax=None)
plot_chip(ax=None)
plot_correlations(ax=None)
plot_decays(ax=None)
plot_weights(ax=None)
qubits
rate_of(pauli)
shots
to_calibration()
to_dataframe()
unlocated
warnings
""",
    "PauliInverse": """
gamma
quasi_probabilities
sample(count, *, seed=None)
sampling_overhead
""",
    "PauliLindbladModel": MODEL + "from_qiskit(noise, qubits=None)\nto_qiskit()",
    "PauliNoiseSampler": """
run_sweep(program, params, repetitions=1)
run_sweep_async(program, params, repetitions=1)
""",
    "RunPlan": """
circuits
lengths
shots
""",
    "Schedule": """
circuits
load(folder)
repetitions
save(folder, *, circuits=True)
to_dataframe()
to_dataset(results)
""",
    "SparsePauliChannel": MODEL,
    "SubsamplingDesign": """
bins
coded_offsets
groups
qubits
queries
random_offsets
""",
}

COMMANDS = """
compare BEFORE AFTER [--significance] [--form=channel|lindblad] [--json]
decode SOURCE [-o/--output] [--form=channel|lindblad] [--method=joint|peeling] [--json]
demo [--chip] [--shots] [--seed] [-o/--output] [--report] [--json]
export SOURCE -o/--output [--format=csv|json|stim|table|calibration] [--form=channel|lindblad]
    [--convert=channel|lindblad] [--json]
figure1 [COUNTS] [--lengths] [--bit-order=little|big] [--width] [--trials] [--seed] [-o/--output]
    [--json]
patterns FILE [--lengths] [--bit-order=little|big] [--resamples] [--seed] [--json]
report SOURCE [-o/--output] [--title] [--form=channel|lindblad] [--json]
simulate MODEL -o/--output [--shots] [--readout-error] [--form=channel|lindblad] [--cycle]
    [--design=balanced|linear|quadratic|global] [--lengths] [--sequences] [--seed] [--json]
"""

FIRST_RELEASE = {"functions": FUNCTIONS, "commands": COMMANDS, **MEMBERS}

# Release 1.1: what it adds, and in full each signature that it extends.
SECOND_RELEASE = {
    "commands": """
export SOURCE -o/--output [--format=csv|json|stim|table|calibration] [--form=channel|lindblad]
    [--convert=channel|lindblad] [--circuit] [--json]
""",
    "functions": """
Schedule(design, *, shots, lengths, seed=None, cycle=None, device=None, sequences=None,
    gates='phased_xz', max_repetitions=None, max_circuits=None, max_duration=None)
collect(sampler, design, *, shots, seed=None, cycle=None, device=None, lengths=None, sequences=None,
    gates='phased_xz', sweep=False, save_to=None, executor=None, max_repetitions=None,
    max_circuits=None, max_duration=None)
decode(dataset, *, form=None, method='joint', qubits=None, executor=None)
layered(circuit, *, context=None, layers=())
learn_circuit_noise(sampler, circuit, *, shots=1000000, seed=None, device=None, lengths=None,
    sequences=None, gates='phased_xz', sweep=False, save_to=None, executor=None,
    max_repetitions=None, max_circuits=None, max_duration=None)
learn_noise(sampler, qubits, *, shots=1000000, seed=None, form='channel', cycle=None, design=None,
    device=None, lengths=None, sequences=None, gates='phased_xz', sweep=False, save_to=None,
    executor=None, max_repetitions=None, max_circuits=None, max_duration=None)
mitigate(sampler, circuit, observables, noise, *, shots, seed=None, circuits=None, dry_run=False,
    device=None, gates='phased_xz', max_repetitions=None, max_duration=None, save_to=None,
    executor=None)
preview_run(subject, /, *, shots=1000000, seed=None, cycle=None, design=None, device=None,
    lengths=None, sequences=None, gates='phased_xz', sweep=False, max_repetitions=None,
    max_circuits=None, max_duration=None)
twirled(circuit, *, context=None, seed=None)
""",
    "CircuitNoise": """
as_noise_model()
detector_table(circuit=None, *, detectors=(), observables=())
layer_table()
layers
predict(circuit, observable)
qubit_table()
qubits
self_check
shots
to_dataframe()
to_stim(circuit, *, detectors=(), observables=())
warnings
""",
    "FlipPatterns": """
detection_floor
""",
    "NoiseEstimate": """
detection_floor(weight=2, *, qubits=None)
qubit_table()
rotation_table()
route
to_dataframe(*, coherent=False)
""",
    "Route": """
name
reasons
""",
    "RunPreview": """
circuits
duration
has_pilot
jobs
length
operations
repetitions
shots
""",
    "Schedule": """
to_dataset(results, *, bit_order=None)
""",
    "SelfCheck": """
circuits
error
expected
miss
observables
p_value
passed
""",
}

# Release 1.2, likewise.
THIRD_RELEASE = {
    "functions": """
layered(circuit, *, context=None, layers=(), keep_depth=False)
twirled(circuit, *, context=None, seed=None, keep_depth=False)
PauliNoiseSampler(model, *, readout_error=0.0, after=None, seed=None, simulator=None)
plan_run(qubits, *, error_rate, smallest_rate=None, accuracy=None, weight=2, depth=None,
    readout_error=0.01, cycle=None, gate=cirq.CZ, mid_circuit=False)
preview_run(subject, /, *, shots=None, seed=None, cycle=None, design=None, device=None,
    lengths=None, sequences=None, gates='phased_xz', sweep=False, max_repetitions=None,
    max_circuits=None, max_duration=None, qubits=None, gate=cirq.CZ, mid_circuit=False,
    accuracy=None, error_rate=None, readout_error=0.01, weight=2, depth=None)
Schedule(design, *, shots, lengths, seed=None, cycle=None, device=None, sequences=None,
    gates='phased_xz', max_repetitions=None, max_circuits=None, max_duration=None, qubits=None,
    gate=cirq.CZ, mid_circuit=False)
collect(sampler, design, *, shots, seed=None, cycle=None, device=None, lengths=None, sequences=None,
    gates='phased_xz', sweep=False, save_to=None, executor=None, max_repetitions=None,
    max_circuits=None, max_duration=None, qubits=None, gate=cirq.CZ, mid_circuit=False)
learn_device_noise(sampler, device, *, shots=10000000, seed=None, qubits=None, gate=cirq.CZ,
    mid_circuit=False, lengths=None, sequences=None, gates='phased_xz', sweep=False, save_to=None,
    executor=None, max_repetitions=None, max_circuits=None, max_duration=None)
""",
    "RunPreview": """
accuracy
""",
    "commands": """
export SOURCE -o/--output [--format=csv|json|stim|table|calibration] [--form=channel|lindblad]
    [--convert=channel|lindblad] [--circuit] [--for-matching] [--json]
""",
    "CircuitNoise": """
to_stim(circuit, *, detectors=(), observables=(), for_matching=False)
plot_budget(ax=None)
plot_layers(axes=None)
""",
    "DeviceNoise": """
as_noise_model()
best_qubits(circuit)
crosstalk_table()
detector_table(circuit=None, *, detectors=(), observables=())
gate_table()
layer_table()
layers
plot_budget(ax=None)
plot_chip(ax=None)
plot_layers(axes=None)
predict(circuit, observable)
qubit_table()
qubits
self_check
shots
to_calibration()
to_dataframe()
to_stim(circuit, *, detectors=(), observables=(), for_matching=False)
warnings
""",
}

# Where a default became None, which means the same on all that the earlier release took.
SAME_DEFAULTS = {
    ("decode", "form=None"): "form='channel'",
    ("plan_run", "smallest_rate=None"): "smallest_rate",
    ("preview_run", "shots=None"): "shots=1000000",
}

RELEASES = {"1.0": FIRST_RELEASE, "1.1": SECOND_RELEASE, "1.2": THIRD_RELEASE}

EXPORTED = {name: getattr(csn, name) for name in csn.__all__}
RETURNED = {cls.__name__: cls for cls in (FitTest, PauliInverse, Route, RunPreview, SelfCheck)}
CLASSES = {name: value for name, value in EXPORTED.items() if inspect.isclass(value)} | RETURNED


def entries(pin):
    """Each entry of a pin, by its name."""
    lines = re.sub(r"\n +", " ", pin).strip().splitlines()
    return {re.match(r"\w+", line)[0]: line for line in lines}


def pinned(group):
    """The entries of a group, each as the latest release has it."""
    pins = (release.get(group, "") for release in RELEASES.values())
    return set(entries("".join(pins).replace("\n\n", "\n")).values())


def extends(later, earlier):
    """Whether every call of an earlier entry, a signature or a command, still means the same."""
    if "(" not in earlier:
        return set(earlier.split()) <= set(later.split()) and all(
            word.startswith("[-") for word in set(later.split()) - set(earlier.split())
        )
    (name, positional, old), (_, same, new) = map(parts, (earlier, later))
    new = {SAME_DEFAULTS.get((name, option), option) for option in new}
    return positional == same and old <= new and all("=" in option for option in new - old)


def parts(signature):
    name, _, parameters = signature.removesuffix(")").partition("(")
    positional, _, options = parameters.partition("*, ")
    return name, positional.removesuffix(", "), set(options.split(", ")) - {""}


def described(name, function):
    """A name with its parameters and their defaults, but without annotations."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def functions():
    return {
        described(name, value)
        for name, value in EXPORTED.items()
        if name in CONSTRUCTED or not inspect.isclass(value)
    }


def attributes(cls):
    """The public attributes that this package defines, leaving out those inherited from Cirq."""
    own = [base for base in cls.__mro__ if base.__module__.startswith(csn.__name__)]
    return {name: getattr(cls, name) for base in own for name in vars(base) if name[0] != "_"}


def members(cls):
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    return {field.name for field in fields} | {
        described(name, value) if callable(value) else name
        for name, value in attributes(cls).items()
    }


def commands():
    (group,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        " ".join([name, *(spelled(a) for a in parser._actions if a.dest != "help")])
        for name, parser in group.choices.items()
    }


def spelled(action):
    name = "/".join(action.option_strings) or action.dest.upper()
    if action.choices:
        name += f"={'|'.join(action.choices)}"
    return name if action.required else f"[{name}]"


def test_all_is_sorted_and_complete():
    public = [n for n, value in vars(csn).items() if n[0] != "_" and not inspect.ismodule(value)]
    assert csn.__all__ == sorted(public)


def test_the_version_is_that_of_the_last_pins():
    assert re.fullmatch(rf"{re.escape(list(RELEASES)[-1])}\.\d+", csn.__version__)


def test_each_release_only_extends_those_before():
    for earlier, later in itertools.combinations(RELEASES.values(), 2):
        for group in earlier.keys() & later.keys():
            old, new = entries(earlier[group]), entries(later[group])
            assert [name for name in old if name in new and not extends(new[name], old[name])] == []


@pytest.mark.parametrize("later", ["f(a)", "f(b, *, c=1)", "f(a, *, c=2)", "f(a, *, c=1, d)"])
def test_a_change_that_breaks_a_call_is_no_extension(later):
    assert extends("f(a, *, d=0, c=1)", "f(a, *, c=1)") and not extends(later, "f(a, *, c=1)")


def test_functions_and_constructors():
    assert functions() == pinned("functions")


@pytest.mark.parametrize(
    "name", sorted(set(CLASSES).union(*RELEASES.values()) - {"functions", "commands"})
)
def test_members(name):
    assert members(CLASSES[name]) == pinned(name)


def test_commands_and_flags():
    assert commands() == pinned("commands")


def test_the_reference_names_everything():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    mentioned = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", page))))
    listed = functions().union(RETURNED, EXPORTED, *map(members, CLASSES.values()))
    names = {word for entry in listed for word in re.findall(r"^\w+|\w+(?==)", entry)}
    assert names - mentioned == set()


def test_importing_loads_no_library_that_cirq_does_not():
    program = (
        "import sys, cirq; before = set(sys.modules); import cirq_sparse_noise; "
        "print(*set(sys.modules) - before)"
    )
    result = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    added = {module.partition(".")[0] for module in result.stdout.split()}
    # These two are light.
    assert added - sys.stdlib_module_names - {"stim", "threadpoolctl"} == {"cirq_sparse_noise"}
