"""Plans against reference values, closed forms and their own limits."""

import json
import math

import numpy as np
import pytest
from scipy import optimize, special

import qdds
from benchmarks.qics_plan import qics_plan
from qdds.qkd.devices.bb84 import PROJECTORS
from qdds.qkd.tradeoff import solve

protocols = qdds.protocols
LINK = {"dark_count": 6e-7, "error": 0.005, "f": 1.16}


def z_key(states, loss_db, depolarization, p_z, f):
    """BB84, or three of its states, with key from Z alone and a flag for loss."""
    weights = np.array([p_z, p_z, 1 - p_z, 1 - p_z])
    bob = np.zeros((5, 3, 3))
    bob[:4, :2, :2], bob[4, 2, 2] = weights[:, None, None] * PROJECTORS, 1
    priors = weights / 2 if states == 4 else np.array([p_z / 2, p_z / 2, 1 - p_z])
    protocol = qdds.Protocol(
        states=PROJECTORS[:states],
        probabilities=priors,
        bob=bob,
        alice_announces="ZZXX"[:states],
        bob_announces="ZZXX-",
        keep=[("Z", "Z")],
        key=[0, 1, 0, 1][:states],
    )
    eta, arriving = 10 ** (-loss_db / 10), np.zeros((states, 3, 3))
    arriving[:, :2, :2] = (1 - depolarization) * PROJECTORS[:states] + depolarization * np.eye(
        2
    ) / 2
    arriving = eta * arriving + (1 - eta) * bob[4]
    return protocol.problem(priors[:, None] * np.einsum("xij,yji->xy", arriving, bob), f)


def test_the_reference_plans(shared):
    for case in json.loads((shared / "finite_keys.json").read_text()):
        name, arguments, entropy = case["protocol"], case["arguments"], case["entropy"]
        if name in ("z_key_bb84", "three_state"):
            problem = z_key(4 if name == "z_key_bb84" else 3, **arguments)
        else:
            problem = getattr(protocols, name)(**arguments)
        plan = qdds.plan_key(problem, **case["plan"])
        assert case["at_least"] - 1e-4 * entropy <= plan.lower <= case["at_most"], case
        assert plan.upper >= case["at_least"] and qdds.verify(plan.certificate), case
        if "asymptotic" in case:
            assert abs(qdds.key_rate(problem).lower - case["asymptotic"]) < 1e-5 * entropy, case
        if "lim" in case:
            run = {name: case["plan"][name] for name in ("signals", "secrecy")}
            assert abs(qdds.lim_rate(**arguments, **run).rate - case["lim"]) < 1e-9 * entropy, case


@pytest.mark.parametrize("alpha", [1 + 1e-7, 1.001, 1.2, 1.9])
@pytest.mark.parametrize("loss_db", [0, 80])
def test_bb84_meets_its_closed_form(alpha, loss_db):
    """Eve chooses the yield and the phase error, and the entropy is 1 less a binary Rényi one."""
    eta, error, z, x = 10 ** (-loss_db / 10), 0.02, 0.64, 0.04
    beta, order = 1 - 1 / alpha, alpha / (2 * alpha - 1)

    def nats(shift):
        e = error * math.exp(shift)
        powers = e * math.expm1((order - 1) * math.log(e))
        powers += (1 - e) * math.expm1((order - 1) * math.log1p(-e))
        entropy = math.log(2) - math.log1p(powers) / (1 - order)
        misfit = -error * shift - (1 - error) * math.log1p((error - e) / (1 - error))
        return eta * (z * entropy - x * misfit / -beta)

    least = optimize.minimize_scalar(
        nats, bounds=(0, min(400 * beta, 3.2)), options={"xatol": 1e-13}
    )
    plan = qdds.plan_key(z_key(4, loss_db, 2 * error, 0.8, 1), 1e18, alpha=alpha, test_fraction=0)
    assert plan.entropy == pytest.approx(least.fun / math.log(2), rel=1e-6)


def test_a_plan_agrees_with_the_sandwiched_programme_in_qics():
    problem, choices = protocols.b92(1.4, 0.01), {"alpha": 1.01, "test_fraction": 0.1}
    plan, peer = qdds.plan_key(problem, 1e9, **choices), qics_plan(problem, **choices)
    assert plan.entropy - 1e-6 <= peer.entropy <= plan.entropy + plan.upper - plan.lower + 1e-6


@pytest.mark.parametrize(
    "problem",
    [
        protocols.active_decoy_bb84(10, **LINK),
        protocols.bb84_lossy(5, depolarization=0.03, misalignment=0.05),
        protocols.b92(1.4, depolarization=0.01),
        protocols.mdi_bb84(3, depolarization=0.02),
    ],
    ids=["active_decoy_bb84", "bb84_lossy", "b92", "mdi_bb84"],
)
def test_the_rate_grows_with_the_run_towards_the_asymptotic_one(problem):
    rates = [qdds.plan_key(problem, 10.0**digits).rate for digits in range(4, 19, 2)]
    assert rates == sorted(rates)
    assert 1 - 1e-3 < rates[-1] / qdds.key_rate(problem).upper <= 1


def test_passive_decoys_give_key_from_a_short_run():
    problem = protocols.decoy_bb84(20, dark_count=1e-7, misalignment=0.1)
    plan = qdds.plan_key(problem, 1e8)
    assert plan.length > 1e4 and qdds.verify(plan.certificate)


@pytest.mark.parametrize(
    ("noise", "p_z", "signals"), [(0.03, 0.5, 1e7), (0, 0.9, 1e5), (0, 0.9, 1e8)]
)
def test_the_chosen_order_and_test_fraction_beat_their_neighbours(noise, p_z, signals):
    problem = protocols.bb84_lossy(10, depolarization=noise, p_z=p_z)
    best = qdds.plan_key(problem, signals)
    for order, tests in [(0.8, 1), (1.25, 1), (1, 0.8), (1, 1.25)]:
        choices = {
            "alpha": 1 + order * (best.alpha - 1),
            "test_fraction": tests * best.test_fraction,
        }
        assert qdds.plan_key(problem, signals, **choices).upper < best.lower


@pytest.mark.parametrize("abort", [0.2, 1e-3])
def test_honest_runs_reach_the_guaranteed_length(abort):
    plan = qdds.plan_key(protocols.active_decoy_bb84(20, **LINK), 1e8)
    counts = np.random.default_rng(5).multinomial(10**8, list(plan.frequencies.values()), 20_000)
    lengths = counts @ list(plan.scores.values()) - (plan.entropy - plan.lower) * plan.signals
    assert np.mean(lengths < plan.guaranteed(abort)) <= abort
    deviations = (plan.length - plan.guaranteed(abort)) / lengths.std()
    assert deviations == pytest.approx(math.sqrt(-2 * math.log(abort)), rel=0.1)


def test_the_length_is_the_formula_on_the_expected_counts():
    plan = qdds.plan_key(protocols.active_decoy_bb84(15, **LINK), 1e9, secrecy=1e-12)
    scored = 1e9 * sum(plan.frequencies[name] * score for name, score in plan.scores.items())
    bits = scored - 1e9 * plan.leak - 50 - math.log2(1e12) * plan.alpha / (plan.alpha - 1) + 2
    assert 0 <= bits - plan.length < 1.01
    assert set(plan.scores) == {"other"} | {
        (kind, k) for kind in ("key", "right", "wrong") for k in range(3)
    }


@pytest.mark.parametrize(("signals", "error"), [(1, 0.01), (1e3, 0.01), (1e12, 0.2), (1e12, 0.5)])
def test_a_link_with_no_key_gives_length_0(signals, error):
    plan = qdds.plan_key(protocols.active_decoy_bb84(30, error=error), signals)
    assert plan.lower < 0 == plan.rate == plan.length == plan.guaranteed()
    assert qdds.verify(plan.certificate)


@pytest.mark.parametrize("name", ["bb84_lossy", "active_decoy_bb84", "decoy_bb84", "mdi_bb84"])
def test_a_stray_count_does_not_void_a_noiseless_run(name):
    plan = qdds.plan_key(getattr(protocols, name)(10), 1e9)
    assert min(plan.scores.values()) > -0.01 * plan.length
    assert qdds.verify(plan.certificate)


@pytest.mark.parametrize("steps", [0, 1, 3, 6])
@pytest.mark.parametrize("name", ["bb84_lossy", "active_decoy_bb84"])
def test_a_failed_solve_only_shortens_the_key(name, steps, monkeypatch):
    problem = getattr(protocols, name)(20)
    choices = {"alpha": 1.001, "test_fraction": 0.1 * (name == "bb84_lossy")}
    best = qdds.plan_key(problem, 1e9, **choices)

    def cut_short(problem, tol, effort):
        solution = qdds.solve(problem, tol, max_iterations=max(steps, 1), presolve=effort != "none")
        solution.y[0][:] *= 1 if steps else np.nan
        return solution

    monkeypatch.setattr(solve, "solve_scaled", cut_short)
    plan = qdds.plan_key(problem, 1e9, **choices)
    assert plan.lower < best.lower <= plan.upper and qdds.verify(plan.certificate)


def test_frequencies_that_no_attack_gives_are_refused():
    protocol = protocols.b92(0.5).protocol
    perfect = protocol.statistics(channel=[np.eye(2)])
    conclusive = perfect * (perfect[::-1] < 1e-12)
    with pytest.raises(qdds.InfeasibleError, match="no attack"):
        qdds.plan_key(protocol.problem(conclusive / conclusive.sum()), 1e9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"problem": protocols.bb84(0.01)}, "no experiment"),
        ({"problem": "bb84"}, "KeyRateProblem"),
        *(({"alpha": alpha}, "alpha") for alpha in (1, 2, 0.5, math.nan, "1.1")),
        *(({"signals": signals}, "signals") for signals in (0, -1, 0.5, math.inf, None)),
        *(({"secrecy": value}, "secrecy") for value in (0, 1)),
        ({"correctness": 0}, "correctness"),
        ({"test_fraction": 1}, "test_fraction"),
        ({"problem": protocols.active_decoy_bb84(10), "test_fraction": 0.1}, "p_z sets"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(qdds.InputError, match=message):
        qdds.plan_key(**{"problem": protocols.bb84_lossy(10), "signals": 1e9} | arguments)


def test_probabilities_must_sum_to_1():
    with pytest.raises(qdds.InputError, match="probabilities"):
        protocols.active_decoy_bb84(10, probabilities=(0.7, 0.2, 0.2))


def test_lims_formula_tends_to_the_rate_of_ideal_decoys():
    eta, mu, error = 0.01, 0.5, 0.01
    settings = {"intensities": (mu, 1e-4, 0), "probabilities": (0.98, 0.01, 0.01), "p_z": 0.5}
    entropy = (special.entr(error) + special.entr(1 - error)) / math.log(2)
    ideal = 0.98 / 4 * (eta * mu * math.exp(-mu) * (1 - entropy) + math.expm1(-eta * mu) * entropy)
    found = qdds.lim_rate(20, 1e30, error=error, **settings).rate
    assert found == pytest.approx(ideal, rel=0.01)
    with pytest.raises(qdds.InputError, match="three"):
        qdds.lim_rate(20, 1e9, intensities=(0.5, 0.1), probabilities=(0.5, 0.5))
