"""What lies behind an estimate's Pauli rates: stray rotations, and qubits that leak."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.orbits import representatives
from cirq_sparse_noise.pauli.terms import Terms
from cirq_sparse_noise.rates.qubit_health import Health
from cirq_sparse_noise.rates.rotations.study import Rotations

# A rotation by π/2 has an infinite Lindblad rate. One that leaves less than this leaves no signal.
_LEAST_COSINE = 0.01


@dataclass(frozen=True, eq=False)
class Causes:
    """The coherent errors and the qubits' health.

    Attributes:
        angles: The rotations found, largest first, with radians in place of rates. None if the
            circuits' twirls are unknown.
        parts: The coherent Lindblad rate of each orbit that has a rotation or is a fitted term.
            None with `angles`.
        health: Each qubit's leakage and readout.
    """

    angles: Terms | None
    parts: Terms | None
    health: Health

    @classmethod
    def of(
        cls, found: Rotations | None, listed: Terms, rough: np.ndarray, health: Health, cycle: Cycle
    ) -> Causes:
        """From the rotations and the fitted terms, both on the cycle's qubits.

        On the `rough` qubits (n,) only the size of an angle is trusted, and any error may be
        coherent.
        """
        if found is None:
            return cls(None, None, health)
        paulis, sizes = found.angles
        doubted, unknown = (
            packed.unpack(own, len(rough))[:, rough].any(axis=1) for own in (paulis, listed.paulis)
        )
        stderrs = np.maximum(found.angles.stderrs, doubted * sizes / 3)
        angles = Terms(paulis, sizes, stderrs).largest_first()
        rates = twirled(angles)
        # What is unseen of an error is no more than the error.
        doubts = np.minimum(found.doubts + unknown, listed.rates + listed.stderrs)
        parts = _by_orbit(
            np.vstack([rates.paulis, listed.paulis]),
            np.append(rates.rates, 0 * doubts),
            np.append(rates.stderrs, doubts) ** 2,
            cycle,
        )
        return cls(angles, parts, health)

    def on(self, columns: np.ndarray, cycle: Cycle, narrower: Cycle) -> Causes:
        """As seen on some of the cycle's qubits. Nothing is known of those at a column of -1."""
        n = len(cycle.qubits)
        health = Health(*(np.append(values, np.nan)[columns] for values in self.health))
        if self.angles is None or self.parts is None:
            return Causes(None, None, health)

        def cut(paulis: np.ndarray) -> np.ndarray:
            return packed.pack(packed.unpack(paulis, n)[:, columns] * (columns >= 0))

        own = cut(self.angles.paulis)
        whole = packed.weights(own) == packed.weights(self.angles.paulis)
        members = cut(cycle.images(self.parts.paulis).reshape(-1, self.parts.paulis.shape[1]))
        keys = packed.fingerprints(representatives(members, narrower.images))
        keys = keys.reshape(cycle.order, -1)
        # As in a marginal's rates, members that part ways share their orbit's total evenly.
        together = (keys[:, None] == keys).sum(axis=1)
        splits = (together < cycle.order) * self.parts.rates / 2
        variances = (self.parts.stderrs**2 + splits**2) / together
        rates = np.tile(self.parts.rates / cycle.order, cycle.order)
        return Causes(
            Terms(own, self.angles.rates, self.angles.stderrs).take(whole),
            _by_orbit(members, rates, variances.ravel(), narrower),
            health,
        )

    def to_stored(self) -> dict[str, Any]:
        """As lists, numbers and text, with None for what was not measured."""
        n = len(self.health.leakage)

        def table(terms: Terms | None) -> dict[str, list[Any]] | None:
            if terms is None:
                return None
            labels = packed.to_labels(packed.unpack(terms.paulis, n))
            values, stderrs = terms.rates.tolist(), terms.stderrs.tolist()
            return {"paulis": labels, "values": values, "stderrs": stderrs}

        health = {
            name: [None if np.isnan(value) else value for value in values.tolist()]
            for name, values in self.health._asdict().items()
        }
        return {"angles": table(self.angles), "parts": table(self.parts), "health": health}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any], n: int) -> Causes:
        """The inverse of `to_stored`. Raises KeyError, TypeError or ValueError if it is unsound."""

        def table(name: str) -> Terms | None:
            if (fields := stored[name]) is None:
                return None
            paulis = packed.pack(packed.from_labels(fields["paulis"], n))
            numbers = np.array([fields["values"], fields["stderrs"]], float)
            if (
                numbers.shape != (2, len(paulis))
                or not (np.isfinite(numbers) & (numbers >= 0)).all()
            ):
                raise ValueError(f"Its {name} must be finite and not negative, one for each Pauli.")
            return Terms(paulis, *numbers)

        health = np.array([stored["health"][name] for name in Health._fields], float)
        if health.shape != (len(Health._fields), n) or np.isinf(health).any():
            raise ValueError(f"Its health must hold a number or null for each of {n} qubits.")
        angles, parts = table("angles"), table("parts")
        if (angles is None) != (parts is None):
            raise ValueError("It must have both angles and parts, or neither.")
        return cls(angles, parts, Health(*health))


def twirled(angles: Terms) -> Terms:
    """The Lindblad rate that the twirl makes of each rotation: about a quarter of its square."""
    cosines = np.maximum(np.cos(angles.rates), _LEAST_COSINE)
    slopes = np.abs(np.sin(angles.rates)) / cosines / 2
    return Terms(angles.paulis, -np.log(cosines) / 2, slopes * angles.stderrs)


def _by_orbit(paulis: np.ndarray, rates: np.ndarray, variances: np.ndarray, cycle: Cycle) -> Terms:
    paulis = representatives(paulis, cycle.images)
    _, first, orbit = np.unique(packed.fingerprints(paulis), return_index=True, return_inverse=True)
    rates, variances = (np.bincount(orbit, x, len(first)).astype(float) for x in (rates, variances))
    return Terms(paulis[first], rates, np.sqrt(variances)).take(packed.weights(paulis[first]) > 0)
