"""What lies behind an estimate's Pauli rates: stray rotations, and qubits that leak."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cirq_sparse_noise.analysis.diagnostics.qubit_health import Health
from cirq_sparse_noise.analysis.diagnostics.rotations.study import Rotations
from cirq_sparse_noise.circuits.cycle import Cycle
from cirq_sparse_noise.layer_noise.orbit_terms import gathered, restricted
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.terms import Terms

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
        parts = gathered(
            np.vstack([rates.paulis, listed.paulis]),
            np.append(rates.rates, 0 * doubts),
            np.append(rates.stderrs, doubts) ** 2,
            cycle,
        )
        return cls(angles, parts, health)

    def on(self, columns: np.ndarray, cycle: Cycle, narrower: Cycle) -> Causes:
        """As seen on some of the cycle's qubits. Nothing is known of those at a column of -1."""
        health = Health(*(np.append(values, np.nan)[columns] for values in self.health))
        if self.angles is None or self.parts is None:
            return Causes(None, None, health)
        codes = packed.unpack(self.angles.paulis, len(cycle.qubits))
        own = packed.pack(codes[:, columns] * (columns >= 0))
        whole = packed.weights(own) == packed.weights(self.angles.paulis)
        angles = Terms(own, self.angles.rates, self.angles.stderrs).take(whole)
        return Causes(angles, restricted(self.parts, cycle, columns, narrower)[0], health)


def twirled(angles: Terms) -> Terms:
    """The Lindblad rate that the twirl makes of each rotation: about a quarter of its square."""
    cosines = np.maximum(np.cos(angles.rates), _LEAST_COSINE)
    slopes = np.abs(np.sin(angles.rates)) / cosines / 2
    return Terms(angles.paulis, -np.log(cosines) / 2, slopes * angles.stderrs)
