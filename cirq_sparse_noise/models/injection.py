"""A model as a Cirq gate and as a Cirq noise model."""

from __future__ import annotations

import functools
import itertools
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import numpy as np
import stim

from cirq_sparse_noise._support.json import serializable
from cirq_sparse_noise._support.subcircuits import unrolled
from cirq_sparse_noise.models import placement
from cirq_sparse_noise.models.exports import PAULI_GATES, stim_circuit
from cirq_sparse_noise.models.protocol import Noise

# The widest mixture that qsim takes. All 4^6 of its matrices would fill 268 MB.
_MIXTURE_QUBIT_LIMIT = 6


@serializable
@cirq.value_equality
class PauliNoiseGate(cirq.Gate):
    """A model's errors, on whichever qubits the gate is applied to."""

    def __init__(self, model: Noise) -> None:
        self.model = model

    def _num_qubits_(self) -> int:
        return len(self.model.qubits)

    def _value_equality_values_(self) -> Any:
        return self.model._form, self._num_qubits_(), self.model._fingerprint

    def _has_unitary_(self) -> bool:
        return False

    def _has_mixture_(self) -> bool:
        return True

    def _has_kraus_(self) -> bool:
        return True

    def _mixture_(self) -> Sequence[tuple[float, np.ndarray]]:
        if self._num_qubits_() > _MIXTURE_QUBIT_LIMIT:
            raise ValueError(
                f"This noise acts on {self._num_qubits_()} qubits, and dense matrices, which qsim "
                f"needs, are made for at most {_MIXTURE_QUBIT_LIMIT}. To simulate it, run the "
                "circuit without with_noise on csn.PauliNoiseSampler(noise_model, simulator="
                "qsimcirq.QSimSimulator()). For matrices, take model.marginal() of fewer qubits."
            )
        return self._dense_mixture

    @functools.cached_property
    def _dense_mixture(self) -> tuple[tuple[float, np.ndarray], ...]:
        channel = self.model.to_channel()
        rates = {"I" * self._num_qubits_(): channel.fidelity, **channel.rates}
        return tuple((p, cirq.unitary(cirq.DensePauliString(label))) for label, p in rates.items())

    def _act_on_(self, sim_state: cirq.SimulationStateBase, qubits: Sequence[cirq.Qid]) -> bool:
        present = [i for i, qubit in enumerate(qubits) if qubit in sim_state.qubit_map]
        if not present:
            return True
        part = sim_state[qubits[present[0]]]
        if not isinstance(part, cirq.DensityMatrixSimulationState):
            # Every one of these simulators follows one trajectory, so one draw is exact.
            rng = np.random.default_rng(part.prng.randint(1 << 31, size=4))
            (error,) = self.model.sample_errors(1, seed=rng)
            for i in present:
                if error[i]:
                    cirq.act_on(PAULI_GATES[error[i]], sim_state, [qubits[i]])
            return True
        if len(present) == len(qubits):
            # Handed the bare gate, the state finds `_apply_channel_`, which tags would hide.
            return sim_state._act_on_fallback_(self, qubits, allow_decompose=False)
        # A noise model cannot know which of its qubits the simulator holds.
        marginal = self.model.marginal([self.model.qubits[i] for i in present])
        cirq.act_on(PauliNoiseGate(marginal), sim_state, [qubits[i] for i in present])
        return True

    def _apply_channel_(self, args: cirq.ApplyChannelArgs) -> np.ndarray:
        state, out, term = args.target_tensor, args.out_buffer, args.auxiliary_buffer0
        rates = self.model._terms.rates
        if self.model._form == "channel":
            np.multiply(state, self.model.fidelity, out=out)
            for codes, rate in zip(self.model._codes, rates, strict=True):
                out += _conjugated(state, codes, rate, args, term)
            return out
        out[...] = state
        for codes, chance in zip(self.model._codes, -np.expm1(-2 * rates) / 2, strict=True):
            _conjugated(out, codes, chance, args, term)
            out *= 1 - chance
            out += term
        return out

    def _stim_conversion_(self, edit_circuit: stim.Circuit, targets: list[int], **_: Any) -> None:
        edit_circuit += stim_circuit(self.model, targets)

    def _circuit_diagram_info_(self, args: cirq.CircuitDiagramInfoArgs) -> list[str]:
        return [str(self), *(f"#{i + 1}" for i in range(1, self._num_qubits_()))]

    def __str__(self) -> str:
        name = "PauliChannel" if self.model._form == "channel" else "PauliLindblad"
        rates = self.model._terms.rates
        return f"{name}({len(rates)} term{'s' * (len(rates) != 1)}, {rates.sum():.3g})"

    def __repr__(self) -> str:
        return f"{self.model!r}.as_operation().gate"

    def _json_dict_(self) -> dict[str, Any]:
        return {"model": self.model}


def _conjugated(
    state: np.ndarray,
    codes: np.ndarray,
    weight: float,
    args: cirq.ApplyChannelArgs,
    out: np.ndarray,
) -> np.ndarray:
    """weight * P state P, written to `out`: X reverses a qubit's two axes, and Z signs them."""
    axes = np.array([args.left_axes, args.right_axes])
    factor = np.full([1] * state.ndim, weight, state.real.dtype)
    for axis in axes[:, codes >= 2].flat:
        factor = np.concatenate([factor, -factor], axis=axis)
    flipped = np.flip(state, tuple(axes[:, (codes == 1) | (codes == 2)].flat))
    return np.multiply(flipped, factor, out=out)


@serializable
@cirq.value_equality
class PauliNoiseModel(cirq.NoiseModel):
    """Adds a model's errors after the chosen moments, up to the final measurement."""

    def __init__(self, model: Noise, after: placement.After = None) -> None:
        self.model = model
        self.after = placement.checked_after(after)

    def noisy_moments(
        self, moments: Iterable[cirq.Moment], system_qubits: Sequence[cirq.Qid]
    ) -> Sequence[cirq.OP_TREE]:
        noise = cirq.Moment(
            PauliNoiseGate(self.model).on(*self.model.qubits).with_tags(cirq.VirtualTag())
        )
        groups = [unrolled([moment], inherit_tags=True) for moment in moments]
        flat = [moment for group in groups for moment in group]
        filled = [i for i, moment in enumerate(flat) if moment]
        if len(filled) > 1 and placement.is_readout(flat[0]):
            warnings.warn(
                "DensityMatrixSimulator(noise=) splits a circuit at measurements before its last "
                "moment, which misplaces noise. If it is running this circuit, give it "
                "circuit.with_noise(model.as_noise_model()) instead.",
                stacklevel=2,
            )
        # Cirq's simulators would let noise after the final measurement into its result.
        end = filled[-1] if filled and cirq.is_measurement(flat[filled[-1]]) else len(flat)
        timeline = placement.Timeline(flat, [placement.is_readout(moment) for moment in flat])
        chosen = set(timeline.chosen(self.after))
        doubt = timeline.split_warning(self.after)
        if doubt := doubt or (None if chosen else timeline.absence_warning(self.after)):
            warnings.warn(doubt, stacklevel=3)
        positions = itertools.count()
        trees: list[list[cirq.Moment]] = []
        for group in groups:
            trees.append([])
            for moment, i in zip(group, positions, strict=False):
                trees[-1] += [moment, noise] if i < end and i in chosen else [moment]
        return trees

    def _value_equality_values_(self) -> Any:
        return self.model, self.after

    def __repr__(self) -> str:
        option = "" if self.after is None else f"after={self.after!r}"
        return f"{self.model!r}.as_noise_model({option})"

    def _json_dict_(self) -> dict[str, Any]:
        if isinstance(self.after, frozenset):
            return {"model": self.model, "after": sorted(self.after, key=lambda op: op.qubits)}
        if not isinstance(self.after, cirq.AbstractCircuit | cirq.Gate | str | None):
            raise TypeError(f"JSON cannot hold the function {self.after!r}. Use a layer or a tag.")
        return {"model": self.model, "after": self.after}

    @classmethod
    def _from_json_dict_(cls, model: Noise, after: Any = None, **_: Any) -> PauliNoiseModel:
        return cls(model, frozenset(after) if isinstance(after, list) else after)
