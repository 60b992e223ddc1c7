"""A low-density parity-check (LDPC) code, which protects the index of a Pauli against noise.

Each bit sits in three checks and no two bits share two, so the graph is a random expander, as the
paper suggests. The rate is at most 2/3, and decoding takes time linear in the length.
"""

from __future__ import annotations

import hashlib

import numpy as np

from cirq_sparse_noise.pauli import gf2

_CHECKS_PER_BIT = 3

# With fewer checks, a graph of this density cannot avoid cycles of length four.
_FEWEST_CHECKS = 32

# Words that decode at all nearly always do so within ten passes.
_PASSES = 15

# Min-sum overstates each message; this is the customary correction.
_DAMPING = 0.8

# Messages held at once, a few MB, so that a pass stays in cache.
_BATCH_MESSAGES = 1 << 19


def stable_bytes(name: str, count: int) -> np.ndarray:
    """Pseudorandom uint8 (count,), fixed by the name whatever the version of NumPy."""
    return np.frombuffer(hashlib.shake_256(name.encode()).digest(count), np.uint8)


def code_length(message_bits: int) -> int:
    """The bits in a codeword for a message of this size."""
    return message_bits + max(message_bits // 2, _FEWEST_CHECKS)


class LdpcCode:
    """The code for messages of a given size.

    Attributes:
        checks: Bits (checks, length); every codeword has even overlap with every row.
        generator: Bits (length, message_bits); the codeword of m is `generator @ m`.
    """

    def __init__(self, message_bits: int) -> None:
        length = code_length(message_bits)
        self.checks = _parity_checks(length - message_bits, length)
        reduced, pivots = gf2.row_reduce(self.checks)
        self._message = np.setdiff1d(np.arange(length), pivots)[:message_bits]
        self.generator = np.zeros((length, message_bits), np.uint8)
        self.generator[self._message, np.arange(message_bits)] = 1
        self.generator[pivots] = reduced[: len(pivots), self._message]
        # The bits of each check, (slots, checks). Spare slots name a bit that is surely 0.
        self._members = np.full((self.checks.sum(axis=1).max(), len(self.checks)), length)
        for check, row in enumerate(self.checks):
            self._members[: row.sum(), check] = np.flatnonzero(row)
        by_bit = np.argsort(self._members, axis=None, kind="stable")
        self._slots = by_bit[: _CHECKS_PER_BIT * length].reshape(length, -1).T

    def decode(self, received: np.ndarray) -> np.ndarray:
        """The messages (k, message_bits) of noisy words, by min-sum belief propagation.

        `received` (k, length) is positive for 0 and negative for 1, larger where surer, on any
        scale. A word that is too noisy gives some wrong message, so the caller must verify it.
        """
        messages = np.empty((len(received), len(self._message)), np.uint8)
        step = max(_BATCH_MESSAGES // self._members.size, 1)
        for start in range(0, len(received), step):
            words = received[start : start + step]
            scale = np.abs(words).max(axis=1, keepdims=True) + np.finfo(float).tiny
            bits = self._propagate(np.ascontiguousarray((words / scale).T, np.float32))
            messages[start : start + step] = bits[self._message].T
        return messages

    def _propagate(self, heard: np.ndarray) -> np.ndarray:
        """The likeliest bits (length, k) for words (length, k)."""
        bits, open_words = np.empty(heard.shape, bool), np.arange(heard.shape[1])
        advice = np.zeros((*self._members.shape, heard.shape[1]), np.float32)
        for _ in range(_PASSES):
            belief = heard + advice.reshape(-1, len(open_words))[self._slots].sum(axis=0)
            bits[:, open_words] = belief < 0
            seen = np.pad(belief, ((0, 1), (0, 0)), constant_values=np.inf)[self._members]
            failing = np.logical_xor.reduce(seen < 0, axis=0).any(axis=0)
            if not failing.any():
                break
            open_words, heard = open_words[failing], heard[:, failing]
            advice = _check_messages((seen - advice).compress(failing, axis=-1))
        return bits


def _check_messages(incoming: np.ndarray) -> np.ndarray:
    """What each check tells each of its bits: the others' parity, as sure as the least sure."""
    sizes, least = np.abs(incoming), np.full_like(incoming, np.inf)
    for slot in range(1, len(sizes)):
        np.minimum(least[slot - 1], sizes[slot - 1], out=least[slot])
    later = sizes[-1]
    for slot in reversed(range(len(sizes) - 1)):
        np.minimum(least[slot], later, out=least[slot])
        later = np.minimum(later, sizes[slot])
    odd = np.logical_xor.reduce(np.signbit(incoming), axis=0)
    return np.copysign(least, incoming) * np.where(odd, -_DAMPING, _DAMPING).astype(np.float32)


def _parity_checks(count: int, length: int) -> np.ndarray:
    """Gives each bit the emptiest checks that do not yet share a bit with each other."""
    checks = np.zeros((count, length), np.uint8)
    linked, load = np.zeros((count, count), bool), np.zeros(count)
    for bit in range(length):
        cost = load + stable_bytes(f"check {length} {bit}", 4 * count).view("<u4") / 2.0**32
        chosen = []
        for _ in range(_CHECKS_PER_BIT):
            chosen.append(cost.argmin())
            cost += length * linked[chosen[-1]]
            cost[chosen[-1]] = np.inf
        checks[chosen, bit] = 1
        load[chosen] += 1
        linked[np.ix_(chosen, chosen)] = True
    return checks
