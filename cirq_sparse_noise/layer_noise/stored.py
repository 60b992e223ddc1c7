"""An estimate's stored form."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cirq_sparse_noise._support.arguments import checked_choice
from cirq_sparse_noise._support.json import check_version
from cirq_sparse_noise.analysis.diagnostics.checks import Curves
from cirq_sparse_noise.analysis.diagnostics.qubit_health import Health
from cirq_sparse_noise.analysis.rates.overlap import EXCLUSIVE, INDEPENDENT, Overlap
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.layer_noise.causes import Causes
from cirq_sparse_noise.layer_noise.findings import (
    FORMS,
    METHODS,
    Findings,
    FitTest,
    Route,
    from_shots,
)
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.terms import Terms

FORMAT_VERSION = 2

_NUMBERS = ("fidelity", "fidelity_stderr", "unlocated", "coincidences")
_QUBIT_LISTS, _FLOORS = ("dead_qubits", "faded_qubits", "noisy_qubits"), ("floors", "quiet_floors")


def to_stored(findings: Findings) -> dict[str, Any]:
    """The findings as lists, numbers, text and Cirq objects."""
    curves, n = findings.curves, len(findings.qubits)
    return {
        "version": FORMAT_VERSION,
        "qubits": list(findings.qubits),
        "cycle": findings.cycle.circuit,
        "form": findings.form,
        "method": findings.method,
        "shots": int(findings.shots),
        "rows": _table(findings.rows, n),
        "terms": _table(findings.terms, n) if findings.multiplied else None,
        **{name: float(getattr(findings, name)) for name in _NUMBERS},
        **{k: [[int(w), float(rate)] for w, rate in getattr(findings, k).items()] for k in _FLOORS},
        "overlap": list(map(float, findings.overlap)),
        "route": {"name": findings.route.name, "reasons": list(findings.route.reasons)},
        "complete": bool(findings.complete),
        "fit_test": dataclasses.asdict(findings.fit_test),
        "warnings": list(findings.warnings),
        **{name: list(getattr(findings, name)) for name in _QUBIT_LISTS},
        "curves": curves and {name: array.tolist() for name, array in curves._asdict().items()},
        "causes": findings.causes and _stored_causes(findings.causes, n),
    }


def from_stored(stored: Mapping[str, Any]) -> Findings:
    """The inverse of `to_stored`. Raises ValueError if a field is missing or unsound."""
    with reading("NoiseEstimate", stored, FORMAT_VERSION):
        return _read(_from_version_1(stored) if "exclusive" in stored else stored)


@contextlib.contextmanager
def reading(name: str, stored: Mapping[str, Any], newest: int) -> Iterator[None]:
    """Refuses a newer version, and turns any failure to read the fields into one ValueError."""
    check_version(f"This {name}", stored.get("version"), newest)
    try:
        yield
    except KeyError as error:
        raise ValueError(f"This {name} lacks its {error}. Decode the run again.") from None
    except (TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"This {name} is damaged. Decode the run again. {error}") from None


def _table(terms: Terms, n: int, key: str = "rates") -> dict[str, list[Any]]:
    labels = packed.to_labels(packed.unpack(terms.paulis, n))
    return {"paulis": labels, key: terms.rates.tolist(), "stderrs": terms.stderrs.tolist()}


def _stored_causes(causes: Causes, n: int) -> dict[str, Any]:
    return {
        "angles": causes.angles and _table(causes.angles, n, "values"),
        "parts": causes.parts and _table(causes.parts, n, "values"),
        "health": {
            name: [None if np.isnan(value) else value for value in values.tolist()]
            for name, values in causes.health._asdict().items()
        },
    }


def _from_version_1(stored: Mapping[str, Any]) -> dict[str, Any]:
    return {
        **stored,
        "overlap": EXCLUSIVE if stored["exclusive"] else INDEPENDENT,
        "route": {"name": "unrecorded", "reasons": []},
        "quiet_floors": stored["floors"],
        "faded_qubits": [],
        "noisy_qubits": [],
    }


def _read(stored: Mapping[str, Any]) -> Findings:
    cycle = Cycle(stored["cycle"], stored["qubits"])
    n = len(cycle.qubits)
    rows, curves = _read_table(stored["rows"], n), stored["curves"]
    if curves is not None:
        lengths = np.array(curves["lengths"], int)
        arrays = (np.array(curves[name], float) for name in Curves._fields[1:])
        curves = Curves(lengths, *(array.reshape(len(lengths), n) for array in arrays))
    fields: dict[str, Any] = {name: float(_sizes(name, stored[name], ())) for name in _NUMBERS}
    fields |= {name: tuple(stored[name]) for name in _QUBIT_LISTS}
    for name in _FLOORS:
        fields[name] = dict(sorted((int(w), float(_sizes(name, r, ()))) for w, r in stored[name]))
        if not fields[name]:
            raise ValueError(f"It has no {name}.")
    test = FitTest(**{k: p if p is None else float(p) for k, p in dict(stored["fit_test"]).items()})
    return Findings(
        cycle=cycle,
        form=checked_choice("form", stored["form"], FORMS),
        method=checked_choice("method", stored["method"], METHODS),
        shots=int(stored["shots"]),
        rows=rows,
        terms=rows if stored["terms"] is None else _read_table(stored["terms"], n),
        overlap=Overlap(*_sizes("overlap", stored["overlap"], (2,)).tolist()),
        route=Route(str(stored["route"]["name"]), tuple(map(str, stored["route"]["reasons"]))),
        complete=bool(stored["complete"]),
        fit_test=from_shots(test) if stored["shots"] else test,
        warnings=tuple(map(str, stored["warnings"])),
        curves=curves,
        causes=None if stored.get("causes") is None else _read_causes(stored["causes"], n),
        **fields,
    )


def _read_table(fields: Mapping[str, Any], n: int, key: str = "rates") -> Terms:
    paulis = packed.pack(packed.from_labels(fields["paulis"], n))
    return Terms(paulis, *(_sizes(k, fields[k], (len(paulis),)) for k in (key, "stderrs")))


def _read_causes(stored: Mapping[str, Any], n: int) -> Causes:
    health = np.array([stored["health"][name] for name in Health._fields], float)
    if health.shape != (len(Health._fields), n) or np.isinf(health).any():
        raise ValueError(f"Its health must hold a number or null for each of {n} qubits.")
    if stored["angles"] is stored["parts"] is None:
        return Causes(None, None, Health(*health))
    angles, parts = (_read_table(stored[name], n, "values") for name in ("angles", "parts"))
    return Causes(angles, parts, Health(*health))


def _sizes(name: str, values: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = np.array(values, float)
    if array.shape != shape or not (np.isfinite(array) & (array >= 0)).all():
        raise ValueError(f"Its {name} must be finite and not negative, with shape {shape}.")
    return array
