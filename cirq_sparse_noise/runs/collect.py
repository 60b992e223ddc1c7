"""Running a design on a sampler."""

from __future__ import annotations

import datetime
from collections.abc import Iterable
from concurrent.futures import Executor

import cirq

from cirq_sparse_noise._support import folders
from cirq_sparse_noise._support.arguments import Seed
from cirq_sparse_noise.experiments.designs.design import Design
from cirq_sparse_noise.experiments.device_scope import AnyDevice, DeviceScope
from cirq_sparse_noise.runs.dataset import Dataset
from cirq_sparse_noise.runs.options import RunOptions
from cirq_sparse_noise.runs.planning.request import run_of
from cirq_sparse_noise.runs.runner import take_shots


def collect(
    sampler: cirq.Sampler,
    design: Design | Iterable[cirq.Qid] | cirq.AbstractCircuit | AnyDevice,
    *,
    shots: int,
    seed: Seed = None,
    cycle: cirq.Moment | cirq.AbstractCircuit | None = None,
    device: cirq.Device | None = None,
    lengths: Iterable[int] | None = None,
    sequences: int | None = None,
    gates: str = "phased_xz",
    sweep: bool = False,
    save_to: folders.Folder | None = None,
    executor: Executor | None = None,
    max_repetitions: int | None = None,
    max_circuits: int | None = None,
    max_duration: cirq.Duration | datetime.timedelta | None = None,
    qubits: Iterable[cirq.Qid] | None = None,
    gate: cirq.Gate = cirq.CZ,
    mid_circuit: bool | cirq.AbstractCircuit = False,
) -> Dataset:
    """Runs a design's twirled circuits on a sampler, in batches.

    If anything stops the run, Ctrl-C included, the exception carries the shots taken so far as
    its attribute `dataset`.

    Args:
        sampler: Any Cirq sampler.
        design: The bases to measure in, such as `balanced_design(qubits)`. Or qubits, a circuit
            or a device, to take the shots of `learn_noise`, `learn_circuit_noise` or
            `learn_device_noise`.
        shots: The total over all circuits, the pilot's included. No more are ever asked for.
            All that the sampler returns are kept, whether more or fewer.
        seed: Fixes the circuits and their order.
        cycle: A Clifford moment or circuit whose noise is to be learned. It may measure and
            reset some qubits while the others wait. By default, idling.
        device: A device whose gates the circuits use, and whose limits they keep to.
        lengths: At least two numbers of repetitions of the cycle, multiples of its order.
            By default a pilot run chooses them.
        sequences: Random circuits for each experiment and length, an even number. By default
            about 1,000 circuits run in all. More are used if one would get too many shots.
        gates: "phased_xz", which a device that lacks them replaces with its own gates;
            "ionq_native" or "ionq_native_zz"; "aqt"; or "ionq", which IonQ would compile.
        sweep: Whether to send one parameterised circuit for each basis and length, with its
            sequences as the points of a sweep.
        save_to: A folder to which each batch is written as it arrives. The same call resumes a
            run that was stopped, and a larger `shots` extends it. If the service refused a
            length, other `lengths` let it go on.
        executor: Builds and samples the batches in parallel, for simulators.
        max_repetitions: The most shots of one circuit. More sequences take up the rest.
        max_circuits: The most circuits in the run, the pilot's included.
        max_duration: The longest that a circuit may last. On Google's processors it is 40 µs.
        qubits: With a device, as in `learn_device_noise`.
        gate: Likewise.
        mid_circuit: Likewise.

    Returns:
        All shots of the run, those from earlier calls with the same `save_to` included.

    Raises:
        ValueError: Before any shot, if there are too few shots, a limit of size is passed, the
            circuits do not suit the device, or `save_to` holds a different run. Later, if the
            sampler returns a result of the wrong form.
        OSError: If `save_to` is in use or cannot be written.
    """
    return take_shots(run_of(design, RunOptions.among(locals()), scope=DeviceScope.among(locals())))
