"""What the two forms of noise model share. `forms.py` holds what sets them apart."""

from __future__ import annotations

import abc
import functools
import hashlib
import os
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self, TypeVar

import cirq
import numpy as np
import pandas as pd
import stim

from cirq_sparse_noise._support import arguments
from cirq_sparse_noise._support.json import check_version
from cirq_sparse_noise.models import algebra, conversion, display, exports, statistics, table
from cirq_sparse_noise.models.injection import PauliNoiseGate, PauliNoiseModel
from cirq_sparse_noise.models.inverse import PauliInverse
from cirq_sparse_noise.models.labelled import Labelled, parsed_rates
from cirq_sparse_noise.models.placement import After
from cirq_sparse_noise.pauli import packed
from cirq_sparse_noise.pauli.terms import Terms, difference, draw_strikes, merged

# The version of a model's JSON.
FORMAT_VERSION = 1


class PauliModel(abc.ABC):
    """Pauli errors with their rates, on qubits in a fixed order. Immutable."""

    _form: ClassVar[str]

    def __init__(self, rates: Mapping[str, float], qubits: Iterable[cirq.Qid]) -> None:
        qubits = arguments.checked_qubits(qubits)
        codes, values = parsed_rates(rates, len(qubits))
        self._fill(Terms(packed.pack(codes), values), qubits)
        if len(identity := values[~codes.any(axis=1)]):
            self._check_identity(float(identity.sum()))

    def _fill(self, terms: Terms, qubits: tuple[cirq.Qid, ...]) -> None:
        algebra.check_rates(terms, len(qubits))
        self._qubits, self._terms = qubits, merged(*terms)
        for array in self._terms:
            array.flags.writeable = False

    @classmethod
    def _from_terms(cls, terms: Terms, qubits: tuple[cirq.Qid, ...]) -> Self:
        model = cls.__new__(cls)
        model._fill(terms, qubits)
        return model

    @abc.abstractmethod
    def _check_identity(self, rate: float) -> None:
        """Refuses a rate for the identity that the form does not allow."""

    @abc.abstractmethod
    def _strike_counts(self, times: int, shots: int, rng: np.random.Generator) -> np.ndarray:
        """For each shot, how many terms strike when the model acts so many times."""

    @abc.abstractmethod
    def _with_own_fidelity(self, terms: Terms) -> Terms:
        """Some of the terms, scaled up to give the fidelity of them all."""

    @property
    @abc.abstractmethod
    def fidelity(self) -> float:
        """The probability of no error, which is the process fidelity."""

    @abc.abstractmethod
    def to_channel(self) -> PauliModel:
        """The noise as a `SparsePauliChannel` of the same fidelity."""

    @abc.abstractmethod
    def to_lindblad(self) -> PauliModel:
        """The noise as a `PauliLindbladModel` of the same fidelity."""

    @abc.abstractmethod
    def __pow__(self, exponent: float) -> Self:
        """The noise applied so many times."""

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

    @functools.cached_property
    def _rates(self) -> Labelled:
        return Labelled.of(self._codes, self._terms.rates)

    @property
    def rates(self) -> Mapping[str, float]:
        """The rate of each error by label, largest first. Read-only, and without the identity."""
        return self._rates

    def eigenvalues(self, paulis: Iterable[str] | np.ndarray) -> np.ndarray:
        """The factor by which the noise shrinks each Pauli. It serves as a noiseless oracle.

        Args:
            paulis: Labels, or codes (k, n) with 0 to 3 for I, X, Y, Z.

        Returns:
            The k eigenvalues.
        """
        codes = statistics.checked_paulis(paulis, len(self._qubits))
        flipping = statistics.anticommuting_rates(self._terms, packed.pack(codes))
        return 1 - 2 * flipping if self._form == "channel" else np.exp(-2 * flipping)

    def correlation_matrix(self) -> np.ndarray:
        """(n, n): the correlation of "qubit i has an error" with "qubit j has an error".

        The diagonal is 1. A qubit that never or always errs is correlated with no other.
        """
        return statistics.correlation_matrix(self._codes, self._terms.rates, self._form)

    def sample_errors(self, count: int, *, seed: arguments.Seed = None) -> np.ndarray:
        """Draws the net error of so many strikes, as codes (count, n): 0 to 3 for I, X, Y, Z."""
        rng = arguments.generator(seed)
        counts = self._strike_counts(1, arguments.checked_count("count", count, at_least=0), rng)
        errors = draw_strikes(self._terms.paulis.T, self._strike_rates, counts, rng)
        return packed.unpack(errors.T, len(self._qubits))

    def marginal(self, qubits: Iterable[cirq.Qid]) -> Self:
        """The noise as seen on some of the qubits, in the order given. It is exact."""
        qubits, own = arguments.checked_qubits(qubits), set(self._qubits)
        if foreign := [qubit for qubit in qubits if qubit not in own]:
            raise ValueError(f"{foreign[0]} is not a qubit of this model. Choose from its .qubits.")
        return self._from_terms(self._terms_on(qubits), qubits)

    def with_qubits(self, qubits: Iterable[cirq.Qid] | Mapping[cirq.Qid, cirq.Qid]) -> Self:
        """The same noise on other qubits.

        Args:
            qubits: A new qubit for each of the model's, or a mapping of those that move.
        """
        return self._from_terms(self._terms, algebra.moved(self._qubits, qubits))

    def truncated(
        self,
        *,
        min_rate: float = 0.0,
        max_weight: int | None = None,
        max_terms: int | None = None,
        keep_fidelity: bool = False,
    ) -> Self:
        """The model without its small or heavy errors.

        Args:
            min_rate: The smallest rate to keep.
            max_weight: The most qubits that a kept error acts on.
            max_terms: The most errors to keep, largest first.
            keep_fidelity: Scale the kept rates up to make good those dropped. Otherwise they
                stay as they are, and the model gets quieter.
        """
        kept = algebra.truncated(self._terms, min_rate, max_weight, max_terms)
        if keep_fidelity and len(kept.rates) < len(self._terms.rates):
            if not len(kept.rates):
                raise ValueError("No error is left to keep the fidelity with. Truncate less.")
            kept = self._with_own_fidelity(kept)
        return self._from_terms(kept, self._qubits)

    def compose(self, other: PauliModel) -> Any:
        """This noise and another, in either order, on the qubits of both.

        Two Lindblad models give a Lindblad model, exactly. Anything else gives a channel, with
        the limit and the warning of `to_channel`.
        """
        qubits = self._qubits_with(other)
        if self._form == other._form == "lindblad":
            both = zip(self._terms_on(qubits), other._terms_on(qubits), strict=True)
            return self._from_terms(Terms(*map(np.concatenate, both)), qubits)
        first, second = self.to_channel(), other.to_channel()
        product = conversion.compose_channels(first._terms_on(qubits), second._terms_on(qubits))
        return first._from_terms(algebra.reported(*product), qubits)

    def distance(self, other: PauliModel, *, metric: str = "total_variation") -> float:
        """How far this noise is from another. Qubits are matched by identity, not by position.

        Args:
            other: A model of either form.
            metric: "total_variation" between the two channels; "diamond", the diamond norm of
                their difference, which is twice that; or "rates", the summed differences of two
                models of one form. The first two have the limit and warning of `to_channel`.
        """
        arguments.checked_choice("metric", metric, ["total_variation", "diamond", "rates"])
        qubits = self._qubits_with(other)
        if metric == "rates" and self._form != other._form:
            raise ValueError("The rates of different forms do not compare. Convert one first.")
        pair = [self, other] if metric == "rates" else [self.to_channel(), other.to_channel()]
        gaps = difference(*(model._terms_on(qubits) for model in pair)).rates
        if metric == "rates":
            return float(np.abs(gaps).sum())
        diamond = float(np.abs(gaps).sum() + abs(gaps.sum()))
        return diamond if metric == "diamond" else diamond / 2

    def inverse(self) -> PauliInverse:
        """The signed mixture of Paulis that undoes the noise, for error cancellation.

        Raises:
            ValueError: The channel has no inverse, or is both wide and of fidelity at most 1/2.
        """
        return PauliInverse(self)

    def _qubits_with(self, other: object) -> tuple[cirq.Qid, ...]:
        if not isinstance(other, PauliModel):
            raise TypeError(
                f"Expected a SparsePauliChannel or PauliLindbladModel, not {type(other).__name__}. "
                "From an estimate, take .model."
            )
        return tuple(dict.fromkeys(self._qubits + other._qubits))

    def _terms_on(self, qubits: tuple[cirq.Qid, ...]) -> Terms:
        """The terms, unmerged, with qubits dropped, reordered or added as idle."""
        if qubits == self._qubits:
            return self._terms
        index = {qubit: i for i, qubit in enumerate(self._qubits)}
        codes = np.pad(self._codes, [(0, 0), (0, 1)])[:, [index.get(q, -1) for q in qubits]]
        return Terms(packed.pack(codes), self._terms.rates)

    def as_operation(self) -> cirq.Operation:
        """One strike of the noise, as an operation on the model's qubits.

        It runs in Cirq's state-vector, density-matrix and Clifford simulators and in stimcirq at
        any width, and in qsimcirq on up to six qubits.
        """
        return PauliNoiseGate(self).on(*self._qubits)

    def as_noise_model(self, *, after: After = None) -> cirq.NoiseModel:
        """A noise model that strikes after moments of a circuit, those of subcircuits included.

        It skips moments of nothing but measurements or added noise, and stops at the final
        measurement. It warns if it finds no moment, or a layer spread over other moments.

        Args:
            after: Which moments. By default, all. A moment or circuit chooses that layer, which
                may measure, whatever single-qubit gates run beside it. A set of operations, such
                as `{cirq.CZ(a, b)}`, chooses the moments that hold them all, whatever else runs.
                A gate chooses the moments that hold it, a string those with that tag on them or
                on an operation, and a function those for which it returns True.
        """
        return PauliNoiseModel(self, after)

    def to_pauli_sum(self) -> cirq.PauliSum:
        """Each Pauli with its rate as coefficient. A channel's sum includes the identity."""
        return exports.pauli_sum(*self._listed(), self._qubits)

    @classmethod
    def from_pauli_sum(
        cls, pauli_sum: cirq.PauliSumLike, qubits: Iterable[cirq.Qid] | None = None
    ) -> Self:
        """The model whose rates are the coefficients of a sum.

        Args:
            pauli_sum: Paulis with real, non-negative coefficients.
            qubits: The model's qubits. By default those of the sum, which omits idle ones.

        Raises:
            ValueError: A coefficient is no rate, or a Pauli acts outside `qubits`.
        """
        pauli_sum = cirq.PauliSum.wrap(pauli_sum)
        qubits = arguments.checked_qubits(pauli_sum.qubits if qubits is None else qubits)
        return cls(exports.rates_of_pauli_sum(pauli_sum, qubits), qubits)

    def to_dataframe(self) -> pd.DataFrame:
        """The columns pauli, weight and rate, largest first. A channel has an identity row."""
        return table.frame_of(*self._listed())

    @classmethod
    def from_dataframe(cls, frame: pd.DataFrame, qubits: Iterable[cirq.Qid]) -> Self:
        """The model in a table.

        Args:
            frame: A table with the columns pauli and rate. Others are ignored.
            qubits: The qubits, in the order of a label's letters.

        Raises:
            ValueError: A column is missing, a Pauli is repeated, or a label or rate is bad.
        """
        return cls(table.rates_of_frame(frame), qubits)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Writes the model, with its form and qubits, as a table that spreadsheets open."""
        table.write_table(self, path)

    @classmethod
    def from_csv(
        cls, path: str | os.PathLike[str], qubits: Iterable[cirq.Qid] | None = None
    ) -> Self:
        """Reads a table with the columns pauli and rate, as `to_csv` or a spreadsheet saves it.

        Args:
            path: The file.
            qubits: The qubits, in the order of a label's letters. By default those in the file,
                or line qubits from 0 if it names none.

        Raises:
            ValueError: The table is unclear, too large or of the other form. The message names
                the line.
        """
        return table.read_table(path, qubits).model(cls, cls._form)

    def to_stim(self, qubit_indices: Mapping[cirq.Qid, int] | None = None) -> stim.Circuit:
        """One strike of the noise, as Stim's correlated-error instructions.

        A channel becomes an ELSE_CORRELATED_ERROR chain, whose detector error model needs
        `approximate_disjoint_errors=True`.

        Args:
            qubit_indices: Stim's index for each qubit. By default, its place in `qubits`.
        """
        return exports.stim_circuit(self, exports.stim_targets(self._qubits, qubit_indices))

    def _listed(self) -> tuple[np.ndarray, np.ndarray]:
        """Codes and rates as users see them."""
        return self._codes, self._terms.rates

    def __getstate__(self) -> dict[str, Any]:
        return {"_qubits": self._qubits, "_terms": self._terms}

    @functools.cached_property
    def _fingerprint(self) -> bytes:
        return hashlib.sha256(self._terms.paulis.tobytes() + self._terms.rates.tobytes()).digest()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PauliModel):
            return NotImplemented
        same_terms = self._form == other._form and self._fingerprint == other._fingerprint
        return same_terms and self._qubits == other._qubits

    def __hash__(self) -> int:
        return hash((self._form, self._fingerprint))

    def _approx_eq_(self, other: object, atol: float) -> bool:
        if not isinstance(other, PauliModel):
            return NotImplemented
        if (self._form, self._qubits) != (other._form, other._qubits):
            return False
        return bool((np.abs(difference(self._terms, other._terms).rates) <= atol).all())

    def __repr__(self) -> str:
        return f"cirq_sparse_noise.{type(self).__name__}({self._rates!r}, {list(self._qubits)!r})"

    def __str__(self) -> str:
        return display.as_text(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(f"{type(self).__name__}(...)" if cycle else str(self))

    def _repr_html_(self) -> str:
        return display.as_html(self)

    def _json_dict_(self) -> dict[str, Any]:
        return {"version": FORMAT_VERSION, "qubits": list(self._qubits), "rates": self._rates}

    @classmethod
    def _from_json_dict_(cls, **fields: Any) -> Self:
        check_version(f"This {cls.__name__}", fields.get("version"), FORMAT_VERSION)
        if missing := {"rates", "qubits"}.difference(fields):
            raise ValueError(f"This {cls.__name__} lacks its {' and '.join(sorted(missing))}.")
        return cls(fields["rates"], fields["qubits"])


Model = TypeVar("Model", bound=PauliModel)


def model_arrays(model: PauliModel) -> tuple[np.ndarray, np.ndarray]:
    """A model's codes (k, n) and rates (k,), largest first and read-only."""
    return model._codes, model._terms.rates


def model_from_arrays(
    cls: type[Model], codes: np.ndarray, rates: np.ndarray, qubits: Iterable[cirq.Qid]
) -> Model:
    """A model from codes (k, n) and rates (k,). Repeats add up; identities and zeros drop out."""
    terms = Terms(packed.pack(np.asarray(codes, np.uint8)), np.asarray(rates, float))
    return cls._from_terms(terms, arguments.checked_qubits(qubits))
