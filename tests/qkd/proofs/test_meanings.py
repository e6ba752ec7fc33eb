"""A name has one meaning, a run counts once, and a limit can be met."""

import copy
import json
from functools import cache

import numpy as np
import pytest

import qdds
from qdds import devices
from qdds.qkd.proofs import files
from qdds.qkd.proofs.fields import kind_of
from qdds.qkd.proofs.trail import Trail
from tests.qkd.lengths.test_forgeries import mended, reason
from tests.qkd.proofs.test_fields import STORED


@cache
def _planned(receiver):
    cross = receiver == "passive"
    protocol = qdds.Protocol(
        states=devices.BB84_STATES,
        bob=devices.bb84_receiver(receiver, 0.7, cross_clicks=cross),
        alice_announces="ZZXX",
        bob_announces="ZZXX-+" if cross else "ZZ-XX-",
        keep=[("Z", "Z")],
        key=[0, 1, 0, 1],
    )
    ranges = qdds.Tolerances(efficiency_ratio=0.9)
    problem = devices.Link(5, depolarization=0.02).problem(protocol, tolerances=ranges)
    return qdds.plan_key(problem, 1e10, alpha=1.0005).certificate.content


def stored(name):
    return copy.deepcopy(STORED[name])


def renamed(content, new):
    """Give each round the name `new(name, k)`. A merged symbol has the least of the scores."""
    content = copy.deepcopy(content)
    problem, names, scores = content["problem"], [], []
    symbols = problem["experiment"]["symbols"]

    def place(old, k):
        if isinstance(old, list):
            return [place(own, k) for own in old]
        if old < 0:
            return old
        if (name := new(symbols["names"][old], k)) not in names:
            names.append(name)
            scores.append(np.inf)
        scores[at] = min(scores[at := names.index(name)], problem["scores"][old])
        return at

    for table in ("keyed", "tested"):
        symbols[table] = [place(own, k) for k, own in enumerate(symbols[table])]
    symbols["names"], problem["scores"] = names, scores
    problem["frequencies"] = np.eye(len(names))[np.argmin(scores)].tolist()
    return mended(content | {"claim": {"entropy": -1e9, "rate": -1e9}})


def test_a_name_for_both_orders_of_two_intensities_must_have_both():
    honest = STORED["0.2.0/plan_relay"]
    one_zero = len(honest["problem"]["experiment"]["laser"]["intensities"])
    assert qdds.verify(renamed(honest, lambda name, k: name))
    edited = renamed(honest, lambda name, k: "other" if k == one_zero else name)
    assert "0, 1) is not true of its rounds" in reason(edited)


def test_a_name_for_key_must_have_both_orders_too():
    content = stored("0.2.0/plan_relay")
    symbols = content["problem"]["experiment"]["symbols"]
    symbols["keyed"][1] = [len(symbols["names"])] * 2
    symbols["names"].append(["key", 0, 1])
    content["problem"]["scores"].append(0)
    assert "('key', 0, 1) is not true" in reason(content)


def test_a_name_for_key_must_have_both_results_of_a_relay():
    content = stored("0.2.0/plan_relay")
    symbols = content["problem"]["experiment"]["symbols"]
    symbols["keyed"][0][1] = -1
    for x, y in np.ndindex(2, 2):
        symbols["tested"][0][x][3 * y + 1] = symbols["names"].index("other")
    assert "from all announcements" in reason(content)


def test_true_is_not_the_index_1():
    content = stored("0.2.0/plan_tuned")
    symbols = content["problem"]["experiment"]["symbols"]
    swapped = renamed(content, lambda name, k: ["wrong", True] if name == ["wrong", 1] else name)
    assert "('wrong', True) is not true" in reason(swapped)
    symbols["tested"][1][2][4] = len(symbols["names"])
    symbols["names"].append(["wrong", True])
    content["problem"]["scores"].append(-99)
    assert "name of its own" in reason(content)


@pytest.mark.parametrize("one", [1, 1.0])
def test_files_with_one_digest_have_one_verdict(one):
    content = stored("0.2.0/plan_flags")
    experiment = content["problem"]["experiment"]
    experiment["symbols"]["names"][experiment["symbols"]["keyed"][0][0]][1:3] = one, one
    assert qdds.verify(mended(content))
    experiment["announcements"].append({"labels": "(1, 1)", "key_values": []})
    experiment["symbols"]["keyed"][0].append(-1)
    assert "not true of its rounds" in reason(content)


@pytest.mark.parametrize(
    ("receiver", "true", "false"), [("passive", [4], [5]), ("active", [2, 5], [5])]
)
def test_none_names_the_outcomes_with_no_click(receiver, true, false):
    def merged(ys):
        def new(name, _):
            return "none" if name[0] == "test" and name[2] in ys else name

        return renamed(_planned(receiver), new)

    assert "not true of its rounds" in reason(merged(false))
    assert "not true" not in qdds.verify(merged(true)).reason


def with_limits(*limits):
    """Claim a bit for every key round, and none for any other."""
    content = stored("0.2.0/plan_flags")
    problem, proof = content["problem"], content["proof"]
    problem["experiment"]["limits"] = [{"re": limit.tolist()} for limit in limits]
    problem["scores"] = [float(n[0] == "key") for n in problem["experiment"]["symbols"]["names"]]
    proof["prices"] = [[1e3] * len(limits)]
    proof["Y"] = [{"re": (-np.eye(len(proof["Y"][0]["re"]))).tolist()}]
    return content


def test_limits_that_no_channel_meets():
    honest = STORED["0.2.0/plan_flags"]
    side = len(honest["problem"]["experiment"]["limits"][0]["re"])
    inputs, one = len(honest["proof"]["Y"][0]["re"]), np.eye(side)
    first = np.diag(np.arange(side) == 0)
    on_input = np.kron(np.diag([0.5] + [-1] * (inputs - 1)), np.eye(side // inputs))
    for limits in ([-one], [9 * first - one, 0.5 * one - 9 * first], [on_input]):
        assert "no channel meets the limits" in reason(with_limits(*limits))


def test_a_run_counts_once():
    content = stored("0.2.0/length_planned")
    content["problem"]["runs"] *= 2
    content["claim"] = {name: 2 * value for name, value in content["claim"].items()}
    assert "two of the runs have one name" in reason(content)


@pytest.mark.parametrize("name", ["0.2.0/length_grid", "bell_v1/length", "psk_v1/length"])
def test_an_epsilon_of_1_promises_nothing(name):
    content = stored(name)
    content["claim"]["epsilon"] = 1
    assert "below 1" in reason(content)


def test_a_choice_needs_an_outcome():
    content = stored("0.2.0/plan_passive")
    content["problem"]["experiment"]["bob"]["choices"].append([])
    assert "no choice be empty" in reason(content)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda own: own.update(tolerances=None), "experiment.tolerances: it must be an object"),
        (lambda own: own.update(limits=3), "experiment.limits: it must be a list, but is 3"),
        (lambda own: own["idle"].pop(), "experiment.idle: a list has the wrong length"),
        (lambda own: own["bob"].pop("povm"), "no entry 'povm' at or near problem.experiment.bob"),
        (lambda own: own["alice"]["states"][2].update(re=[1, 0]), "alice.states[2].re"),
    ],
)
def test_a_malformed_file_is_told_its_field(change, message):
    content = copy.deepcopy(_planned("active"))
    change(content["problem"]["experiment"])
    assert message in reason(content)


@pytest.mark.parametrize("name", STORED)
def test_the_search_for_a_malformed_field_finds_none_in_an_honest_file(name):
    content = STORED[name]
    traced = Trail().through(content, kind_of(files.format_of(content, name)))
    assert qdds.verify(traced) == qdds.verify(json.loads(json.dumps(content)))


def test_a_verdict_shows_the_receiver_and_its_cross_clicks():
    statement = qdds.verify(_planned("passive")).statement
    for fact in ("Receiver: passive", "p_z_bob = 0.7", "both bases are an outcome of their own"):
        assert fact in statement
    assert "no detection" not in statement and "Constraints on Eve" not in statement


def test_a_verdict_counts_the_limits_that_a_file_adds():
    content = copy.deepcopy(_planned("active"))
    content["problem"]["experiment"]["limits"] = [{"re": np.zeros((6, 6)).tolist()}] * 2
    content["proof"]["prices"] = [[0, 0]]
    assert "Constraints on Eve: 2," in qdds.verify(mended(content)).statement


def test_a_verdict_says_which_outcome_of_the_file_s_own_povm_is_none():
    def new(name, _):
        return "none" if name[0] == "test" and name[2] == 4 else name

    verdict = qdds.verify(renamed(STORED["0.2.0/plan_passive"], new))
    assert "Bob's last outcome, number 4" in verdict.statement


@pytest.mark.parametrize("ideal", [{"efficiency_ratio": 1}, {"dark_count_spread": 0}])
def test_an_ideal_tolerance_needs_no_detectors(ideal):
    content = stored("0.2.0/plan_flags")
    content["problem"]["experiment"] |= {"tolerances": ideal, "idle": [5]}
    content["problem"]["scores"] = [-100] * len(content["problem"]["scores"])
    side = len(content["proof"]["Y"][0]["re"])
    content["proof"]["Y"] = [{"re": (20 * np.eye(side)).tolist()}]
    assert qdds.verify(mended(content) | {"claim": {"entropy": -101, "rate": -101}})


@pytest.mark.parametrize("hides", [[[0], [], [], []], [[5], [], [], []], [[], [], []]])
def test_a_port_hides_only_other_ports(hides):
    content = stored("0.2.0/plan_flags")
    content["problem"]["experiment"]["detectors"] = {"receiver": "flags", "hides": hides}
    assert "hides" in reason(content)
