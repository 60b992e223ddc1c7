"""Which circuits a mitigation runs, and the table that their shots give."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cirq_sparse_noise.circuit_noise.model import CircuitModel
from cirq_sparse_noise.circuit_noise.stages import NoisyCircuit
from cirq_sparse_noise.circuits.observables import Observables
from cirq_sparse_noise.mitigation.cancellation import Cancellation
from cirq_sparse_noise.runs.planning.budget import MAX_CIRCUITS
from cirq_sparse_noise.runs.record import Record

# Error bars come from the spread among circuits. From so many, they are good to an eighth.
LEAST_CIRCUITS = 32

# The error falls with the square root of the circuits until each has only a few shots, but a
# circuit costs far more than a shot. By default there are 6 sqrt(shots), within this limit.
_CIRCUITS_PER_ROOT_SHOT, _MOST_DEFAULT_CIRCUITS = 6, 8000

# With nothing to insert, circuits differ only in their twirls, and as many serve as in learning.
_TWIRLS = 1000

# The raw values come from plain circuits alone, so those are never a smaller share than this.
_PLAIN_SHARE = 0.2

# With a larger error bar, two of them either way cover half of all that an observable can be.
_HOPELESS = 0.25

# What a stream of random numbers is for.
_INSERTIONS, _TWIRL_SEEDS, _ORDER, _PATHS = range(4)


class MitigationPlan:
    """The circuits for some observables. Each group of strings has plain circuits, which are only
    twirled, and circuits with insertions. All have the same number of shots.

    Args:
        noisy: The circuit and its errors, without a readout.
        model: The model that those are from.
        observables: What to measure.
        shots: The most shots in all.
        circuits: How many circuits, or None for the default.
        most_repetitions: The most shots that one circuit may have.

    Attributes:
        readout: The final measurement of all the qubits, as it was learned.
        groups: For each readout, what to cancel.
        counts: (groups, 2), each one's plain circuits and circuits with insertions.
        repetitions: The shots of a circuit.

    Raises:
        ValueError: If the shots or circuits are too few, or the circuits too many.
    """

    def __init__(
        self,
        noisy: NoisyCircuit,
        model: CircuitModel,
        observables: Observables,
        shots: int,
        circuits: int | None,
        most_repetitions: int,
    ) -> None:
        self.observables = observables
        self.readout = model.final_measurement(noisy.layered.qubits)
        self._members = observables.groups()
        self.groups = [Cancellation(noisy, model, observables.strings[m]) for m in self._members]
        least = LEAST_CIRCUITS * np.array([[1, group.inserting > 0] for group in self.groups])
        if circuits is None:
            most = _MOST_DEFAULT_CIRCUITS if least[:, 1].any() else _TWIRLS
            wanted = min(_CIRCUITS_PER_ROOT_SHOT * math.isqrt(shots), most, shots)
            wanted = shots // -(-shots // wanted)  # So that hardly a shot is left over.
            circuits = max(wanted, int(least.sum()), -(-shots // most_repetitions))
        _check_counts(shots, circuits, int(least.sum()), most_repetitions)
        self.repetitions = shots // circuits
        # Every observable is scaled to a range of ±1, so that each counts alike.
        self._ranges = np.abs(observables.weights).sum(axis=1)
        squares = (observables.weights / np.where(self._ranges, self._ranges, 1)[:, None]) ** 2
        self._variances = np.array(
            [
                group.expected_variances(self.repetitions) @ squares[:, members].T
                for group, members in zip(self.groups, self._members, strict=True)
            ]
        )
        # Neyman's allocation: circuits in proportion to the standard deviation of one.
        shares = np.sqrt(self._variances.max(axis=2))
        shares[:, 0] = np.maximum(shares[:, 0], shares[:, 1] * _PLAIN_SHARE / (1 - _PLAIN_SHARE))
        self.counts = least + ((circuits - least.sum()) * shares / shares.sum()).astype(int)

    def forecast(self) -> pd.DataFrame:
        """Each observable's `overhead`, and its `expected_stderr` from sampling."""
        overheads = np.ones(len(self.observables.strings))
        for group, members in zip(self.groups, self._members, strict=True):
            overheads[members] = group.scales**2
        squares = self.observables.weights**2
        weighted = np.where(self._ranges, squares @ overheads, 1)
        variances = (self._variances / np.maximum(self.counts, 1)[..., None]).sum(axis=(0, 1))
        columns = {
            "overhead": weighted / np.where(self._ranges, squares.sum(axis=1), 1),
            "expected_stderr": self._ranges * np.sqrt(variances),
        }
        return pd.DataFrame(columns, self.observables.index)

    def check_hope(self) -> None:
        """Raises ValueError if an error bar would be too wide to say anything."""
        forecast = self.forecast()
        relative = forecast.expected_stderr.to_numpy() / np.where(self._ranges, self._ranges, 1)
        if relative.max() <= _HOPELESS:
            return
        worst = forecast.iloc[int(relative.argmax())]
        circuits = math.ceil(self.counts.sum() * (relative.max() / _HOPELESS) ** 2)
        remedy = (
            f"Even ±{_HOPELESS * self._ranges[relative.argmax()]:.2g} would take about "
            f"{circuits:.2g} circuits and {circuits * self.repetitions:.2g} shots."
        )
        remedy += " Raise circuits= and shots=, or use" if circuits <= MAX_CIRCUITS else " Use"
        raise ValueError(
            f"Mitigating {worst.name!s:.80} is hopeless: its sampling overhead is "
            f"{worst.overhead:.3g}, and its error bar would be about ±{worst.expected_stderr:.2g}. "
            f"{remedy} a shallower circuit or an observable on fewer qubits."
        )

    def circuits(self, entropy: int) -> list[tuple[int, int, int]]:
        """The group, number and twirl's seed of every circuit, in a random order."""
        listed = [(g, k) for g, count in enumerate(self.counts.sum(axis=1)) for k in range(count)]
        seeds = np.random.default_rng([_TWIRL_SEEDS, entropy]).integers(2**62, size=len(listed))
        order = np.random.default_rng([_ORDER, entropy]).permutation(len(listed))
        return [(*listed[i], int(seeds[i])) for i in map(int, order)]

    def insertions(self, entropy: int) -> list[list[np.ndarray]]:
        """The errors inserted into each circuit of each group. The plain circuits come first."""
        rng = np.random.default_rng([_INSERTIONS, entropy])
        return [
            [np.zeros(0, np.intp)] * plain + [group.draw(rng) for _ in range(inserted)]
            for group, (plain, inserted) in zip(self.groups, self.counts.tolist(), strict=True)
        ]

    def table(self, entropy: int, records: Sequence[Record]) -> pd.DataFrame:
        """The raw and mitigated values, from a record of each circuit."""
        by_circuit = {(record.experiment, record.sequence): record for record in records}
        rng = np.random.default_rng([_PATHS, entropy])
        values = np.tile(self.observables.constants, (2, 1))
        variances, shared, rest = np.zeros_like(values), [], []
        for g, insertions in enumerate(self.insertions(entropy)):
            group, weights = self.groups[g], self.observables.weights[:, self._members[g]]
            n = group.supports.shape[1]
            packed = (by_circuit[g, k].syndromes for k in range(len(insertions)))
            bits = (np.unpackbits(rows, axis=1, count=n, bitorder="little") for rows in packed)
            means = np.array([group.parities(rows) for rows in bits])
            spreads = group.estimate(insertions, means, self.repetitions)
            for value, variance, spread in zip(values, variances, spreads, strict=True):
                value += weights @ spread.mean
                variance += ((spread.deviations @ weights.T) ** 2).sum(axis=0)
            common, scattered = group.model_errors(spreads[1].mean, rng)
            shared.append(weights @ common)
            rest.append(weights**2 @ scattered)
        from_model = (np.sum(shared, axis=0) ** 2).mean(axis=1) + np.sum(rest, axis=0)
        forecast = self.forecast()
        columns = {
            "raw": values[0],
            "raw_stderr": np.sqrt(variances[0]),
            "value": values[1],
            "stderr": np.sqrt(variances[1] + from_model),
            "model_stderr": np.sqrt(from_model),
            "overhead": forecast.overhead.to_numpy(),
        }
        return pd.DataFrame(columns, forecast.index)


def _check_counts(shots: int, circuits: int, least: int, most_repetitions: int) -> None:
    if shots < max(least, circuits):
        raise ValueError(
            f"shots={shots} is too few: this takes at least {max(least, circuits)} circuits. "
            "Raise shots, which is the total over all circuits."
        )
    if circuits < (needed := max(least, -(-shots // most_repetitions))):
        raise ValueError(
            f"circuits={circuits} is too few for these observables and shots. Use {needed} or more."
        )
    if circuits > MAX_CIRCUITS:
        raise ValueError(
            f"This would take {circuits:,} circuits, and the limit is {MAX_CIRCUITS:,}. "
            "Use fewer circuits, shots or observables."
        )


def table_of_constants(observables: Observables, *, forecast: bool) -> pd.DataFrame:
    """The table, or the forecast, for observables that are all constant and so need no shot."""
    if forecast:
        return pd.DataFrame({"overhead": 1.0, "expected_stderr": 0.0}, observables.index)
    values = {"raw": observables.constants, "raw_stderr": 0.0, "value": observables.constants}
    errors = {"stderr": 0.0, "model_stderr": 0.0, "overhead": 1.0}
    return pd.DataFrame(values | errors, observables.index)
