"""Each vendor's own Cirq client, against a service in this process that applies its rules.

The services run what they receive in Stim, with gates as the vendors define them. They add a known
error after each two-qubit gate on the first two of three qubits, and misread 1% of the bits.
"""

import collections
import functools
import socket
import types
import uuid
import warnings

import cirq
import cirq_aqt
import cirq_google
import cirq_ionq
import cirq_pasqal
import duet
import numpy as np
import pytest
import requests
import scipy.linalg
import stim
from aqt_connector.models.arnica.request_bodies.jobs import SubmitJobRequest
from cirq_google.api import v2
from cirq_google.cloud import quantum
from cirq_google.engine import engine_validator
from cirq_google.engine.engine import EngineContext

import cirq_sparse_noise as csn

TRUTH = {"XXI": 0.004, "IIZ": 0.002}
ERRORS = "E(0.004) X0 X1\nELSE_CORRELATED_ERROR(0.002004) Z2"
LINE = cirq.LineQubit.range(3)
HOST = "https://service.invalid/"
X, Y, Z = (cirq.unitary(pauli) for pauli in (cirq.X, cirq.Y, cirq.Z))


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    def refuse(*args, **kwargs):
        pytest.fail("A client tried to leave the process.")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(requests.Session, "request", refuse)


class Hardware:
    def __init__(self):
        self.jobs = 0

    def sample(self, gates, shots, noisy=True):
        """Bits (shots, 3), for a list of (Stim's text for a gate, its qubits)."""
        lines = []
        for text, targets in gates:
            lines.append(text.format(*targets))
            if noisy and sorted(targets) == [0, 1] and "{1}" in text:
                lines.append(ERRORS)
        self.jobs += 1
        circuit = stim.Circuit("\n".join([*lines, "M(0.01) 0 1 2"]))
        return circuit.compile_sampler(seed=self.jobs).sample(shots).astype(int)


def as_stim(unitary):
    tableau = stim.Tableau.from_unitary_matrix(unitary, endian="big")
    exact = tableau.to_unitary_matrix(endian="big")
    cirq.testing.assert_allclose_up_to_global_phase(unitary, exact, atol=1e-6)
    return "\n".join(
        " ".join([step.name, *(f"{{{target.value}}}" for target in step.targets_copy())])
        for step in tableau.to_circuit()
    )


@functools.cache
def turn(angle, *axes):
    """Stim's text for exp(-i angle P / 2). Each axis is an angle in the XY plane, or None for Z."""
    paulis = [Z if axis is None else np.cos(axis) * X + np.sin(axis) * Y for axis in axes]
    return as_stim(scipy.linalg.expm(-0.5j * angle * functools.reduce(np.kron, paulis)))


cirq_gate = functools.cache(lambda gate: as_stim(cirq.unitary(gate)))


def cirq_gates(circuit, qubits):
    return [
        (cirq_gate(op.gate), [qubits.index(qubit) for qubit in op.qubits])
        for op in circuit.all_operations()
        if not isinstance(op.gate, cirq.MeasurementGate | cirq.WaitGate)
    ]


def reply(content=None, text=""):
    return types.SimpleNamespace(
        ok=True, status_code=200, json=lambda: content, text=text, raise_for_status=lambda: None
    )


def learn(sampler, qubits, **options):
    design = csn.balanced_design(qubits, seed=0, rounds=2, device=options.get("device"))
    defaults = {"shots": 150_000, "seed": 0, "max_circuits": 190}
    return csn.learn_noise(sampler, qubits, design=design, **defaults | options)


def assert_learned(estimate):
    for pauli, truth in TRUTH.items():
        rate, stderr = estimate.rate_of(pauli)
        assert abs(rate - truth) < 4 * stderr < truth / 2
    assert abs(estimate.fidelity - 0.994) < 4 * estimate.fidelity_stderr < 0.001


class IonQ(Hardware):
    """Runs native gates as written, compiles any other job, and returns rounded probabilities."""

    def __init__(self, monkeypatch, entangler):
        super().__init__()
        self.entangler = entangler
        monkeypatch.setattr(requests, "post", self.post)
        monkeypatch.setattr(requests, "get", self.get)
        self.client = cirq_ionq.Service(remote_host=HOST, api_key="none", default_target="qpu")

    def native(self, op):
        assert op["gate"] in ("gpi", "gpi2", self.entangler)
        if op["gate"] == "ms":
            return turn(*(2 * np.pi * x for x in (op["angle"], *op["phases"]))), op["targets"]
        if op["gate"] == "zz":
            return turn(2 * np.pi * op["phase"], None, None), op["targets"]
        assert -1 <= op["phase"] <= 1
        angle = np.pi if op["gate"] == "gpi" else np.pi / 2
        return turn(angle, 2 * np.pi * op["phase"]), [op["target"]]

    def abstract(self, op):
        named = {"v": "SQRT_X", "vi": "SQRT_X_DAG", "si": "S_DAG"}
        if op["gate"] == "cnot":
            return "CX {0} {1}", [op["control"], op["target"]]
        if "rotation" in op:
            axis = {"x": 0, "y": np.pi / 2, "z": None}[op["gate"][1]]
            return turn(op["rotation"], *[axis] * len(op["targets"])), op["targets"]
        return named.get(op["gate"], op["gate"]) + " {0}", op["targets"]

    def post(self, url, json, headers):
        program = json.get("input") or json["body"]  # Cirq 1.6 speaks an earlier API.
        native, shots = program["gateset"] == "native", int(json["shots"])
        gates = map(self.native if native else self.abstract, program["circuit"])
        # Compiled, a sequence is a layer of Paulis, with no two-qubit gate left to be noisy.
        counts = collections.Counter(self.sample(gates, shots, noisy=native) @ [1, 2, 4])
        self.probabilities = {str(k): round(count / shots, 3) for k, count in counts.items()}
        self.job = {"id": "1", "status": "completed", "backend": "qpu", "stats": {"qubits": 3}}
        self.job |= {"target": "qpu", "qubits": 3, "metadata": json["metadata"]}
        return reply({"id": "1", "status": "ready"})

    def get(self, url, headers, params=None):
        return reply(self.probabilities if "results" in url else self.job)


@pytest.mark.parametrize(
    ("entangler", "gate"),
    [("ms", cirq_ionq.MSGate(phi0=0, phi1=0)), ("zz", cirq_ionq.ZZGate(theta=0.25))],
)
def test_ionq_learns_its_native_gates(monkeypatch, entangler, gate):
    ionq = IonQ(monkeypatch, entangler)
    options = {"gates": "ionq_native", "cycle": gate(*LINE[:2]), "lengths": (2, 16, 48)}
    assert_learned(learn(ionq.client.sampler(), LINE, device=cirq_ionq.IonQAPIDevice(3), **options))
    assert ionq.jobs == 180


def test_ionq_jobs_submitted_by_hand_come_back(monkeypatch):
    ionq, design = IonQ(monkeypatch, "zz"), csn.balanced_design(LINE[::-1], seed=0, rounds=1)
    schedule = csn.Schedule(design, shots=2000, lengths=(1, 2), sequences=2, gates="ionq_native_zz")
    jobs = zip(schedule.circuits, schedule.repetitions, strict=True)
    dataset = schedule.to_dataset([ionq.client.create_job(*job).results() for job in jobs])
    assert np.mean(np.concatenate([r.syndromes for r in dataset._records]) != 0) < 0.06


def test_ionqs_abstract_gates_warn_of_what_then_happens(monkeypatch):
    sampler = IonQ(monkeypatch, "ms").client.sampler()
    with pytest.warns(UserWarning, match="compiles.*debiasing.*ionq_native"):
        estimate = learn(sampler, LINE, gates="ionq", cycle=cirq.CNOT(*LINE[:2]), lengths=(2, 16))
    assert estimate.fidelity > 0.999


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "pass gates='ionq_native'"),
        ({"gates": "ionq_native", "cycle": cirq.CNOT(*LINE[:2])}, "native gates alone"),
        (
            {"gates": "ionq_native_zz", "cycle": cirq_ionq.MSGate(phi0=0, phi1=0)(*LINE[:2])},
            "both MS and ZZ",
        ),
    ],
)
def test_what_ionq_would_compile_or_refuse_is_never_sent(monkeypatch, options, message):
    ionq = IonQ(monkeypatch, "ms")
    with pytest.raises(ValueError, match=message):
        learn(ionq.client.sampler(), LINE, **options)
    assert ionq.jobs == 0


class AQT(Hardware):
    """Takes only what the request models of aqt-connector take."""

    def __init__(self, monkeypatch):
        super().__init__()
        monkeypatch.setattr(cirq_aqt.aqt_sampler, "post", self.post)
        monkeypatch.setattr(cirq_aqt.aqt_sampler, "get", self.get)
        self.client, self.operations = cirq_aqt.AQTSampler("lab", "trap", "none", HOST), []

    def gate(self, op):
        if op.operation == "RZ":
            return turn(np.pi * op.phi, None), [op.qubit]
        if op.operation == "R":
            return turn(np.pi * op.theta, np.pi * op.phi), [op.qubit]
        return turn(np.pi * op.theta, 0, 0), op.qubits

    def post(self, url, json, headers):
        (job,) = SubmitJobRequest.model_validate(json).payload.circuits
        self.operations.append(len(job.quantum_circuit.root))
        self.bits = self.sample(map(self.gate, job.quantum_circuit.gates()), job.repetitions)
        return reply({"job": {"job_id": str(uuid.UUID(int=1))}, "response": {"status": "queued"}})

    def get(self, url, headers):
        return reply({"response": {"status": "finished", "result": {"0": self.bits.tolist()}}})


def test_aqt_learns_its_gate_within_its_limit_on_shots(monkeypatch):
    options = {"gates": "aqt", "cycle": cirq.XX(*LINE[:2]) ** 0.5, "lengths": (2, 16, 48)}
    assert_learned(learn(AQT(monkeypatch).client, LINE, shots=300_000, **options))


def test_aqt_takes_the_longest_length_that_a_refusal_offers(monkeypatch):
    aqt = AQT(monkeypatch)
    design = csn.balanced_design(LINE, seed=0, rounds=1)
    options = {"gates": "aqt", "shots": 100, "sequences": 2}
    with pytest.raises(ValueError, match="operations, and AQT takes at most 2,000") as caught:
        csn.collect(aqt.client, design, lengths=(1, 700), **options)
    longest = int(str(caught.value).rpartition(" ")[2].strip("]."))
    csn.collect(aqt.client, design, lengths=(1, longest), **options)
    assert 2000 - len(LINE) < max(aqt.operations) <= 2000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gates": "phased_xz"}, "pass gates='aqt'"),
        ({"cycle": cirq.XX(*LINE[:2])}, "from 0 to 0.5"),
        ({"cycle": cirq.PhasedXPowGate(phase_exponent=-0.5)(LINE[0])}, "from 0 to 1"),
        ({"cycle": cirq.wait(LINE[0], micros=1)}, "only PhasedXPowGate"),
        ({"shots": 10**6}, "at most 2,000 repetitions"),
        ({"qubits": cirq.LineQubit.range(32)}, "at most 31 qubits"),
    ],
)
def test_what_aqt_would_refuse_is_never_sent(monkeypatch, options, message):
    aqt = AQT(monkeypatch)
    with pytest.raises(ValueError, match=message):
        learn(aqt.client, **{"qubits": LINE, "gates": "aqt"} | options)
    assert aqt.jobs == 0


WILLOW = cirq_google.engine.create_device_from_processor_id("willow_pink")
ROW = cirq.GridQubit.rect(1, 3, top=4, left=4)
SLOW_CZ = cirq.Circuit.from_moments(cirq.CZ(*ROW[:2]), cirq.wait(ROW[0], nanos=2000))


class Engine(Hardware):
    """Stands in for the Engine's gRPC client. It refuses a long circuit or a large request."""

    NANOS = {cirq.PhasedXZGate: 25, cirq.CZPowGate: 42, cirq.MeasurementGate: 600}

    def __init__(self, micros=40):
        super().__init__()
        self.micros, self.longest = micros, 0
        engine = cirq_google.Engine("project", context=EngineContext(client=self))
        self.client = cirq_google.ProcessorSampler(processor=engine.get_processor("willow"))

    def nanos(self, gate):
        if isinstance(gate, cirq.WaitGate):
            return gate.duration.total_nanos()
        return next(nanos for kind, nanos in self.NANOS.items() if isinstance(gate, kind))

    def run_job_over_stream(self, *, code, run_context, **names):
        assert code.ByteSize() + run_context.ByteSize() <= engine_validator.MAX_MESSAGE_SIZE
        circuit = cirq_google.CIRCUIT_SERIALIZER.deserialize(
            v2.program_pb2.Program.FromString(code.value)
        )
        (asked,) = v2.run_context_pb2.RunContext.FromString(run_context.value).parameter_sweeps
        sweep = v2.sweep_from_proto(asked.sweep)
        WILLOW.validate_circuit(circuit)
        engine_validator.validate_for_engine([circuit], [sweep], asked.repetitions)
        micros = sum(max(self.nanos(op.gate) for op in moment) for moment in circuit) / 1000
        if micros > self.micros:
            raise RuntimeError("Job failed: the circuit is too long.")
        self.longest = max(self.longest, micros)
        results = [
            cirq.ResultDict(
                params=point,
                measurements={
                    "m": self.sample(
                        cirq_gates(cirq.resolve_parameters(circuit, point), ROW), asked.repetitions
                    )
                },
            )
            for point in sweep
        ]
        packed = v2.results_to_proto([results], v2.find_measurements(circuit))
        return duet.completed_future(
            quantum.QuantumResult(result=cirq_google.engine.util.pack_any(packed))
        )

    async def get_job_async(self, *args, **kwargs):
        return quantum.QuantumJob(execution_status={"state": "SUCCESS"})


@pytest.mark.parametrize(
    "options", [{"device": WILLOW}, {"sweep": True}], ids=["device", "sweeps and no device"]
)
def test_google_learns_a_layer_within_40_microseconds(options):
    engine = Engine()
    assert_learned(learn(engine.client, ROW, cycle=SLOW_CZ, shots=600_000, **options))
    assert 37 < engine.longest <= 40


def test_a_processor_with_a_lower_limit_goes_on_once_it_is_given(tmp_path):
    engine, design = Engine(micros=15), csn.balanced_design(ROW, seed=0, rounds=1)
    options = {"shots": 50_000, "sequences": 2, "cycle": SLOW_CZ, "device": WILLOW, "seed": 0}
    with pytest.raises(RuntimeError, match="too long"):
        csn.collect(engine.client, design, **options, save_to=tmp_path)
    options["max_duration"] = cirq.Duration(micros=15)
    dataset = csn.collect(engine.client, design, **options, save_to=tmp_path)
    assert max(dataset.lengths) == 6
    assert csn.preview_run(design, **options).duration.total_micros() == pytest.approx(
        engine.longest
    )


class Pasqal(Hardware):
    def __init__(self, monkeypatch, device):
        super().__init__()
        monkeypatch.setattr(requests, "post", self.post)
        monkeypatch.setattr(requests, "get", lambda url, **options: reply(text=self.result))
        self.client, self.qubits = cirq_pasqal.PasqalSampler(HOST, "none", device), device.qubits

    def post(self, url, verify, headers, data):
        gates = cirq_gates(cirq.read_json(json_text=data), self.qubits)
        bits = self.sample(gates, int(headers["Repetitions"]))
        self.result = cirq.to_json(cirq.ResultDict(measurements={"m": bits}))
        return reply(text="1")


@pytest.mark.parametrize(
    "device",
    [
        cirq_pasqal.PasqalDevice(cirq.NamedQubit.range(3, prefix="atom")),
        cirq_pasqal.PasqalVirtualDevice(1.0, [cirq_pasqal.TwoDQubit(x, 0) for x in range(3)]),
    ],
    ids=["generic", "virtual"],
)
def test_pasqal_learns_a_cz_in_its_own_gates(monkeypatch, device):
    pasqal, qubits = Pasqal(monkeypatch, device), device.qubits
    options = {"cycle": cirq.CZ(*qubits[:2]), "lengths": (2, 24), "max_circuits": 80}
    with pytest.raises(ValueError, match="Pass that same device"):
        learn(pasqal.client, qubits, **options)
    with warnings.catch_warnings(action="error"):
        assert_learned(learn(pasqal.client, qubits, device=device, shots=300_000, **options))
