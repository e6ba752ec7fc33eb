"""From a table of lone clicks to the length of a key."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import qdds
from qdds.cli import main
from qdds.protocols import twin_field

DECOYS = (0.06, 0.27, 0.0)
SETTINGS = {"decoys": DECOYS, "probabilities": (0.23, 0.13, 0.64), "p_key": 0.88, "f": 1.16}
SIGNALS, LEAK = 10**10, 200_000


def link(loss_db=50, **changes):
    noise = {"dark_count": 1e-8, "misalignment": 0.2838, "loss_db_bob": loss_db / 2 + 0.5}
    return twin_field(loss_db, 0.024, **SETTINGS | noise | changes)


@pytest.fixture(scope="module")
def plan():
    return qdds.plan_key(link(intensity_tolerance=(0.01, 0.02, 0)), SIGNALS, alpha=1.0006)


def counted(plan, seed=0):
    random = np.random.default_rng(seed)
    return {
        n: int(random.poisson(SIGNALS * q)) for n, q in plan.frequencies.items() if n != "other"
    }


def rows_of(counts):
    tests = (
        f"{DECOYS[name[1]]},{DECOYS[name[2]]},{n}" for name, n in counts.items() if name != "key"
    )
    return ["intensity_a,intensity_b,clicks", f"key,key,{counts['key']}", *tests]


@pytest.fixture
def table(tmp_path):
    def write(rows):
        (path := tmp_path / "clicks.csv").write_text("\n".join(rows))
        return path

    return write


def with_column(rows, name, cells):
    cells = [name, *cells, *[""] * len(rows)]
    return [f"{row},{cell}" for row, cell in zip(rows, cells, strict=False)]


def test_a_table_gives_the_length_of_its_symbols(plan, table, tmp_path):
    counts = counted(plan)
    key, rows = plan.key_length(counts, LEAK), rows_of(counts)
    total = sum(n * plan.scores[name] for name, n in counts.items())
    total += (SIGNALS - sum(counts.values())) * plan.scores["other"]
    assert key.length == int(total - LEAK - 34 - 50 + np.log2(1e-10) / (1 - 1 / plan.alpha) + 2) > 0
    assert qdds.verify(key.certificate).length == key.length
    plan.save(file := tmp_path / "plan.json")
    titles = ["# p_key = 0.88", "# signals = 1e10", "# intensity_tolerance = 2%, 1%, 0%"]
    same = [
        [*titles, "# decoys = 0.27, 0.06, 0", rows[0], *rows[:0:-1], "key,0.27,123456"],
        [row.replace("key", "0.024") for row in rows],
        with_column(rows, "sent", [7_744_010_000]),
    ]
    assert all(plan.key_length(table(own), LEAK).length == key.length for own in same)
    for stored in (file, pickle.loads(pickle.dumps(plan))):
        assert qdds.key_length(pd.read_csv(table(rows)), LEAK, plan=stored).length == key.length


def test_the_errors_estimate_the_leak_and_check_it(plan, table):
    rows = rows_of(counted(plan))
    usual, noisy = (
        plan.key_length(table(own)) for own in (rows, with_column(rows, "qber", ["3%"]))
    )
    assert usual.estimate and usual.length == pytest.approx(plan.length, rel=0.1)
    assert noisy.leaked_bits == pytest.approx(1.16 * 0.1944 * noisy.raw_bits, rel=0.01)
    with pytest.raises(qdds.InputError, match="below the Shannon limit"):
        plan.key_length(table(with_column(rows, "errors", [30_000])), 100_000)


def test_blocks_and_slots(plan, table):
    each = [rows_of(counted(plan, seed)) for seed in (1, 2)]
    rows = [f"{at},{row}" for at, own in enumerate(each) for row in own[1:]]
    alone = sum(plan.key_length(table(own), LEAK).length for own in each)
    key = plan.key_length(table([f"block,{each[0][0]}", *rows]), LEAK)
    assert qdds.verify(key.certificate).length == key.length == alone
    one = plan.key_length(table([f"block,{each[0][0]}", *rows]), LEAK, one_key=True)
    assert qdds.verify(one.certificate).length == one.length > alone
    slots = qdds.plan_key([link(), link(49)], [SIGNALS] * 2, alpha=1.0006)
    key = slots.key_length(table([f"slot,{each[0][0]}", *rows]), [LEAK] * 2)
    assert qdds.verify(key.certificate).length == key.length > alone


def test_a_relay_that_clicks_at_random_gives_no_key(plan):
    shares = 0.12 * np.array(SETTINGS["probabilities"])
    counts = {("test", j, k): int(1.5e6 * shares[j] * shares[k]) for j, k in np.ndindex(3, 3)}
    counts["key"] = int(1.5e6 * 0.88**2)
    assert plan.key_length(counts, 0).length == 0


def test_key_clicks_that_the_tests_rule_out_are_refused(plan):
    counts = counted(plan)
    with pytest.raises(qdds.InputError, match="no attack"):
        plan.key_length(counts | {"key": 3 * counts["key"]}, LEAK)


def test_what_the_tolerances_cost(plan):
    costs = plan.key_length(counted(plan), LEAK).sensitivity()["change"]
    assert list(costs.index) == ["intensity_tolerance", "intensity_offset"]
    assert costs["intensity_offset"] < 0 < costs["intensity_tolerance"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows[:-1], "no count for intensity_a = 0 with intensity_b = 0"),
        (lambda rows: [*rows[:-1], "0,0,"], "no count for intensity_a = 0"),
        (lambda rows: [rows[0], *rows[2:]], "no count for intensity_a = key"),
        (lambda rows: [*rows, rows[3]], "row 12: that pair was already given in row 4"),
        (lambda rows: [*rows, "0.3,0,5"], "intensity_a is 0.3, but the plan has"),
        (lambda rows: [*rows[:-1], "0,0,1.2e3"], "is rounded"),
        (lambda rows: ["# p_key = 0.9", *rows], "p_key is 0.9, but the plan says 0.88"),
        (lambda rows: ["# intensity = 0.03", *rows], "but the plan has 0.024"),
        (lambda rows: ["# intensity_tolerance = 0.05", *rows], "the plan covers only"),
        (lambda rows: ["# intensity_tolerance = 1%, 2%, 0%", *rows], "the plan covers only"),
        (lambda rows: with_column(rows, "clicks D2", [5]), "clicks"),
        (lambda rows: with_column(rows, "sent", [8_100_000_000]), "about 7,744,000,000 such"),
        (lambda rows: with_column(rows, "errors", [10**7]), "more errors"),
    ],
)
def test_bad_tables(plan, table, change, message):
    with pytest.raises(qdds.InputError, match=message):
        plan.key_length(table(change(rows_of(counted(plan)))), LEAK)


@pytest.mark.parametrize("read", [qdds.key_length, qdds.plan_from_counts, qdds.problem_from_counts])
def test_a_table_needs_its_plan(plan, table, read):
    with pytest.raises(qdds.InputError, match="needs a plan of twin_field"):
        read(table(rows_of(counted(plan))))


def test_the_commands(plan, table, tmp_path, capsys):
    file = str(tmp_path / "plan.json")
    settings = "--loss-db 50 --intensity 0.024 --decoys 0.06 0.27 0 --p-key 0.88 --signals 1e10"
    more = "--probabilities 0.23 0.13 0.64 --dark-count 1e-8 --misalignment 0.2838 --alpha 1.0006"
    assert main(["plan", "twin_field", *f"{settings} {more}".split(), "--out", file]) == 0
    counts = str(table(rows_of(counted(plan))))
    capsys.readouterr()
    options = ["--leaked-bits", str(LEAK), "--json", f"--report={tmp_path / 'key.html'}"]
    assert main(["keylength", counts, "--plan", file, *options]) == 0
    assert "decoy 0.27 and Bob" in (tmp_path / "key.html").read_text(encoding="utf-8")
    assert json.loads(capsys.readouterr().out)["length"] > plan.key_length(counts, LEAK).length
