"""A model's largest errors, as text and as HTML."""

from __future__ import annotations

import html
from collections.abc import Sequence

import cirq
import numpy as np

from cirq_sparse_noise.models.protocol import Noise
from cirq_sparse_noise.pauli import packed

# Terms shown when a model is printed: about a third of a screen.
_SHOWN_TERMS = 10

# Up to this width a label is easier to read than a list of its qubits.
_LABEL_WIDTH = 24

# Qubits named for a heavy error before the rest are only counted.
_SHOWN_QUBITS = 6


def as_text(model: Noise) -> str:
    """A headline, and a line for each of the largest terms."""
    headline, rows = _summary(model)
    return "\n".join([headline, *(f"  {rate}  {name}" for name, rate in rows)])


def as_html(model: Noise) -> str:
    """The same, as a paragraph and a table."""
    headline, rows = _summary(model)
    body = "".join(
        f"<tr><td><code>{html.escape(name)}</code></td><td>{rate}</td></tr>" for name, rate in rows
    )
    return f"<p>{headline}</p><table><tr><th>pauli</th><th>rate</th></tr>{body}</table>"


def _summary(model: Noise) -> tuple[str, list[tuple[str, str]]]:
    """A headline, and the name and rate of the largest terms."""
    rates, n = model._terms.rates, len(model.qubits)
    headline = (
        f"{type(model).__name__} on {n} qubit{'s' * (n != 1)}: "
        f"{len(rates):,} term{'s' * (len(rates) != 1)}, fidelity {model.fidelity:.6g}"
    )
    shown = packed.unpack(model._terms.paulis[:_SHOWN_TERMS], n)
    rows = [
        (_name(codes, model.qubits), f"{r:.3e}") for codes, r in zip(shown, rates, strict=False)
    ]
    if len(rest := rates[_SHOWN_TERMS:]):
        rows.append((f"{len(rest):,} more", f"{rest.sum():.3e}"))
    return headline, rows


def _name(codes: np.ndarray, qubits: Sequence[cirq.Qid]) -> str:
    if len(codes) <= _LABEL_WIDTH:
        return packed.to_labels(codes[None])[0]
    support = np.flatnonzero(codes)
    name = " ".join(f"{'IXYZ'[codes[i]]}({qubits[i]})" for i in support[:_SHOWN_QUBITS])
    return name + f" ... (weight {len(support)})" * (len(support) > _SHOWN_QUBITS)
