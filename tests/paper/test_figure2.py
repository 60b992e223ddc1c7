"""The paper's two-qubit example of peeling, with its two stabilizer groups.

IY and XY share a bin of group 1, and XY and ZZ one of group 2. IY is alone in group 2, and
peeling it leaves XY alone in group 1.
"""

import cirq
import numpy as np
import pytest

from cirq_sparse_noise.paper.ldpc import LdpcCode
from cirq_sparse_noise.paper.offsets import OffsetBins
from cirq_sparse_noise.paper.peeling import peel
from cirq_sparse_noise.paper.peeling_bins import PeelingBins
from cirq_sparse_noise.paper.provable import decode_bins
from cirq_sparse_noise.paper.subsampling import SubsamplingDesign
from cirq_sparse_noise.pauli import gf2, packed

RATES = {"II": 0.9, "IY": 0.05, "XY": 0.03, "ZZ": 0.02}

# Each group's two generators, then two Paulis that generate its offsets.
FRAMES = (["IX", "XI", "IZ", "ZI"], ["ZY", "XZ", "XI", "ZI"])
NOISE = 1e-9


def paulis(labels):
    return packed.pack(packed.from_labels(labels, 2))


def named(rows, rates):
    return dict(zip(packed.to_labels(packed.unpack(rows, 2)), rates, strict=True))


def bins(frame, offsets):
    def flips(a, b):
        return not cirq.commutes(cirq.DensePauliString(a), cirq.DensePauliString(b))

    values = np.zeros((4, len(offsets)))
    for error, rate in RATES.items():
        signs = np.array([(-1) ** flips(error, offset) for offset in packed.unpack(offsets, 2)])
        values[flips(error, frame[0]) + 2 * flips(error, frame[1])] += rate * signs
    return values


def offset_bins(frame):
    values = bins(frame, gf2.span(paulis(frame[2:])))
    return OffsetBins(paulis(frame), np.arange(4), values, np.full((1, 1), NOISE**2), np.ones(4))


def provable(frames):
    # All 16 Paulis stand in for the random offsets.
    code = LdpcCode(4)
    offsets = np.vstack([gf2.span(paulis(FRAMES[0])), SubsamplingDesign._dual(code.generator)])
    return decode_bins(
        np.stack([bins(frame, offsets) for frame in frames]),
        np.stack([paulis(frame[:2]) for frame in frames]),
        np.stack([offsets] * len(frames)),
        code,
        NOISE,
    )


def test_peeling_iy_turns_a_multiton_into_a_singleton():
    first, second = (PeelingBins(offset_bins(frame)) for frame in FRAMES)
    assert named(*first.singletons(9, 0)) == pytest.approx({"II": 0.9, "ZZ": 0.02})
    assert named(*second.singletons(9, 0)) == pytest.approx({"II": 0.9, "IY": 0.05})
    first.peel_back(paulis(["IY"]), np.array([0.05]))
    assert named(*first.singletons(9, 0)) == pytest.approx({"II": 0.9, "XY": 0.03, "ZZ": 0.02})


@pytest.mark.parametrize(
    "decode", [provable, lambda frames: peel([offset_bins(frame) for frame in frames], local=True)]
)
def test_both_groups_give_every_rate(decode):
    found = decode(FRAMES)
    assert {"II": found.identity, **named(found.paulis, found.rates)} == pytest.approx(RATES)
    assert found.complete


def test_one_group_stalls_and_knows_the_mass_left():
    found = provable(FRAMES[:1])
    assert named(found.paulis, found.rates) == pytest.approx({"ZZ": 0.02})
    assert not found.complete
    assert found.unlocated == pytest.approx(0.08)
