"""Rates by Pauli label, as users give them and get them."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from cirq_sparse_noise.pauli import packed


class Labelled(dict[str, float]):
    """A read-only dict from labels to numbers. Unlike a mapping proxy, it pickles and copies."""

    @classmethod
    def of(cls, codes: np.ndarray, values: np.ndarray) -> Labelled:
        """The values (k,) by the labels of codes (k, n)."""
        return cls(zip(packed.to_labels(codes), values.tolist(), strict=True))

    def __reduce__(self) -> tuple[Any, ...]:
        return Labelled, (dict(self),)

    def _refuse(self, *args: Any, **options: Any) -> NoReturn:
        raise TypeError("A model cannot be changed. Edit dict(model.rates), and make a new one.")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse


def parsed_rates(rates: Mapping[str, float], n: int) -> tuple[np.ndarray, np.ndarray]:
    """The codes (k, n) and the rates (k,) of a mapping from labels."""
    if not hasattr(rates, "items"):
        raise TypeError(
            f"rates must map Pauli labels to numbers, like {{'XI': 1e-3}}, not {rates!r}."
        )
    items = list(rates.items())
    codes = packed.from_labels([label for label, _ in items], n)
    for label, rate in items:
        if isinstance(rate, bool) or not isinstance(rate, numbers.Real):
            raise TypeError(f"The rate of {label} must be a real number, not {rate!r}.")
    return codes, np.array([rate for _, rate in items], float)
