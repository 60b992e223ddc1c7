"""Matching, proposals, the search and the refinement, each by itself."""

import numpy as np
import pytest

import cirq_sparse_noise as csn
from cirq_sparse_noise.analysis.fitting.probe import Probe
from cirq_sparse_noise.analysis.rates.dense.eigenvalues import OracleTables
from cirq_sparse_noise.analysis.rates.overlap import EXCLUSIVE
from cirq_sparse_noise.analysis.search.floors import floors
from cirq_sparse_noise.analysis.search.joint import JointDecoder
from cirq_sparse_noise.analysis.search.matching import Matcher
from cirq_sparse_noise.analysis.search.refinement import refine
from cirq_sparse_noise.pauli import packed
from tests.synthetic import idle_images, line

N, SIGMA = 8, 2e-3


def labels(paulis):
    return set(packed.to_labels(packed.unpack(paulis, N)))


def paulis(*names):
    return packed.pack(packed.from_labels(names, N))


def decoder_of(rates, builder=csn.balanced_design, seed=0):
    model, design = csn.SparsePauliChannel(rates, line(N)), builder(line(N), seed=0)
    rng, generators = np.random.default_rng(seed), np.stack([b.generators for b in design.bases])

    def oracle(codes):
        return model.eigenvalues(codes) + rng.normal(0, SIGMA, len(codes))

    source = OracleTables(oracle, generators, SIGMA, EXCLUSIVE)
    return JointDecoder(source, idle_images, design._families), design


def survey_after(decoder, known):
    fitted = np.vstack([decoder.source.reach.first, known])
    fit = decoder.refit(fitted, np.zeros(len(fitted)))
    return fit, decoder.source.survey(fit.bins, fit.residual, fit.variance)


@pytest.mark.parametrize("builder", [csn.balanced_design, csn.linear_design])
def test_matching_names_heavy_errors_from_their_syndromes(builder):
    rates = {"XYZZYXXZ": 0.01, "ZIZYIXYY": 0.005}
    decoder, design = decoder_of(rates, builder)
    _, survey = survey_after(decoder, paulis())
    proposed = Matcher(decoder.source.generators, design._families).propose(survey)
    assert labels(np.vstack(list(proposed))) >= set(rates)


def test_proposals_hold_relatives_and_leave_out_what_is_known():
    known, relatives = "XYZZYXXZ", {"XYZZYXXI": 4e-4, "IIZXIIII": 4e-4}
    decoder, _ = decoder_of({known: 0.01} | relatives)
    fit, survey = survey_after(decoder, paulis(known))
    shortlist = decoder.proposer.shortlist(survey, fit.paulis, fit.rates, decoder.judge(fit)[1])
    assert labels(shortlist) >= set(relatives)
    assert not labels(shortlist) & labels(fit.paulis)
    assert len(shortlist) < 50


def test_a_support_is_crowded_once_two_of_its_errors_are_found():
    proposer = decoder_of({})[0].proposer
    assert not len(proposer.crowded(paulis("XZIIIIII", "IIXZIIII")))
    crowded = proposer.crowded(paulis("XZIIIIII", "YYIIIIII", "IIXZIIII"))
    assert labels(crowded) == {a + b + "IIIIII" for a in "XYZ" for b in "XYZ"}


@pytest.mark.parametrize("seed", range(3))
def test_the_search_keeps_what_occurs_and_nothing_else(seed):
    rates = {"XIIIIIII": 0.02, "IZZIIIII": 1e-3, "YIIIIIIX": 5e-4, "XYZZYXXZ": 5e-4}
    decoder, _ = decoder_of(rates, seed=seed)
    search = decoder.search()
    z, thresholds = decoder.judge(search.fit)
    assert search.settled
    assert labels(search.fit.paulis[z >= thresholds.of_believed()]) == {*rates, "I" * N}


def test_the_refinement_recovers_siblings_too_faint_to_find():
    rng = np.random.default_rng(0)
    names = [("I" * i + a + b).ljust(N, "I") for i in range(N - 1) for a in "XYZ" for b in "XYZ"]
    rates = dict(zip(names, rng.exponential(6e-5, len(names)), strict=True))
    decoder, _ = decoder_of(rates)
    search = decoder.search()
    z, thresholds = decoder.judge(search.fit)
    refined = refine(decoder, search)

    def distance(found, values):
        own = dict(zip(packed.to_labels(packed.unpack(found, N)), values, strict=True))
        return sum(abs(own.get(p, 0) - rates.get(p, 0)) for p in {*own, *rates} - {"I" * N})

    sure = z >= thresholds.of_believed()
    searched = distance(search.fit.paulis[sure], search.fit.rates[sure])
    listed = refined.fit.paulis[refined.listed]
    assert distance(listed, refined.rates[refined.listed]) < 0.8 * searched
    assert len(labels(listed) - set(rates)) <= 1 + len(listed) / 10


def test_errors_at_the_floor_are_found_and_those_at_a_third_of_it_are_not():
    decoder, _ = decoder_of({"XIIIIIII": 0.02})
    search = decoder.search()
    refined = refine(decoder, search)
    probe = Probe(decoder.source, idle_images, refined.fit, refined.measured)
    floor = floors(probe, decoder.judge(search.fit)[1], N, decoder.source.discovery_floor())
    codes = packed.random_of_weights(np.full(20, 4), N, np.random.default_rng(1))
    found = []
    for share in (1, 1 / 3):
        planted = dict.fromkeys(packed.to_labels(codes), share * floor.everywhere[4])
        found.append(len(labels(decoder_of(planted)[0].search().fit.paulis) & set(planted)))
    assert found[0] >= 16
    assert found[1] <= 4
