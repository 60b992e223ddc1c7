"""Learn which Pauli errors a quantum device makes, from any Cirq sampler."""

from cirq_sparse_noise.circuit_noise.result import CircuitNoise
from cirq_sparse_noise.circuits.layering import layered
from cirq_sparse_noise.device_noise.result import DeviceNoise
from cirq_sparse_noise.experiments.designs.basis import Basis, two_qubit_bases
from cirq_sparse_noise.experiments.designs.builders import (
    balanced_design,
    global_design,
    linear_design,
    quadratic_design,
)
from cirq_sparse_noise.experiments.designs.design import Design
from cirq_sparse_noise.experiments.designs.pairings import cz_layers
from cirq_sparse_noise.experiments.twirled_circuits import twirled
from cirq_sparse_noise.google.processor_noise import processor_noise, processor_readout_error
from cirq_sparse_noise.layer_noise.noise_estimate import NoiseEstimate
from cirq_sparse_noise.layer_noise.shot_forecast import RunPlan
from cirq_sparse_noise.learn import (
    decode,
    learn_circuit_noise,
    learn_device_noise,
    learn_from_eigenvalues,
    learn_noise,
)
from cirq_sparse_noise.mitigation.mitigate import mitigate
from cirq_sparse_noise.models.forms import PauliLindbladModel, SparsePauliChannel
from cirq_sparse_noise.paper.flip_patterns import FlipPatterns
from cirq_sparse_noise.paper.pattern_fit import fit_patterns
from cirq_sparse_noise.paper.subsampling import SubsamplingDesign, subsampling_design
from cirq_sparse_noise.plan import plan_run, preview_run
from cirq_sparse_noise.report.figure1 import redraw_figure1
from cirq_sparse_noise.report.page import write_report
from cirq_sparse_noise.runs.collect import collect
from cirq_sparse_noise.runs.dataset import Dataset
from cirq_sparse_noise.runs.schedule import Schedule
from cirq_sparse_noise.simulation.sampler import PauliNoiseSampler

__version__ = "1.2.0"

__all__ = [
    "Basis",
    "CircuitNoise",
    "Dataset",
    "Design",
    "DeviceNoise",
    "FlipPatterns",
    "NoiseEstimate",
    "PauliLindbladModel",
    "PauliNoiseSampler",
    "RunPlan",
    "Schedule",
    "SparsePauliChannel",
    "SubsamplingDesign",
    "balanced_design",
    "collect",
    "cz_layers",
    "decode",
    "fit_patterns",
    "global_design",
    "layered",
    "learn_circuit_noise",
    "learn_device_noise",
    "learn_from_eigenvalues",
    "learn_noise",
    "linear_design",
    "mitigate",
    "plan_run",
    "preview_run",
    "processor_noise",
    "processor_readout_error",
    "quadratic_design",
    "redraw_figure1",
    "subsampling_design",
    "twirled",
    "two_qubit_bases",
    "write_report",
]
