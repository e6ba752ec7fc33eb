"""Plans and rates within tolerances: their values, their certificates, and what is refused."""

import copy
import json
import math
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qdds
from qdds import devices, protocols
from qdds.qkd.experiments.corners import corners_of
from qdds.qkd.proofs.files import fingerprint

LABORATORIES = Path(__file__).resolve().parents[4] / "shared" / "laboratories"
LINK = dict(loss_db=20, error=0.01, dark_count=1e-6)
SOME = dict(
    intensity_tolerance=0.03,
    intensity_offset=1e-3,
    efficiency_ratio=0.95,
    dark_count_spread=1e-6,
    angle_tolerance=0.03,
    infidelity=1e-6,
)
ROWS = dict(
    intensity=[0.6, 0.2, 0.0002],
    probability=[0.7, 0.2, 0.1],
    z_detections=[1358123, 129656, 259],
    z_errors=[7668, 732, 1],
    x_detections=[16767, 1600, 3],
    x_errors=[92, 10, 1],
)


def plan(**ranges):
    return qdds.plan_key(protocols.active_decoy_bb84(**LINK | ranges), 1e10, alpha=1.0002)


@pytest.mark.parametrize(
    ("options", "least", "most"),
    [
        (dict(alpha=1.0012, intensity_tolerance=0.03), 3.126562e-4, 3.126621e-4),
        (dict(alpha=1.0013, efficiency_ratio=0.9), 3.119191e-4, 3.49591e-4),
        (
            dict(alpha=1.0013, efficiency_ratio=0.95, intensity_tolerance=0.05),
            2.69203e-4,
            2.84718e-4,
        ),
    ],
)
def test_reference_values_from_another_construction_and_from_attacks(options, least, most):
    found = qdds.plan_from_counts(
        pd.DataFrame(ROWS), 2e9, p_z=0.9, **{"receiver": "active"} | options
    )
    assert 0.995 * least <= found.entropy <= most * (1 + 1e-6) and qdds.verify(found)


@pytest.mark.skipif(not LABORATORIES.exists(), reason="needs the laboratories' files")
def test_every_reference_table_and_a_measured_run():
    for case in json.loads((LABORATORIES / "references.json").read_text())["tables"]:
        found = qdds.plan_from_counts(pd.DataFrame(case["table"]), **case["options"])
        assert 0.995 * case["at_least"] <= found.entropy <= case["at_most"] * (1 + 1e-6)
        assert qdds.verify(found)
    key = qdds.key_length(LABORATORIES / "t12_50km.csv", 1404047149, intensity_tolerance=0.03)
    assert 1.06e9 <= key.length == qdds.verify(key.certificate).length <= 1.135e9


def test_ideal_tolerances_are_none():
    ideal = dict.fromkeys(SOME, 0) | {"efficiency_ratio": 1}
    assert plan(**ideal).certificate.content == plan().certificate.content
    assert "tolerances    none" in repr(plan())


@pytest.mark.parametrize("name", SOME)
def test_the_key_starts_at_the_ideal_one_and_falls(name):
    ideal = float(name == "efficiency_ratio")
    plans = [plan(**{name: ideal + by * (SOME[name] - ideal)}) for by in (0, 1e-7, 0.3, 1, 3)]
    rates = [each.lower for each in plans]
    assert rates[1] == pytest.approx(rates[0], rel=2e-4) and rates[1] <= plans[0].upper
    assert rates[1] > rates[2] > rates[3] > rates[4]
    assert all(map(qdds.verify, plans)) and f"{name} = " in repr(plans[3])
    assert f"{name} = " in qdds.verify(plans[3]).statement


@pytest.mark.parametrize("error", [0, 0.01, 0.04])
def test_two_degrees_keep_95_percent_of_what_the_worst_mixture_allows(error, monkeypatch):
    turned = plan(error=error, angle_tolerance=math.radians(2))

    def ends_alone(*arguments):
        return corners_of(*arguments)._replace(opposite=None, bulge=0.0)

    monkeypatch.setattr("qdds.qkd.tradeoff.programme.corners_of", ends_alone)
    mixture = plan(error=error, angle_tolerance=math.radians(2)).upper
    assert 0.95 * mixture < turned.rate < mixture < plan(error=error).lower and qdds.verify(turned)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(
    st.sets(st.sampled_from(sorted(set(SOME) - {"angle_tolerance"})), min_size=1),
    st.floats(0, 45),
    st.floats(0.3, 0.95),
    st.sampled_from([0, 1e-6]),
    st.floats(7, 14),
)
def test_any_plan_verifies_and_is_nearly_the_best(names, loss_db, p_z, dark_count, digits):
    link = dict(loss_db=loss_db, p_z=p_z, dark_count=dark_count, error=1e4 * dark_count)
    problem = protocols.active_decoy_bb84(**link, **{name: SOME[name] for name in names})
    found = qdds.plan_key(problem, 10**digits)
    assert qdds.verify(found) and found.upper - found.lower < 1e-3 * found.programme.key_frequency
    assert found.rate <= qdds.key_rate(protocols.active_decoy_bb84(**link)).rate


@pytest.mark.parametrize("name", SOME)
@pytest.mark.parametrize("protocol", [protocols.active_decoy_bb84, protocols.decoy_bb84])
def test_asymptotic_rates(protocol, name):
    link = dict(loss_db=15, dark_count=1e-5, p_z=0.8, photon_cutoff=4)
    ideal, result = (qdds.key_rate(protocol(**link, **own)) for own in ({}, {name: SOME[name]}))
    assert 0.6 * ideal.rate < result.rate < ideal.rate and result.upper < result.rate * (1 + 2e-3)
    assert qdds.verify(result.certificate) and name in repr(result)


@pytest.mark.parametrize("name", sorted(set(SOME) - {"efficiency_ratio", "dark_count_spread"}))
def test_two_senders(name):
    link = dict(loss_db=2, error=0.01, dark_count=1e-6, photon_cutoff=4)
    ideal = qdds.key_rate(protocols.decoy_mdi_bb84(**link, exact_yields=True))
    result = qdds.key_rate(protocols.decoy_mdi_bb84(**link, **{name: SOME[name]}))
    assert 0 < result.rate < ideal.rate and qdds.verify(result.certificate)


@pytest.mark.parametrize("tests", [{}, {"probabilities": (0.6, 0.3, 0.1)}, {"p_z": 0.8}])
def test_two_senders_with_a_tiny_tolerance_have_about_the_rate_with_none(tests):
    link = dict(loss_db=2, error=0.01, dark_count=1e-6, photon_cutoff=5) | tests
    rates = [qdds.key_rate(protocols.decoy_mdi_bb84(**link, infidelity=e)).rate for e in (0, 1e-12)]
    assert rates[1] == pytest.approx(rates[0], rel=0.01)


def qubits(bob, **parts):
    return qdds.Protocol(
        states=devices.BB84_STATES,
        bob=bob,
        alice_announces="ZZXX",
        bob_announces=["Z", "Z", "none", "X", "X", "none"],
        keep=[("Z", "Z")],
        key=[0, 1, 0, 1],
        **parts,
    )


def lossy(protocol, kept):
    kraus = [
        kept**0.5 * np.eye(3, 2),
        *((1 - kept) ** 0.5 * np.outer([0, 0, 1], e) for e in np.eye(2)),
    ]
    return protocol.statistics(channel=kraus)


def test_the_corners_of_many_intensities_are_all_settled():
    intensities, link = np.geomspace(0.6, 1e-3, 7), {"dark_count": 1e-6, "error": 0.01}
    problem = protocols.active_decoy_bb84(
        20, intensities, [1 / 7] * 7, intensity_tolerance=0.02, **link
    )
    result = qdds.key_rate(problem)
    assert 0 <= result.upper - result.lower < 1e-5 * result.lower
    assert qdds.verify(result.certificate)


@pytest.mark.parametrize(("leakage", "kept"), [(1e-4, 1), (1e-4, 0.1), (1e-6, 1e-3)])
def test_an_infidelity_lies_between_a_trojan_horse_and_the_quantum_coin(leakage, kept):
    protocol, infidelity = qubits(devices.bb84_receiver("active")), -math.expm1(-leakage)
    ranges = qdds.Tolerances(infidelity=infidelity)
    result = qdds.key_rate(protocol.problem(lossy(protocol, kept), tolerances=ranges))
    # Either basis's entangled state is within asin √ε of the ideal one.
    imbalance = infidelity / kept
    phase = 4 * imbalance * (1 - imbalance)
    coin = kept / 4 * (1 + phase * math.log2(phase) + (1 - phase) * math.log2(1 - phase))
    trojan = qdds.key_rate(protocols.trojan_bb84(leakage, -10 * math.log10(kept)))
    assert coin * (1 - 1e-4) <= result.rate <= trojan.upper and qdds.verify(result.certificate)


def test_a_protocol_of_one_s_own_with_flags(tmp_path):
    bob = devices.flag_states(devices.bb84_povm(0.7), [1, 0.9, 0.8, 1], 1e-6)
    protocol = qdds.Protocol(
        states=devices.BB84_STATES,
        bob=bob,
        alice_announces="ZZXX",
        bob_announces=[*"ZZXX", "several", "none"],
        keep=[("Z", "Z")],
        key=[0, 1, 0, 1],
    )
    decoy = qdds.Decoy([0.5, 0.1], [0.8, 0.2], photon_cutoff=3)
    tables, rates = devices.Link(10, misalignment=0.05).tables(protocol, decoy), []
    for names in (
        (),
        ("efficiency_ratio",),
        ("efficiency_ratio", "dark_count_spread", "infidelity"),
    ):
        ranges = qdds.Tolerances(**{name: SOME[name] for name in names})
        problem = protocol.problem(tables, decoy=decoy, tolerances=ranges)
        found = qdds.plan_key(problem, 1e9, alpha=1.0005, test_fraction=0)
        found.save(tmp_path / "plan.json")
        assert qdds.load_plan(tmp_path / "plan.json").tolerances == ranges
        rates.append(found.rate)
    assert rates[0] > rates[1] > rates[2] > 0.7 * rates[0]


@pytest.mark.parametrize("more", [{}, {"angle_tolerance": 0.03}])
def test_intensities_by_state(more):
    protocol, means = qubits(devices.bb84_receiver("active")), [[0.6, 0.55, 0.62, 0.5], [0.1] * 4]
    decoy = qdds.Decoy(means, [0.8, 0.2], photon_cutoff=3)
    hit = -np.expm1(-0.1 * np.array(means))[..., None]
    tables, rates = hit * lossy(protocol, 1) + (1 - hit) * lossy(protocol, 0), []
    for ranges in (qdds.Tolerances(), qdds.Tolerances([0.02, 0], **more)):
        problem = protocol.problem(tables, decoy=decoy, tolerances=ranges)
        found = qdds.plan_key(problem, 1e9, alpha=1.001, test_fraction=0)
        assert qdds.verify(found) and found.lower > 0.99 * found.upper
        rates.append(found.rate)
    assert 0.85 * rates[0] < rates[1] < rates[0]


def test_tuning_and_scans_take_them():
    frame = qdds.scan(
        protocols.active_decoy_bb84,
        over={"intensity_tolerance": [0, 0.05]},
        fixed=LINK | {"signals": 1e9},
        optimize="auto",
    )
    untuned = qdds.plan_key(protocols.active_decoy_bb84(**LINK, intensity_tolerance=0.05), 1e9)
    assert frame.rate[0] > frame.rate[1] > 1.05 * untuned.rate


@pytest.mark.parametrize("ranges", [{"intensity_tolerance": 1}, {"efficiency_ratio": 1e-3}] + [
    {"angle_tolerance": 3}, {"infidelity": 1}, {"dark_count_spread": 1}, {"intensity_offset": 100}
])  # fmt: skip
def test_ranges_that_leave_no_key(ranges):
    found = plan(**ranges)
    assert found.length == 0 and qdds.verify(found)
    assert pickle.loads(pickle.dumps(found)).tolerances == found.tolerances


@pytest.mark.parametrize(
    ("name", "value"),
    [(name, bad) for name in SOME for bad in (-1e-3, math.nan, "3%", 200)]
    + [("efficiency_ratio", 0), ("efficiency_ratio", 1.1), ("intensity_tolerance", [0.1, 0.2])]
    + [("intensity_offset", []), ("infidelity", [0.1, 0.1, 0.1])],
)
def test_bad_values_are_named(name, value):
    with pytest.raises(qdds.InputError, match=name):
        plan(**{name: value})


def test_what_a_protocol_cannot_honour_is_named():
    receiver = devices.bb84_receiver("active")
    plain = qubits(receiver.povm, bob_chooses="ZZZXXX")
    mixed = qubits(receiver, side_channel=[np.eye(2) / 2] * 4)
    joint = qubits(receiver, constraints=[(np.diag([1, 0, 0, 0, 0, 0]), 0, 1)])
    cases = [(plain, "efficiency_ratio"), (plain, "intensity_offset"), (mixed, "infidelity")]
    for protocol, name in [*cases, (joint, "angle_tolerance")]:
        with pytest.raises(qdds.InputError, match=f"{name} can't be honoured"):
            protocol.problem(lossy(protocol, 0.5), tolerances=qdds.Tolerances(**{name: SOME[name]}))
    with pytest.raises(qdds.InputError, match="infidelity can't be honoured"):
        protocols.decoy_bb84(10, exact_yields=True, infidelity=1e-6)
    with pytest.raises(qdds.InputError, match="dark_count_spread can't be honoured"):
        plan(dark_count=0.02, dark_count_spread=1e-3)
    with pytest.raises(qdds.InputError, match="corners"):
        qdds.key_rate(protocols.decoy_bb84(10, np.linspace(0.6, 0.1, 13), intensity_offset=1e-3))


@pytest.mark.parametrize("name", SOME)
def test_a_certificate_does_not_stretch_to_a_wider_range(name):
    content = copy.deepcopy(plan(**{name: SOME[name]}).certificate.content)
    ideal = float(name == "efficiency_ratio")
    content["problem"]["experiment"]["tolerances"][name] = ideal + 1.02 * (SOME[name] - ideal)
    content["problem_sha256"] = fingerprint(content["problem"])
    assert not qdds.verify(content)


def test_a_certificate_may_not_leave_out_a_corner_or_lean_on_a_leak():
    honest = plan(intensity_tolerance=0.03, infidelity=1e-6).certificate.content
    short, leaning, unknown = (copy.deepcopy(honest) for _ in range(3))
    short["proof"]["corners"][1][0].pop()
    leaning["proof"]["Y"][1]["re"][2][3] = leaning["proof"]["Y"][1]["re"][3][2] = 1e-30
    unknown["problem"]["experiment"]["tolerances"]["jitter"] = 0.1
    unknown["problem_sha256"] = fingerprint(unknown["problem"])
    assert "overlaps" in qdds.verify(leaning).reason
    for content in (short, unknown):
        with pytest.raises(qdds.InputError, match="malformed"):
            qdds.verify(content)
