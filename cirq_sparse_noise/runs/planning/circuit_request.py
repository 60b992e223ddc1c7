"""A user's arguments for a run on a whole circuit, shared out among its layers and trials."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from pathlib import Path

import cirq

from cirq_sparse_noise._support.arguments import checked_count
from cirq_sparse_noise.devices.service import Service
from cirq_sparse_noise.experiments.layer_set import LayerSet, checked_form, draw_layer_set
from cirq_sparse_noise.experiments.sequences import CircuitBuilder
from cirq_sparse_noise.experiments.trial_builder import TrialBuilder
from cirq_sparse_noise.runs.execution.programs import Programs
from cirq_sparse_noise.runs.planning import budget
from cirq_sparse_noise.runs.planning.plan import Plan
from cirq_sparse_noise.runs.planning.request import Options, Request
from cirq_sparse_noise.runs.storage.folder import Manifest, stored_layers

# The share of the shots that goes to repeating the layers, which finds the errors and measures
# their totals. Trials get the rest. The detection floor and the error of a prediction each go as
# the root of their own share, so neither loses more than a factor of 1.5 by the split.
REPEATS_SHARE = 0.45

# This gives each of a layer's 400 circuits or so about a dozen shots. Fewer find no error at all.
LEAST_SHOTS_A_LAYER = 5_000

# At 400 circuits a layer, more would pass the limit on the circuits of a run.
MAX_LAYERS = 200

# Up to this many layers each gets as many sequences as it would alone. More share that total.
FULL_LAYERS = 4


@dataclasses.dataclass(frozen=True)
class CircuitRequest:
    """What `collect`, `Schedule` and `preview_run` were asked for, given a circuit.

    Attributes:
        parts: The request of each layer, with its share of the shots and the circuits.
        trials: Holds the layer set and the service.
        gates: The name of the spelling.
        shots: The total.
        lengths: The user's, which are those of every layer, or None.
        sequences: The user's, or None.
        sweep: Whether sequences go as the points of sweeps.
        caps: The limits on the trials' repetitions and circuits.
    """

    parts: tuple[Request, ...]
    trials: TrialBuilder
    gates: str
    shots: int
    lengths: tuple[int, ...] | None
    sequences: int | None
    sweep: bool
    caps: budget.Caps

    @property
    def setup(self) -> LayerSet:
        """The layers, their designs and the trials."""
        return self.trials.setup

    @property
    def programs(self) -> Programs:
        """Builds the run's circuits."""
        return Programs(*(part.builder for part in self.parts), self.trials)

    def manifest(self, plan: Plan | None) -> Manifest:
        """What a folder of this run would say of it."""
        return Manifest(self.setup.designs[0], self.setup.cycles[0], plan, layers=self.setup)

    @contextlib.contextmanager
    def about(self, index: int) -> Iterator[None]:
        """Names the layer in a ValueError that concerns only it."""
        try:
            yield
        except ValueError as error:
            part = self.parts[index]
            circuits = f" and {part.caps.circuits} of the circuits" * bool(part.caps.circuits)
            share = f", which gets {part.shots} of the shots{circuits}"
            sized = "shots" in str(error) or "circuits" in str(error)
            raise ValueError(
                f"For layer {index} ({self.setup.layers[index]}){share * sized}: {error}"
            ) from error


def circuit_programs(setup: LayerSet, gates: str, service: Service) -> Programs:
    """Builds the circuits of a stored layer set."""
    return Programs(*_builders(setup, gates, service), TrialBuilder(setup, service))


def checked_circuit_request(
    circuit: cirq.AbstractCircuit, options: Options, folder: Path | None
) -> CircuitRequest:
    """As `checked_request`. The layer set in a folder is taken over if it is of this circuit."""
    if options.cycle is not None:
        raise ValueError("A circuit's own layers are its cycles. Leave out cycle=.")
    form, shots = checked_form(circuit), checked_count("shots", options.shots)
    count, sequences = len(form.distinct), budget.checked_sequences(options.sequences)
    _check_layer_count(count, shots)
    budget.check_dataset_size(len(form.qubits), shots)
    stored = stored_layers(folder)
    setup = stored if stored and stored.is_of(form) else draw_layer_set(form, options.device)
    order = math.lcm(*(cycle.order for cycle in setup.cycles))
    asked, gates = budget.checked_lengths(options.lengths, order), options.gates
    service, sweep = options.service(setup.designs, setup.cycles), bool(options.sweep)
    # A layer's errors include those of one row of gates, so a twirl must be as deep as any row.
    spelling = dataclasses.replace(service.spelling, twirls=None)
    service = dataclasses.replace(service, spelling=spelling)
    each, rest = _shared_circuits(setup, budget.checked_cap(options.max_circuits), asked, sequences)
    most, share = service.most_shots, layer_shots(shots, count)
    own = sequences
    if count > FULL_LAYERS and not sequences and not each:
        usual = budget.default_sequences(share, 3 * len(setup.designs[0]))
        own = max(usual * FULL_LAYERS // count // 2 * 2, budget.LEAST_SEQUENCES)
    parts = tuple(
        Request(builder, share, asked, own, sweep, budget.Caps(most, each))
        for builder in _builders(setup, gates, service)
    )
    trials, caps = TrialBuilder(setup, service), budget.Caps(most, rest)
    request = CircuitRequest(parts, trials, gates, shots, asked, sequences, sweep, caps)
    for index, part in enumerate(parts):
        with request.about(index):
            part.builder.check((), sweep=part.sweep)
            budget.check_shots(part.builder.design, share, own, asked, caps=part.caps)
    if most and (needed := shots // most) > budget.MAX_CIRCUITS:
        raise ValueError(
            f"shots={shots} would need {needed:,} circuits of {most:,} repetitions, and the limit "
            f"is {budget.MAX_CIRCUITS:,}. Use fewer shots, or a larger max_repetitions."
        )
    return request


def layer_shots(shots: int, layers: int) -> int:
    """The shots for repeating one layer."""
    return int(shots * REPEATS_SHARE / layers)


def _builders(setup: LayerSet, gates: str, service: Service) -> list[CircuitBuilder]:
    pairs = zip(setup.designs, setup.cycles, strict=True)
    return [CircuitBuilder(design, cycle, gates=gates, service=service) for design, cycle in pairs]


def _check_layer_count(count: int, shots: int) -> None:
    fewer = (
        "build the circuit from fewer distinct layers: csn.layered(circuit) shows how it is cut, "
        "and a circuit whose moments already alternate is left as it is."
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
    setup: LayerSet, most: int | None, lengths: tuple[int, ...] | None, sequences: int | None
) -> tuple[int | None, int | None]:
    """The cap on circuits for each layer and for the trials, in proportion to their least needs."""
    if most is None:
        return None, None
    count, given = len(setup.layers), len(lengths) if lengths else None
    each = max(budget.least_circuits(design, sequences, given) for design in setup.designs)
    needed = count * each + len(setup.trials) * (sequences or budget.LEAST_SEQUENCES)
    if most < needed:
        raise ValueError(
            f"max_circuits={most} is too few: the circuit's {count} distinct layer"
            f"{'s need' if count > 1 else ' needs'} at least {needed} circuits. Raise it, or give "
            "just two lengths, which needs no pilot."
        )
    each = each * most // needed
    return each, most - count * each
