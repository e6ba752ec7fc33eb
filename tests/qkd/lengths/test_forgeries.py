"""Edited files whose digests were mended, and whose scores are still valid."""

import copy
import json

import numpy as np
import pytest

import qdds
from qdds.qkd.proofs.files import fingerprint
from tests.qkd.lengths.runs import SIGNALS, blocks, draw, symbols, table


def mended(content):
    return content | {"problem_sha256": fingerprint(content["problem"])}


def reason(content):
    try:
        verdict = qdds.verify(mended(content))
    except qdds.InputError as error:
        return str(error)
    assert not verdict
    return verdict.reason


@pytest.fixture
def length(plan):
    return copy.deepcopy(plan.key_length(symbols(draw(0)), 10**5).certificate.content)


PLANS = {
    "active": lambda: qdds.protocols.active_decoy_bb84(10, photon_cutoff=2),
    "passive": lambda: qdds.protocols.decoy_bb84(10, (0.5, 0.1), p_z=0.8, photon_cutoff=2),
    "qubits": lambda: qdds.protocols.bb84_lossy(10, 0.02),
    "relay": lambda: qdds.protocols.decoy_mdi_bb84(3, (0.3, 0), (0.5, 0.5), 0.6, photon_cutoff=2),
}


@pytest.mark.parametrize("name", PLANS)
def test_no_two_names_can_be_exchanged(name, save):
    problem = PLANS[name]()
    tests = 0.1 if problem.test_fraction is None else None
    honest = qdds.plan_key(problem, 1e9, alpha=1.001, test_fraction=tests).certificate.content
    count = len(honest["problem"]["scores"])
    for first, second in {(at, (at + step) % count) for at in range(count) for step in (1, 3)}:
        content = copy.deepcopy(honest)
        names = content["problem"]["experiment"]["symbols"]["names"]
        names[first], names[second] = names[second], names[first]
        assert "not true of its rounds" in reason(content)
    with pytest.raises(qdds.InputError, match="not true of its rounds"):
        qdds.load_plan(save(json.dumps(mended(content)), "plan.json"))


@pytest.mark.parametrize("lie", [{"receiver": "passive"}, {"p_z": 0.8}, {"p_z_bob": 0.900001}])
def test_the_settings_that_a_verdict_prints_are_those_of_the_kets(length, lie):
    length["problem"]["tables"][0]["plan"]["experiment"]["settings"].update(lie)
    assert "not those of BB84" in reason(length)


def test_a_receiver_cannot_also_be_a_relay(length):
    experiment = length["problem"]["tables"][0]["plan"]["experiment"]
    experiment["bob"] |= {"results": 6, "states": [{"re": [[1]]}], "probabilities": [1]}
    assert "exclude each other" in reason(length)


def test_no_flip_hides_behind_the_names_of_two_senders():
    flipped = qdds.plan_key(PLANS["relay"](), 1e9, alpha=1.001).certificate.content
    flipped["problem"]["experiment"]["flip"] = 0.45
    assert "the devices are others" in reason(flipped)


def test_a_pair_of_intensities_cannot_go_by_its_mirror_s_name():
    link = {"photon_cutoff": 2, "loss_db_bob": 6}
    problem = qdds.protocols.decoy_mdi_bb84(3, (0.3, 0.1), (0.5, 0.5), 0.6, **link)
    content = qdds.plan_key(problem, 1e9, alpha=1.001).certificate.content
    listed = content["problem"]["experiment"]["symbols"]
    at = listed["names"].index(["wrong", 0, 1])
    tested = np.array(listed["tested"])
    mirror = listed["names"].index(["wrong", 1, 0])
    tested[tested == at] = listed["names"].index("other")
    tested[tested == mirror] = at
    listed["tested"] = (tested - (tested > mirror)).tolist()
    del listed["names"][mirror], content["problem"]["scores"][mirror]
    assert "not true of its rounds" in reason(content)


def test_counts_that_score_more_than_their_raw_key(plan, length):
    length["problem"]["runs"][0]["counts"][np.argmax(list(plan.scores.values()))] = 10**9
    assert "more than the raw key" in reason(length)


def test_a_table_that_no_run_uses(length):
    for part in ("problem", "proof"):
        length[part]["tables"] *= 2
    assert "used by no run" in reason(length)


def test_a_negative_leak(length):
    length["problem"]["runs"][0]["leaked_bits"] = -5
    assert "not a count" in reason(length)
    rate = copy.deepcopy(qdds.key_rate(qdds.protocols.bb84(0.05)).certificate.content)
    rate["problem"]["leak"] = -5
    assert "negative" in reason(rate)


def test_the_forgeries_that_the_last_release_accepted(shared):
    paths = sorted((shared / "laboratories" / "forged").iterdir())
    assert paths and all(reason(json.loads(path.read_text())) for path in paths)


def test_a_verdict_names_the_devices_and_each_plan(plan, save):
    day = plan.key_length(save(blocks([draw(0, loss_db=26), draw(1, loss_db=26)], 130_000)))
    head, given = qdds.verify(day.certificate).statement.split("Taken as given")
    for each in day.certificate.content["problem"]["tables"]:
        assert fingerprint(each["plan"]) in head
    assert plan.certificate.content["problem_sha256"] in head
    for fact in ("laser", "0.6 (0.7)", "Receiver: active", "p_z = 0.9, p_z_bob = 0.9"):
        assert fact in head
    assert "secure" not in head
    for premise in ("double click", "Cascade", "exactly 2^-l", "order in time", "actively"):
        assert premise in given


def test_the_grid_is_not_said_to_be_proved(save):
    key = qdds.key_length(save(table(draw(0))), 10**5, signals=SIGNALS, p_z=0.9)
    before, proved = qdds.verify(key.certificate).statement.split("Taken")[0].split("Proved")
    assert "Receiver: passive" in before and "grid" in before and "grid" not in proved


@pytest.mark.parametrize("form", ["dict", "symbols", "tallies"])
def test_a_run_longer_than_its_plan_must_say_so(form, save):
    link = qdds.protocols.active_decoy_bb84(3, dark_count=6e-7, error=0.005)
    plan = qdds.plan_key(link, SIGNALS)

    def length(times, **options):
        rows = draw(0, loss_db=3, signals=int(times * SIGNALS))
        counts = {name: n for name, n in symbols(rows).items() if name != "other"}
        lines = [f"{name} {at},{n}" for (name, at), n in counts.items()]
        text = table(rows) if form == "tallies" else "\n".join(["symbol,count", *lines])
        given = counts if form == "dict" else save(text)
        return plan.key_length(given, round(1.3 * plan.leak * SIGNALS), **options).length

    assert length(1) == length(1, signals=SIGNALS) < length(1.2, signals=1.2 * SIGNALS)
    with pytest.raises(qdds.InputError, match="so state signals"):
        length(1.2)
