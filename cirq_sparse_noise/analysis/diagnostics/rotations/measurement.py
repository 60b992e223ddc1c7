"""The angles as they are reported, with their errors.

Other errors now and then reverse a rotation halfway along a circuit, so signs far apart add up a
little less, or more, than the cosines assume. That moves weak angles by some percent. So the last
step of the fit gives each rotation a rate of reversal too, of about the size of its qubits' noise.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse

from cirq_sparse_noise.analysis.diagnostics.cells import Cells, ratio
from cirq_sparse_noise.analysis.diagnostics.rotations.angles import solve
from cirq_sparse_noise.analysis.diagnostics.rotations.discovery import IN_CYCLE, Found
from cirq_sparse_noise.analysis.diagnostics.rotations.walks import ReplayedTwirls
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.terms import Terms

# Where a reversal is placed: the midpoint rule on three parts of a circuit.
_SHARES = (1 / 6, 1 / 2, 5 / 6)


def measured(found: Found, twirls: ReplayedTwirls, columns: np.ndarray) -> Terms:
    """The rotations of the cycle, from a fit to the bits `columns`. Their rates are the angles."""
    fit, own = found.fit, np.flatnonzero(found.kinds == IN_CYCLE)
    if not len(own):
        return Terms(found.paulis[:0], np.zeros(0))
    supports = packed.unpack(found.paulis[own], len(twirls.cycle.qubits))[:, columns] > 0
    # The rate lies between minus and plus the decay of the Pauli, so take half of that as typical.
    typical = np.maximum(supports @ _decays(fit.data), 1e-9) / 2
    reversals = fit.slopes(_reversal_slopes(found, twirls, own))[:, own]
    jacobian = scipy.sparse.hstack([fit.jacobian, reversals * typical], format="csr")
    priors = np.arange(jacobian.shape[1]) >= len(fit.angles)
    inverse = solve(jacobian, 1.0 * (np.arange(len(priors))[:, None] == own), 1.0 * priors)
    step = fit.whitened @ jacobian @ inverse

    # The bits of one circuit share their shots, which the weights do not know.
    circuits = np.arange(fit.data.shots.size).reshape(fit.data.shots.shape)
    places = np.broadcast_to(circuits, fit.weights.shape).ravel()
    by_circuit = scipy.sparse.csr_array((fit.whitened, (places, np.arange(len(places)))))
    moves = by_circuit @ jacobian @ inverse
    seen = (moves**2).sum(axis=0) + (inverse[priors] ** 2).sum(axis=0)
    angles = np.angle(np.exp(2j * (fit.angles[own] + step))) / 2  # π more is a Pauli more.
    stderrs = np.sqrt(np.maximum(seen, inverse[own].diagonal()))
    return Terms(found.paulis[own], np.abs(angles), stderrs)


def _reversal_slopes(found: Found, twirls: ReplayedTwirls, own: np.ndarray) -> np.ndarray:
    """(walks, lengths, circuits): how a rate of reversal moves the logarithm of each walk's mode.

    A reversal between the angles a and b turns cos(a + b) into cos(a - b), for 2 sin(a) sin(b)
    more. The rotations of a mode share that term.
    """
    fit = found.fit
    modes, walks = fit.modes, fit.modes.walks
    order = np.lexsort((walks.mode, walks.rotation, walks.experiment))
    order = order[found.kinds[walks.rotation[order]] == IN_CYCLE]
    angles, phases = fit.angles[walks.rotation, None, None], fit.phases[modes.index]
    out, early = np.zeros((2, *walks.sums.shape))
    for share in _SHARES:
        early[order] = angles[order] * twirls.walks(found.paulis[own], share).sums
        before, late = modes.total(early)[modes.index], angles * walks.sums - early
        out += np.sin(early) * np.sin(phases - before) + np.sin(before) * np.sin(late)
    lengths = fit.data.lengths[walks.experiment, :, None]
    return out * lengths / (2 * len(_SHARES) * np.cos(phases))


def _decays(data: Cells) -> np.ndarray:
    """(bits,): the typical fall of a polarization's logarithm in a cycle, at the first lengths."""
    logs = np.log(np.clip(data.means()[:, :, :2, 0], 0.05, 1))
    rates = (logs[..., 0] - logs[..., 1]) / np.diff(data.lengths[:, :2])
    return np.maximum(ratio(rates * data.live, data.live, axis=0)[0], 0)
