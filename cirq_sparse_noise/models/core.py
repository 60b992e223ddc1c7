"""A model's terms and qubits: their checks, and Cirq's conventions for a value."""

from __future__ import annotations

import functools
import hashlib
import html
import numbers
import types
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self

import cirq
import numpy as np

from cirq_sparse_noise._support.arguments import checked_qubits
from cirq_sparse_noise._support.json import check_version
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.terms import Terms, difference, merged

FORMAT_VERSION = 1

# Terms shown when a model is printed: about a third of a screen.
_SHOWN_TERMS = 10

# Up to this width a label is easier to read than a list of its qubits.
_LABEL_WIDTH = 24

# Qubits named for a heavy error before the rest are only counted.
_SHOWN_QUBITS = 6


class ModelCore:
    """Pauli errors with their rates, on qubits in a fixed order. Immutable."""

    _form: ClassVar[str]
    _qubits: tuple[cirq.Qid, ...]
    _terms: Terms

    def __init__(self, rates: Mapping[str, float], qubits: Iterable[cirq.Qid]) -> None:
        qubits = checked_qubits(qubits)
        if not hasattr(rates, "items"):
            raise TypeError(
                f"rates must map Pauli labels to numbers, like {{'XI': 1e-3}}, not {rates!r}."
            )
        items = list(rates.items())
        codes = packed.from_labels([label for label, _ in items], len(qubits))
        for label, rate in items:
            if isinstance(rate, bool) or not isinstance(rate, numbers.Real):
                raise TypeError(f"The rate of {label} must be a real number, not {rate!r}.")
        values = np.array([rate for _, rate in items], float)
        self._fill(packed.pack(codes), values, qubits)
        if len(identity := values[~codes.any(axis=1)]):
            self._check_identity(float(identity.sum()))

    def _fill(self, paulis: np.ndarray, rates: np.ndarray, qubits: tuple[cirq.Qid, ...]) -> None:
        if len(bad := np.flatnonzero(~np.isfinite(rates) | (rates < 0))):
            (label,) = packed.to_labels(packed.unpack(paulis[bad[:1]], len(qubits)))
            raise ValueError(
                f"The rate of {label} is {rates[bad[0]]}. "
                "A rate must be finite and not negative or NaN."
            )
        self._qubits, self._terms = qubits, merged(paulis, rates)
        for array in self._terms:
            array.flags.writeable = False
        self._check_total()

    @classmethod
    def _from_terms(cls, terms: Terms, qubits: tuple[cirq.Qid, ...]) -> Self:
        model = cls.__new__(cls)
        model._fill(terms.paulis, terms.rates, qubits)
        return model

    def _check_total(self) -> None:
        """Refuses rates that are sound one by one but not together."""

    def _check_identity(self, rate: float) -> None:
        """Refuses a rate for the identity that the form does not allow."""
        raise NotImplementedError

    def _strike_counts(self, times: int, shots: int, rng: np.random.Generator) -> np.ndarray:
        """For each shot, how many terms strike when the model acts so many times."""
        raise NotImplementedError

    @property
    def _strike_rates(self) -> np.ndarray:
        """How often each term strikes, on average, when the model acts once."""
        return self._terms.rates

    @functools.cached_property
    def _codes(self) -> np.ndarray:
        codes = packed.unpack(self._terms.paulis, len(self._qubits))
        codes.flags.writeable = False
        return codes

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        """The qubits, in the order of a label's letters."""
        return self._qubits

    @property
    def rates(self) -> Mapping[str, float]:
        """The rate of each error by label, largest first. Read-only, and without the identity."""
        return types.MappingProxyType(self._rates)

    @functools.cached_property
    def _rates(self) -> dict[str, float]:
        return dict(zip(packed.to_labels(self._codes), self._terms.rates.tolist(), strict=True))

    @property
    def fidelity(self) -> float:
        """The probability of no error, which is the process fidelity."""
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        return {"_qubits": self._qubits, "_terms": self._terms}

    @functools.cached_property
    def _fingerprint(self) -> bytes:
        return hashlib.sha256(self._terms.paulis.tobytes() + self._terms.rates.tobytes()).digest()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ModelCore):
            return NotImplemented
        same_terms = self._form == other._form and self._fingerprint == other._fingerprint
        return same_terms and self._qubits == other._qubits

    def __hash__(self) -> int:
        return hash((self._form, self._fingerprint))

    def _approx_eq_(self, other: object, atol: float) -> bool:
        if not isinstance(other, ModelCore):
            return NotImplemented
        if (self._form, self._qubits) != (other._form, other._qubits):
            return False
        return bool((np.abs(difference(self._terms, other._terms).rates) <= atol).all())

    def __repr__(self) -> str:
        return f"cirq_sparse_noise.{type(self).__name__}({self._rates!r}, {list(self._qubits)!r})"

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        """A headline, and the name and rate of the largest terms."""
        rates, n = self._terms.rates, len(self._qubits)
        headline = (
            f"{type(self).__name__} on {n} qubit{'s' * (n != 1)}: "
            f"{len(rates):,} term{'s' * (len(rates) != 1)}, fidelity {self.fidelity:.6g}"
        )
        shown = packed.unpack(self._terms.paulis[:_SHOWN_TERMS], n)
        rows = [(self._name(codes), f"{r:.3e}") for codes, r in zip(shown, rates, strict=False)]
        if len(rest := rates[_SHOWN_TERMS:]):
            rows.append((f"{len(rest):,} more", f"{rest.sum():.3e}"))
        return headline, rows

    def _name(self, codes: np.ndarray) -> str:
        if len(codes) <= _LABEL_WIDTH:
            return packed.to_labels(codes[None])[0]
        support = np.flatnonzero(codes)
        name = " ".join(f"{'IXYZ'[codes[i]]}({self._qubits[i]})" for i in support[:_SHOWN_QUBITS])
        return name + f" ... (weight {len(support)})" * (len(support) > _SHOWN_QUBITS)

    def __str__(self) -> str:
        headline, rows = self._summary()
        return "\n".join([headline, *(f"  {rate}  {name}" for name, rate in rows)])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(f"{type(self).__name__}(...)" if cycle else str(self))

    def _repr_html_(self) -> str:
        headline, rows = self._summary()
        body = "".join(
            f"<tr><td><code>{html.escape(name)}</code></td><td>{rate}</td></tr>"
            for name, rate in rows
        )
        return f"<p>{headline}</p><table><tr><th>pauli</th><th>rate</th></tr>{body}</table>"

    def _json_dict_(self) -> dict[str, Any]:
        return {"version": FORMAT_VERSION, "qubits": list(self._qubits), "rates": self._rates}

    @classmethod
    def _from_json_dict_(cls, **fields: Any) -> Self:
        check_version(f"This {cls.__name__}", fields.get("version"), FORMAT_VERSION)
        if missing := {"rates", "qubits"}.difference(fields):
            raise ValueError(f"This {cls.__name__} lacks its {' and '.join(sorted(missing))}.")
        return cls(fields["rates"], fields["qubits"])
