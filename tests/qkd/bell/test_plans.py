"""Plans of a CHSH test: their rates, their files, scans and commands."""

import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qdds
from qdds.cli import main
from qdds.protocols import di_chsh
from tests.bell.strategies import werner
from tests.qkd.bell.attacks import best_attack

ROOT = Path(__file__).parents[3]


def h(p):
    return -sum(part * math.log2(part) for part in (p, 1 - p) if part)


@pytest.mark.parametrize(
    ("link", "signals", "gamma", "alpha", "reference"),
    [
        ((2.64, 0.018), 1.5e6, 0.03, 1.00037, 0.3157475),
        ((2.75, 0.01), 1e5, 0.07, 1.0023, 0.2368966),
        ((2.45, 0.06), 1e10, 0.0016, 1.0000011, 0.06350004),
    ],
)
def test_rates_are_those_of_another_program(link, signals, gamma, alpha, reference):
    plan, secret = (
        qdds.plan_key(di_chsh(*link, **own), signals, test_fraction=gamma, alpha=alpha)
        for own in ({}, {"test_outputs": "secret"})
    )
    assert plan.rate == pytest.approx(reference, rel=1e-6)
    assert secret.rate - plan.rate == pytest.approx(gamma * (1 - h(0.5 + link[0] / 8)), rel=1e-4)
    assert qdds.verify(plan).rate == plan.lower <= plan.upper < plan.lower + 1e-8


@pytest.mark.parametrize("outputs", ["secret", "announced"])
def test_the_oxford_run(outputs):
    plan = qdds.plan_key(di_chsh(2.64, 0.018, test_outputs=outputs), 1.5e6, test_fraction=13 / 256)
    more = 50 * math.sqrt(plan.signals)
    assert plan.length - more >= 385_000 and plan.guaranteed(1e-3) - more >= 300_000
    runs = np.random.default_rng(0).multinomial(plan.signals, [*plan.frequencies.values()], 10**5)
    lengths = (runs @ plan.bits) - plan.signals * (plan.entropy - plan.lower)
    assert (lengths < plan.guaranteed(1e-3)).mean() < 1e-3 < (lengths < plan.guaranteed(0.1)).mean()


@given(st.floats(2.05, 8**0.5), st.floats(0, 0.03), st.sampled_from([0, 0.1]))
def test_the_rate_rises_with_the_run_to_that_of_the_best_attack(chsh, qber, flip):
    link = di_chsh(chsh, qber, flip)
    rates = [qdds.plan_key(link, 10.0**power).rate for power in (0, 4, 5, 6, 8, 12, 20)]
    attack = best_attack(min(math.sqrt(chsh**2 / 4 - 1), 1))
    limit = max(attack.entropy(flip) - link.leak, 0)
    assert rates == sorted(rates) and limit - 1e-4 < rates[-1] <= limit


@pytest.mark.parametrize(
    ("link", "signals"),
    [((2.64, 0.018, 0, 8, 1, "secret"), 6e4), ((2.64, 0.018), 7e4), ((2.05, 0), 1e8)],
)
def test_no_setting_on_a_grid_beats_the_tuned_one(link, signals):
    best = qdds.plan_key(di_chsh(*link), signals)
    assert best.rate > 0
    for order in (0.1, 0.8, 1.25, 10):
        for share in (0.1, 0.8, 1.25, 4):
            alpha, gamma = 1 + order * (best.alpha - 1), share * best.test_fraction
            other = qdds.plan_key(di_chsh(*link), signals, alpha=alpha, test_fraction=gamma)
            assert other.rate < best.rate


@pytest.mark.parametrize("chsh", [0, 1.5, 2])
def test_a_link_with_no_violation_has_no_key(chsh):
    plan = qdds.plan_key(di_chsh(chsh, 0, 0.1), 1e12)
    assert plan.length == plan.guaranteed() == 0 and qdds.verify(plan)


def test_a_plan_is_saved_loaded_and_pickled(tmp_path):
    plan = qdds.plan_key(di_chsh(2.7, 0.01, 0.02, f=1.1), 1e7, secrecy=1e-6)
    plan.save(tmp_path / "plan.json")
    assert (tmp_path / "plan.json").stat().st_size < 1000
    for again in (qdds.load_plan(tmp_path / "plan.json"), pickle.loads(pickle.dumps(plan))):
        assert again.certificate.content == plan.certificate.content and repr(again) == repr(plan)
    verdict = repr(qdds.verify(tmp_path / "plan.json"))
    assert all(premise in verdict and premise in repr(plan) for premise in plan.premises)


def test_announced_outputs_are_the_default_and_cost_a_bit_a_test(tmp_path):
    links = di_chsh(2.64, 0.018), di_chsh(2.64, 0.018, test_outputs="secret")
    counts, lengths = {"win": 62_250, "lose": 12_750, "key": 1_425_000}, []
    for link, word in zip(links, ("may be announced after", "ever announced"), strict=True):
        qdds.plan_key(link, 1.5e6, test_fraction=0.05, alpha=1.0005).save(tmp_path / "plan.json")
        key = qdds.load_plan(tmp_path / "plan.json").key_length(counts, 300_000)
        assert word in repr(key) and word in repr(qdds.verify(key))
        lengths.append(key.length)
    assert lengths[1] - lengths[0] == 75_000
    with pytest.raises(qdds.InputError, match="test_outputs must be"):
        di_chsh(2.64, 0.018, test_outputs="public")


def test_reports_state_the_premises_of_a_plan_and_its_key(tmp_path):
    plan = qdds.plan_key(di_chsh(2.64, 0.018, 0.01), 1.5e6, test_fraction=0.05)
    key = plan.key_length({"win": 62_250, "lose": 12_750, "key": 1_425_000}, 350_000)
    page, proof = tmp_path / "page.html", tmp_path / "proof.json"
    key.save_report(page)
    pages = [page.read_text(encoding="utf-8"), key._repr_html_(), plan._repr_html_()]
    for own in (plan, key):
        own.certificate.save(proof)
        assert main(["verify", str(proof), "--report", str(page)]) == 0
        pages.append(page.read_text(encoding="utf-8"))
    for text in pages:
        assert "really flips her bit with probability 0.01" in text and "one bit a test" in text
        assert "number of rounds were fixed" in text and "stops early" not in text


def test_scans_plan_and_tune():
    over, fixed = {"signals": [1e6, 1e9]}, {"chsh": 2.4, "qber": 0.076}
    plain = qdds.scan(di_chsh, over, fixed, optimize="auto", workers=1)
    flipped = qdds.scan(di_chsh, {"signals": [1e12]}, fixed, {"flip": (0, 0.4)}, workers=1)
    assert list(plain["lower"]) == [qdds.plan_key(di_chsh(**fixed), n).lower for n in (1e6, 1e9)]
    assert flipped["rate"][0] > qdds.plan_key(di_chsh(**fixed), 1e12).rate


def test_the_commands_go_from_a_plan_to_a_verified_key(tmp_path, capsys):
    link = ["di_chsh", "--chsh", "2.64", "--qber", "0.018", "--signals", "1.5e6", "--json"]
    plan, proof = str(tmp_path / "plan.json"), str(tmp_path / "key.json")

    def printed(*words):
        assert main(list(words)) == 0
        return json.loads(capsys.readouterr().out)

    assert printed("keyrate", *link)["length"] == qdds.plan_key(di_chsh(2.64, 0.018), 1.5e6).length
    secret = printed("keyrate", *link, "--test-outputs", "secret")
    assert secret["length"] > printed("keyrate", *link)["length"]
    scores = printed("plan", *link, "--test-fraction", "0.05", "--out", plan)["scores"]
    assert scores == qdds.load_plan(plan).scores
    words = ["keylength", str(ROOT / "data/simulated_bell_test.csv"), "--plan", plan]
    words += ["--leaked-bits", "296518", "--certificate", proof, "--plot", f"{proof}.svg", "--json"]
    assert printed(*words)["length"] == printed("verify", proof, "--json")["length"] > 300_000


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"test_fraction": 0}, "strictly between 0 and 1"),
        ({"test_fraction": 1}, "strictly between 0 and 1"),
        ({"test_fraction": 5}, "write 0.05"),
        ({"alpha": 2}, "alpha must lie"),
    ],
)
def test_bad_settings_are_refused(options, cause):
    with pytest.raises(qdds.InputError, match=cause):
        qdds.plan_key(di_chsh(2.6, 0.01), 1e6, **options)


@pytest.mark.parametrize("alpha", [1 + 2**-52, 1 + 1e-9, 2 - 1e-9])
@pytest.mark.parametrize("gamma", [1e-30, 1e-9, 1 - 1e-12])
def test_extreme_settings_verify(alpha, gamma):
    for chsh in (2 + 1e-9, 2.5, 8**0.5):
        assert qdds.verify(qdds.plan_key(di_chsh(chsh, 0), 1e30, alpha=alpha, test_fraction=gamma))


def test_problems_with_no_plan_say_why():
    with pytest.raises(qdds.InputError, match="outcomes are continuous"):
        qdds.plan_key(qdds.protocols.dmcv(10, 0.01, 0.5), 1e9)
    with pytest.raises(qdds.InputError, match="only the CHSH value of di_chsh"):
        qdds.plan_key(qdds.protocols.di_table(werner(0.95), np.eye(2) / 2, level=1), 1e9)
    with pytest.raises(qdds.InputError, match="no slots"):
        qdds.plan_key([di_chsh(2.6, 0.01)] * 2, [1e6, 1e6])
