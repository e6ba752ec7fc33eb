"""No attack gains on a PSK plan's scores, and the verifier rejects what an attack could gain on."""

import copy
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import qdds
from qdds.protocols import dmcv_no_cutoff
from qdds.qkd.proofs import files
from qdds.qkd.proofs.balls import precision
from qdds.qkd.proofs.psk_operators import Link
from tests.qkd.psk import attacks

TRUSTED = {"detector_efficiency": 0.7, "electronic_noise": 0.05, "postselection": 0.5}
LINKS = {
    "qpsk": (1e9, {"levels": 12}),
    "few levels": (1e7, {"levels": 3}),
    "trusted": (1e8, {"levels": 8, "constellation": "psk3", **TRUSTED}),
}


@cache
def planned(name):
    signals, settings = LINKS[name]
    return qdds.plan_key(dmcv_no_cutoff(10, 0.01, 0.7, **settings), signals)


@pytest.mark.parametrize("name", LINKS)
def test_no_attack_finds_a_sum_over_one(name):
    plan, random = planned(name), np.random.default_rng(24)
    link, best = plan.link, attacks.best_reply(plan, 24)
    found = [best, *(attacks.gaussian(link, noise) for noise in (0, link.thermal_photons, 0.05))]
    # Photons far beyond the levels, in superposition with the best attack.
    for size in (1e-5, 1e-3, 0.1, 10):
        for least in (0, link.levels + 1, 40):
            bright = random.normal(size=(*best.shape, 2)) @ [1, 1j]
            bright[:, :least] = bright[:, least + 12 :] = 0
            found.append(attacks.isometric(link, best + size * bright / np.linalg.norm(bright)))
    excesses = [attacks.excess(plan, kets) for kets in found]
    assert max(excesses) <= 0
    assert excesses[0] > (-3e-3 if name == "qpsk" else -0.05)


def test_the_attacks_find_scores_that_are_slightly_too_high():
    plan = planned("qpsk")
    raised = replace(plan, bits=plan.bits + 5e-3)
    assert attacks.excess(raised, attacks.best_reply(plan, 24)) > 0


@pytest.mark.parametrize("name", LINKS)
def test_the_rate_is_below_that_of_a_beam_splitter_and_of_a_gaussian_attack(name):
    plan = planned(name)
    split, gaussian = (
        attacks.entropy(plan, attacks.gaussian(plan.link, noise))
        for noise in (0, plan.link.thermal_photons)
    )
    assert plan.entropy < (1 - plan.test_fraction) * gaussian
    assert gaussian < split
    assert gaussian <= plan.link.gaussian_entropy()
    assert replace(plan.link, levels=14).gaussian_entropy() == pytest.approx(gaussian, abs=1e-6)


def test_the_verifier_s_operators_are_those_of_a_quadrature():
    plan = planned("trusted")
    link, (key, rings) = plan.link, attacks.operators(plan)
    levels = attacks.displaced(link)[:, : link.levels + 2]
    with precision(128):
        stated = Link.read(plan.proof.content["problem"]["link"])
        region, chances = (np.array(m.tolist(), float) for m in (stated.region(), stated.rings()))
    assert np.einsum("mn,jml,ln->nj", levels, rings, levels) == pytest.approx(chances, abs=1e-11)
    gaps, own = np.subtract.outer(attacks.PHOTONS, attacks.PHOTONS), levels[:, :-1]
    blocks = [[own.T @ (key * ((gaps - k + j) % 3 == 0)) @ own for j in range(3)] for k in range(3)]
    assert np.block(blocks) == pytest.approx(region, abs=1e-11)


def verdict_after(change):
    content = copy.deepcopy(planned("trusted").certificate.content)
    change(content["problem"], content["proof"])
    content["problem_sha256"] = files.fingerprint(content["problem"])
    content["claim"] = {"entropy": -1e9, "rate": -1e9}
    return qdds.verify(content)


@pytest.mark.parametrize("at", range(22))
def test_one_raised_score_is_rejected(at):
    def raise_it(problem, proof):
        problem["scores"][at] += 1e-4 / float(planned("trusted").attainable[at])

    assert "too high" in verdict_after(raise_it).reason


def test_scores_that_do_not_charge_for_bright_light_are_rejected():
    def forgive(problem, proof):
        problem["scores"][-2] = 0.0

    assert "beyond the levels" in verdict_after(forgive).reason


def scaled(rows, factor):
    rows[:] = (np.array(rows) * factor).tolist()


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda _, proof: scaled(proof["A"]["re"], 1 + 1e-6), "A R A"),
        (lambda _, proof: scaled(proof["sigma"], 1 - 1e-6), "sigma"),
        (lambda _, proof: scaled(proof["T"][0]["values"], 1 + 1e-6), "sigma"),
        (lambda _, proof: scaled(proof["T"][0]["values"], 0.5), "below the floor"),
        (lambda _, proof: scaled(proof["T"][0]["vectors"]["re"], 2), "orthonormal"),
        (lambda _, proof: scaled(proof["y"], 0), "too high"),
        (lambda problem, _: problem["link"].update(amplitude=0.71), "A R A"),
        (lambda problem, _: problem["link"].update(postselection=0.6), "A R A|too high"),
        (lambda problem, _: problem.update(test_fraction=problem["test_fraction"] / 2), "too high"),
    ],
)
def test_a_changed_witness_or_setting_is_rejected(change, reason):
    assert any(words in verdict_after(change).reason for words in reason.split("|"))


def test_the_verdict_states_the_settings_and_the_premises():
    verdict = verdict_after(lambda *_: None)
    assert math.isclose(verdict.rate, planned("trusted").lower)
    for words in ("psk3", "electronic_noise = 0.05", *planned("trusted").premises):
        assert words in verdict.statement


@pytest.mark.parametrize(
    "entries", [{"edges": [1.0] * 21}, {"points": 1}, {"levels": 101}, {"transmittance": 1.1}]
)
def test_a_link_that_cannot_be_is_malformed(entries):
    with pytest.raises(qdds.InputError, match="malformed"):
        verdict_after(lambda problem, _: problem["link"].update(entries))
