"""From a user's arguments to a run: what it measures, and each part's share of the shots."""

from __future__ import annotations

import dataclasses
import math
import warnings
from collections.abc import Iterable
from typing import Any

import cirq

from cirq_sparse_noise._support.arguments import generator
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.devices.validation import check_moments
from cirq_sparse_noise.experiments.designs.builders import default_design
from cirq_sparse_noise.experiments.designs.design import Design
from cirq_sparse_noise.experiments.device_scope import AnyDevice, DeviceScope, as_device
from cirq_sparse_noise.experiments.device_set import DeviceSet, draw_device_set, full_layers
from cirq_sparse_noise.experiments.layer_set import LayerSet, draw_layer_set, learnable_layers
from cirq_sparse_noise.experiments.sequences import SequenceBuilder, sequence_service
from cirq_sparse_noise.experiments.setup import OneCycle, Setup
from cirq_sparse_noise.runs.options import RunOptions
from cirq_sparse_noise.runs.planning import budget
from cirq_sparse_noise.runs.planning.part import Part
from cirq_sparse_noise.runs.planning.plan import draw_entropy
from cirq_sparse_noise.runs.planning.repeats import Repeats
from cirq_sparse_noise.runs.planning.run import Run
from cirq_sparse_noise.runs.planning.trials import FULL_LAYERS, Trials
from cirq_sparse_noise.runs.storage.folder import RunFolder, stored_manifest

# The share of a whole circuit's shots that goes to repeating its layers, which finds the errors and
# measures their totals. Trials get the rest. The detection floor and the error of a prediction each
# go as the root of their own share, so neither loses more than a factor of 1.5.
REPEATS_SHARE = 0.45

# This gives each of a layer's 400 circuits or so about a dozen shots. Fewer find no error at all.
LEAST_SHOTS_A_LAYER = 5_000

# A device's trials are about twice as many for each of its full layers.
_LEAST_SHOTS_A_DEVICE_LAYER = 2 * LEAST_SHOTS_A_LAYER

# At 400 circuits a layer, more would pass the limit on the circuits of a run.
MAX_LAYERS = 200


def run_of(
    subject: Any,
    options: RunOptions,
    design: Design | None = None,
    scope: DeviceScope | None = None,
) -> Run:
    """The run for some qubits, a design, a circuit or a device. It issues the service's caution.

    Args:
        subject: One of those four.
        options: The user's. Designs and trials in the folder `save_to` are taken over if they fit.
        design: With qubits, the design to use in place of the default.
        scope: With a device, what to learn of it.

    Raises:
        ValueError: If the options do not suit the subject, each other or the service.
    """
    rng, manifest = generator(options.seed), stored_manifest(options.save_to)
    stored = manifest.setup if manifest else None
    are_qubits = isinstance(subject, Iterable) and not isinstance(
        subject, cirq.AbstractCircuit | AnyDevice | str
    )
    if design is not None and not are_qubits:
        raise ValueError(
            "design= goes with qubits, not with a design, circuit or device. Leave it out."
        )
    if scope and not isinstance(subject, AnyDevice):
        scope.check_unused()
    setup: Setup
    if isinstance(subject, AnyDevice):
        device = as_device(subject)
        options = dataclasses.replace(options, device=options.device or device)
        setup = _device_set(device, scope or DeviceScope(), options, stored)
        parts = _circuit_parts(setup, options)
    elif isinstance(subject, cirq.AbstractCircuit):
        setup = _layer_set(subject, options, stored)
        parts = _circuit_parts(setup, options)
    else:
        if are_qubits:
            cycle = Cycle(options.cycle, subject)
            design = _design_for(cycle, design, stored, options.device, int(rng.integers(2**63)))
        else:
            design = budget.checked_design(subject)
            cycle = Cycle(options.cycle, design.qubits)
        setup, parts = OneCycle(design, cycle), [_only_part(design, cycle, options)]
    run = Run(setup, tuple(parts), options, draw_entropy(rng))
    if caution := run.programs.service.caution:
        warnings.warn(caution, stacklevel=3)
    return run


def resized(run: Run, **options: Any) -> Run:
    """The run of a circuit or device with other shots, lengths or caps, but the same setup."""
    assert isinstance(run.setup, LayerSet)
    changed = dataclasses.replace(run.options, **options)
    return Run(run.setup, tuple(_circuit_parts(run.setup, changed)), changed, run.entropy)


def _design_for(
    cycle: Cycle, given: Design | None, stored: Setup | None, device: cirq.Device | None, seed: int
) -> Design:
    """The design that was given, or that of the run in the folder, or else the cycle's default."""
    if given is not None:
        if budget.checked_design(given).qubits != cycle.qubits:
            raise ValueError(
                "design is for other qubits, or has them in another order. Pass design.qubits."
            )
        return given
    if isinstance(stored, OneCycle) and stored.qubits == cycle.qubits:
        return stored.design
    return default_design(cycle, device, seed)


def _only_part(design: Design, cycle: Cycle, options: RunOptions) -> Part:
    lengths = budget.checked_lengths(options.lengths, cycle.order)
    service = sequence_service([design], [cycle], **options.of_service)
    if options.save_to is not None and RunFolder(options.save_to).has_shots():
        # Those shots show that the sampler takes this cycle on these qubits.
        service = dataclasses.replace(service, objection=None, max_qubits=None)
    return Repeats(
        SequenceBuilder(design, cycle, service=service),
        shots=options.shots,
        lengths=lengths,
        sequences=options.sequences,
        sweep=options.sweep,
        caps=budget.Caps(service.most_shots, options.max_circuits),
    )


def _layer_set(
    circuit: cirq.AbstractCircuit, options: RunOptions, stored: Setup | None
) -> LayerSet:
    if options.cycle is not None:
        raise ValueError("A circuit's own layers are its cycles. Leave out cycle=.")
    if type(stored) is LayerSet and stored.is_of(circuit):
        return stored
    layered = learnable_layers(circuit)
    _check_layer_count(len(layered.distinct), options.shots)
    return draw_layer_set(layered, options.device)


def _device_set(
    device: cirq.Device, scope: DeviceScope, options: RunOptions, stored: Setup | None
) -> DeviceSet:
    if options.cycle is not None:
        raise ValueError("A device's layers are chosen for it. Leave out cycle=, and use gate=.")
    operations, readout = scope.operations(device)
    if isinstance(stored, DeviceSet) and (stored.operations, stored.readout) == (
        operations,
        readout,
    ):
        return stored
    count = len(full_layers(operations, device))
    if options.shots < (needed := count * _LEAST_SHOTS_A_DEVICE_LAYER):
        raise ValueError(
            f"shots={options.shots} is too few for this device, whose operations fill {count} "
            f"layer{'s' * (count > 1)}: it needs at least {needed} shots. Raise shots. plan_run "
            "says how many a given accuracy takes."
        )
    return draw_device_set(operations, readout, device)


def _circuit_parts(setup: LayerSet, options: RunOptions) -> list[Part]:
    """A part for each layer, and one for the trials."""
    budget.check_dataset_size(len(setup.qubits), options.shots)
    order = math.lcm(*(cycle.order for cycle in setup.cycles))
    lengths = budget.checked_lengths(options.lengths, order)
    service = sequence_service(setup.designs, setup.cycles, **options.of_service)
    if isinstance(setup, DeviceSet):
        check_moments(service, "run", (m for layer in setup.trial_layers for m in layer.moments()))
    # A layer's errors include those of one row of gates, so a twirl must be as deep as any row.
    spelling = dataclasses.replace(service.spelling, twirls=None)
    builders: list[Any] = setup.builders(dataclasses.replace(service, spelling=spelling))
    layer_circuits, trial_circuits = _shared_circuits(setup, options, lengths)
    count, most = len(setup.layers), service.most_shots
    shots, sequences = int(options.shots * REPEATS_SHARE / count), options.sequences
    if count > FULL_LAYERS and not sequences and not layer_circuits:
        alone = budget.default_sequences(shots, 3 * max(map(len, setup.designs)))
        sequences = max(alone * FULL_LAYERS // count // 2 * 2, budget.LEAST_SEQUENCES)
    repeats = [
        Repeats(
            builders[index],
            shots=shots,
            lengths=lengths,
            sequences=sequences,
            sweep=options.sweep,
            caps=budget.Caps(most, layer_circuits),
            name=f"layer {index} ({layer})",
        )
        for index, layer in enumerate(setup.layers)
    ]
    if most and (needed := options.shots // most) > budget.MAX_CIRCUITS:
        raise ValueError(
            f"shots={options.shots} would need {needed:,} circuits of {most:,} repetitions, and "
            f"the limit is {budget.MAX_CIRCUITS:,}. Use fewer shots, or a larger max_repetitions."
        )
    trials = Trials(
        builders[-1],
        run_shots=options.shots,
        sequences=options.sequences,
        sweep=options.sweep,
        caps=budget.Caps(most, trial_circuits),
    )
    return [*repeats, trials]


def _check_layer_count(count: int, shots: int) -> None:
    fewer = (
        "build the circuit from fewer distinct layers: csn.layered(circuit) shows how it is cut, "
        "and a circuit whose moments already alternate is left as it is. learn_device_noise "
        "needs only a few layers, and serves a circuit of any number."
    )
    if shots < (needed := count * LEAST_SHOTS_A_LAYER):
        raise ValueError(
            f"shots={shots} is too few for the circuit's {count} distinct layer"
            f"{'s' * (count > 1)}: it needs at least {needed} shots, and about {200 * needed:,} "
            f"for predictions to a fraction of a percent. Raise shots, or {fewer}"
        )
    if count > MAX_LAYERS:
        raise ValueError(
            f"circuit has {count:,} distinct layers, and the limit is {MAX_LAYERS}. Learn a part "
            f"of it, or {fewer}"
        )


def _shared_circuits(
    setup: LayerSet, options: RunOptions, lengths: tuple[int, ...] | None
) -> tuple[int | None, int | None]:
    """The cap on circuits for each layer and for the trials, in proportion to their least needs."""
    most, sequences = options.max_circuits, options.sequences
    if most is None:
        return None, None
    count, given = len(setup.layers), len(lengths) if lengths else None
    each = max(budget.least_circuits(design, sequences, given) for design in setup.designs)
    needed = count * each + len(setup.trials) * (sequences or budget.LEAST_SEQUENCES)
    if most < needed:
        fewer = "" if given == 2 else ", or give just two lengths, which needs no pilot"
        raise ValueError(
            f"max_circuits={most} is too few: the run's {count} distinct layer"
            f"{'s need' if count > 1 else ' needs'} at least {needed} circuits. Raise it{fewer}."
        )
    each = each * most // needed
    return each, most - count * each
