"""Whether the decoder's results hang on its constants: each is halved and doubled in turn.

    python -m benchmarks.constants

Limits of size and memory, and the levels of evidence, are not varied. The same shots are decoded
each time, on both routes, so any change is the constant's.
"""

from __future__ import annotations

import importlib
import warnings
from collections.abc import Iterator
from unittest import mock

import numpy as np

import cirq_sparse_noise as csn
from benchmarks import noises
from cirq_sparse_noise.simulation.examples import device_like_channel, plant_errors

CONSTANTS = {
    "rates.dense.light": "EMPTY_BIN_COUNTS _BIAS_OF_HIDDEN_PAIRS",
    "rates.dense.source": "_PEAKS",
    "rates.dense.parity_tables": "EMPTY_BIN_COUNTS _FADED_SHARE _MOST_SPAM_CYCLES",
    "rates.overlap": "_TOLERANCE",
    "rates.sparse.mining": "LEFTOVER _MOST_UNRESOLVED _FAINTEST",
    "rates.sparse.survey": "_CHANCE_PAIRS",
    "rates.sparse.syndrome_table": "LEFTOVER",
    "rates.sparse.windows": "EMPTY_BIN_COUNTS",
    "rates.patches": "_ERRORS_IN_A_PATCH",
    "fitting.least_squares": "_MOST_BIAS _MODEL_ERROR",
    "fitting.prior": (
        "_STEP _LOWEST_MEAN _OUTLIERS_IF_EMPTY _OUTLIERS_IF_FULL _OUTLIERS_IF_SPARSE _SEEN_EMPTY "
        "_SEEN_SPARSE _SEEN_FULL _GAPS_IF_FULL _EM_STEPS"
    ),
    "fitting.posterior": "_ABSENT",
    "search.joint": "_TRIAL_SHARE _SETTLED_SHARE _STRONG _GROSS _TIED",
    "search.matching": "_PAIRS",
    "search.proposals": "_QUICK_SHARE _LEAST_SCORE _CROWDED _FACTORS _FEW_FACTORS",
    "search.refinement": "NEEDS_NO_PRIOR _STILL_STANDING",
}


def rows() -> Iterator[tuple[str, ...]]:
    narrow, _ = plant_errors(device_like_channel(noises.grid(9), seed=7), [4, 8], rate=1e-3, seed=7)
    models, runs = [narrow, noises.planted_chip(noises.grid(20), np.random.default_rng(7))], []
    for model in models:
        sampler = csn.PauliNoiseSampler(model, readout_error=noises.READOUT_ERROR, seed=7)
        design = csn.balanced_design(model.qubits, seed=7)
        runs.append(csn.collect(sampler, design, shots=300_000, seed=7, sequences=4))

    def results() -> np.ndarray:
        estimates = [csn.decode(run, form=m._form) for run, m in zip(runs, models, strict=True)]
        pairs = zip(estimates, models, strict=True)
        return np.array(
            [(noises.score(e, m).relative_l1, e.fidelity, e.fidelity_stderr) for e, m in pairs]
        )

    usual, steady = results(), 0
    for name, constants in CONSTANTS.items():
        module = importlib.import_module(f"cirq_sparse_noise.analysis.{name}")
        for constant in constants.split():
            value, varied = getattr(module, constant), []
            for factor in (0.5, 2):
                with mock.patch.object(module, constant, type(value)(value * factor)):
                    varied.append(results())
            change = np.array(varied) - usual
            l1 = (change[..., 0] / usual[:, 0]).flat[np.abs(change[..., 0] / usual[:, 0]).argmax()]
            shift = np.abs(change[..., 1] / usual[:, 2]).max()
            if abs(l1) < 0.05 and shift < 0.5:
                steady += 1
            else:
                yield f"`{name}.{constant}`", f"{l1:+.0%}", f"{shift:.1f}"
    yield f"the other {steady}", "under 5%", "under 0.5"


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    header = ["constant", "largest change of the L1 error", "of the fidelity, in standard errors"]
    noises.print_table(header, rows())


if __name__ == "__main__":
    main()
