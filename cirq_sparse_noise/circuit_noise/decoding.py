"""From the shots of a whole circuit's run to its result: discovery, the fit and the self-check."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Callable, Sequence
from concurrent.futures import Executor

from cirq_sparse_noise._support.progress import progress_bar
from cirq_sparse_noise._support.threads import one_thread
from cirq_sparse_noise.analysis.shots.experiment import ExperimentShots, sort_records
from cirq_sparse_noise.circuit_noise.findings import CircuitFindings, Model, SelfCheck
from cirq_sparse_noise.circuit_noise.fit import fit_model
from cirq_sparse_noise.circuit_noise.result import CircuitNoise
from cirq_sparse_noise.circuit_noise.self_check import circuit_check
from cirq_sparse_noise.experiments.layer_set import LayerSet
from cirq_sparse_noise.experiments.setup import OneCycle
from cirq_sparse_noise.layer_noise.decoding import decode_layer, layer_shots
from cirq_sparse_noise.layer_noise.noise_estimate import NoiseEstimate
from cirq_sparse_noise.runs.dataset import Dataset
from cirq_sparse_noise.runs.record import Record

# About this percentage of the time goes to finding each layer's errors.
_DISCOVERY = 50


def decode_circuit(
    setup: LayerSet, records: Sequence[Record], executor: Executor | None
) -> CircuitNoise:
    """The noise behind a run's records."""
    return CircuitNoise._of(decode_layers(setup, records, executor, fit_model, circuit_check))


@one_thread()
def decode_layers(
    setup: LayerSet,
    records: Sequence[Record],
    executor: Executor | None,
    fit: Callable[..., Model],
    check: Callable[..., tuple[SelfCheck | None, list[str]]],
) -> CircuitFindings[Model]:
    """Finds each layer's errors, fits one model to all the shots, and checks it.

    Args:
        setup: The run's layers and circuits.
        records: Its shots.
        executor: Shares out the work on each experiment.
        fit: Makes the model, from the arguments that `fit_model` takes.
        check: Tests it, as `circuit_check` does.
    """
    count = len(setup.layers)
    trials = sort_records(record for record in records if record.part == count)
    total = sum(len(record.syndromes) for record in records)
    missing = {"empty": "preparation and readout alone", "random": "a random layer"}
    for kind in sorted(missing.keys() & {trial.kind for trial in setup.trials}):
        if not any(setup.trials[number].kind == kind for number in trials):
            raise ValueError(
                f"This run is too unfinished to decode: none of its {total:,} shots measures "
                f"{missing[kind]}. Resume it by repeating the call with the same save_to, or "
                "bring back more of a Schedule's results."
            )
    with progress_bar("Decoding", 100, "%") as bar:
        estimates, repeated = [], []
        for index in range(count):
            estimate, experiments = _decoded_layer(setup, index, records, executor)
            estimates.append(estimate)
            repeated.append(experiments)
            bar.update(_DISCOVERY * (index + 1) // count - bar.n)

        def report(share: float) -> None:
            bar.update(_DISCOVERY + int((100 - _DISCOVERY) * share) - bar.n)

        model = fit(setup, [e._findings for e in estimates], repeated, trials, report)
        verdict, doubts = check(model, setup, trials)
    warnings = (*_layer_warnings(estimates), *doubts)
    return CircuitFindings(
        model, setup.order, tuple(estimates), total, verdict, warnings, setup.own_trial
    )


def _decoded_layer(
    setup: LayerSet, index: int, records: Sequence[Record], executor: Executor | None
) -> tuple[NoiseEstimate, list[ExperimentShots]]:
    """A layer's own estimate, and the corrected shots that it was made from."""
    own = [dataclasses.replace(record, part=0) for record in records if record.part == index]
    dataset = Dataset(OneCycle(*setup.repeated[index]), own)
    try:
        shots = layer_shots(dataset, setup.qubits)
        return NoiseEstimate._of(*decode_layer(shots, "lindblad", executor)), shots.corrected
    except ValueError as error:
        raise ValueError(f"Cannot learn layer {index} ({setup.layers[index]}). {error}") from error


def _layer_warnings(estimates: Sequence[NoiseEstimate]) -> list[str]:
    """Each warning once, after the layers that have it."""
    layers = collections.defaultdict(list)
    for index, estimate in enumerate(estimates):
        for warning in estimate.warnings:
            layers[warning].append(str(index))
    return [f"Layer{'s' * (len(own) > 1)} {', '.join(own)}: {w}" for w, own in layers.items()]
