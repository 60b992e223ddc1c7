"""Runs the paper's two decoders, from an oracle or a dataset to the Paulis found."""

from __future__ import annotations

import math

import numpy as np

from cirq_sparse_noise.analysis.rates.dense.oracle import (
    Oracle,
    check_table_size,
    eigenvalue_tables,
)
from cirq_sparse_noise.analysis.rates.dense.parity_tables import fit_tables
from cirq_sparse_noise.analysis.rates.overlap import EXCLUSIVE
from cirq_sparse_noise.analysis.shots.experiment import restrict, sort_shots
from cirq_sparse_noise.experiments.designs.design import Design
from cirq_sparse_noise.paper.offsets import OffsetPlan
from cirq_sparse_noise.paper.peeled import Decoded
from cirq_sparse_noise.paper.peeling import peel
from cirq_sparse_noise.paper.provable import decode_bins
from cirq_sparse_noise.paper.subsampled import rounding_error, subsampled_bins
from cirq_sparse_noise.paper.subsampling import SubsamplingDesign
from cirq_sparse_noise.runs.dataset import Dataset


def peel_oracle(oracle: Oracle, design: Design | SubsamplingDesign, sigma: float) -> Decoded:
    """Algorithm 1 on an oracle whose noise has the standard deviation `sigma`."""
    plan, generators = _offset_plan(design)
    eigenvalues, _ = eigenvalue_tables(oracle, generators)
    bins = plan.from_eigenvalues(eigenvalues, sigma, rounding_error(eigenvalues))
    return peel(bins, local=isinstance(design, Design) and design.kind != "global")


def peel_dataset(dataset: Dataset) -> Decoded:
    """Algorithm 1 on the shots of a run."""
    plan, _ = _offset_plan(dataset.design)
    bins = plan.from_syndromes(*syndrome_tables(dataset))
    return peel(bins, local=dataset.design.kind != "global", from_shots=True)


def provable_oracle(oracle: Oracle, design: Design | SubsamplingDesign, sigma: float) -> Decoded:
    """Algorithms 2 to 4 on an oracle whose noise has the standard deviation `sigma`."""
    if not isinstance(design, SubsamplingDesign):
        raise ValueError(
            f'method="provable" needs random and coded offsets, which a {design.kind} design '
            "lacks. Use subsampling_design(qubits, sparsity=...), or keep this design and use "
            'method="joint".'
        )
    hashes, offsets = design._hashes, design._offsets
    bins, rounding = subsampled_bins(oracle, hashes, offsets, len(design.qubits))
    noise = math.hypot(sigma / math.sqrt(design.bins), rounding)
    return decode_bins(bins, hashes, offsets, design._code, noise)


def _offset_plan(design: Design | SubsamplingDesign) -> tuple[OffsetPlan, np.ndarray]:
    """The design's subsampling groups, and its generators as codes (experiments, n, n)."""
    if isinstance(design, SubsamplingDesign):
        raise ValueError(
            'A subsampling design is for method="provable". For method="peeling" use '
            "linear_design, quadratic_design or global_design."
        )
    check_table_size(len(design), len(design.qubits))
    generators = np.stack([basis.generators for basis in design.bases])
    # The families of a quadratic design overlap, and together make the paper's larger groups.
    whole = [list(dict.fromkeys(e for family in design._families for e in family))]
    plan = OffsetPlan(generators, whole if design.kind == "quadratic" else design._families)
    if not len(plan):
        raise ValueError(
            f'method="peeling" needs the offsets of a base experiment, which this {design.kind} '
            "design lacks. Use linear_design, quadratic_design or global_design, or keep this "
            'design and use method="joint".'
        )
    return plan, generators


def syndrome_tables(dataset: Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The probability of each syndrome in one cycle, and its variance, both (experiments, 2^n)."""
    n = len(dataset.qubits)
    check_table_size(len(dataset.design), n)
    experiments = restrict(dataset, sort_shots(dataset), np.arange(n))
    whole = len(experiments) == len(dataset.design) and all(e.live.all() for e in experiments)
    tables = fit_tables(experiments, EXCLUSIVE) if whole else None
    if tables is None:
        raise ValueError(
            "This method needs signal in every parity of every experiment, at two lengths or "
            "more, but some are missing or the signal is gone. Finish the run, use shorter "
            'lengths, or use method="joint".'
        )
    values = np.array([table.values for table in tables])
    variances = np.array([t.base + t.slope * np.maximum(t.values, 0) for t in tables])
    variances[:, 0] = [table.zero_variance for table in tables]
    return values, variances
