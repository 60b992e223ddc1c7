"""The result of learning a whole circuit: one model of its layers, preparation and readout."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

import cirq
import pandas as pd
import stim

from cirq_sparse_noise._support.json import serializable
from cirq_sparse_noise.circuit_noise import (
    detector_ranking,
    error_budget,
    plotting,
    prediction,
    summary,
)
from cirq_sparse_noise.circuit_noise.findings import (
    FORMAT_VERSION,
    CircuitFindings,
    SelfCheck,
    from_stored,
    to_stored,
)
from cirq_sparse_noise.circuit_noise.injection import CircuitNoiseModel
from cirq_sparse_noise.circuit_noise.layer_model import LayerModel
from cirq_sparse_noise.circuit_noise.model import CircuitModel
from cirq_sparse_noise.circuit_noise.stim_export import program
from cirq_sparse_noise.circuits.detectors import Parities
from cirq_sparse_noise.circuits.layer import Layer
from cirq_sparse_noise.display.summary import Summary
from cirq_sparse_noise.layer_noise.noise_estimate import NoiseEstimate
from cirq_sparse_noise.layer_noise.stored import reading

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@serializable
class CircuitNoise:
    """The Pauli errors of every circuit that is made of some layers, once it is twirled.

    The noise of single-qubit gates is taken not to depend on which gates they are.

    Get one from `learn_circuit_noise`, or from `decode` on such a run, and keep it with
    `cirq.to_json`. `noise[layer]` is one layer's `NoiseEstimate`. The constructor takes the
    stored form.
    """

    def __init__(self, **stored: Any) -> None:
        with reading("CircuitNoise", stored, FORMAT_VERSION):
            self._findings: CircuitFindings = from_stored(stored, LayerModel.from_stored)

    @classmethod
    def _of(cls, findings: CircuitFindings) -> Self:
        noise = cls.__new__(cls)
        noise._findings = findings
        return noise

    @property
    def _model(self) -> CircuitModel:
        return self._findings.model

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        """The qubits, sorted. This is the order of a label's letters."""
        return self._model.qubits

    @property
    def layers(self) -> tuple[cirq.Moment | cirq.FrozenCircuit, ...]:
        """The distinct layers in order of first use: moments, or circuits if they take several."""
        circuits = (layer.circuit() for layer in self._model.layers)
        return tuple(circuit[0] if len(circuit) == 1 else circuit for circuit in circuits)

    @property
    def shots(self) -> int:
        """The shots behind it."""
        return self._findings.shots

    @property
    def self_check(self) -> SelfCheck | None:
        """How well unseen circuits were predicted: `passed`, `p_value`, `miss` and `expected`.

        It is None if a run stopped before enough of those circuits had run.
        """
        return self._findings.self_check

    @property
    def warnings(self) -> tuple[str, ...]:
        """The reasons for doubt that the checks found, the layers' own among them."""
        return self._findings.warnings

    def __getitem__(self, layer: int | cirq.OP_TREE) -> NoiseEstimate:
        """The errors found by repeating one layer, each rate being an orbit's total.

        Args:
            layer: Its place in `layers`, or its moment or operations. A measuring moment also
                stands for the layer in which resets follow it, if there is only one such.

        Raises:
            KeyError: If that layer was not learned.
        """
        estimates, layers = self._findings.estimates, self._model.layers
        if isinstance(layer, numbers.Integral):
            if not -len(layers) <= int(layer) < len(layers):
                raise IndexError(f"There is no layer {layer}: there are {len(layers)}, from 0.")
            return estimates[int(layer)]
        try:
            wanted = Layer.of(layer)
        except ValueError as error:
            raise KeyError(f"That is not a layer: {error} Choose from noise.layers.") from None
        if wanted in layers:
            return estimates[layers.index(wanted)]
        for alike in (
            [own for own in layers if own.untagged == wanted.untagged],
            [
                own
                for own in layers
                if own.measured and Layer(own.gates, own.measured) == wanted.untagged
            ],
        ):
            if len(alike) == 1:
                return estimates[layers.index(alike[0])]
        raise KeyError(f"The layer {wanted!s:.200} was not learned. Choose from noise.layers.")

    def predict(
        self, circuit: cirq.AbstractCircuit, observable: cirq.PauliString | cirq.PauliSum
    ) -> tuple[float, float]:
        """An observable's expectation value after a twirled circuit, and its standard error.

        It includes the errors of preparation and readout. Any turn that the observable needs
        before its readout counts as merged into the last single-qubit gates.

        Args:
            circuit: A Clifford circuit of any width and depth, which can be cut into `layers`.
                It needs no final measurement. If it has one, Z stands for the reported bit, with
                any invert mask applied.
            observable: A Pauli string or a sum of them, with real coefficients.

        Raises:
            ValueError: If a gate is not Clifford, or a layer or qubit was not learned.
        """
        return prediction.predict(self._model, circuit, observable)

    def as_noise_model(self) -> cirq.NoiseModel:
        """A noise model for `circuit.with_noise`, which gives the average of the circuit's twirls.

        It rewrites a circuit as `layered(circuit, layers=noise.layers)` does. Readout errors become
        flips just before the final measurement. A layer that was not learned is a ValueError.
        """
        return CircuitNoiseModel(self._model)

    def to_stim(
        self,
        circuit: cirq.AbstractCircuit,
        *,
        detectors: Parities = (),
        observables: Parities = (),
        for_matching: bool = False,
    ) -> stim.Circuit:
        """A Clifford circuit of these layers, with its errors, for Stim, sinter and PyMatching.

        Its samples follow the learned model.

        Args:
            circuit: Its measurements keep their order, and its stimcirq annotations are kept.
            detectors: Further detectors, each a list of measured bits, numbered in their order.
            observables: Further logical observables, given alike.
            for_matching: Whether to rewrite the errors that would stop or mislead a matching
                decoder. Build the decoder from such a circuit, but do not sample from it: it may
                have logical errors that the device has not.

        Raises:
            ValueError: If a gate is not Clifford, or a layer or qubit was not learned.
        """
        return program.to_stim(
            self._model, circuit, detectors, observables, for_matching=for_matching
        )

    def detector_table(
        self,
        circuit: cirq.AbstractCircuit | None = None,
        *,
        detectors: Parities = (),
        observables: Parities = (),
    ) -> pd.DataFrame:
        """The errors that flip a circuit's detectors, those that cause most events first.

        Args:
            circuit: As for `to_stim`. By default, the one that was learned, with its annotations.
            detectors: As for `to_stim`.
            observables: As for `to_stim`.

        Returns:
            The columns layer, error, rate and stderr; `events` in a shot; `detectors`, the most
            that it flips at once; `local_limit`, the most that an error within one gate or qubit
            flips; and the flags `beyond_local`, `unlike_local` and `logical`.

        Raises:
            ValueError: As `to_stim`, or if there are no detectors.
        """
        if circuit is not None:
            return detector_ranking.detector_table(self._model, circuit, detectors, observables)
        if self._findings.own is None or list(detectors) or list(observables):
            raise ValueError(
                "Give the circuit, as in noise.detector_table(circuit, detectors=...). It can be "
                "left out only for the annotations of the Clifford circuit that was learned."
            )
        return self._findings.own_detectors.copy()

    def layer_table(self) -> pd.DataFrame:
        """The error budget by layer, with a last row for preparation and readout together.

        Returns:
            The columns `uses` in the circuit that was learned; `rate` and `stderr` of all the
            errors of one use; `share` of the circuit's errors; `measured`, which is False if the
            rate depends on the gauge; and `gates`.
        """
        return error_budget.layer_table(self._findings)

    def qubit_table(self) -> pd.DataFrame:
        """The error budget by qubit. Each orbit is shared evenly among the qubits it reaches.

        Returns:
            The rate in one use of each layer, as `layer_0` and so on; `ends`, for preparation and
            readout together; and `rate` and `stderr` for the whole circuit that was learned.
        """
        return error_budget.qubit_table(self._findings)

    def to_dataframe(self) -> pd.DataFrame:
        """Every error of the model, by layer and then by falling Lindblad rate.

        An error strikes after its layer. On a qubit that the layer measures, Z is a flip of the
        record, X a flip of the state that is left, and Y both.

        Returns:
            The columns layer, pauli, weight, rate and stderr; `measured`, which is False if the
            rate depends on the gauge; and `orbit_rate` and `orbit_stderr`, the total with the
            rest of its orbit, or of preparation with readout.
        """
        return error_budget.error_table(self._findings)

    def plot_layers(self, axes: Iterable[Axes] | None = None) -> list[Axes]:
        """Plots `noise[layer].plot_chip()` for each of `layers`, all on one colour scale.

        Args:
            axes: Where to draw: an Axes for each layer, all in one figure. By default, a new one.

        Returns:
            The Axes drawn on, in the order of `layers`.
        """
        return plotting.layer_maps(self._findings, axes)

    def plot_budget(self, ax: Axes | None = None) -> Axes:
        """Plots the expected errors per shot from all the uses of each layer, and from SPAM.

        Args:
            ax: Where to draw. By default, a new figure.

        Returns:
            The Axes drawn on.
        """
        return plotting.by_layer(self._findings, ax)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, CircuitNoise):
            return NotImplemented
        return self._json_dict_() == other._json_dict_()

    def __hash__(self) -> int:
        return hash((self.qubits, self._model.rates.tobytes()))

    def _summary(self) -> Summary:
        return summary.summary_of(self._findings)

    def __str__(self) -> str:
        return self._summary().text()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(f"{type(self).__name__}(...)" if cycle else str(self))

    def _repr_html_(self) -> str:
        return self._summary().html()

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in self._json_dict_().items())
        return f"cirq_sparse_noise.{type(self).__name__}({fields})"

    def _json_dict_(self) -> dict[str, Any]:
        return to_stored(self._findings, FORMAT_VERSION)

    @classmethod
    def _from_json_dict_(cls, **stored: Any) -> CircuitNoise:
        return cls(**stored)
