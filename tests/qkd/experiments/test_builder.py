"""The protocol builder, and its decoys and its intervals."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize, stats

import qdds
from qdds.qkd.devices.bb84 import PROJECTORS, qubit_povm
from qdds.qkd.experiments.intervals import binomial_intervals

KETS = np.array([[1, 0], [0, 1], [0.5**0.5, 0.5**0.5], [0.5**0.5, -(0.5**0.5)]])
BB84 = {"bob": PROJECTORS / 2, "alice_announces": "ZZXX", "bob_announces": "ZZXX", "key": "0101"}


def entropy(matrix):
    values = np.linalg.eigvalsh(matrix)
    return -sum(value * math.log2(value) for value in values if value > 1e-300)


def h(p):
    return entropy(np.diag([p, 1 - p]))


def isometry(random, rows, columns):
    return np.linalg.qr(random.normal(size=(rows, columns, 2)) @ [1, 1j])[0]


def random_povm(random, outcomes, side):
    rows = isometry(random, outcomes, side)
    return rows.conj()[:, :, None] * rows[:, None]


@pytest.mark.parametrize(
    "alice",
    [
        {"states": KETS},
        {"states": PROJECTORS},
        {"alice": qubit_povm(0.5), "marginal": np.eye(2) / 2},
    ],
)
@pytest.mark.parametrize("key_from", ["alice", "bob"])
def test_every_description_of_bb84_gives_its_rate(alice, key_from):
    protocol = qdds.Protocol(**alice, **BB84, key_from=key_from)
    table = protocol.statistics(channel=qdds.channels.depolarizing(0.1))
    result = qdds.key_rate(protocol.problem(table, f=1.2))
    assert result.lower == pytest.approx((1 - 2.2 * h(0.05)) / 2, abs=1e-7)


def test_entangled_state_and_qutip_objects():
    import qutip

    povm = [qutip.Qobj(element) for element in PROJECTORS / 2]
    protocol = qdds.Protocol(alice=povm, **BB84 | {"bob": povm})
    table = protocol.statistics(state=qutip.bell_state("00"))
    assert np.count_nonzero(table == 0) == 4
    assert qdds.key_rate(protocol.problem(table)).lower == pytest.approx(0.5, abs=1e-7)
    counted = qdds.key_rate(protocol.problem_from_counts(1e8 * table, 1))
    assert 0.499 < counted.lower < 0.5


@given(st.integers(0, 10**6), st.sampled_from([(2, 2), (2, 3), (3, 3), (4, 2)]), st.booleans())
def test_entropy_is_that_of_the_attack_simulated_directly(seed, sizes, mixed):
    """Eve holds the channel's environment. Her uncertainty follows with no source replacement."""
    random, (count, side) = np.random.default_rng(seed), sizes
    signals = [
        isometry(random, 2 * side if mixed else side, 1).reshape(side, -1) for _ in range(count)
    ]
    signals = [signal @ signal.conj().T for signal in signals]
    priors, bob = random.dirichlet([5] * count), random_povm(random, 4, 2)
    kraus = isometry(random, 6, side).reshape(3, 2, side)
    protocol = qdds.Protocol(
        states=signals,
        probabilities=priors,
        bob=bob,
        bob_announces="aabc",
        keep=lambda _, b: b != "c",
        key=lambda x, _, b: x % 2 if b == "a" else int(x > 0),
    )
    # eve[x, y] is her unnormalised state when Alice sent x and Bob saw y.
    eve = np.einsum("x,yba,kai,xij,lbj->xykl", priors, bob, kraus, signals, kraus.conj())
    table = protocol.statistics(channel=kraus)
    assert table == pytest.approx(np.einsum("xykk->xy", eve).real, abs=1e-14)

    attack = leak = 0
    for outcomes, key in (([0, 1], np.arange(count) % 2), ([2], np.arange(count) > 0)):
        given_key = [eve[key == k][:, outcomes].sum(axis=(0, 1)) for k in (0, 1)]
        attack += sum(map(entropy, given_key)) - entropy(sum(given_key))
        joint = np.array([table[key == k][:, outcomes].sum(axis=0) for k in (0, 1)])
        leak += entropy(np.diag(joint.ravel())) - entropy(np.diag(joint.sum(axis=0)))
    assert protocol.leak(table) == pytest.approx(leak, abs=1e-12)

    branches = (protocol.amplitudes @ kraus.transpose(0, 2, 1)).reshape(3, -1)
    state = branches.T @ branches.conj()
    output = sum(K @ state @ K.conj().T for K in protocol.kraus)
    pinched = sum(P @ output @ P for P in protocol.key_projectors)
    assert entropy(pinched) - entropy(output) == pytest.approx(attack, abs=1e-10)
    problem = protocol.problem(table)
    assert np.einsum("kij,ji->k", problem.operators, state) == pytest.approx(problem.low, abs=1e-12)


def test_a_source_always_fixes_alices_marginal():
    kets = [[1, 0], [0.6, 0.8j]]
    protocol = qdds.Protocol(states=kets, bob=PROJECTORS / 2, key=[0, 1])
    table = protocol.statistics(channel=qdds.channels.depolarizing(0.1))
    for problem in (
        protocol.problem(table),
        protocol.problem_from_counts(1e6 * table),
    ):
        state = np.asarray(qdds.key_rate(problem).state).reshape(2, 2, 2, 2)
        marginal = np.abs(np.einsum("ibjb->ij", state))
        assert marginal == pytest.approx(np.array([[0.5, 0.3], [0.3, 0.5]]), abs=1e-6)


def test_statistics_keep_tiny_probabilities_and_exact_zeros():
    bob = [linalg.block_diag(element, 0) for element in PROJECTORS / 2] + [np.diag([0, 0, 1])]
    protocol = qdds.Protocol(states=KETS, **BB84 | {"bob": bob, "bob_announces": "ZZXX-"})
    channel = [1e-7 * np.eye(3, 2), *(np.outer([0, 0, 1], ket) for ket in np.eye(2))]
    expected = 1e-14 / 8 * np.einsum("xij,yij->xy", PROJECTORS, PROJECTORS)
    assert protocol.statistics(channel=channel)[:, :4] == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bob": PROJECTORS}, "bob: the POVM does not sum to the identity"),
        ({"bob": [np.diag([2, 1]), np.diag([-1, 0])]}, r"bob\[1\] is not positive"),
        ({"states": 2 * KETS}, r"states\[0\]"),
        ({"states": [[1, 0], [1, 0, 0]]}, "same dimension"),
        ({"probabilities": [0.5] * 4}, "sum to 1"),
        ({"alice": PROJECTORS / 2}, "either states"),
        ({"key": [0, 1]}, "key needs 4"),
        ({"bob_announces": "zzxx"}, "no round"),
        ({"keep": [("Z", "Y")]}, "not one of the announced pairs"),
        ({"key_from": "eve"}, "key_from"),
    ],
)
def test_bad_descriptions(change, message):
    with pytest.raises(qdds.InputError, match=message):
        qdds.Protocol(**{"states": KETS} | BB84 | change)


@given(st.integers(0, 10**6), st.sampled_from([10**4, 10**6, 10**10]), st.booleans())
def test_counts_never_give_more_than_the_true_rate(seed, rounds, has_source):
    alice = {"states": KETS} if has_source else {"alice": PROJECTORS / 2}
    protocol = qdds.Protocol(**alice, **BB84, keep=[("Z", "Z")])
    table = linalg.block_diag([[0.9, -0.9], [-0.9, 0.9]], [[1, -1], [-1, 1]]) + 1
    counts = np.random.default_rng(seed).multinomial(rounds, table.ravel() / 16).reshape(4, 4)
    problem = protocol.problem_from_counts(counts)
    assert problem.leak > h(0.05) / 4
    assert qdds.key_rate(problem).lower < (1 - h(0.05)) / 4


def test_the_leak_follows_the_source_and_not_the_test_rounds():
    even = qdds.Protocol(states=KETS, **BB84).statistics(channel=qdds.channels.depolarizing(0.24))
    biased = qdds.Protocol(
        states=KETS, probabilities=[0.45, 0.45, 0.05, 0.05], **BB84, keep=[("Z", "Z")]
    )
    result = qdds.key_rate(biased.problem_from_counts(1e14 * even, 1))
    assert result.lower == pytest.approx(0.45 * (1 - 2 * h(0.12)), abs=1e-4)


def test_decoy_analysis_refuses_two_senders():
    bob = [np.kron(element, np.eye(2)) / 2 for element in PROJECTORS]
    relay = qdds.Protocol(alice=PROJECTORS / 2, marginal=np.eye(4) / 4, **BB84 | {"bob": bob})
    with pytest.raises(qdds.InputError, match="one laser"):
        relay.problem(np.full((2, 4, 4), 1 / 16), decoy=qdds.Decoy([0.5, 0.1]))


def test_bad_data():
    protocol, table = qdds.Protocol(states=KETS, **BB84), np.full((4, 4), 1 / 16)
    decoy = qdds.Decoy([0.5, 0.1])
    for call, message in [
        (lambda: protocol.problem(4 * table), "joint probabilities"),
        (lambda: protocol.problem(table[:2]), "shape"),
        (lambda: protocol.problem(table, decoy=decoy), "intensity"),
        (lambda: protocol.problem_from_counts(-table), "not negative"),
        (lambda: protocol.problem_from_counts(0 * table), "never counted"),
        (lambda: protocol.statistics(channel=[np.eye(3)]), "dimension 2 to 2"),
        (lambda: protocol.statistics(channel=[np.eye(2) / 2]), "channel"),
    ]:
        with pytest.raises(qdds.InputError, match=message):
            call()


@given(
    st.integers(0, 10**6),
    st.sampled_from([(0.5,), (0.6, 0.2), (0.5, 0.1, 0), (0.4, 0.8, 0.1, 0.01)]),
    st.sampled_from([0, 1e-3, 0.1]),
    st.sampled_from([1, 3, 10]),
)
def test_decoy_bounds_match_another_lp_solver(seed, intensities, width, cutoff):
    yields = np.random.default_rng(seed).uniform(size=(40, 3)) ** [1, 4, 0.1]
    poisson = stats.poisson.pmf(np.arange(40), np.array(intensities)[:, None])
    low, high = poisson @ yields * (1 - width), np.minimum(poisson @ yields * (1 + width), 1)
    least, most = qdds.Decoy(intensities, photon_cutoff=cutoff).single_photon_yields(low, high)
    assert np.all((least <= yields[1]) & (yields[1] <= most))
    kept, tail = poisson[:, : cutoff + 1], poisson[:, cutoff + 1 :].sum(axis=1)
    for event in range(3):
        rows, limits = np.r_[kept, -kept], np.r_[high[:, event], tail - low[:, event]]
        for sign, bound in ((1, least), (-1, most)):
            c = sign * np.eye(cutoff + 1)[1]
            best = optimize.linprog(c, 1e4 * rows, 1e4 * limits, bounds=(0, 1))
            assert bound[event] == pytest.approx(sign * best.fun, abs=1e-6)


@pytest.mark.parametrize("eta", [1e-2, 1e-6, 1e-10])
def test_decoy_bounds_keep_their_accuracy_at_high_loss(eta):
    """With a vacuum and one weak decoy, the lower bound has a closed form."""
    mu, nu = 0.5, 0.1
    gains = -np.expm1(-eta * np.array([mu, nu, 0]))
    least, most = qdds.Decoy([mu, nu, 0], photon_cutoff=30).single_photon_yields(gains, gains)
    scaled = gains[1] * math.exp(nu) - gains[0] * math.exp(mu) * (nu / mu) ** 2
    assert least == pytest.approx(mu / (mu * nu - nu**2) * scaled, rel=1e-9, abs=0)
    assert least < eta < most < 1.11 * eta


@pytest.mark.parametrize("gains", [[1e-4, 1e-2, 1e-6], [0.9, 1e-3, 1e-4], [0, 0.1, 0]])
def test_gains_that_no_yields_fit(gains):
    with pytest.raises(qdds.InfeasibleError, match="intensities"):
        qdds.Decoy([0.5, 0.1, 0.001]).single_photon_yields(gains, gains)


@pytest.mark.parametrize("trials", [2500, 1e6, 2e9, 1e15])
@pytest.mark.parametrize("hits", [0, 1, 30, 999, 1000])
def test_binomial_tails_at_the_ends_of_the_interval(hits, trials):
    (low,), (high,) = binomial_intervals(np.array([float(hits)]), np.array([trials]), 2e-10)

    def at_most(count, p):
        p, term, total = mpmath.mpf(p), (1 - mpmath.mpf(p)) ** trials, 0
        for k in range(count + 1):
            total, term = total + term, term * (trials - k) / (k + 1) * p / (1 - p)
        return total

    with mpmath.workdps(50):
        assert 0.99e-10 < at_most(hits, high) <= 1e-10
        assert 0.99e-10 < 1 - at_most(hits - 1, low) <= 1e-10 if hits else low == 0


def test_binomial_intervals_of_extreme_counts():
    counts, trials = np.array([0, 50, 4e12]), np.array([0, 50, 1e13])
    low, high = binomial_intervals(counts, trials, 6e-10)
    assert (low[0], high[0], high[1]) == (0, 1, 1)
    assert low[1] == pytest.approx(1e-10 ** (1 / 50), rel=1e-5)
    normal = stats.norm.isf(1e-10) * math.sqrt(0.24 / 1e13)
    assert normal < 0.4 - low[2] < 1.1 * normal
    assert normal < high[2] - 0.4 < 1.1 * normal
