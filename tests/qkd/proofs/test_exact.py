"""What a verdict names is what was proved, however near to it the file's kets are."""

import copy
import math

import numpy as np
import pytest
from flint import acb_mat

import qdds
from qdds import protocols
from qdds.qkd.devices.bb84 import BB84_STATES, bb84_receiver
from qdds.qkd.proofs import exact, files
from qdds.qkd.proofs.balls import precision
from qdds.qkd.proofs.settings import Settings, settings_of
from tests.qkd.lengths.test_forgeries import mended, reason

P, TESTS, SIGNALS = 0.9, 0.5, 10**17
SHARES = [P, P, 1 - P, 1 - P]


def unit(value, side):
    return {"re": (value * np.eye(side)).tolist()}


def noisy_run(party, noise, beta):
    """Eve measures every pulse in Z, so there is no key. But the kets add errors that she can't.

    Errors in Z score very low, and so all other symbols may score nearly noise/β.
    """
    states = [[ket] for ket in BB84_STATES.tolist()]
    povm = [
        [[*(math.sqrt(q) * ket).tolist(), 0]] for ket, q in zip(BB84_STATES, SHARES, strict=True)
    ]
    povm.append([[0, 0, 1]])
    for at in (0, 1):
        if party == "bob":
            povm[at] += unit(math.sqrt(noise), 3)["re"]
        else:
            states[at] += unit(math.sqrt(noise), 2)["re"]
    experiment = {
        "alice": {"states": [{"re": s} for s in states], "probabilities": [q / 2 for q in SHARES]},
        "bob": {"povm": [{"re": rows} for rows in povm], "choices": [list(range(5))]},
        "announcements": [
            {"labels": "('Z', 'Z')", "key_values": [{"alice": [x], "bob": [0, 1]} for x in (0, 1)]}
        ],
        "laser": None,
        "flip": 0,
        "limits": [],
        "symbols": {
            "names": [*(["test", x, y] for x in range(4) for y in range(5)), ["key", "Z", "Z"]],
            "test_fraction": TESTS,
            "tested": [np.arange(20).reshape(4, 5).tolist()],
            "keyed": [[20]],
        },
    }
    scores = [0.8 * TESTS * P * noise / beta / math.log(2)] * 21
    scores[1] = scores[5] = -50 / beta
    scores[4:20:5] = [-1] * 4
    chances = [
        SHARES[x] / 2 * SHARES[y] * (TESTS * (x == y) if max(x, y) < 2 else 0.5) if y < 4 else 0
        for x in range(4)
        for y in range(5)
    ]
    counts = [str(round(SIGNALS * q)) for q in (*chances, P * P * (1 - TESTS))]
    plan = {"experiment": experiment, "alpha": 1 + beta, "scores": scores}
    plan |= {"secrecy": 0.1, "correctness": 1e-15}
    run = {"block": None, "table": 0, "counts": counts, "leaked_bits": 0}
    rows = sum(map(len, states[:2])) * sum(map(len, povm[:2]))
    proof = {"Y": [unit(-1e-6, 2)], "L": [[unit(0, rows)]], "M": [[unit(1e-9, rows)]]}
    return files.document(
        files.LENGTH,
        {"length": 10**14, "lengths": [10**14], "epsilon": 0.2},
        {"tables": [{"plan": plan, "grid_point": None}], "runs": [run]},
        {"tables": [proof | {"prices": [[]]}]},
    )


NAMED = {"receiver": "active", "p_z": P, "p_z_bob": P}


@pytest.mark.parametrize(
    ("party", "named"),
    [
        ("bob", {"settings": NAMED}),
        ("bob", {"detectors": {"receiver": "active", "p_z_bob": P}}),
        ("alice", {"settings": NAMED}),
    ],
)
def test_noise_within_the_match_to_standard_devices_gives_no_key(party, named):
    content = noisy_run(party, 4e-13, 2.0**-40)
    assert qdds.verify(content).length > 10**14  # That is true of the file's own devices.
    content["problem"]["tables"][0]["plan"]["experiment"].update(named)
    assert ("positive definite" if party == "bob" else "not those of BB84") in reason(content)


@pytest.mark.parametrize(("party", "noise"), [("bob", 1e-16), ("alice", 1e-16)])
def test_no_match_would_be_close_enough(party, noise):
    content = noisy_run(party, noise, 2.0**-52)
    experiment = content["problem"]["tables"][0]["plan"]["experiment"]
    if party == "bob":
        assert qdds.verify(content)
        experiment["settings"] = NAMED
    assert "positive definite" in reason(content)


def test_a_bias_within_the_match_gives_no_key():
    """With p_z = 1 no state of X is sent, so their absence is no evidence."""
    content = noisy_run("bob", 0, 2.0**-40)
    plan = content["problem"]["tables"][0]["plan"]
    plan["experiment"]["alice"]["probabilities"] = [0.5, 0.5, 4e-13, 4e-13]
    plan["scores"] = [0.3] * 10 + [-50 * 2.0**40] * 10 + [0.3]
    content["problem"]["runs"][0]["counts"][10:20] = [0] * 10
    content["proof"]["tables"][0]["Y"] = [unit(-1e-6, 2)]
    assert qdds.verify(mended(content))
    plan["experiment"]["settings"] = NAMED | {"p_z": 1}
    assert "positive definite" in reason(content)


@pytest.mark.parametrize("p", [0.3, 0.5, 0.9, 1.0])
@pytest.mark.parametrize("outcomes", ["HV-DA-", "HVDA-", "HVDA-+"])
def test_any_rows_are_made_into_the_exact_operator(p, outcomes):
    receiver, rng = "active" if outcomes == "HV-DA-" else "passive", np.random.default_rng(0)
    expected = bb84_receiver(receiver, p, "+" in outcomes).povm
    operators = exact.povm(Settings(receiver, p, p, outcomes, False))
    for operator, element in zip(operators, expected, strict=True):
        kets = rng.normal(size=(5, 1, len(element), 2)) @ [1, 1j]
        with precision(128):
            rows = exact.rows_near([acb_mat(ket.tolist()) for ket in kets], operator)
        R = np.array([row.entries() for row in rows], complex)
        assert abs(R.conj().T @ R - element).max() < 1e-15


@pytest.mark.parametrize("p", [0.5 + 2**-53, 0.5 - 1e-14, 0.99999])
def test_a_splitter_may_be_nearly_even_or_nearly_a_mirror(p):
    problem = protocols.decoy_bb84(10, (0.5, 0.1), p_z=0.8, p_z_bob=p, photon_cutoff=2)
    assert qdds.verify(qdds.plan_key(problem, 1e10, alpha=1.0005))


@pytest.mark.parametrize("p", [0.7, 0.9973123456789124])
def test_settings_that_are_implied_keep_every_digit(p):
    problem = protocols.active_decoy_bb84(10, p_z=p, photon_cutoff=2)
    content = copy.deepcopy(qdds.plan_key(problem, 1e14, alpha=1 + 1e-6).certificate.content)
    del content["problem"]["experiment"]["settings"]
    assert settings_of(content["problem"]["experiment"]).p_z == p
    assert qdds.verify(mended(content))


def test_a_verdict_rounds_no_setting():
    content = noisy_run("bob", 0, 2.0**-10)
    content["problem"]["tables"][0]["plan"]["scores"] = [-1] * 21
    content["problem"]["tables"][0]["plan"]["experiment"]["settings"] = NAMED | {"p_z": P + 1e-13}
    content["claim"] |= {"length": 0, "lengths": [0]}
    assert f"p_z = {P + 1e-13}," in qdds.verify(mended(content)).statement
