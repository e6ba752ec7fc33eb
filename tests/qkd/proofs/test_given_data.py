"""What a certificate takes as given must at least be possible, or any rate would follow."""

import copy
from functools import cache

import numpy as np
import pytest

import qdds
from qdds import protocols
from qdds.qkd.proofs import files
from qdds.qkd.proofs.files import fingerprint

KINDS = ("plan", "limit", "bell", "cyclic", "twin", "decoy")


@cache
def honest(kind):
    decoys = protocols.active_decoy_bb84(20, dark_count=1e-6, error=0.01, photon_cutoff=3)
    if kind == "plan":
        return qdds.plan_key(decoys, 1e9, alpha=1.001).certificate.content
    problem = {
        "limit": lambda: decoys,
        "bell": lambda: protocols.di_chsh(2.6, 0.03, nodes=2),
        "cyclic": lambda: protocols.dmcv_no_cutoff(20, 0.01, 0.7, levels=2),
        "twin": lambda: protocols.twin_field(40),
        "decoy": lambda: protocols.decoy_mdi_bb84(10, photon_cutoff=3),
    }[kind]()
    return qdds.key_rate(problem).certificate.content


def put(*path, value):
    def change(entry):
        for step in path[:-1]:
            entry = entry[step]
        entry[path[-1]] = value

    return change


def add_symbol(name):
    def change(problem):
        problem["experiment"]["symbols"]["names"].append(name)
        problem["scores"].append(1e6)
        problem["frequencies"].append(0)

    return change


def expect_the_best(problem):
    problem["frequencies"] = np.eye(len(problem["scores"]))[np.argmax(problem["scores"])].tolist()


def expect_negative_errors(problem):
    problem["frequencies"][np.argmin(problem["scores"])] = -1e-9


def swell_the_marginal(problem):
    for block in problem["marginal"]:
        block["re"] = (1.1 * np.array(block["re"])).tolist()
    problem["moments"][0]["probability"] *= 1.1


@pytest.mark.parametrize(
    ("kind", "change", "reason"),
    [
        *((kind, put("leak", value=-1), "leak") for kind in KINDS),
        ("plan", expect_negative_errors, "not a distribution"),
        ("plan", put("frequencies", 0, value=0.5), "not a distribution"),
        ("plan", expect_the_best, "more than the raw key"),
        ("plan", add_symbol("spare"), "no round ends"),
        ("plan", add_symbol(["key", 0.0]), "name of its own"),
        ("limit", put("low", 0, value=0.5), "above its high end"),
        ("decoy", put("constraints", -1, "low", value=9), "above its high end"),
        ("decoy", put("dimension", value=12.2), "whole number"),
        ("bell", put("constraints", 0, "low", value=2.7), "above its high end"),
        ("bell", lambda problem: problem["constraints"][0].update(low=4, high=4), "no devices"),
        ("cyclic", put("moments", 0, "probability", value=0.5), "other probabilities"),
        ("cyclic", put("moments", 0, "first_low", value=0.001995), "no state"),
        ("cyclic", swell_the_marginal, "trace"),
    ],
)
def test_impossible_data_prove_nothing(kind, change, reason):
    content = copy.deepcopy(honest(kind))
    change(content["problem"])
    try:
        found = qdds.verify(content | {"problem_sha256": fingerprint(content["problem"])}).reason
    except qdds.InputError as error:
        found = str(error)
    assert reason in found


def test_a_verdict_counts_the_constraints_that_it_derived():
    content = copy.deepcopy(honest("decoy"))
    content["problem"]["events"] = content["proof"]["yields"] = []
    verdict = qdds.verify(content | {"problem_sha256": fingerprint(content["problem"])})
    assert " 0 of its" in verdict.statement
    assert " 0 of its" not in qdds.verify(honest("decoy")).statement


@pytest.mark.parametrize("offset", [1e11, -1e11, 1e20, -1e20])
def test_an_offset_cannot_magnify_the_rounding_of_the_frequencies(offset):
    """They sum to 1 only nearly. The problem and its digest are the honest ones."""
    content = copy.deepcopy(honest("limit"))
    content["proof"]["offset"] = offset
    assert "the entropy claimed" in qdds.verify(content).reason


def test_frequencies_cannot_score_more_than_their_raw_key():
    content = copy.deepcopy(honest("limit"))
    problem = content["problem"]
    problem["low"][-1] = problem["high"][-1] = 0
    content["proof"]["offset"] = 1e12
    verdict = qdds.verify(content | {"problem_sha256": fingerprint(problem)})
    assert "more than the raw key" in verdict.reason


def test_multipliers_cannot_magnify_the_rounding_of_dependent_constraints():
    """A state that is diagonal has no entropy. But these two probabilities sum to 1 + 4e-16."""
    rows = [
        {"operator": {"re": np.diag(entries).tolist()}, "low": value, "high": value}
        for entries, value in (([1, 0], 0.1), ([0, 1], 0.9 + 3e-16))
    ]
    blocks = [{"kraus": [{"re": np.eye(2).tolist()}], "keys": [0, 1]}]
    problem = {"dimension": 2, "blocks": blocks, "constraints": rows, "deviations": []}
    problem |= {"radius": 0, "weight": 1, "leak": 0}
    proof = {"y": [2e15, 2e15], "t": -2e15 - 0.25}
    proof |= {"L": [{"re": np.zeros((2, 2)).tolist()}], "M": [{"re": (np.eye(2) / 8).tolist()}]}
    content = files.document(files.OPERATORS, {"entropy": 0.6, "rate": 0.6}, problem, proof)
    assert "the proof gives 0.0" in qdds.verify(content).reason


def test_a_bound_that_pays_for_its_own_rounding_is_still_proved():
    """Its multipliers are 1e12 times the bound."""
    assert qdds.verify(qdds.key_rate(protocols.b92(np.pi - 3e-6)).certificate).entropy > 0


def test_a_centre_cannot_magnify_the_excess_of_a_marginal_s_trace():
    content = copy.deepcopy(honest("cyclic"))
    problem, proof = content["problem"], content["proof"]
    problem["moments"], proof["y"] = [], [0] * len(problem["constraints"])
    for block in problem["marginal"]:
        block["re"] = ((1 + 9e-11) * np.array(block["re"])).tolist()
    proof["Y"] = [{"re": (-99 * np.eye(len(block["re"]))).tolist()} for block in proof["Y"]]
    proof |= {"centre": -1e13, "norm": 2e13}
    content |= {"problem_sha256": fingerprint(problem), "claim": {"entropy": 1000, "rate": 0}}
    assert "the proof gives 0.0" in qdds.verify(content).reason
