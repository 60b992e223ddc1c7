"""The result of a run: errors with their rates and error bars, and how far to trust them."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import cirq
import numpy as np
import pandas as pd

from cirq_sparse_noise._support.arguments import checked_count, checked_qubits
from cirq_sparse_noise._support.json import serializable
from cirq_sparse_noise.analysis.fitting.probe import Probe
from cirq_sparse_noise.display.pauli_names import label_of
from cirq_sparse_noise.layer_noise import (
    cause_tables,
    google_calibration,
    plotting,
    queries,
    summary,
)
from cirq_sparse_noise.layer_noise.findings import Findings, FitTest, Route
from cirq_sparse_noise.layer_noise.stored import from_stored, to_stored
from cirq_sparse_noise.models.base import PauliModel
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.terms import Terms

if TYPE_CHECKING:
    import cirq_google
    from matplotlib.axes import Axes


@serializable
class NoiseEstimate:
    """The Pauli errors of one cycle, free of preparation and measurement error.

    Get one from `learn_noise`, `decode` or `learn_from_eigenvalues`, and keep it with
    `cirq.to_json`. The constructor takes the stored form.
    """

    def __init__(self, **stored: Any) -> None:
        self._hold(from_stored(stored), None, None)

    @classmethod
    def _of(
        cls, findings: Findings, probe: Probe | None = None, alive: np.ndarray | None = None
    ) -> NoiseEstimate:
        estimate = cls.__new__(cls)
        estimate._hold(findings, probe, alive)
        return estimate

    def _hold(self, findings: Findings, probe: Probe | None, alive: np.ndarray | None) -> None:
        self._findings, self._probe = findings, probe
        self._alive = np.ones(len(findings.qubits), bool) if alive is None else alive

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        """The qubits, in the order of a label's letters."""
        return self._findings.qubits

    @property
    def cycle(self) -> cirq.FrozenCircuit | None:
        """The gates whose noise this is, or None for idling."""
        return self._findings.cycle.circuit

    @property
    def form(self) -> str:
        """Either "channel" or "lindblad"."""
        return self._findings.form

    @property
    def shots(self) -> int:
        """The shots behind it; 0 if it came from an oracle."""
        return self._findings.shots

    @property
    def fidelity(self) -> float:
        """The measured probability that a cycle makes no error."""
        return self._findings.fidelity

    @property
    def fidelity_stderr(self) -> float:
        """The standard error of `fidelity`."""
        return self._findings.fidelity_stderr

    @property
    def unlocated(self) -> float:
        """The rate of error that was measured, but that no row of the table accounts for."""
        return self._findings.unlocated

    @property
    def complete(self) -> bool:
        """False if the search stalled, much error is unlocated, or qubits or bases are missing."""
        return self._findings.complete

    @property
    def fit_test(self) -> FitTest:
        """The goodness-of-fit test: `passed`, `p_value`, and the p-value of each of its parts.

        `passed` is None if nothing failed, but the decays could not be tested.
        """
        return self._findings.fit_test

    @property
    def route(self) -> Route:
        """How it was decoded: a `name`, such as "dense" or "sparse", and the `reasons`."""
        return self._findings.route

    @property
    def warnings(self) -> tuple[str, ...]:
        """The reasons for doubt that the checks found, in plain words."""
        return self._findings.warnings

    @property
    def dead_qubits(self) -> tuple[cirq.Qid, ...]:
        """The qubits that gave no signal. Nothing is known of their noise."""
        return self._findings.dead_qubits

    @functools.cached_property
    def model(self) -> PauliModel:
        """A `SparsePauliChannel` or a `PauliLindbladModel`, by `form`.

        An orbit's rate is split evenly among its members. A channel's rates are the table's,
        scaled up to take in the unlocated error, so that it has the measured fidelity.
        """
        return queries.model_of(self._findings)

    def to_dataframe(self, *, coherent: bool = False) -> pd.DataFrame:
        """The columns pauli, weight, rate and stderr, largest rate first.

        A channel has a row for the identity. If the cycle moves Paulis, each row is a whole
        orbit: `rate` is its total, `orbit` lists its members, and `pauli` is a lightest one.

        Args:
            coherent: Adds the columns coherent and coherent_stderr: the part of each rate that
                stray rotations make. It is measured apart from the rate, so may pass it by chance.
                It is 0 where no rotation is significant, and the standard error then says how
                much may hide. It is NaN for the identity, and if rotations were not looked for.
        """
        rows = self._findings.rows
        if self.form == "channel":
            rows = Terms(
                np.pad(rows.paulis, [(1, 0), (0, 0)]),
                np.append(self.fidelity, rows.rates),
                np.append(self.fidelity_stderr, rows.stderrs),
            ).largest_first()
        more = cause_tables.coherent_columns(self._findings, rows) if coherent else {}
        cycle = self._findings.cycle
        return queries.table(rows, cycle, rate=rows.rates, stderr=rows.stderrs, **more)

    def rotation_table(self) -> pd.DataFrame:
        """The stray rotations exp(-i angle P / 2) that follow each cycle, largest first.

        Returns:
            The columns pauli, axis (P's letters), qubits, angle and angle_stderr in radians, and
            rate, which is the Lindblad rate that the twirl makes of it. Signs are not measured.

        Raises:
            ValueError: If rotations were not looked for. That takes the joint decoder and shots.
        """
        return cause_tables.rotation_table(self._findings)

    def qubit_table(self) -> pd.DataFrame:
        """Each qubit's errors, leakage and readout, indexed by qubit.

        Leakage assumes that a leaked qubit stays out of reach of gates and reads as 1 does. For a
        qubit that then reads 0 it comes out negative, and one that reads at random shows none.

        Returns:
            The columns total_error (of the listed orbits that reach the qubit), coherent (the part
            of that from rotations), leakage (its chance in a cycle), and error_0 and error_1 (the
            chance of a wrong outcome at length zero, from preparation and readout, when 0 or 1 is
            right). Each has a column with `_stderr` after its name, and is NaN where it was not
            measured. The column leaks says whether the leakage is significant.
        """
        return cause_tables.qubit_table(self._findings)

    def rate_of(self, pauli: str | cirq.PauliString) -> tuple[float, float]:
        """The rate of any Pauli's orbit and its standard error, whether it was reported or not.

        The rate of an error that does not occur scatters around zero, so it may be negative.

        Args:
            pauli: A label, a `cirq.PauliString` on the estimate's qubits, or a name from the
                summary, such as "Z(4,6) Z(4,7)".

        Raises:
            ValueError: If it is not in the table and cannot be measured: it acts on a dead qubit,
                or the estimate was stored, is a marginal, or is not the joint decoder's.
        """
        if isinstance(pauli, cirq.PauliString):
            if foreign := set(pauli.qubits).difference(self.qubits):
                raise ValueError(f"{foreign.pop()} is not a qubit of this estimate.")
            pauli = "".join(str(pauli.get(qubit, "I")) for qubit in self.qubits)
        elif isinstance(pauli, str):
            pauli = label_of(pauli, self.qubits)
        codes = packed.from_labels([pauli], len(self.qubits))
        (rate,), (stderr,) = self._look_up(packed.pack(codes))
        if not np.isnan(rate):
            return float(rate), float(stderr)
        lost = self._findings.unmeasured
        if any(code and qubit in lost for code, qubit in zip(codes[0], self.qubits, strict=True)):
            raise ValueError(f"{pauli} acts on a qubit that gave no signal, so has no known rate.")
        raise ValueError(
            f"{pauli} is not listed, so its rate is likely below "
            f"{self.detection_floor(int(np.count_nonzero(codes))):.1e}. To measure it, ask an "
            'estimate fresh from decode(dataset, method="joint"), which still has the shots.'
        )

    def detection_floor(
        self, weight: int = 2, *, qubits: Iterable[cirq.Qid] | None = None
    ) -> float:
        """The smallest rate at which an error of this weight is found about nine times in ten.

        Where some qubits are much noisier than the rest, the floor is that of errors on them, and
        the summary names them.

        Args:
            weight: The number of qubits that the error acts on.
            qubits: Considers only errors among these qubits. By default, all.
        """
        quiet = False
        if qubits is not None:
            chosen = set(checked_qubits(qubits))
            if foreign := chosen.difference(self.qubits):
                raise ValueError(f"{foreign.pop()} is not a qubit of this estimate.")
            if lost := chosen & self._findings.unmeasured:
                raise ValueError(f"{lost.pop()} was not measured, so has no floor. Leave it out.")
            quiet = chosen.isdisjoint(self._findings.noisy_qubits)
        weights = np.array(checked_count("weight", weight))
        return float(queries.floor_at(self._findings, weights, quiet=quiet))

    def marginal(self, qubits: Iterable[cirq.Qid]) -> NoiseEstimate:
        """The estimate as seen on some of its qubits, in the order given.

        It sums the errors that were found. `decode(dataset, qubits=...)` measures the same thing
        directly, and so also counts errors that are too faint to find one by one.
        """
        return self._of(queries.marginal(self._findings, checked_qubits(qubits)))

    def correlation_matrix(self) -> np.ndarray:
        """(n, n): the correlation between errors on each two qubits, in one cycle."""
        return queries.correlation_matrix(self._findings)

    def compare(self, later: NoiseEstimate, *, significance: float = 0.01) -> pd.DataFrame:
        """The errors whose rates changed significantly, largest change first.

        Args:
            later: An estimate of the same cycle, qubits and form.
            significance: The chance of listing any error at all if nothing has changed.

        Returns:
            The columns pauli, weight, before, after, change, stderr and p_value.
        """
        if not isinstance(later, NoiseEstimate):
            raise TypeError(f"compare takes a NoiseEstimate, not {later!r:.80}.")
        if not isinstance(significance, numbers.Real) or not 0 < float(significance) < 1:
            raise ValueError(f"significance must be between 0 and 1, not {significance!r}.")
        both = (self._findings, later._findings)
        paulis = queries.listed_in_either(*both)
        measured = (self._look_up(paulis), later._look_up(paulis))
        return queries.changes(paulis, both, measured, significance)

    def to_calibration(self) -> cirq_google.Calibration:
        """The rates on each qubit and each pair of neighbours, as metrics that all have heatmaps.

        Every value is a sum of whole orbits, and qubits that were not measured are left out.
        `cirq.LineQubit(x)` appears as `cirq.GridQubit(0, x)`.

        Returns:
            Metrics whose names end in `_error_per_cycle`, and begin with `total_pauli` for all the
            errors that reach a qubit; `single_qubit_pauli`, `_x`, `_y` or `_z` for those on it
            alone; `two_qubit_pauli` for those on just two neighbours; and `nonlocal_pauli` for
            the others. Those that begin with `total_coherent`, `single_qubit_coherent` and
            `two_qubit_coherent` are the parts that rotations make. `leakage_per_cycle`,
            `spam_0_error` and `spam_1_error` are `qubit_table()`'s leakage, error_0 and error_1.

        Raises:
            ValueError: If the qubits are not all grid qubits, or all line qubits.
        """
        return google_calibration.to_calibration(self._findings)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plots the rates in falling order, with their error bars and the detection floor.

        Args:
            ax: Where to draw. By default, a new figure. The other plots take it alike.

        Returns:
            The Axes drawn on.
        """
        return plotting.ranked(self._findings, ax)

    def plot_weights(self, ax: Axes | None = None) -> Axes:
        """Plots the total rate of the errors of each weight, and the unlocated error."""
        return plotting.weights(self._findings, ax)

    def plot_chip(self, ax: Axes | None = None) -> Axes:
        """Plots each qubit's total rate, with the correlated errors drawn across the chip.

        A wedge on a qubit is the coherent share of its rate. A circle marks one that leaks, and a
        square one with poor readout. Grid qubits keep their places, and others stand in a ring.
        """
        return plotting.chip_map(self._findings, ax)

    def plot_correlations(self, ax: Axes | None = None) -> Axes:
        """Plots `correlation_matrix()`, with the qubits that were not measured in grey."""
        return plotting.correlations(self._findings, ax)

    def plot_decays(self, ax: Axes | None = None) -> Axes:
        """Plots how each qubit's signal decays with length, and the exponential fits.

        Raises:
            ValueError: If the estimate came from eigenvalues, and so has no decays.
        """
        return plotting.decays(self._findings, ax)

    def _look_up(self, paulis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return queries.look_up(self._findings, paulis, self._probe, self._alive)

    def __deepcopy__(self, memo: dict[int, Any]) -> NoiseEstimate:
        # Nothing in an estimate ever changes, so a copy may share the shots.
        return self._of(self._findings, self._probe, self._alive)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, NoiseEstimate):
            return NotImplemented
        return self._json_dict_() == other._json_dict_()

    def __hash__(self) -> int:
        return hash((self.qubits, self.fidelity))

    def __str__(self) -> str:
        return summary.summary_of(self._findings).text()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text("NoiseEstimate(...)" if cycle else str(self))

    def _repr_html_(self) -> str:
        return summary.summary_of(self._findings).html()

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in self._json_dict_().items())
        return f"cirq_sparse_noise.NoiseEstimate({fields})"

    def _json_dict_(self) -> dict[str, Any]:
        return to_stored(self._findings)

    @classmethod
    def _from_json_dict_(cls, **stored: Any) -> NoiseEstimate:
        return cls(**stored)
