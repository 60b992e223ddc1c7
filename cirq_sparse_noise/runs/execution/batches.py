"""Cutting a run into batches and running them on a sampler, here or on an executor."""

from __future__ import annotations

import collections
import dataclasses
import os
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future
from typing import Any

import cirq
import numpy as np

from cirq_sparse_noise._support.executors import tasks_in_flight
from cirq_sparse_noise.devices.sizing import CALL_CIRCUITS, CALL_OPERATIONS
from cirq_sparse_noise.runs.execution.programs import Programs
from cirq_sparse_noise.runs.execution.reseeding import batch_sampler
from cirq_sparse_noise.runs.planning.budget import CALL_SHOTS
from cirq_sparse_noise.runs.planning.plan import PlannedCircuit
from cirq_sparse_noise.runs.record import Record

# Results hold a byte or more for each bit, and samplers make a few copies of them.
_MOST_BITS = 32_000_000

Batch = Sequence[PlannedCircuit]


@dataclasses.dataclass
class BatchResult:
    """The records that a batch gave, and what stopped it if it did not finish."""

    records: list[Record]
    error: BaseException | None = None


def cut_into_batches(
    circuits: Iterable[PlannedCircuit], programs: Programs, *, sweep: bool
) -> Iterator[Batch]:
    """Consecutive circuits in bounded batches; with `sweep`, each of one experiment and length."""
    most_shots = min(CALL_SHOTS, programs.service.max_call_shots or CALL_SHOTS)
    batch: list[PlannedCircuit] = []
    shots = bits = operations = 0
    for circuit in circuits:
        size, own_bits = programs.size(circuit), circuit.repetitions * len(circuit.outcome)
        if batch and (
            len(batch) == CALL_CIRCUITS
            or shots + circuit.repetitions > most_shots
            or bits + own_bits > _MOST_BITS
            or operations + size > CALL_OPERATIONS
            or (sweep and _setting(circuit) != _setting(batch[0]))
        ):
            yield batch
            batch, shots, bits, operations = [], 0, 0, 0
        batch.append(circuit)
        shots += circuit.repetitions
        bits += own_bits
        operations += size
    if batch:
        yield batch


def _setting(circuit: PlannedCircuit) -> tuple[int, int, int]:
    return circuit.part, circuit.experiment, circuit.length


def run_batches(
    sampler: cirq.Sampler,
    programs: Programs,
    batches: Iterable[Batch],
    keep: Callable[[list[Record]], None],
    *,
    sweep: bool,
    executor: Executor | None,
) -> None:
    """Runs the batches and hands their records to `keep`, in order.

    On any failure, all shots that were taken are handed over before the exception goes on.
    """

    def deliver(result: BatchResult) -> None:
        if result.records:
            keep(result.records)
        if result.error is not None:
            raise result.error

    tasks = (
        (batch_sampler(sampler, batch[0].seed, executor), programs, batch, sweep, os.getpid())
        for batch in batches
    )
    if executor is None:
        for task in tasks:
            deliver(_run_batch(*task))
        return
    pending: collections.deque[Future[BatchResult]] = collections.deque()

    def deliver_oldest() -> None:
        pending[0].exception()  # Waits, and leaves the batch in `pending` on Ctrl-C.
        deliver(pending.popleft().result())

    try:
        for task in tasks:
            pending.append(executor.submit(_run_batch, *task))
            if len(pending) >= tasks_in_flight(executor):
                deliver_oldest()
        while pending:
            deliver_oldest()
    except BaseException as error:
        started = [future for future in pending if not future.cancel()]
        for future in started:
            if future.done() or isinstance(error, Exception):
                try:
                    deliver(future.result())
                except Exception as later:
                    error.add_note(f"A batch that ran beside this one failed too: {later!r}")
        raise


def _run_batch(
    sampler: cirq.Sampler, programs: Programs, batch: Batch, sweep: bool, parent: int
) -> BatchResult:
    """Builds and samples one batch. It never raises, so that no shot is lost to a later one."""
    outcome, parts = BatchResult([]), collections.defaultdict(list)
    try:
        for circuit, result in _sample(sampler, programs, batch, sweep):
            try:
                parts[circuit].append(programs.record(circuit, programs.bits(result, circuit)))
            except (ValueError, TypeError) as error:
                outcome.error = outcome.error or error
                if not (sweep or _runs_batches(sampler)):
                    break  # Otherwise the other results are already paid for.
    except BaseException as error:
        outcome.error = error
    outcome.records = [_joined(records) for records in parts.values() if records]
    if outcome.error is not None and os.getpid() != parent:
        # A traceback does not survive the trip back.
        frames = "".join(traceback.format_tb(outcome.error.__traceback__))
        outcome.error.add_note(f"Raised in a worker:\n{frames}")
    return outcome


def _joined(parts: list[Record]) -> Record:
    if len(parts) == 1:
        return parts[0]
    return dataclasses.replace(parts[0], syndromes=np.concatenate([p.syndromes for p in parts]))


def _sample(
    sampler: cirq.Sampler, programs: Programs, batch: Batch, sweep: bool
) -> Iterator[tuple[PlannedCircuit, cirq.Result]]:
    def jobs(circuit: PlannedCircuit) -> list[int]:
        """Its repetitions: several times only if it was planned under a looser limit."""
        total = circuit.repetitions
        most = programs.service.max_repetitions or total
        return [min(most, total - start) for start in range(0, total, most)]

    if sweep:
        program, points = programs.sweep(batch)
        for count in jobs(batch[0]):
            results = sampler.run_sweep(program, points, count)
            yield from zip(batch, _counted(results, len(batch)), strict=True)
        return
    built = ((circuit, programs.circuit(circuit)) for circuit in batch)
    calls = ((circuit, program, count) for circuit, program in built for count in jobs(circuit))
    if _runs_batches(sampler):
        circuits, sent, counts = zip(*calls, strict=True)
        nested = sampler.run_batch(list(sent), repetitions=list(counts))
        for circuit, results in zip(circuits, _counted(nested, len(sent)), strict=True):
            yield circuit, _counted(results, 1)[0]
    else:
        for circuit, program, count in calls:
            yield circuit, _counted(sampler.run_sweep(program, None, count), 1)[0]


def _runs_batches(sampler: cirq.Sampler) -> bool:
    """Whether the sampler does better with a batch than with its circuits one by one.

    Cirq's own `run_batch` is only a loop, in which one failure throws away every earlier result.
    """
    # Cirq wraps its default `run_sweep_async` anew for each subclass, but keeps its name.
    return any(
        getattr(getattr(sampler, name), "__qualname__", "") != default.__qualname__
        for name in ("run_batch", "run_batch_async", "run_sweep_async")
        if hasattr(sampler, name) and (default := getattr(cirq.Sampler, name))
    )


def _counted(results: Any, expected: int) -> Sequence[Any]:
    if not isinstance(results, Sequence) or len(results) != expected:
        found = len(results) if isinstance(results, Sequence) else f"a {type(results).__name__}"
        raise ValueError(
            f"The sampler returned {found} where a list of {expected} results was due. "
            "A cirq.Sampler must return one result for each circuit and sweep point."
        )
    return results
