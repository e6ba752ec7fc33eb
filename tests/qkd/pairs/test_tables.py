"""Tables of coincidences."""

import numpy as np
import pandas as pd
import pytest

import qdds
from qdds.cli import main
from qdds.protocols import bbm92
from tests.qkd.pairs.test_plans import h

LEAK = 30_000
SINGLET = [1, 0, 3, 2]


def draw(seed=0, p_z=0.5, coincidences=400_000):
    bits = 1 + np.kron(0.94 * np.eye(2), [[1, -1], [-1, 1]])
    shares = np.repeat([p_z, 1 - p_z], 2) / 2
    chances = (np.outer(shares, shares) * bits).ravel()
    return np.random.default_rng(seed).multinomial(coincidences, chances).reshape(4, 4)


def matrix(counts, **columns):
    return pd.DataFrame(counts, columns=list("HVDA")).assign(alice=list("HVDA"), **columns)


def sifted(counts):
    z, x = counts[:2, :2], counts[2:, 2:]
    seen = [z.sum(), x.sum()]
    errors = [z.sum() - z.trace(), x.sum() - x.trace()]
    return pd.DataFrame({"basis": ["Z", "X"], "coincidences": seen, "errors": errors})


@pytest.fixture(scope="module")
def plans():
    earlier = matrix(draw(1)[:, SINGLET])
    return {
        "grid": {"p_z": 0.5},
        "counts": {"plan": qdds.plan_from_counts(earlier, p_z=0.5, source="singlet")},
        "model": {"plan": qdds.plan_key(bbm92(10, 0.004, error=0.028), 1e10)},
    }


@pytest.mark.parametrize("scores", ["grid", "counts", "model"])
def test_a_singlet_s_table_and_its_relabelled_twin_give_one_length(plans, scores):
    counts, options = draw(), plans[scores]
    key = qdds.key_length(matrix(counts), LEAK, source="pairs", **options)
    twin = qdds.key_length(matrix(counts[:, SINGLET]), LEAK, source="singlet", **options)
    short = qdds.key_length(sifted(counts), LEAK, source="singlet", signals=400_000, **options)
    assert key.length == twin.length == short.length == qdds.verify(twin).length
    limit = counts[:2, :2].sum() * (1 - h(0.03)) - LEAK
    assert 0.88 * limit < key.length < limit
    assert "entangled pairs, in any state" in qdds.verify(key).statement


def test_uneven_bases_need_switches():
    table, options = matrix(draw(p_z=0.7)), {"source": "pairs", "p_z": 0.7}
    assert qdds.key_length(table, receiver="active", **options).length > 100_000
    for function in (qdds.key_length, qdds.plan_from_counts, qdds.problem_from_counts):
        for receiver in (None, "passive"):
            with pytest.raises(qdds.InputError, match="Uneven splitters are not covered"):
                function(table, receiver=receiver, **options)
    with pytest.raises(qdds.InputError, match="Uneven splitters are not covered"):
        qdds.key_length(table, source="pairs", p_z=0.7, p_z_bob=0.5, receiver="passive")
    plan = qdds.plan_from_counts(matrix(draw(1, 0.7)), receiver="active", **options)
    with pytest.raises(qdds.InputError, match="receiver is passive, but the plan says active"):
        plan.key_length(table, receiver="passive")


def test_bases_that_the_counts_contradict_are_named():
    counts = draw(p_z=0.7)
    with pytest.raises(qdds.InputError, match=r"would fit p_z = 0\.(69|70)"):
        qdds.key_length(sifted(counts), source="pairs", p_z=0.5, signals=1e6)


@pytest.mark.parametrize(
    ("order", "source", "message"),
    [
        (SINGLET, "pairs", r"anticorrelated: 97.*state 'source = singlet'"),
        ([0, 1, 2, 3], "singlet", "unlike a singlet's.*state 'source = pairs'"),
        ([1, 0, 2, 3], "pairs", "Exchange Bob's labels H and V"),
        ([1, 0, 2, 3], "singlet", "Exchange Bob's labels D and A"),
    ],
)
def test_another_bell_state_gets_a_message(order, source, message):
    for function in (qdds.key_length, qdds.plan_from_counts, qdds.problem_from_counts):
        with pytest.raises(qdds.InputError, match=message):
            function(matrix(draw()[:, order]), source=source, p_z=0.5)


def test_anticorrelated_single_photons_get_a_reason_for_their_zero():
    table = matrix(draw()[:, SINGLET])
    key = qdds.key_length(table, source="single_photon", lossless=True, p_z=0.5)
    assert key.length == 0 and "source = singlet" in key.notes["labels"]
    with pytest.raises(qdds.InputError, match="'source = pairs' or 'source = singlet'"):
        qdds.key_length(table, p_z=0.5)


@pytest.mark.parametrize("name", qdds.Tolerances.__dataclass_fields__)
@pytest.mark.parametrize("scores", ["grid", "model"])
def test_a_tolerance_is_refused_by_name(plans, scores, name):
    with pytest.raises(qdds.InputError, match=f"{name} can't be honoured: a source of pairs"):
        qdds.key_length(matrix(draw()), source="pairs", **{name: 0.01}, **plans[scores])


def test_a_plan_for_one_source_does_not_score_another(plans):
    qubits = qdds.plan_key(qdds.protocols.bb84_lossy(0, 0.06), 4e5, alpha=1.01, test_fraction=0.1)
    laser = qdds.plan_key(qdds.protocols.active_decoy_bb84(10, p_z=0.5), 1e7, alpha=1.01)
    for plan, source in (
        (qubits, "pairs"),
        (laser, "singlet"),
        (plans["model"]["plan"], "single_photon"),
    ):
        counts = {name: round(q * plan.signals) for name, q in plan.frequencies.items()}
        for table in (counts, matrix(draw())):
            with pytest.raises(qdds.InputError, match="but the plan (says|has)|plan is not for"):
                plan.key_length(table, source=source)
    with pytest.raises(qdds.InputError, match="source is pairs, but the column 'intensity'"):
        qdds.key_length(matrix(draw(), intensity=0.1), source="pairs", p_z=0.5)


def test_the_signals_are_all_coincidences_or_more(plans):
    counts, plan = draw(), plans["model"]["plan"]
    with pytest.raises(qdds.InputError, match="signals must be given: the number of all coinc"):
        plan.key_length(sifted(counts), LEAK)
    with pytest.raises(qdds.InputError, match="accounts for 400,000 signals, not 300,000"):
        plan.key_length(matrix(counts), LEAK, signals=300_000)
    few, many = (plan.key_length(matrix(counts), LEAK, signals=n) for n in (None, 1e10))
    assert (few.signals, many.signals) == (400_000, 10**10)
    assert few.length - 20 < many.length < few.length
    with pytest.raises(qdds.InputError, match="can have no tolerance"):
        few.sensitivity()


def test_a_plan_does_not_score_the_counts_that_it_was_made_from(plans):
    with pytest.raises(qdds.InputError, match="made from these very counts"):
        plans["counts"]["plan"].key_length(matrix(draw(1)), LEAK)


def test_blocks_from_the_command_line(tmp_path, capsys):
    blocks = pd.concat(matrix(draw(at)[:, SINGLET], block=at) for at in range(3))
    table, proof = tmp_path / "pairs.csv", str(tmp_path / "proof.json")
    titles = "# source = singlet, p_z = 0.5, brightness = 0.02\n"
    table.write_text(titles + blocks.to_csv(index=False))
    assert main(["keylength", str(table), "--leaked-bits", "30000", "--certificate", proof]) == 0
    assert 140_000 < qdds.verify(proof).length < 152_000
    assert main(["keylength", str(table), "--source", "pairs"]) == 2
    assert "source is singlet, but the option says pairs" in capsys.readouterr().err


def test_the_asymptotic_rate_of_a_table():
    problem = qdds.problem_from_counts(matrix(draw(coincidences=10**12)), source="pairs", f=1)
    result = qdds.key_rate(problem)
    assert result.rate == pytest.approx((1 - 2 * h(0.03)) / 4, rel=1e-3)
    assert "Nothing is assumed of the source" in qdds.verify(result).statement


def test_the_source_cannot_choose_the_order_of_one_key_from_blocks():
    blocks = pd.concat(matrix(draw(at, 0.5, 400_000 + at), block=at) for at in range(3))
    options = {"source": "pairs", "p_z": 0.5}
    with pytest.raises(qdds.InputError, match="or else max_signals"):
        qdds.key_length(blocks, LEAK, one_key=True, **options)
    key = qdds.key_length(blocks, LEAK, one_key=True, max_signals=5e5, **options)
    assert qdds.verify(key).length == key.length > qdds.key_length(blocks, LEAK, **options).length


def test_slots_of_pairs():
    plan = qdds.plan_key([bbm92(loss, 0.004, error=0.028) for loss in (10, 12)], [1e10, 1e10])
    slots = pd.concat(matrix(draw(at)[:, SINGLET], slot=at) for at in range(2))
    key = plan.key_length(slots, 2 * LEAK, source="singlet")
    limit = key.raw_bits * (1 - h(0.03)) - 2 * LEAK
    assert 0.88 * limit < qdds.verify(key).length == key.length < limit
    with pytest.raises(qdds.InputError, match="state 'source = singlet'"):
        plan.key_length(slots, 2 * LEAK)


def test_rounds_with_no_coincidence_may_be_listed_too():
    counts, options = draw(), {"source": "singlet", "p_z": 0.5}
    table = matrix(counts[:, SINGLET], none=10**7, cross_clicks=40)
    key = qdds.key_length(table, LEAK, **options)
    plain = qdds.key_length(matrix(counts[:, SINGLET]), LEAK, **options)
    assert key.signals == 40_400_160 and qdds.verify(key)
    assert key.length == pytest.approx(plain.length, rel=0.01)


@pytest.mark.parametrize(
    ("title", "message"),
    [
        ("receiver_alice = passive, receiver = active", "may or may not be the setting receiver"),
        ("receiver_bob = active", "describes both parties"),
        ("Bob: receiver = active", "describes both parties"),
        ("receiver = active\n# Alice has a passive splitter", "describes both parties"),
        ("test_fraction = 0.1", "makes key from all of Z"),
        ("10% of Z disclosed", "bits were disclosed"),
        ("accidental coincidences were subtracted", "needs raw counts"),
    ],
)
def test_titles_that_would_change_the_key_are_refused(plans, tmp_path, title, message):
    (path := tmp_path / "pairs.csv").write_text(f"# {title}\n{matrix(draw()).to_csv(index=False)}")
    for scores in ("grid", "model"):
        with pytest.raises(qdds.InputError, match=message):
            qdds.key_length(path, LEAK, source="pairs", **plans[scores])


@pytest.mark.parametrize("column", [{"receiver_alice": "passive"}, {"test_fraction": 0.1}])
def test_so_are_such_columns(column):
    with pytest.raises(qdds.InputError, match=next(iter(column))):
        qdds.key_length(matrix(draw(), **column), LEAK, source="pairs", p_z=0.5)


def test_a_test_fraction_beside_symbols_is_the_plan_s(tmp_path):
    plan = qdds.plan_key(bbm92(10, 0.004, error=0.028), 1e9, test_fraction=0.2)
    rows = [f"{name},{round(q * 1e9)}" for name, q in plan.frequencies.items() if name != "other"]
    path = tmp_path / "symbols.csv"
    path.write_text("\n".join(["# test_fraction = 20%", "symbol,count", *rows]))
    assert plan.key_length(path).length > 0
    path.write_text("\n".join(["# test_fraction = 0.21", "symbol,count", *rows]))
    with pytest.raises(qdds.InputError, match="the plan has test_fraction = 0.2$"):
        plan.key_length(path)


def test_the_verdicts_state_their_premises():
    verdict = qdds.verify(qdds.key_length(matrix(draw()), LEAK, source="pairs", p_z=0.5)).statement
    assert "The counts are raw" in verdict and "announced before the last coincidence" in verdict
    six = qdds.plan_key(qdds.protocols.six_state(0.03), 1e6, alpha=1.01, test_fraction=0.1)
    verdict = qdds.verify(six).statement
    assert "one qubit at each side" in verdict and "marginal is left free" in verdict
    sender = qdds.plan_key(qdds.protocols.bb84_lossy(0, 0.06), 4e5, alpha=1.01, test_fraction=0.1)
    assert "marginal" not in qdds.verify(sender).statement
