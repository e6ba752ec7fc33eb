"""What a twin-field table states about its run is the plan's, or it is refused."""

import itertools

import pytest

import qdds
from qdds.qkd.runs.scorer import label
from tests.qkd.twin_field.test_lengths import LEAK, SIGNALS, counted, link, rows_of, with_column


@pytest.fixture(scope="module")
def plan():
    problem = link(intensity_bob=0.03, intensity_tolerance=0.02)
    return qdds.plan_key(problem, SIGNALS, alpha=1.0006)


@pytest.fixture(params=["clicks", "symbols"])
def rows(request, plan):
    counts = counted(plan)
    if request.param == "clicks":
        return rows_of(counts)
    return ["symbol,count", *(f"{label(name)},{n}" for name, n in counts.items())]


@pytest.fixture
def length(plan, tmp_path):
    def length(rows, plan=plan, signals=SIGNALS, **options):
        (path := tmp_path / "clicks.csv").write_text("\n".join(rows), "utf-8")
        return plan.key_length(path, LEAK, signals=signals, **options).length

    return length


def test_the_run_s_length_is_never_the_plan_s(plan, rows, length):
    with pytest.raises(qdds.InputError, match="signals must be given"):
        length(rows, signals=None)
    longer = length(rows, signals=1.001e10)
    assert 0 < longer != length(rows) == length(["# N = 1e10", *rows])
    for name in ("signals", "pulses", "rounds", "number of rounds"):
        assert length([f"# {name} = 10010000000", *rows], signals=None) == longer
    for name, signals in itertools.product(("N", "sent", "trials"), (None, SIGNALS)):
        with pytest.raises(qdds.InputError, match="may or may not be the setting signals"):
            length([f"# {name} = 2e10", *rows], signals=signals)


def test_counts_may_give_the_length(plan, length):
    counts = counted(plan)
    with pytest.raises(qdds.InputError, match="signals must be given"):
        plan.key_length(counts, LEAK)
    whole = plan.key_length(counts | {"other": SIGNALS - sum(counts.values())}, LEAK).length
    rows = rows_of(counts)
    with pytest.raises(qdds.InputError, match="sent, for all 16 pairs"):
        length(with_column(rows, "sent", [7_744_000_000]), signals=None)
    shares = {"key": 0.88, "0.06": 0.12 * 0.23, "0.27": 0.12 * 0.13, "0.0": 0.12 * 0.64}
    rows += [f"{a},{b},5" for a in shares for b in shares if (a, b).count("key") == 1]
    pairs = (row.split(",") for row in rows[1:])
    sent = [round(SIGNALS * shares[a] * shares[b]) for a, b, _ in pairs]
    assert length(with_column(rows, "sent", sent), signals=None) == whole


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("intensity_a = 0.024", "intensity_a = 0.03"),
        ("intensity_a = 0.024", "intensity_a = 0.02"),
        ("mu_b = 0.03", "mu_b = 0.024"),
        ("μB = 0.03", "μB = 0.06"),
        ("Bob: intensity = 0.03", "Bob: intensity = 0.024"),
        ("Alice's key intensity = 0.024", "Alice's key intensity = 0.06"),
        ("key intensities = 0.024, 0.03", "key intensities = 0.03, 0.024"),
        ("intensity = 0.024, intensity_bob = 0.03", "intensity = 0.024"),
        ("key_a = 0.024", "key = 0.06"),
        ("signal (Bob) = 0.03", "signal (Bob) = 0.024 nominal"),
        ("decoys = 0, 0.06, 0.27", "decoys = 0.28, 0.065, 0"),
        ("decoy intensities = 0.27, 0.06, 0", "decoy intensities = 0.27, 0.024, 0"),
        ("vacuum = 0", "vacuum = 0.06"),
        ("probabilities = 0.13, 0.23, 0.64", "probabilities = 0.13, 0.64, 0.23"),
        (
            "decoys = 0, 0.27, 0.06; probabilities = 0.64, 0.13, 0.23",
            "decoys = 0, 0.27, 0.06; probabilities = 0.13, 0.23, 0.64",
        ),
        ("p_key = 0.88", "p_key = 0.882"),
        ("p_key_bob = 88%", "p_key_bob = 0.9"),
        ("p_test = 0.12", "p_test = 0.1"),
        ("test fraction = 0.12", "test fraction = 0.1"),
        ("p_signal = 0.88", "p_signal = 0.13"),
    ],
)
def test_a_title_is_compared_with_its_own_setting(rows, length, right, wrong):
    assert length([f"# {right}", *rows]) == length(rows) > 0
    with pytest.raises(qdds.InputError, match="row 1: .*but the plan (has|says)"):
        length([f"# {wrong}", *rows])


@pytest.mark.parametrize(
    "title",
    ["key length = 1e6", "signal = 1550 nm", "number of decoys = 3", "T = 21.5, d = 0.5"]
    + ["intensity modulator bias = 2.5", "test = field trial", "key rate = 1.2e-5"],
)
def test_other_titles_pass(rows, length, title):
    assert length([f"# {title}", *rows]) == length(rows)


def test_titles_may_give_the_values_of_the_rows_names(plan, length):
    rows = rows_of(counted(plan))
    named = [row.replace("0.27,", "mu,").replace("0.06,", "nu,") for row in rows]
    assert length(["# mu = 0.27, nu = 0.06", *named]) == length(rows)
    with pytest.raises(qdds.InputError, match="but the plan has"):
        length(["# mu = 0.28, nu = 0.06", *named])
    valued = [row.replace("key,key", "signal (0.024),signal (0.03)") for row in rows]
    with pytest.raises(qdds.InputError, match="but the plan has 0.024 for key pulses"):
        length(["# signal_a = 0.05", *valued])


def test_what_cannot_be_compared_is_refused(rows, length):
    for title in ("p_x = 0.9", "p_z = 0.88", "p_decoy = 0.23"):
        with pytest.raises(qdds.InputError, match="state p_key"):
            length([f"# {title}", *rows])
    for name in ("p_key", "p_test", "key intensity", "probability"):
        with pytest.raises(qdds.InputError, match="the column"):
            length(with_column(rows, name, [0.9] * 10))


def test_a_tolerance_is_of_the_decoys_only(plan, rows, length):
    for key in ("", 0):
        assert length(with_column(rows, "intensity_tolerance", [key, *[0.02] * 9])) == length(rows)
    tables = [
        with_column(rows, "intensity_tolerance", [0.02]),
        with_column(rows, "intensity_tolerance", [0.02] * 10),
        with_column([row.replace("key,key", "0.024,0.03") for row in rows], "mu offset", [1e-3]),
        ["# intensity_tolerance (key) = 2%", *rows],
        ["# Key pulses: intensity_tolerance = 2%", *rows],
        ["# intensity_a = 0.024 ± 2%", *rows],
    ]
    for table in tables:
        with pytest.raises(qdds.InputError, match="decoys only"):
            length(table)
    assert "intensity_tolerance = 0.02 (decoys only" in qdds.verify(plan).statement


def test_slots_are_checked_alike(rows, length):
    slots = qdds.plan_key([link()] * 2, [SIGNALS] * 2, alpha=1.0006)
    rows = [f"slot,{rows[0]}", *(f"{at},{row}" for at in range(2) for row in rows[1:])]
    assert length(["# signals = 1e10", *rows], slots, None) > 0
    with pytest.raises(qdds.InputError, match="signals must be given"):
        length(rows, slots, None)
    with pytest.raises(qdds.InputError, match="but the plan says 0.88"):
        length(["# signals = 1e10, p_key = 0.9", *rows], slots, None)
    with pytest.raises(qdds.InputError, match="the plan has no (intensities|probabilities)"):
        length(["# signals = 1e10", *rows], slots, None, intensities=(0.5, 0.1, 0))
