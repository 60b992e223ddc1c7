"""An estimate in words and small tables."""

from __future__ import annotations

import math
from collections.abc import Iterable

import cirq
import numpy as np

from cirq_sparse_noise.display.pauli_names import SHOWN_QUBITS, is_labelled, name_of
from cirq_sparse_noise.display.summary import Summary
from cirq_sparse_noise.display.text import Table, counted, first_few, with_error
from cirq_sparse_noise.layer_noise import cause_tables, error_locations, queries
from cirq_sparse_noise.layer_noise.findings import Findings, made
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.terms import Terms

# Rows shown when an estimate is printed, so that it all fits on a screen.
_SHOWN_ERRORS, _SHOWN_CORRELATIONS, _SHOWN_ROTATIONS = 10, 5, 5

# Members named for an orbit, before the rest are only counted.
_SHOWN_MEMBERS = 3

# Coincidences are explained once they are this share of all error.
_NOTICEABLE_SHARE = 0.01


def summary_of(findings: Findings) -> Summary:
    """What printing an estimate shows."""
    others = surprises(findings, _SHOWN_CORRELATIONS), largest_rotations(findings, _SHOWN_ROTATIONS)
    return Summary(
        headline=headline(findings) + ("" if findings.complete else " (incomplete)"),
        facts=facts(findings),
        tables=[largest_errors(findings, _SHOWN_ERRORS), *(t for t in others if t.rows)],
        warnings=findings.warnings,
    )


def headline(findings: Findings) -> str:
    """What was learned, and from what."""
    source = counted(findings.shots, "shot") if findings.shots else "eigenvalues"
    form = "Pauli channel" if findings.form == "channel" else "Pauli-Lindblad model"
    cycle = "idling" if findings.cycle.circuit is None else "a gate cycle"
    if findings.cycle.collapsed:
        cycle = "a measuring cycle" if findings.cycle.measured else "a resetting cycle"
    method = "" if findings.method == "joint" else f", by the {findings.method} decoder"
    qubits = counted(len(findings.qubits), "qubit")
    return f"{form}{f' of {cycle}' * bool(findings.shots)} on {qubits}, from {source}{method}"


def facts(findings: Findings) -> dict[str, tuple[str, str]]:
    """The leading figures by name, each as a value and a remark."""
    n, lost = len(findings.qubits), int(error_locations.unmeasured(findings).sum())
    scope = f" on the {n - lost} of {n} qubits that were measured" * bool(lost)
    count, faint = len(findings.rows.rates), int(error_locations.is_faint(findings.rows).sum())
    located = f"in {counted(count, 'orbit' if findings.cycle.order > 1 else 'error')}"
    if faint:
        located += f", {faint:,} of them faint (under {error_locations.FAINT:g} standard errors)"
    unlocated = "measured, but in no row of the table"
    if findings.coincidences > _NOTICEABLE_SHARE * (1 - findings.fidelity):
        unlocated = (
            f"of which {findings.coincidences:.2e} is coincidences of listed errors. "
            'form="lindblad" needs no rows for those'
        )
    light, heavy, worst, widest = queries.leading_floors(findings)
    floor = (
        "for any error"
        if light == heavy
        else f"for errors on 2 qubits, and {heavy:.1e} on {widest}"
    )
    if noisy := findings.noisy_qubits:
        floor += f"; but up to {worst:.1e} on the noisy {first_few(noisy, SHOWN_QUBITS)}"
    test = findings.fit_test
    verdict = ("passed" if test.passed else "failed", f"with p = {test.p_value:.2g}")
    if test.passed is None:
        why = "as the test for exponential decay needs clear signal at three lengths"
        verdict = ("undecided", f"{why}; the other parts give p = {test.p_value:.2g}")
    return {
        "Fidelity": (
            with_error(findings.fidelity, findings.fidelity_stderr),
            f"for each cycle{scope}",
        ),
        "Located": (f"{findings.rows.rates.sum():.2e}", located),
        "Unlocated": (f"{findings.unlocated:.2e}", unlocated),
        **_noisiest_fact(findings),
        **_coherent_fact(findings),
        **_readout_fact(findings),
        "Detection floor": (f"{light:.1e}", floor),
        "Fit test": verdict if made(test) else ("not made", "as these data allow none"),
    }


def largest_errors(findings: Findings, count: int, *, whole: bool = False) -> Table:
    """The first rows of the estimate's table. With `whole`, no error's name is cut short."""
    rows = findings.rows.largest_first()
    shown, rest = rows.take(np.arange(len(rows.rates))[:count]), rows.rates[count:]
    notes = [] if len(rows.rates) else ["None was found."]
    if len(rest):
        notes.append(f"{len(rest):,} more, of {rest.sum():.2e} in all.")
    if findings.cycle.order > 1 and len(rows.rates):
        notes.append("Each rate is an orbit's total. Repeating one cycle cannot split it.")
    notes += [findings.cycle.explanation] * bool(findings.cycle.collapsed)
    qubits = list(findings.qubits)
    labelled = any(is_labelled(len(qubits), weight) for weight in packed.weights(shown.paulis))
    if labelled and qubits != cirq.LineQubit.range(len(qubits)):
        notes.append(f"The letters are for {first_few(qubits)}.")
    return _table("Largest errors", findings, shown, " ".join(notes), {}, whole)


def surprises(findings: Findings, count: int, *, whole: bool = False) -> Table:
    """The correlated errors: heavy and far-apart ones first, and then those of neighbours."""
    found = error_locations.correlated(findings)
    near = found.kinds == error_locations.NEAR
    shown = np.argsort(near, kind="stable")[:count]
    note = "None was found."
    if len(near):
        note = (
            f"{counted(len(near), 'error')} at over {error_locations.TIMES_CHANCE} times the rate "
            f"by chance: {near.sum():,} on two neighbours, {(~near).sum():,} not."
        )
    chance = [f"{rate:.0e}" if rate >= 1e-12 else "<1e-12" for rate in found.chance[shown]]
    columns = {"by chance": chance, "kind": found.kinds[shown].tolist()}
    return _table("Surprising correlations", findings, found.rows.take(shown), note, columns, whole)


def largest_rotations(findings: Findings, count: int) -> Table:
    """The stray rotations, as angles with their axes and qubits."""
    title, header = "Largest stray rotations", ["angle", "stderr", "rate", "axis"]
    if cause_tables.angles_of(findings) is None:
        return Table(title, header, [], "They were not looked for.")
    frame = cause_tables.rotation_table(findings)
    cells = [
        [f"{angle:.4f}", f"{stderr:.4f}", f"{rate:.2e}", f"{axis} on {', '.join(map(str, qubits))}"]
        for _, axis, qubits, angle, stderr, rate in frame[:count].to_numpy().tolist()
    ]
    note = "Angles are in radians a cycle. Their signs are not measured."
    if len(frame) > count:
        note = f"{len(frame) - count:,} more, of {frame.rate[count:].sum():.2e} in all. {note}"
    return Table(title, header, cells, note if cells else "None was found.")


def error_names(paulis: np.ndarray, findings: Findings, *, whole: bool = False) -> list[str]:
    """A readable name for each packed Pauli, or for its orbit."""
    orbits = packed.unpack(findings.cycle.images(paulis), len(findings.qubits)).swapaxes(0, 1)
    names = []
    for orbit in orbits:
        members = [name_of(codes, findings.qubits, whole=whole) for codes in _distinct(orbit)]
        if len(members) > _SHOWN_MEMBERS and not whole:
            members[_SHOWN_MEMBERS:] = [f"{len(members) - _SHOWN_MEMBERS} more"]
        names.append(" | ".join(members))
    return names


def _noisiest_fact(findings: Findings) -> dict[str, tuple[str, str]]:
    sites = error_locations.by_site(findings)
    if len(sites) < 3 or not len(findings.terms.rates):
        return {}

    def where(site: tuple[int, ...]) -> str:
        return "the gate " * (len(site) > 1) + first_few([findings.qubits[i] for i in site])

    (first, worst), (second, rate), *_ = sites.items()
    median = np.median(list(sites.values()))
    remark = f"on {where(first)}; then {rate:.1e} on {where(second)}; the median is {median:.1e}"
    return {"Noisiest": (f"{worst:.1e}", remark)}


def _coherent_fact(findings: Findings) -> dict[str, tuple[str, str]]:
    measured, parts = cause_tables.coherent_share(findings), cause_tables.parts_of(findings)
    if measured is None or parts is None:
        return {}
    share, stderr = measured
    unseen = math.ceil(100 * cause_tables.unseen_share(findings, parts))
    if share:
        remark = "of the error is stray rotations, which recalibration could remove"
        remark += f"; up to {unseen}% more could go unseen" * bool(unseen)
        return {"Coherent": (_percent(share, stderr), remark)}
    remark = f"but up to {unseen}% of the error could be rotations too small to show"
    if not 0 < unseen < 100:
        remark = "but this run could not have shown any"
    return {"Coherent": ("none found", remark)}


def _readout_fact(findings: Findings) -> dict[str, tuple[str, str]]:
    chances, stderrs, median, poor = cause_tables.misreading(findings)
    if np.isnan(chances[median]):
        return {}
    remark = "wrong on the median qubit, preparation included"
    order = [i for i in np.argsort(-chances, kind="stable") if poor[i]]
    if worst := [f"{_percent(chances[i], stderrs[i])} on {findings.qubits[i]}" for i in order]:
        remark += f"; but {first_few(worst, SHOWN_QUBITS)}"
    return {"Readout": (_percent(chances[median], stderrs[median]), remark)}


def _percent(value: float, stderr: float) -> str:
    return f"{value:.1%} ± {max(stderr, 0.001):.1%}"


def _table(
    title: str, findings: Findings, rows: Terms, note: str, more: dict[str, list[str]], whole: bool
) -> Table:
    columns = {
        "rate": [f"{rate:.2e}" for rate in rows.rates],
        "stderr": [f"{stderr:.1e}" for stderr in rows.stderrs],
        **more,
        "weight": [str(weight) for weight in packed.weights(rows.paulis)],
        "orbit" if findings.cycle.order > 1 else "pauli": error_names(
            rows.paulis, findings, whole=whole
        ),
    }
    cells = [list(row) for row in zip(*columns.values(), strict=True)]
    return Table(title, list(columns), cells, note)


def _distinct(rows: np.ndarray) -> Iterable[np.ndarray]:
    return {row.tobytes(): row for row in rows}.values()
