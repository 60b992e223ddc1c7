"""Learn which Pauli errors a quantum device makes, from any Cirq sampler."""

from cirq_sparse_noise.designs.basis import Basis as Basis
from cirq_sparse_noise.designs.basis import two_qubit_bases as two_qubit_bases
from cirq_sparse_noise.designs.builders import balanced_design as balanced_design
from cirq_sparse_noise.designs.builders import global_design as global_design
from cirq_sparse_noise.designs.builders import linear_design as linear_design
from cirq_sparse_noise.designs.builders import quadratic_design as quadratic_design
from cirq_sparse_noise.designs.design import Design as Design
from cirq_sparse_noise.designs.pairings import cz_layers as cz_layers
from cirq_sparse_noise.designs.subsampling import SubsamplingDesign as SubsamplingDesign
from cirq_sparse_noise.designs.subsampling import subsampling_design as subsampling_design
from cirq_sparse_noise.estimate.learn import decode as decode
from cirq_sparse_noise.estimate.learn import learn_from_eigenvalues as learn_from_eigenvalues
from cirq_sparse_noise.estimate.learn import learn_noise as learn_noise
from cirq_sparse_noise.estimate.noise_estimate import NoiseEstimate as NoiseEstimate
from cirq_sparse_noise.estimate.patterns import FlipPatterns as FlipPatterns
from cirq_sparse_noise.estimate.patterns import fit_patterns as fit_patterns
from cirq_sparse_noise.estimate.planning import RunPlan as RunPlan
from cirq_sparse_noise.estimate.planning import plan_run as plan_run
from cirq_sparse_noise.experiment.collect import collect as collect
from cirq_sparse_noise.experiment.dataset import Dataset as Dataset
from cirq_sparse_noise.experiment.schedule import Schedule as Schedule
from cirq_sparse_noise.google.processor_noise import processor_noise as processor_noise
from cirq_sparse_noise.google.processor_noise import (
    processor_readout_error as processor_readout_error,
)
from cirq_sparse_noise.models.channel import SparsePauliChannel as SparsePauliChannel
from cirq_sparse_noise.models.lindblad import PauliLindbladModel as PauliLindbladModel
from cirq_sparse_noise.report.figure1 import redraw_figure1 as redraw_figure1
from cirq_sparse_noise.report.page import write_report as write_report
from cirq_sparse_noise.simulation.sampler import PauliNoiseSampler as PauliNoiseSampler
