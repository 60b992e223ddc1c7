"""The user's simulator, made to draw from the sampler's seed and to survive pickling."""

from __future__ import annotations

import copy
import importlib
import types
from typing import Any

import cirq
import numpy as np


class Simulator:
    """A noiseless `cirq.Sampler`. The one given is left as it was."""

    def __init__(self, simulator: object) -> None:
        if not isinstance(simulator, cirq.Sampler):
            raise TypeError(
                "simulator must be a cirq.Sampler, such as cirq.Simulator() or "
                f"qsimcirq.QSimSimulator(), not {simulator!r:.80}."
            )
        # Errors are moved past gates, which is wrong if there is other noise on the way.
        if getattr(simulator, "noise", None) not in (None, cirq.NO_NOISE):
            raise ValueError(
                "simulator has noise of its own. Make it without noise=, and put any further "
                "channels into the circuit."
            )
        self._given: Any = simulator

    def seeded(self, rng: np.random.Generator) -> cirq.Sampler:
        """A copy with a random stream of its own, or the simulator itself if it has no seed."""
        seed = int(rng.integers(1 << 63))
        if hasattr(self._given, "_reseeded_"):
            return self._given._reseeded_(seed)
        if not hasattr(self._given, "_prng"):  # Where Cirq's simulators and qsim keep theirs.
            return self._given
        twin = copy.copy(self._given)
        twin._prng = np.random.RandomState(np.random.MT19937(seed))
        return twin

    def __getstate__(self) -> tuple[Any, dict[str, str]]:
        """Modules go by name: qsim holds its compiled core, and an unseeded simulator np.random."""
        if hasattr(self._given, "_reseeded_"):
            return self._given, {}
        if not hasattr(self._given, "_prng"):
            raise TypeError(
                f"{type(self._given).__name__} cannot be reseeded, so its copies in other "
                "processes might all repeat the same shots. Use a ThreadPoolExecutor or no "
                "executor, or give it a method `_reseeded_(seed)` that returns a copy with a "
                "random stream of its own."
            )
        twin, fields = copy.copy(self._given), vars(self._given).items()
        modules = {key: own.__name__ for key, own in fields if isinstance(own, types.ModuleType)}
        vars(twin).update(dict.fromkeys(modules))
        return twin, modules

    def __setstate__(self, state: tuple[Any, dict[str, str]]) -> None:
        self._given, modules = state
        for key, name in modules.items():
            setattr(self._given, key, importlib.import_module(name))
