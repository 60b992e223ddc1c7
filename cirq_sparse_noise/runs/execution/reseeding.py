"""Giving each batch a sampler with a random stream of its own.

A seeded simulator that is copied to other processes would repeat one stream in every batch, and
its shots would not be independent. So each batch gets a copy whose stream follows from the
sampler's own seed and the batch's. The result then does not depend on where a batch runs.
"""

from __future__ import annotations

import copy
import functools
import random
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

import cirq
import numpy as np

# Samplers that keep no random state: Stim seeds itself from the system on every call.
_STATELESS = {"StimSampler", "ZerosSampler"}


def batch_sampler(sampler: cirq.Sampler, seed: int, executor: Executor | None) -> cirq.Sampler:
    """The sampler to run one batch on. The given sampler is left as it was.

    Raises:
        ValueError: If the batch may run in another process, and the sampler cannot be given a
            stream of its own.
    """
    source: Any = sampler
    kind = type(sampler)
    shares_memory = executor is None or isinstance(executor, ThreadPoolExecutor)
    # A subclass may count calls or drift, and would forget that in a copy: only a class that
    # itself defines `_reseeded_` is copied when there is no need to.
    if "_reseeded_" in vars(kind) or (hasattr(sampler, "_reseeded_") and not shares_memory):
        return source._reseeded_(seed)
    if kind.__module__.startswith("qsimcirq.") and hasattr(sampler, "_prng"):
        return _PortableQsim(sampler, _next_seed(source._prng, seed))
    if not shares_memory:
        return _independent_copy(sampler, seed)
    if kind.__module__.startswith("cirq.") and hasattr(sampler, "_prng"):
        twin = copy.copy(source)
        twin._prng = np.random.RandomState(_next_seed(source._prng, seed))
        return twin
    return sampler


class _PortableQsim(cirq.Sampler):
    """Makes a qsim simulator anew where it runs: one holds a module, and cannot be pickled."""

    def __init__(self, simulator: Any, seed: np.ndarray) -> None:
        kind: Any = type(simulator)
        self._make = functools.partial(
            kind,
            qsim_options=simulator.qsim_options,
            noise=simulator.noise,
            seed=np.random.RandomState(seed),
        )

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        return self._make().run_sweep(program, params, repetitions)


def _independent_copy(sampler: cirq.Sampler, seed: int) -> cirq.Sampler:
    """A deep copy in which every random generator, however deep it lies, starts afresh."""
    remedy = (
        "Use a ThreadPoolExecutor or no executor, or give it a method `_reseeded_(seed)` that "
        "returns a copy with a random stream of its own."
    )
    # An unseeded Cirq simulator holds the module np.random itself, which cannot be copied.
    stand_in = np.random.RandomState(np.random.SeedSequence().generate_state(4))
    copies: dict[int, Any] = {id(np.random): stand_in}
    try:
        twin = copy.deepcopy(sampler, copies)
    except (TypeError, copy.Error) as error:
        raise ValueError(
            f"{type(sampler).__name__} cannot be copied to other processes ({error}). {remedy}"
        ) from error
    parts = list(copies.values())
    kinds = np.random.RandomState | np.random.Generator | random.Random
    streams = [part for part in parts if isinstance(part, kinds) and part is not stand_in]
    holds_stand_in = any(getattr(part, "_prng", None) is stand_in for part in parts)
    if not (streams or holds_stand_in or _STATELESS & {type(part).__name__ for part in parts}):
        raise ValueError(
            f"{type(sampler).__name__} holds no random generator that could be reseeded, so its "
            f"copies in other processes might all repeat the same shots. {remedy}"
        )
    for stream in streams:
        fresh = _next_seed(stream, seed)
        if isinstance(stream, np.random.Generator):
            stream.bit_generator.state = type(stream.bit_generator)(fresh).state
        elif isinstance(stream, random.Random):
            stream.seed(fresh.tobytes())
        else:
            stream.seed(fresh)
    return twin


def _next_seed(stream: Any, seed: int) -> np.ndarray:
    """A seed, uint32 (4,), from a generator's state and a batch's seed. The state stays put."""
    own = (stream if stream is np.random else copy.deepcopy(stream)).random()
    return np.random.SeedSequence([int(own * 2**53), seed]).generate_state(4)
