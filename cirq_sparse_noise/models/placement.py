"""Which moments of a circuit the noise follows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import cirq

After = cirq.Moment | cirq.AbstractCircuit | cirq.Gate | str | Callable[[cirq.Moment], bool] | None


def checked_after(after: After) -> After:
    """The `after` option, with a layer given in any way turned into a frozen circuit."""
    if isinstance(after, cirq.Moment | cirq.Operation):
        after = cirq.Circuit(after)
    if isinstance(after, cirq.AbstractCircuit):
        moments = [moment for outer in after for moment in unrolled(outer)]
        if not moments or any(map(cirq.is_measurement, moments)):
            raise ValueError("after must be a layer of gates: not empty, and with no measurement.")
        return cirq.FrozenCircuit.from_moments(*moments)
    if after is None or isinstance(after, str) or (callable(after) and not isinstance(after, type)):
        return after
    raise TypeError(
        "after must be a gate layer (a moment or circuit), a gate, a string tag or a function "
        f"from a moment to a bool, not {after!r}. To choose moments by position, tag their "
        "operations, or insert model.as_operation() there."
    )


def unrolled(moment: cirq.Moment) -> list[cirq.Moment]:
    """The moment, or the moments that its subcircuits stand for, with their tags kept."""
    if not any(isinstance(op.untagged, cirq.CircuitOperation) for op in moment):
        return [moment]
    layers: list[list[cirq.Operation]] = []
    for op in moment:
        parts: Iterable[Iterable[cirq.Operation]] = [[op.untagged]]
        if isinstance(op.untagged, cirq.CircuitOperation):
            if op.untagged.repeat_until is not None:
                raise ValueError(
                    "A subcircuit with repeat_until has no fixed moments for noise to follow. "
                    "Give it a number of repetitions."
                )
            parts = [m for inner in op.untagged.mapped_circuit() for m in unrolled(inner)]
        for depth, part in enumerate(parts):
            if depth == len(layers):
                layers.append([])
            tags = getattr(part, "tags", ())
            layers[depth] += [inner.with_tags(*op.tags, *tags) for inner in part]
    return [cirq.Moment(layer, tags=moment.tags) for layer in layers]


def is_virtual(moment: cirq.Moment) -> bool:
    """Whether a moment holds only noise that a noise model added. It takes no time."""
    return bool(moment) and all(cirq.VirtualTag() in op.tags for op in moment)


def is_readout(moment: cirq.Moment) -> bool:
    """Whether a moment holds only measurements. Their noise is readout error."""
    return bool(moment) and all(map(cirq.is_measurement, moment))


def is_chosen(after: After, moments: Sequence[cirq.Moment], index: int) -> bool:
    """Whether a checked `after` option selects `moments[index]`."""
    moment = moments[index]
    if after is None:
        return True
    if isinstance(after, str):
        return after in moment.tags or any(after in op.tags for op in moment)
    if isinstance(after, cirq.Gate):
        return any(cirq.num_qubits(after) == len(op.qubits) and op.gate == after for op in moment)
    if isinstance(after, cirq.AbstractCircuit | cirq.Moment):
        layers = [after] if isinstance(after, cirq.Moment) else after.moments
        earlier = (moments[i] for i in range(index, -1, -1) if not is_virtual(moments[i]))
        return all(_holds_layer(next(earlier, None), layer) for layer in reversed(layers))
    return bool(after(moment))


def _holds_layer(moment: cirq.Moment | None, layer: cirq.Moment) -> bool:
    """Whether a moment is the layer, give or take single-qubit gates on its spectators."""
    if moment is None or not layer:
        return moment is not None and not moment
    if moment.operations is layer.operations:
        return True
    for op in layer:
        found = moment.operation_at(op.qubits[0]) if op.qubits else op
        if found is not op and (found is None or found.untagged != op.untagged):
            return False
    return sum(len(op.qubits) > 1 for op in moment) == sum(len(op.qubits) > 1 for op in layer)
