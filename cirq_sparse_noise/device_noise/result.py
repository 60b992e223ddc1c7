"""The result of learning a whole device: one model for every circuit on it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import cirq
import pandas as pd

from cirq_sparse_noise._support.json import serializable
from cirq_sparse_noise.circuit_noise.findings import from_stored, to_stored
from cirq_sparse_noise.circuit_noise.injection import CircuitNoiseModel
from cirq_sparse_noise.circuit_noise.result import CircuitNoise
from cirq_sparse_noise.device_noise import google_calibration, plotting, summary, tables
from cirq_sparse_noise.device_noise.model import DeviceModel
from cirq_sparse_noise.display.summary import Summary
from cirq_sparse_noise.layer_noise.stored import reading

if TYPE_CHECKING:
    import cirq_google
    from matplotlib.axes import Axes

FORMAT_VERSION = 1


@serializable
class DeviceNoise(CircuitNoise):
    """The Pauli errors of every twirled circuit of a device's gate, on any of its qubits.

    It is a `CircuitNoise` that is not tied to some layers. A circuit is taken at its own depth, as
    `layered(circuit, keep_depth=True)` cuts it. `layers` are the full layers in which errors were
    sought, and `noise[layer]` is what one of those showed by itself.

    Get one from `learn_device_noise`, or from `decode` on such a run, and keep it with
    `cirq.to_json`. The constructor takes the stored form.
    """

    def __init__(self, **stored: Any) -> None:
        with reading("DeviceNoise", stored, FORMAT_VERSION):
            self._findings = from_stored(stored, DeviceModel.from_stored)

    @property
    def _model(self) -> DeviceModel:
        return self._findings.model

    def as_noise_model(self) -> cirq.NoiseModel:
        """A noise model for `circuit.with_noise`, which gives the average of the circuit's twirls.

        It rewrites a circuit as `layered(circuit, keep_depth=True)` does. Readout errors become
        flips just before the final measurement. A gate that was not learned is a ValueError.
        """
        return DeviceNoiseModel(self._model)

    def best_qubits(self, circuit: cirq.AbstractCircuit) -> dict[cirq.Qid, cirq.Qid]:
        """Where to run a circuit, so that a shot has the fewest expected errors.

        The errors are those of its gates, measurements and resets, of idling in each layer at the
        circuit's own depth, of preparing and reading out all its qubits, and the crosstalk that
        strikes them. A gate or qubit whose rate is not known to differ from zero is charged up to
        0.8 standard errors more, so that a dead one does not look good. No SWAPs are inserted.

        The search does a fixed amount of work, so the same input gives the same answer. That is
        proven best if branch and bound finishes, as it does for short chains and for rigid patches
        such as a surface code. For long chains, rings and trees, and for wide circuits on a device
        that couples all its qubits, it is only the best that was found. The first call
        after installing also compiles the search.

        Args:
            circuit: On any qubits. Its single-qubit gates may be anything, and may have symbols.

        Returns:
            The device's qubit for each of the circuit's, for `circuit.transform_qubits`.

        Raises:
            ValueError: If the circuit has an operation that was not learned, or no way is found to
                put all its gates on couplers.
        """
        from cirq_sparse_noise.device_noise.placement import best_qubits  # It loads Numba.

        return best_qubits(self._model, circuit)

    def gate_table(self) -> pd.DataFrame:
        """Each gate's errors in one use, indexed by the operation, such as `cirq.CZ(a, b)`.

        Returns:
            The `rate` and `stderr` of all the errors on its own two qubits, which include those of
            one single-qubit gate on each. `crosstalk`, the rate of the errors that it causes and
            that reach other qubits. `joint`, the rate of those that it causes only together with
            some other gate. The last two have a `_stderr` each, which is for the errors that were
            found, and NaN if none was. Fainter ones count as the own errors of the qubits that they
            strike.
        """
        return tables.gate_table(self._model)

    def crosstalk_table(self) -> pd.DataFrame:
        """The errors that were traced to a cause, the largest first.

        Returns:
            The `error` by its qubits, its `pauli` label and `weight`, and its `rate` and `stderr`.
            The `cause` in words, the `operations` in it, and the `confidence`: the probability that
            it is this cause and no other. `before` is True if the error strikes before the layer.
        """
        return tables.crosstalk_table(self._model)

    def qubit_table(self) -> pd.DataFrame:
        """Each qubit's errors, apart from those of its gates.

        Returns:
            `idle`, the rate in a layer of gates that leaves the qubit alone, or NaN if none can;
            and `spam`, that of all its flips in preparation and readout together, alone or with
            other qubits. For each kind of
            mid-circuit layer, such as `measurement_and_reset`, the rate when it is done to this
            qubit, and as `idle_in_...` the rate when it is done to others. Each column has a
            `_stderr`.
        """
        return tables.qubit_table(self._model)

    def to_dataframe(self) -> pd.DataFrame:
        """Every error of the model, by falling Lindblad rate.

        Returns:
            The columns of `CircuitNoise.to_dataframe`, with `cause`, `confidence` and `before` as
            in `crosstalk_table` in place of `layer`. `source` is "own", "idle", "SPAM",
            "crosstalk", or "pooled crosstalk": like errors all over the device, which share a rate.
        """
        return tables.error_table(self._findings)

    def to_calibration(self) -> cirq_google.Calibration:
        """`gate_table()` and `qubit_table()` as metrics that all have heatmaps.

        `cirq.LineQubit(x)` appears as `cirq.GridQubit(0, x)`. Gates between qubits that are not
        adjacent have no place on a heatmap, and are left out with a warning.

        Returns:
            For each gate's qubits in their order, `two_qubit_gate`, `two_qubit_crosstalk` and
            `two_qubit_joint_crosstalk`; and for each qubit `single_qubit_idle`, and likewise each
            mid-circuit column. Those names all end in `_error_per_cycle`. They and `spam_error`
            each have a `_stderr`. `two_qubit_crosstalk_confidence` is the least confidence of any
            error that was traced to the gate, or 1. The rate of a reset alone depends on the gauge.

        Raises:
            ValueError: If the qubits are not all grid qubits, or all line qubits.
        """
        return google_calibration.to_calibration(self._model)

    def plot_chip(self, ax: Axes | None = None) -> Axes:
        """Plots each coupler in the colour of its gate's error, and each qubit in its idle error's.

        Arrows lead from the causes of the largest crosstalk to the qubits that it strikes, and are
        dashed if the cause is in doubt. Grid qubits keep their places, and others stand in a ring.
        """
        return plotting.chip_map(self._model, ax)

    def plot_budget(self, ax: Axes | None = None) -> Axes:
        """Plots integrated histograms of the errors of gates, idling, SPAM and crosstalk."""
        return plotting.histograms(self._model, ax)

    def _summary(self) -> Summary:
        return summary.summary_of(self._findings)

    def _json_dict_(self) -> dict[str, Any]:
        return to_stored(self._findings, FORMAT_VERSION)


@serializable
class DeviceNoiseModel(CircuitNoiseModel):
    """Adds a device's errors to any circuit of its operations."""

    _read_model = DeviceModel.from_stored

    def __repr__(self) -> str:
        return f"<noise model of a device of {len(self._model.qubits)} qubits>"
