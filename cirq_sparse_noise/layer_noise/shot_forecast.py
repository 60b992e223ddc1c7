"""The shots that a run needs, from the variance that its syndrome rates would have.

The device is taken to depolarize each qubit alike. A bit of polarization p then has the noise
v = (1 / p^2 - 1) / 4, and a syndrome of k bits whose errors strike x times a shot is measured
with variance v^k + (1 + v)^k x, as in `analysis.rates.sparse.windows`. The threshold is the
decoder's own.
"""

from __future__ import annotations

import dataclasses
import functools
import math
import numbers
from collections.abc import Iterable
from typing import Any

import cirq
import numpy as np
import scipy.special

from cirq_sparse_noise._support.arguments import checked_count, checked_qubits
from cirq_sparse_noise._support.levels import FOUND_SHARE
from cirq_sparse_noise.analysis.rates.bins import EMPTY_BIN_COUNTS, slope_coefficients
from cirq_sparse_noise.analysis.search.floors import MARGIN
from cirq_sparse_noise.analysis.search.thresholds import Thresholds
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.experiments.designs.builders import balanced_design
from cirq_sparse_noise.experiments.designs.design import Design
from cirq_sparse_noise.layer_noise.decoding import check_width
from cirq_sparse_noise.pauli import bitsets, packed
from cirq_sparse_noise.runs.planning import budget
from cirq_sparse_noise.runs.planning import lengths as length_rules
from cirq_sparse_noise.runs.record import Record

# The chance of finding an error is averaged over so many random ones.
_PROBES = 50

# A bit's rate is the sum of two single-qubit rates, and splitting it about doubles the variance.
_SHARED_BIN = 2.0

# Shots of the imagined pilot: it resolves flips to one part in this many.
_PILOT_SHOTS = 4096

# Fewer shots leave a circuit with too few for the normal approximation behind every variance.
FEWEST_SHOTS = 10_000

# Past these the shortest sequences keep too little signal for any plan to hold.
_MOST_ERROR, _MOST_READOUT_ERROR = 0.1, 0.25

# A polarization this small tells nothing, and a smaller one would overflow its variance.
_FADED = 1e-3

# A plan is good to tens of percent, so shots are tried in steps of 5%.
_STEP = 1.05

# A floor is found far more finely, so that what follows from it is smooth in the shots.
_FLOOR_STEP = 1.002


@dataclasses.dataclass(frozen=True)
class RunPlan:
    """The size of a run. Get one from `plan_run`.

    Attributes:
        shots: The total to ask of `collect`, or of a function that learns noise.
        circuits: The distinct circuits that those shots are spread over.
        lengths: The repetitions of the cycle or of a layer, near what a pilot run would choose.
    """

    shots: int
    circuits: int
    lengths: tuple[int, ...]

    def __repr__(self) -> str:
        return f"cirq_sparse_noise.RunPlan({self.shots}, {self.circuits}, {self.lengths})"

    def __str__(self) -> str:
        return f"{self.shots:,} shots in {self.circuits:,} circuits, of lengths {self.lengths}"


@dataclasses.dataclass(frozen=True)
class RoughNoise:
    """All that a forecast knows of a device.

    Attributes:
        error_rate: The probability of an error on each qubit, in one cycle or layer.
        readout_error: The probability of misreading a bit.
    """

    error_rate: float
    readout_error: float

    @classmethod
    def checked(cls, error_rate: object, readout_error: object) -> RoughNoise:
        """From the user's arguments."""
        return cls(
            _checked_rate("error_rate", error_rate, _MOST_ERROR),
            _checked_rate("readout_error", readout_error, _MOST_READOUT_ERROR),
        )

    @property
    def readout_rate(self) -> float:
        """The Lindblad rate of a flip that has the probability `readout_error`."""
        return -math.log1p(-2 * self.readout_error) / 2


class CycleForecast:
    """What repeating one cycle, in the bases of a design, would show of such a device."""

    def __init__(self, design: Design, cycle: Cycle, noise: RoughNoise) -> None:
        self._experiments, self._order, self._n = len(design), cycle.order, len(design.qubits)
        # A cycle that measures has the errors of readout too.
        rate = min(noise.error_rate + noise.readout_error * bool(cycle.measured), _MOST_ERROR)
        self._device = _Device(design, cycle, rate, noise.readout_error)
        # Real errors favour some qubits and bases, and lengths must suit those. Too short a length
        # costs a few shots, and too long a one loses the signal.
        self._pilot = _Device(design, cycle, 1.5 * rate, noise.readout_error).pilot()

    def lengths(self, shots: int) -> tuple[int, ...]:
        """Near those that a pilot would choose."""
        each = shots // self._experiments
        return tuple(map(int, length_rules.choose_lengths(self._pilot, self._n, self._order, each)))

    def shots_to_find(self, rate: float, weight: int) -> tuple[float, tuple[int, ...]]:
        """The shots that find an error some nine times in ten, and the lengths that go with them.

        The shots are infinite if no dataset could hold them.
        """
        errors, most = _Errors(self._device, weight), budget.most_shots(self._n)
        shots = FEWEST_SHOTS
        for _ in range(2):  # The lengths depend on the shots, though only weakly.
            lengths, shots = self.lengths(shots), FEWEST_SHOTS
            for factor in (4.0, _STEP):
                while shots <= most and not errors.are_found(rate, factor * shots, lengths):
                    shots = math.ceil(factor * shots)
        return (shots if shots <= most else math.inf), lengths

    def floor(self, shots: float, lengths: tuple[int, ...]) -> float:
        """The detection floor: the rate of the faintest error on two qubits that would be found."""
        missed, found = 1 / (shots * max(lengths)), 1.0
        while found > _FLOOR_STEP * missed:
            rate = math.sqrt(missed * found)
            is_found = self._light_errors.are_found(rate, shots, lengths)
            missed, found = (missed, rate) if is_found else (rate, found)
        return found

    @functools.cached_property
    def _light_errors(self) -> _Errors:
        return _Errors(self._device, min(2, self._n))


def plan_cycle(
    qubits: Iterable[cirq.Qid], cycle: Any, noise: RoughNoise, rate: float, weight: int
) -> RunPlan:
    """The run of the default design that finds an error some nine times in ten."""
    qubits = checked_qubits(qubits)
    check_width(n := len(qubits))
    design, layer = balanced_design(qubits, seed=0), Cycle(cycle, qubits).unitary_for("plan_run")
    forecast = CycleForecast(design, layer, noise)
    needed, lengths = forecast.shots_to_find(rate, checked_weight(weight, n))
    shots = planned_shots(needed, n, "smallest_rate", rate)
    stage = budget.main_stage(design, shots, lengths, None)
    budget.check_shots(design, shots, None, lengths)
    return RunPlan(shots, stage.circuits, lengths)


def planned_shots(needed: float, n: int, name: str, value: float) -> int:
    """The shots with a step to spare, to two digits. The argument `name` is what needs them."""
    if needed > (most := budget.most_shots(n)):
        raise ValueError(
            f"{name}={value:g} needs over {most:,} shots, the most that a run on {n} qubits "
            f"holds. Raise {name}."
        )
    return int(round(_STEP * needed, 1 - int(math.log10(needed))))


def checked_smallest_rate(smallest_rate: object) -> float:
    """The user's rate, if a run could find it."""
    if not (rate := _checked_rate("smallest_rate", smallest_rate, _MOST_ERROR)):
        raise ValueError("smallest_rate must be above 0: no run finds every error. Try 1e-4.")
    return rate


def checked_weight(weight: int, n: int) -> int:
    """The user's weight, if it fits on n qubits."""
    if (weight := checked_count("weight", weight)) > n:
        raise ValueError(f"A Pauli of weight {weight} does not fit on {n} qubits. Lower weight.")
    return weight


def _checked_rate(name: str, value: object, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be one number, such as 1e-3, not {value!r:.80}.")
    if not 0 <= float(value) <= most:
        raise ValueError(f"{name} must be a probability from 0 to {most}, not {value!r}.")
    return float(value)


class _Device:
    """Evenly depolarized qubits, as the bits of a design see them.

    Attributes:
        generators: Packed (experiments, n, 2 * words).
        flips: (experiments,), how often a bit flips in a cycle.
        overhead: (experiments,), the cycles' worth of moments that change the basis.
    """

    def __init__(self, design: Design, cycle: Cycle, error_rate: float, readout: float) -> None:
        self.cycle, self.n, self._readout = cycle, len(design.qubits), readout
        self.generators = np.stack([packed.pack(basis.generators) for basis in design.bases])
        # Two of the three errors on each qubit of a generator flip its bit.
        reach = np.array([packed.weights(cycle.images(g)).mean() for g in self.generators])
        self.flips = 2 / 3 * error_rate * reach
        entangled = packed.weights(self.generators).max(axis=1) > 1
        self.overhead = (2 + 2 * entangled) / (1 + len(cycle.circuit or ()))

    def polarizations(self, lengths: np.ndarray) -> np.ndarray:
        """Those of a bit, (lengths, experiments)."""
        exposure = lengths[:, None] + self.overhead
        return (1 - 2 * self._readout) * np.exp(-2 * self.flips * exposure)

    def pilot(self) -> list[Record]:
        """The shots of a pilot run in a product basis, with just the expected number of flips."""
        ladder, rng = budget.pilot_ladder(self.cycle.order), np.random.default_rng(0)
        shuffled = rng.permuted(np.indices((self.n, _PILOT_SHOTS), np.uint16)[1], axis=1).T
        records: list[Record] = []
        for length, polarization in zip(ladder, self.polarizations(np.array(ladder)), strict=True):
            if len(records) > 1 and length_rules.pilot_is_deep_enough(records, self.n):
                break
            flipped = shuffled < round(_PILOT_SHOTS * (1 - polarization[0]) / 2)
            records.append(Record(0, length, 0, True, np.packbits(flipped, 1, "little")))
        return records


class _Errors:
    """Random errors of one weight. Arrays are (probes, images, experiments)."""

    def __init__(self, device: _Device, weight: int) -> None:
        # These import Numba, which importing the package must not.
        from cirq_sparse_noise.analysis.rates.sparse.mining import seed_level
        from cirq_sparse_noise.analysis.rates.sparse.windows import LEAST_WINDOW

        self._device, n = device, device.n
        rng = np.random.default_rng(0)
        probes = packed.random_of_weights(np.full(_PROBES, weight), n, rng)
        # An error that the cycle takes to one qubit is that qubit's, and not of this weight.
        is_single = (packed.weights(device.cycle.images(packed.pack(probes))) == 1).any(axis=0)
        probes = probes if is_single.all() else probes[~is_single]
        self._bits, self._shared, self._repeats = map(
            np.array, zip(*map(self._bins, probes), strict=True)
        )
        singles = packed.light_paulis(n, 1)
        self._level = Thresholds(n, singles, np.full(len(singles), np.inf)).of_weight(weight)
        # Heavy errors are sought in the full transform of a narrow device, where every bit adds
        # noise. On a wide one they are grown from pairs of bits, one experiment at a time.
        is_narrow = n <= length_rules.FULL_TRANSFORM_QUBITS
        self._is_dense = is_narrow and weight > 2
        self._seed_level = seed_level(n) if weight > 2 and not is_narrow else 0.0
        if not self._is_dense:
            self._bits = np.minimum(self._bits, LEAST_WINDOW)

    def _bins(self, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each syndrome's bits, whether a one-qubit error has it too, and how many images do."""
        device, nearby = self._device, np.flatnonzero(codes)[:2]
        paulis = np.zeros((len(nearby), 3, device.n), np.uint8)
        paulis[np.arange(len(nearby)), :, nearby] = 1, 2, 3
        images = device.cycle.images(packed.pack(np.vstack([codes, *paulis])))
        flat = images.reshape(-1, images.shape[-1])
        flipped = np.stack([packed.anticommutes(flat, g) for g in device.generators], axis=1)
        flipped = flipped.reshape(*images.shape[:2], *flipped.shape[1:])
        keys, bits = packed.fingerprints(bitsets.pack_bits(flipped)), flipped[:, 0].sum(axis=-1)
        shared = (keys[:, 0, None, None] == keys[:, 1:]).any(axis=(1, 2)) | (bits == 1)
        return bits, shared, (keys[:, None, 0] == keys[:, 0]).sum(axis=1)

    def are_found(self, rate: float, shots: float, lengths: tuple[int, ...]) -> bool:
        """Whether errors of this rate are noticed, and enough of them pass their threshold."""
        share = self._repeats / self._device.cycle.order

        def stderrs(true: float) -> np.ndarray:
            variances = self._variances(shots, lengths, self._bits, self._shared, share * true)
            information = (self._bits > 0) * share**2 / self._repeats / variances
            return (information.sum(axis=(1, 2)) + 1e-300) ** -0.5

        # With a third of the rate's own variance, a z score follows the Poisson deviance.
        margins = (rate - self._level * stderrs(rate / 3)) / stderrs(rate)
        faint = rate / self._device.cycle.order / MARGIN
        pair = np.sqrt(np.median(self._variances(shots, lengths, 2, False, faint / 3)))
        return bool(
            scipy.special.ndtr(margins).mean() >= FOUND_SHARE and self._seed_level * pair <= faint
        )

    def _variances(
        self,
        shots: float,
        lengths: tuple[int, ...],
        bits: np.ndarray | int,
        shared: np.ndarray | bool,
        rates: np.ndarray | float,
    ) -> np.ndarray:
        """The variance of the measured rate of syndromes of so many bits."""
        device, steps = self._device, np.array(lengths)
        counts = shots / len(device.flips) * length_rules.shot_shares(lengths)[:, None, None, None]
        noise = ((np.maximum(device.polarizations(steps), _FADED) ** -2 - 1) / 4)[:, None, None]
        exposure = (steps[:, None] + device.overhead)[:, None, None]
        growth = (1 + noise) ** (device.n if self._is_dense else bits)
        chance = np.where(shared, _SHARED_BIN * noise, (noise / (1 + noise)) ** bits * growth)
        variance = (chance + growth * (exposure * rates + EMPTY_BIN_COUNTS / counts)) / counts
        return (slope_coefficients(steps, 1 / variance) ** 2 * variance).sum(axis=0)
