"""What follows from an estimate: its model and marginals, the rates of Paulis, and changes."""

from __future__ import annotations

import dataclasses

import cirq
import numpy as np
import pandas as pd
import scipy.special

from cirq_sparse_noise.analysis.diagnostics.checks import Curves
from cirq_sparse_noise.analysis.fitting.probe import Probe
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.layer_noise.findings import Findings
from cirq_sparse_noise.layer_noise.orbit_terms import orbit_members, places, restricted
from cirq_sparse_noise.layer_noise.totals import totals
from cirq_sparse_noise.models import statistics
from cirq_sparse_noise.models.base import PauliModel
from cirq_sparse_noise.models.conversion import scaled_to
from cirq_sparse_noise.models.forms import PauliLindbladModel, SparsePauliChannel
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.orbits import distinct, representatives
from cirq_sparse_noise.pauli.terms import Terms


def floor_at(findings: Findings, weights: np.ndarray, *, quiet: bool = False) -> np.ndarray:
    """The detection floor at any weights; if `quiet`, for errors that spare the noisy qubits."""
    floors = findings.quiet_floors if quiet else findings.floors
    return np.interp(weights, list(floors), list(floors.values()))


def leading_floors(findings: Findings) -> tuple[float, float, float, int]:
    """The floors to show: for pairs, for the widest errors, for noisy pairs; and that width."""
    widest = max(len(findings.qubits) - len(findings.unmeasured), 1)
    light, heavy = floor_at(findings, np.array([min(2, widest), widest]), quiet=True).tolist()
    return light, heavy, float(floor_at(findings, np.array(min(2, widest)))), widest


def model_of(findings: Findings) -> PauliModel:
    """The model with the findings' rows. A channel's are scaled to keep the measured fidelity."""
    terms = orbit_members(findings.rows, findings.cycle)
    if findings.form == "lindblad":
        return PauliLindbladModel._from_terms(terms, findings.qubits)
    if not len(terms.rates):
        singles = packed.light_paulis(len(findings.qubits), 1)
        terms = Terms(singles, np.ones(len(singles)))
    return SparsePauliChannel._from_terms(scaled_to(terms, 1 - findings.fidelity), findings.qubits)


def table(rows: Terms, cycle: Cycle, **columns: np.ndarray) -> pd.DataFrame:
    """The rows' labels and weights, then the columns, then the orbits if there are any."""
    n = len(cycle.qubits)
    labels = [packed.to_labels(packed.unpack(image, n)) for image in cycle.images(rows.paulis)]
    frame = pd.DataFrame(
        {"pauli": pd.Series(labels[0], dtype=str), "weight": packed.weights(rows.paulis), **columns}
    )
    if cycle.order > 1:
        frame["orbit"] = [" ".join(dict.fromkeys(orbit)) for orbit in zip(*labels, strict=True)]
    return frame


def marginal(findings: Findings, qubits: tuple[cirq.Qid, ...]) -> Findings:
    """The findings as seen on some of their qubits."""
    index = {qubit: i for i, qubit in enumerate(findings.qubits)}
    if foreign := [qubit for qubit in qubits if qubit not in index]:
        raise ValueError(f"{foreign[0]} is not a qubit of this estimate. Choose from its .qubits.")
    columns, cycle = np.array([index[qubit] for qubit in qubits]), findings.cycle.within(qubits)
    seen, parted = restricted(findings.terms, findings.cycle, columns, cycle)

    located = findings.terms.rates.sum()
    missing = findings.unlocated - findings.coincidences
    if findings.multiplied:
        missing /= max(findings.fidelity, 1e-9)
    missing *= seen.rates.sum() / located if located else len(qubits) / len(index)
    total, stderr = seen.rates.sum() + missing, np.sqrt((seen.stderrs**2).sum() + missing**2)
    if len(qubits) == len(index):
        stderr = findings.fidelity_stderr / max(findings.fidelity, 1e-9) ** findings.overlap.light
    floor = float(floor_at(findings, np.array(2), quiet=True))
    fields = totals(seen, cycle, findings.form, findings.overlap, total, stderr, floor)
    if len(qubits) == len(index):  # Another order of the qubits changes no measurement.
        fields["fidelity"] = findings.fidelity
    # A qubit that was left out for its partner's sake stays unmeasured without that partner.
    lost = findings.unmeasured - cycle.joined_to(set(findings.dead_qubits).intersection(qubits))
    noisy = tuple(qubit for qubit in findings.noisy_qubits if qubit in qubits)
    notes = findings.warnings
    if parted:
        notes += (
            "These qubits cut through the cycle's gates, so some rates rest on the even split of "
            "an orbit, which this run cannot measure. Their error bars cover every split.",
        )
    curves, causes = findings.curves, findings.causes
    return dataclasses.replace(
        findings,
        cycle=cycle,
        warnings=notes,
        dead_qubits=tuple(qubit for qubit in findings.dead_qubits if qubit in qubits),
        faded_qubits=tuple(qubit for qubit in qubits if qubit in lost),
        noisy_qubits=noisy,
        floors=findings.floors if noisy else findings.quiet_floors,
        curves=curves and Curves(curves.lengths, *(array[:, columns] for array in curves[1:])),
        causes=causes and causes.on(columns, findings.cycle, cycle),
        **fields,
    )


def correlation_matrix(findings: Findings) -> np.ndarray:
    """From the fitted terms: a channel's rows may lack the rarer coincidences."""
    paulis, rates = orbit_members(findings.terms, findings.cycle)
    codes = packed.unpack(paulis, len(findings.qubits))
    return statistics.correlation_matrix(
        codes, rates, "channel" if findings.exclusive else "lindblad"
    )


def look_up(
    findings: Findings, paulis: np.ndarray, probe: Probe | None, alive: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rates and standard errors of packed Paulis' orbits; NaN for those that cannot be told."""
    paulis = representatives(paulis, findings.cycle.images)
    rows, found = findings.rows, places(findings.rows.paulis, paulis)
    rates, stderrs = (np.append(values, np.nan)[found] for values in (rows.rates, rows.stderrs))
    identity = ~paulis.any(axis=1)
    rates[identity], stderrs[identity] = findings.fidelity, findings.fidelity_stderr
    codes = packed.unpack(paulis, len(alive))
    asked = np.isnan(rates) & ~codes[:, ~alive].any(axis=1)
    if probe is not None and asked.any():
        # An independent term shows in its row of a channel only when it strikes alone.
        scale = findings.fidelity if findings.multiplied else 1.0
        measured = probe.measure(packed.pack(codes[asked][:, alive]))
        rates[asked], stderrs[asked] = (scale * values for values in measured)
    return rates, stderrs


def listed_in_either(before: Findings, after: Findings) -> np.ndarray:
    """The packed Paulis of two comparable findings, but for those on a dead qubit of either."""
    if before.qubits != after.qubits:
        raise ValueError(
            "The estimates are on different qubits, or have them in another order. "
            "Take marginal(qubits) of both, on the qubits that they share."
        )
    singles = packed.light_paulis(len(before.qubits), 1)
    if not np.array_equal(before.cycle.step(singles), after.cycle.step(singles)):
        raise ValueError("The estimates are of different cycles. Compare runs of the same one.")
    if before.form != after.form:
        raise ValueError("One estimate is a channel and one is not. Decode both with one form.")
    paulis = np.vstack([before.rows.paulis, after.rows.paulis])
    lost = before.unmeasured | after.unmeasured
    on_lost = packed.unpack(paulis, len(before.qubits))[:, [q in lost for q in before.qubits]]
    paulis = paulis[~on_lost.any(axis=1)]
    return paulis[distinct(paulis)]


def changes(
    paulis: np.ndarray,
    findings: tuple[Findings, Findings],
    measured: tuple[tuple[np.ndarray, np.ndarray], ...],
    significance: float,
) -> pd.DataFrame:
    """The Paulis whose rates differ, with false alarms held to `significance` over the list."""
    weights = packed.weights(paulis)
    rates = [np.nan_to_num(values) for values, _ in measured]
    # An error that one estimate neither lists nor can measure may be as large as its floor.
    slack = sum(
        np.isnan(values) * floor_at(own, weights)
        for own, (values, _) in zip(findings, measured, strict=True)
    )
    stderr = np.hypot(*(np.nan_to_num(stderrs) for _, stderrs in measured))
    change = rates[1] - rates[0]
    z = np.maximum(np.abs(change) - slack, 0) / np.maximum(stderr, 1e-300)
    p_values = np.minimum(2 * len(z) * scipy.special.ndtr(-z), 1)
    frame = table(
        Terms(paulis, change, stderr),
        findings[0].cycle,
        before=np.maximum(rates[0], 0),
        after=np.maximum(rates[1], 0),
        change=change,
        stderr=stderr,
        p_value=p_values,
    )[p_values < significance]
    return frame.sort_values("change", key=abs, ascending=False, kind="stable", ignore_index=True)
