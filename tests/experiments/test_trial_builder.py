import pickle

import cirq
import cirq_google
import numpy as np
import pytest

from cirq_sparse_noise.devices.sizing import CALL_CIRCUITS
from cirq_sparse_noise.devices.validation import excess, size_of
from cirq_sparse_noise.runs.options import RunOptions
from cirq_sparse_noise.runs.planning.request import run_of


def test_a_long_trial_has_the_size_of_its_whole_circuit():
    a, b, c = (cirq.GridQubit(5, column) for column in (4, 5, 6))
    willow = cirq_google.engine.create_device_from_processor_id("willow_pink")
    options = RunOptions(shots=10**5, device=willow, max_duration=cirq.Duration(micros=5))
    builder = run_of(cirq.Circuit(cirq.CZ(a, b), cirq.CZ(b, c)), options).parts[-1].builder
    fresh = pickle.loads(pickle.dumps(builder.service.clock))
    for kind in "repeated", "linking":
        number, fitting = [trial.kind for trial in builder.trials].index(kind), []
        for length in 4, 12, 60, 64, 68:
            circuit = builder.circuit(number, length, np.zeros(3, np.uint8), seed=1)
            size, whole = builder.size(number, length), size_of(builder.service, circuit)
            assert (size.operations, size.moments) == (sum(map(len, circuit)), len(circuit))
            assert size.nanos == pytest.approx(sum(map(fresh, circuit)))
            fitting.append(builder.fits(number, length, sweep=False))
            assert fitting[-1] == (not excess(builder.service, whole, CALL_CIRCUITS))
        assert fitting[0] and not fitting[-1]
