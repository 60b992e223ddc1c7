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

from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.circuits.sequences import CircuitBuilder
from cirq_sparse_noise.runs.budget import MAX_REPETITIONS
from cirq_sparse_noise.runs.plan import PlannedCircuit
from cirq_sparse_noise.runs.record import Record
from cirq_sparse_noise.runs.reseeding import batch_sampler

# A kill loses the batch in hand: about 3% of a default run.
_MOST_CIRCUITS = 32
# Results hold a byte or more for each bit, and samplers make a few copies of them.
_MOST_BITS = 32_000_000
# With room to spare under the Engine's 10 MB a call: serialised, an operation takes 3 bytes in
# a circuit, and 12 at each point of a sweep.
_MOST_OPERATIONS = 200_000
# Basis changes and measurement add no more than this many operations for each qubit.
_OPERATIONS_AT_THE_ENDS = 10

Batch = Sequence[PlannedCircuit]


@dataclasses.dataclass
class BatchResult:
    """The records that a batch gave, and what stopped it if it did not finish."""

    records: list[Record]
    error: BaseException | None = None


def cut_into_batches(
    circuits: Iterable[PlannedCircuit], n: int, cycle: Cycle, *, sweep: bool
) -> Iterator[Batch]:
    """Consecutive circuits in bounded batches; with `sweep`, each of one experiment and length."""
    in_a_cycle = n + sum(len(moment) for moment in cycle.circuit or ())
    most_shots = min(MAX_REPETITIONS, _MOST_BITS // n)
    batch: list[PlannedCircuit] = []
    shots = operations = 0
    for circuit in circuits:
        size = circuit.length * in_a_cycle + _OPERATIONS_AT_THE_ENDS * n
        if batch and (
            len(batch) == _MOST_CIRCUITS
            or shots + circuit.repetitions > most_shots
            or operations + size > _MOST_OPERATIONS
            or sweep
            and (circuit.experiment, circuit.length) != (batch[0].experiment, batch[0].length)
        ):
            yield batch
            batch, shots, operations = [], 0, 0
        batch.append(circuit)
        shots += circuit.repetitions
        operations += size
    if batch:
        yield batch


def run_batches(
    sampler: cirq.Sampler,
    builder: CircuitBuilder,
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
        (batch_sampler(sampler, batch[0].seed, executor), builder, batch, sweep, os.getpid())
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
            if len(pending) >= 2 * (os.cpu_count() or 1):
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
    sampler: cirq.Sampler, builder: CircuitBuilder, batch: Batch, sweep: bool, parent: int
) -> BatchResult:
    """Builds and samples one batch. It never raises, so that no shot is lost to a later one."""
    outcome = BatchResult([])
    try:
        for circuit, result in _sample(sampler, builder, batch, sweep):
            try:
                outcome.records.append(circuit.record(builder.bits(result, circuit.repetitions)))
            except (ValueError, TypeError) as error:
                outcome.error = outcome.error or error
                if not (sweep or _runs_batches(sampler)):
                    break  # Otherwise the other results are already paid for.
    except BaseException as error:
        outcome.error = error
    if outcome.error is not None and os.getpid() != parent:
        # A traceback does not survive the trip back.
        frames = "".join(traceback.format_tb(outcome.error.__traceback__))
        outcome.error.add_note(f"Raised in a worker:\n{frames}")
    return outcome


def _sample(
    sampler: cirq.Sampler, builder: CircuitBuilder, batch: Batch, sweep: bool
) -> Iterator[tuple[PlannedCircuit, cirq.Result]]:
    if sweep:
        first = batch[0]
        outcomes, seeds = np.stack([c.outcome for c in batch]), [c.seed for c in batch]
        program, points = builder.sweep(first.experiment, first.length, outcomes, seeds)
        results = sampler.run_sweep(program, points, first.repetitions)
        yield from zip(batch, _counted(results, len(batch)), strict=True)
        return
    programs = (builder.circuit(c.experiment, c.length, c.outcome, c.seed) for c in batch)
    if _runs_batches(sampler):
        nested = sampler.run_batch(list(programs), repetitions=[c.repetitions for c in batch])
        for circuit, results in zip(batch, _counted(nested, len(batch)), strict=True):
            yield circuit, _counted(results, 1)[0]
    else:
        for circuit, program in zip(batch, programs, strict=True):
            yield circuit, _counted(sampler.run_sweep(program, None, circuit.repetitions), 1)[0]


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
