"""Dividing the shots between the pilot, lengths and sequences, within the limits of size."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence

import numpy as np

from cirq_sparse_noise._support.arguments import checked_count
from cirq_sparse_noise.experiments.designs.design import Design
from cirq_sparse_noise.runs.planning.lengths import shot_shares
from cirq_sparse_noise.runs.planning.plan import PartPlan, Stage

# A kill loses the call in hand, so none takes more shots than this: minutes of the fastest device.
CALL_SHOTS = 5_000_000
# A sampler returns a byte or more for each bit; one circuit's result stays under 100 MB.
_MAX_CIRCUIT_BITS = 10**8
# A hundred times a default run, and days of a device's time.
MAX_CIRCUITS = 100_000
# A dataset is held in memory. This is 10^8 shots on 1,000 qubits, with room to spare.
_MAX_DATASET_BYTES = 16 * 2**30

# The spread of a circuit's shots needs two of them.
_LEAST_REPETITIONS = 2
# `choose_lengths` gives no more than this many, and needs one between the ends to test the fit.
_MOST_CHOSEN_LENGTHS, _FEWEST_CHOSEN_LENGTHS = 4, 3
# The error bars include the spread between complementary pairs, which takes two pairs to see.
LEAST_SEQUENCES = 4

# The pilot needs the flip rates only to about 10%.
_PILOT_SHARE, _PILOT_MOST_SHOTS = 0.03, 100_000
_PILOT_EXPERIMENTS, _PILOT_SEQUENCES, _PILOT_LEAST_REPETITIONS = 3, 4, 4
# That is 100 flips, which a bit that is a tenth flipped gives in so many shots.
_PILOT_RUNG_SHOTS = 1000
# The time that a circuit takes to build, send and run grows with its length, so even where the
# service sets no limit, a pilot stops here.
_PILOT_STEPS, _PILOT_MOST_CYCLES = (1, 4, 16, 64, 256), 256


@dataclasses.dataclass(frozen=True)
class Caps:
    """The service's and the user's limits on a run. None is no limit.

    Attributes:
        repetitions: Of one circuit.
        circuits: In the whole run.
        used: The circuits that earlier stages have taken of those.
    """

    repetitions: int | None = None
    circuits: int | None = None
    used: int = 0


_NO_CAPS = Caps()


def default_sequences(shots: int, settings: int) -> int:
    """Sequences for each of so many (experiment, length) settings.

    About 1,000 circuits in all, of 20 shots or more on average, with 4 to 64 for a setting.
    """
    circuits = min(1000, shots // 20)
    return min(max(circuits // settings // 2 * 2, LEAST_SEQUENCES), 64)


def checked_design(design: Design) -> Design:
    """The design, if it is one."""
    if not isinstance(design, Design):
        raise TypeError(
            f"design must be a Design, not a {type(design).__name__}. Try balanced_design(qubits)."
        )
    return design


def checked_sequences(sequences: int | None) -> int | None:
    """The user's number of sequences, if it is even."""
    if sequences is None:
        return None
    count = checked_count("sequences", sequences, at_least=2)
    if count % 2:
        raise ValueError(
            f"sequences must be even, not {count}: they run in pairs with complementary "
            f"outcomes, which cancels lopsided readout. Try {count + 1}."
        )
    return count


def checked_lengths(lengths: Iterable[int] | None, order: int) -> tuple[int, ...] | None:
    """The user's lengths, distinct and in increasing order, for a cycle of the given order."""
    if lengths is None:
        return None
    example = [order, 4 * order, 16 * order]
    if not isinstance(lengths, Iterable) or isinstance(lengths, str | bytes):
        raise TypeError(f"lengths must be a list such as {example}, not {lengths!r}.")
    given = [checked_count("each of lengths", length) for length in lengths]
    distinct = sorted(set(given))
    if len(distinct) < 2:
        raise ValueError(
            f"lengths needs at least two different values, not {given}: it is their difference "
            f"that separates the cycle's noise from preparation and readout. Try {example}."
        )
    if any(length % order for length in distinct):
        rounded = sorted({-(-length // order) * order for length in distinct})
        raise ValueError(
            f"lengths must be multiples of {order}, the order of the cycle, not {given}. "
            f"Try {rounded if len(rounded) > 1 else example}."
        )
    return tuple(distinct)


def _least_shots(design: Design, lengths: int, sequences: int | None) -> int:
    """The fewest shots that a main stage with so many lengths can have."""
    settings = len(design) * lengths
    return settings * (sequences or default_sequences(0, settings)) * _LEAST_REPETITIONS


def check_shots(
    design: Design,
    shots: int,
    sequences: int | None,
    lengths: Sequence[int] | None,
    *,
    caps: Caps = _NO_CAPS,
    spent: int = 0,
) -> None:
    """Refuses a run that is too small or too large, whichever lengths its pilot will choose.

    Of `shots`, earlier stages have `spent` some.
    """
    count = len(lengths) if lengths else _MOST_CHOSEN_LENGTHS
    check_dataset_size(len(design.qubits), shots)
    if caps.circuits:
        _check_caps(design, shots, sequences, count if lengths else None, caps, spent)
    steps = lengths or range(1, count + 1)
    _check_circuit_count(design, count, _sequences(design, shots - spent, steps, sequences, caps))
    needed = _least_shots(design, count, sequences) + spent
    if not lengths:
        circuits = len(_PILOT_STEPS) * _PILOT_EXPERIMENTS * _PILOT_SEQUENCES
        smallest_pilot = circuits * _PILOT_LEAST_REPETITIONS
        needed = max(needed + smallest_pilot, math.ceil(needed / (1 - _PILOT_SHARE)))
    if shots < needed:
        raise ValueError(
            f"shots={shots} is too few: this design needs at least {needed} shots, for its "
            f"{len(design)} experiments at {count} lengths{'' if lengths else ' and a pilot run'}. "
            "Raise shots, which is the total over all circuits."
        )


def least_circuits(design: Design, sequences: int | None, lengths: int | None) -> int:
    """The lowest cap on circuits that a run with so many lengths, or with a pilot, can keep to."""
    pilot = 0 if lengths else pilot_circuits(design, len(_PILOT_STEPS))
    each = (lengths or _FEWEST_CHOSEN_LENGTHS) * (sequences or LEAST_SEQUENCES)
    return pilot + len(design) * each


def _check_caps(
    design: Design, shots: int, sequences: int | None, lengths: int | None, caps: Caps, spent: int
) -> None:
    """Refuses a cap on circuits that leaves too few for honest error bars, or for the shots."""
    cap = caps.circuits
    assert cap
    if not lengths:
        caps = dataclasses.replace(caps, used=caps.used + pilot_circuits(design, len(_PILOT_STEPS)))
    fewest, each = lengths or _FEWEST_CHOSEN_LENGTHS, sequences or LEAST_SEQUENCES
    if cap < (needed := caps.used + len(design) * fewest * each):
        why = "" if sequences else ", whose spread goes into the error bars"
        other = f", and {caps.used} for {'earlier stages' if lengths else 'the pilot'}"
        fewer = f"; or give just two lengths{'' if lengths else ', which needs no pilot'}"
        raise ValueError(
            f"max_circuits={caps.circuits} is too few: this run needs at least {needed} circuits, "
            f"for {len(design)} experiments at {fewest} lengths with {each} sequences{why}"
            f"{other if caps.used else ''}. Raise it{fewer * (lengths != 2)}; or use a design of "
            "fewer experiments, such as the 10 of balanced_design(qubits, rounds=2)."
        )
    counts = [lengths] if lengths else range(2, most_lengths(design, sequences, caps) + 1)
    settings = (len(design) * count for count in counts)
    most = most_repetitions(len(design.qubits), caps)
    room = spent + most * min(size * _most_sequences(size, caps) for size in settings)
    if shots > room:
        raise ValueError(
            f"shots={shots} do not fit in max_circuits={caps.circuits} circuits of at most "
            f"{most:,} repetitions. Use at most {room} shots, or raise max_circuits."
        )


def most_shots(n: int) -> int:
    """The most shots that a dataset on n qubits may hold."""
    return _MAX_DATASET_BYTES // -(-n // 8)


def check_dataset_size(n: int, shots: int) -> None:
    """Refuses more shots than that."""
    if shots > (most := most_shots(n)):
        limit = _MAX_DATASET_BYTES // 2**30
        raise ValueError(
            f"shots={shots} on {n} qubits would need {limit * shots / most:,.1f} GiB, and the "
            f"limit is {limit} GiB. Use at most {most} shots."
        )


def _check_circuit_count(design: Design, lengths: int, sequences: int) -> None:
    """Refuses more circuits than a run may hold."""
    circuits = len(design) * lengths * sequences
    if circuits > MAX_CIRCUITS:
        raise ValueError(
            f"This run would need {circuits:,} circuits ({len(design):,} experiments, {lengths} "
            f"lengths, {sequences:,} sequences), and the limit is {MAX_CIRCUITS:,}. Use fewer "
            "sequences, lengths or shots, a larger max_repetitions, or balanced_design, which has "
            "few experiments at any width."
        )


def most_lengths(design: Design, sequences: int | None, caps: Caps) -> int:
    """How many lengths a pilot may choose, within the cap on circuits."""
    if not caps.circuits:
        return _MOST_CHOSEN_LENGTHS
    fitting = (caps.circuits - caps.used) // (len(design) * (sequences or LEAST_SEQUENCES))
    return min(fitting, _MOST_CHOSEN_LENGTHS)


def main_stage(
    design: Design,
    shots: int,
    lengths: tuple[int, ...],
    sequences: int | None,
    first_sequence: int = 0,
    caps: Caps = _NO_CAPS,
) -> Stage:
    """The stage that spends nearly all of `shots`, which must have passed `check_shots`."""
    count = _sequences(design, shots, lengths, sequences, caps)
    spare = shots // (len(design) * count) - _LEAST_REPETITIONS * len(lengths)
    shares = (spare * shot_shares(lengths)).astype(np.int64)
    shares[-1] += spare - shares.sum()
    repetitions = _within(shares + _LEAST_REPETITIONS, most_repetitions(len(design.qubits), caps))
    return Stage(False, tuple(range(len(design))), lengths, repetitions, count, first_sequence)


def _within(wanted: np.ndarray, most: int) -> tuple[int, ...]:
    """Repetitions of at most `most`. What one length cannot take goes to the next most wanted."""
    given = np.minimum(wanted, most)
    for index in np.argsort(-wanted, kind="stable"):
        given[index] = min(given[index] + wanted.sum() - given.sum(), most)
    return tuple(given.tolist())


def extension_stage(design: Design, plan: PartPlan, caps: Caps = _NO_CAPS) -> Stage:
    """The stage that spends a plan's unplanned shots on new sequences at the same lengths."""
    last, shots = plan.stages[-1], plan.unplanned_shots
    needed = _least_shots(design, len(last.lengths), plan.sequences)
    if shots < needed:
        raise ValueError(
            f"shots={plan.shots} is too few to extend this run: it needs at least "
            f"{plan.shots - shots + needed} shots in all, to add to every experiment and length."
        )
    if caps.circuits:
        _check_caps(design, plan.shots, plan.sequences, len(last.lengths), caps, plan.shots - shots)
    first = last.first_sequence + last.sequences
    stage = main_stage(design, shots, last.lengths, plan.sequences, first, caps)
    _check_circuit_count(design, len(stage.lengths), first + stage.sequences)
    return stage


def pilot_ladder(order: int, longest: int | None = None) -> list[int]:
    """The lengths that a pilot may climb: two or more for any order that a cycle may have.

    Where the service takes no more than `longest`, at least twice the order, they end there.
    """
    ladder = [order * step for step in _PILOT_STEPS if order * step <= _PILOT_MOST_CYCLES]
    return sorted({min(length, longest or length) for length in ladder})


def pilot_circuits(design: Design, rungs: int) -> int:
    """The circuits of so many rungs of a pilot, under a cap on circuits: a pair an experiment."""
    return 2 * rungs * min(_PILOT_EXPERIMENTS, len(design))


def pilot_stage(
    design: Design, shots: int, length: int, rungs: int, caps: Caps = _NO_CAPS
) -> Stage:
    """One of the `rungs` rungs of the pilot of a run of `shots` shots."""
    count = min(_PILOT_EXPERIMENTS, len(design))
    experiments = np.linspace(0, len(design) - 1, count).round().astype(int).tolist()
    if design.kind == "balanced":
        # In a product basis each bit watches one qubit, so its flips are that qubit's noise.
        products = [i for i, basis in enumerate(design.bases) if _is_product(basis.generators)]
        experiments = list(dict.fromkeys(products + experiments))[:count]
    allowed = int(min(_PILOT_SHARE * shots, _PILOT_MOST_SHOTS)) // rungs
    most = most_repetitions(len(design.qubits), caps)
    pairs = min(allowed, _PILOT_RUNG_SHOTS) // (2 * count * most)
    sequences = 2 if caps.circuits else max(2 * pairs, _PILOT_SEQUENCES)
    repetitions = min(max(allowed // (count * sequences), _PILOT_LEAST_REPETITIONS), most)
    return Stage(True, tuple(experiments), (length,), (repetitions,), sequences)


def _is_product(generators: np.ndarray) -> bool:
    return np.count_nonzero(generators) == len(generators)


def most_repetitions(bits: int, caps: Caps) -> int:
    """The most shots of one circuit that measures so many bits."""
    return min(caps.repetitions or CALL_SHOTS, CALL_SHOTS, _MAX_CIRCUIT_BITS // bits)


def _most_sequences(settings: int, caps: Caps) -> int:
    assert caps.circuits
    return (caps.circuits - caps.used) // settings // 2 * 2


def _sequences(
    design: Design, shots: int, lengths: Sequence[int], asked: int | None, caps: Caps
) -> int:
    """The sequences asked for or the default; more if a circuit would get too many shots, and
    fewer if there would be too many circuits."""
    settings, most = len(design) * len(lengths), most_repetitions(len(design.qubits), caps)
    pairs = math.ceil(shots * shot_shares(lengths).max() / (2 * len(design) * most))
    pairs = min(pairs, shots // (2 * settings * _LEAST_REPETITIONS))
    count = max(asked or default_sequences(shots, settings), 2 * pairs)
    return min(count, _most_sequences(settings, caps)) if caps.circuits else count
