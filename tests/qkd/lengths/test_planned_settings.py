"""Whatever a table or an option states is held against the plan, for every kind of plan."""

import inspect
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qdds
from qdds import protocols
from qdds.qkd.devices.tolerances import NAMES
from qdds.qkd.runs.layouts.columns import TITLED
from qdds.qkd.runs.layouts.parameters import OF_PLANS
from qdds.qkd.runs.linearity import require_linear
from qdds.qkd.runs.scorer import label

STORED = Path(__file__).parents[2] / "stored"
LASER = dict(intensities=(0.5, 0.1), probabilities=(0.7, 0.3))
THREE = dict(p_z=0.88, p_z_bob=0.75, dark_count=2e-5, **LASER)
PORTS = dict(receiver="passive", source="laser", x_detectors=2, z_detectors=2)


def planned(problem, **run):
    return qdds.plan_key(problem, 10**9, alpha=1.001, **run)


def three_states(loss_db=10, **settings):
    return protocols.decoy_three_state(loss_db, error=0.01, **THREE | settings)


def own_protocol():
    kets = np.array([[1, 0], [0, 1], [1, 1], [1, -1]]) / np.c_[[1, 1, 2**0.5, 2**0.5]]
    shares = [0.6, 0.6, 0.4, 0.4]
    protocol = qdds.Protocol(
        states=kets,
        probabilities=[0.35, 0.35, 0.15, 0.15],
        bob=[share * np.outer(ket, ket) for share, ket in zip(shares, kets, strict=True)],
        bob_chooses="ZZXX",
        alice_announces="ZZXX",
        bob_announces="ZZXX",
        key=[0, 1, 0, 1],
    )
    noise = [0.99**0.5 * np.eye(2), 0.1 * np.array([[0, 1], [-1, 0]])]
    return protocol.problem(protocol.statistics(channel=noise))


QUBITS = dict(p_z=0.8, p_z_bob=0.8)
FAMILIES = {
    "three states": (
        lambda: planned(three_states()),
        THREE | PORTS | dict(encoding="polarisation"),
    ),
    "time bins": (
        lambda: planned(three_states(encoding="time_bin", x_detectors=1)),
        THREE | PORTS | dict(encoding="time-bin", x_detectors=1, z_detectors=1),
    ),
    "slots": (
        lambda: qdds.plan_key([three_states(), three_states(12)], [10**9] * 2, alpha=1.001),
        THREE | PORTS,
    ),
    "bb84": (
        lambda: planned(protocols.active_decoy_bb84(10, error=0.01, **LASER)),
        LASER | dict(p_z=0.9, p_z_bob=0.9, receiver="active", dark_count=0.05, encoding="phase"),
    ),
    "six states": (
        lambda: planned(protocols.six_state(0.01), test_fraction=0.1),
        QUBITS | dict(lossless=True, test_fraction=0.1),
    ),
    "pairs": (
        lambda: planned(protocols.bbm92(10, p_z=0.5, error=0.01)),
        dict(p_z=0.5, p_z_bob=0.5, source="pairs", dark_count=0.05, encoding="phase"),
    ),
    "both bases": (
        lambda: planned(protocols.bb84_lossy(3, 0.01, p_z=0.8), test_fraction=0.1),
        QUBITS | dict(source="single_photon"),
    ),
    "flags": (
        lambda: planned(protocols.flag_state_bb84(0.8, 3, 0.01, 1e-4, p_z=0.8), test_fraction=0.1),
        QUBITS | dict(dark_count=1e-4, receiver="passive"),
    ),
    "side channel": (
        lambda: planned(protocols.trojan_bb84(1e-4, 3, 0.01, p_z=0.8), test_fraction=0.1),
        QUBITS,
    ),
    "relay": (
        lambda: planned(
            protocols.decoy_mdi_bb84(3, (0.4, 0.1), (0.7, 0.3), 0.8, error=0.01, photon_cutoff=3)
        ),
        QUBITS | dict(dark_count=0.05, encoding="phase"),
    ),
    "own": (
        lambda: planned(own_protocol(), test_fraction=0.1),
        dict(p_z=0.7, p_z_bob=0.6, receiver="active", lossless=True),
    ),
    "twin field": (
        lambda: planned(
            protocols.twin_field(20, decoys=(0.3, 0.05, 0), p_key=0.8, misalignment=0.1)
        ),
        dict(p_key=0.8, source="laser", dark_count=0.05, encoding="phase"),
    ),
    "bell": (
        lambda: qdds.load_plan(STORED / "bell_v1/plan.json"),
        dict(dark_count=0.05, encoding="phase"),
    ),
    "psk": (
        lambda: qdds.load_plan(STORED / "psk_v1/plan.json"),
        dict(constellation="psk4", source="laser"),
    ),
    "version 1": (lambda: qdds.load_plan(STORED / "0.2.0/plan_flags.json"), {}),
}
"""How to plan each, and the settings that are true of it or that its proof does not rest on."""

WRONG = {
    **dict.fromkeys(("p_z", "p_z_bob", "p_x", "p_x_bob", "p_key", "test_fraction", "flip"), 0.4321),
    **dict.fromkeys(("mismatch", "flaw", "postselection", "electronic_noise"), 0.4321),
    **dict.fromkeys(("secrecy", "correctness"), 3e-7),
    **dict.fromkeys(NAMES, 0.009),
    **dict(intensities=(0.77, 0.07), probabilities=(0.55, 0.45), state_factors=(1, 1, 1.2)),
    **dict(x_detectors=3, z_detectors=3, dark_count=0.05, encoding="phase", constellation="psk7"),
    "double_clicks": "discarded",
}
OPTIONS = inspect.signature(qdds.key_length).parameters


@cache
def family(name):
    plan = FAMILIES[name][0]()
    tables = getattr(plan, "tables", {None: plan})
    return plan, {
        slot: {symbol: round(share * own.signals) for symbol, share in own.frequencies.items()}
        for slot, own in tables.items()
    }


def spelt(value):
    return ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)


def ways(name, setting, value, save):
    """Yield a call for each way in which a run can state a setting."""
    plan, counts = family(name)
    rows = [(slot, label(s), n) for slot, own in counts.items() for s, n in own.items()]
    table = pd.DataFrame(rows, columns=["slot", "symbol", "count"]).dropna(axis=1)
    title = f"# {setting} = {spelt(value)}\n"
    yield lambda: plan.key_length(save(title + table.to_csv(index=False)))
    if setting in OPTIONS and value != "laser":
        yield lambda: plan.key_length(table, **{setting: value})
        yield lambda: plan.key_length(counts.get(None, counts), **{setting: value})
    if setting in TITLED[: TITLED.index("double_clicks")]:
        yield lambda: plan.key_length(table.assign(**{setting: spelt(value)}))


@pytest.mark.parametrize("name", FAMILIES)
def test_a_true_setting_changes_nothing(name, save):
    plan, counts = family(name)
    length = plan.key_length(counts.get(None, counts)).length
    for setting, value in ({"secrecy": plan.secrecy} | FAMILIES[name][1]).items():
        for way in ways(name, setting, value, save):
            assert way().length == length, setting


@pytest.mark.parametrize("name", FAMILIES)
def test_every_other_value_is_refused(name, save):
    true = FAMILIES[name][1]
    wrong = WRONG | {"receiver": "passive" if true.get("receiver") == "active" else "active"}
    if name == "pairs":
        del wrong["receiver"]  # The scores of even splitters hold for switches too.
    else:
        wrong["lossless"] = not true.get("lossless")
    if name != "bell":
        wrong["source"] = "single_photon" if name == "pairs" else "pairs"
    passed = []
    for setting, value in wrong.items():
        if true.get(setting) == value or (name, setting) == ("pairs", "intensities"):
            continue  # Nor does a key of pairs depend on their brightness.
        for at, way in enumerate(ways(name, setting, value, save)):
            try:
                way()
                passed.append((setting, at))
            except qdds.InputError:
                pass
    # An option lossless=False is the default, and so states nothing.
    assert passed == [("lossless", 1), ("lossless", 2)] * ("lossless" in true)


def test_every_argument_of_a_protocol_is_compared_or_is_a_forecast():
    forecasts = """
        loss_db loss_db_bob distance_km error error_x qber qber_x qber_y depolarization visibility
        misalignment coherence chsh table key_table excess_noise moments brightness dark_count_bob
        afterpulse dead_time f reconciliation
    """
    numerical = "photon_cutoff photons exact_yields cutoff levels level nodes dim bases"
    elsewhere = """
        intensity intensities intensity_bob intensities_bob decoys probabilities flip test_outputs
        amplitude detector_efficiency leakage
    """
    known = {*f"{forecasts} {numerical} {elsewhere}".split(), *TITLED, *OF_PLANS}
    for name in protocols.__all__:
        assert inspect.signature(getattr(protocols, name)).parameters.keys() <= known


def test_dark_counts_must_lie_in_the_plans_range(save):
    plan = planned(three_states(dark_count_spread=1e-5))
    table = f"symbol,count\n{table_of(plan)}"
    for title in ("dark_count = 2e-5, 3e-5", "Dark counts: 2.5e-5; dark_count_spread = 5e-6"):
        assert plan.key_length(save(f"# {title}\n{table}")).length
    for title in ("dark_count = 1e-5", "DCR = 300 Hz", "p_dark = 2.5e-5; dark_count_spread = 1e-5"):
        with pytest.raises(qdds.InputError, match="row 1: dark_count is .* the plan says 2e-05"):
            plan.key_length(save(f"# {title}\n{table}"))


def test_the_verdict_gives_what_the_operators_show():
    verdict = qdds.verify(family("time bins")[0]).statement
    assert "Alice sends 3 states, H (0.44), V (0.44), D (0.12)" in verdict
    assert "p_z = 0.88, p_z_bob = 0.75" in verdict and "flip" not in verdict
    assert "2 time bins of one detector in Z and 1 in X, and dark_count = 2e-05" in verdict


@pytest.mark.parametrize("x_detectors", [1, 2])
def test_counts_of_another_bias_are_refused_though_an_attack_gives_them(x_detectors):
    ranges = dict(intensity_tolerance=0.03, efficiency_ratio=0.93, x_detectors=x_detectors)
    plan, random = planned(three_states(16, photon_cutoff=4, **ranges)), np.random.default_rng(0)

    def counts(p_z, light):
        """Return those of a link with any loss for each polarisation, and any rotation."""
        kets = np.array([[1, 0], [0, 1], [1, 1], [1, -1]]) / np.c_[[1, 1, 2**0.5, 2**0.5]]
        shares = (kets @ light @ kets[:3].T) ** 2 * np.c_[[0.75, 0.75, 0.25, 0.25]]
        found = dict.fromkeys(plan.scores, 0.0)
        for k, x in np.ndindex(2, 3):
            mean = LASER["intensities"][k] * (1.03 if x == 2 else 0.97) * 0.025
            quiet = (1 - 2e-5) * np.exp(-mean * np.delete(shares[:, x], [2] * (x_detectors == 1)))
            alone = (1 / quiet - 1) * quiet.prod()
            for y, chance in enumerate([*alone, 1 - quiet.prod() - alone.sum()]):
                name = ("key", "Z", "Z", k) if max(x, y) < 2 else ("test", x, y, k)
                found[name] += LASER["probabilities"][k] * [p_z / 2, p_z / 2, 1 - p_z][x] * chance
        del found["none"]
        drawn = random.multinomial(10**11, [*found.values(), 0])
        return dict(zip([*found, "none"], drawn, strict=True))

    for light in (np.eye(2), np.diag([1, -1]), *random.uniform(-0.5, 0.5, (4, 2, 2))):
        require_linear(plan, [*map(counts(0.88, light).get, plan.scores)])
    with pytest.raises(qdds.InputError, match="p_z"):
        plan.key_length(counts(0.85, np.diag([1, (-1) ** x_detectors])))


@pytest.mark.parametrize("name", ["three states", "slots", "six states", "twin field", "bb84"])
def test_a_leak_far_below_the_plans_is_refused(name):
    plan, counts = family(name)
    counts = counts.get(None, counts)
    limit = plan.leak * plan.signals
    assert "caution" not in plan.key_length(counts, round(1.01 * limit)).notes
    assert "below the Shannon limit" in plan.key_length(counts, round(limit / 2)).notes["caution"]
    with pytest.raises(qdds.InputError, match="far below the Shannon limit .* column errors"):
        plan.key_length(counts, round(limit / 8))


def test_a_table_by_symbol_may_give_its_errors(save):
    plan, counts = family("three states")
    table = pd.DataFrame({"symbol": map(label, plan.scores), "count": counts[None].values()})
    keyed = table["symbol"].str.startswith("key")
    bits = table["count"][keyed].sum()
    limit = -bits * (0.001 * np.log2(0.001) + 0.999 * np.log2(0.999))
    table["errors"] = (table["count"] // 1000).where(keyed)
    assert "caution" not in plan.key_length(table, round(1.01 * limit)).notes
    assert plan.key_length(table, f=1).leaked_bits == pytest.approx(limit, rel=1e-3)
    for own in (table, table.rename(columns={"errors": "z_errors"})):
        with pytest.raises(qdds.InputError, match="below the Shannon limit of .* errors in Z"):
            plan.key_length(own, round(0.99 * limit))
    with pytest.raises(qdds.InputError, match="every row of key rounds"):
        plan.key_length(table.assign(errors=table["errors"].where(table.index > 0)))
    with pytest.raises(qdds.InputError, match="makes no key"):
        plan.key_length(table.fillna(1))
    with pytest.raises(qdds.InputError, match="in a column errors"):
        plan.key_length(save("# z_errors = 5\n" + table.iloc[:, :2].to_csv(index=False)))


def test_a_run_that_falls_short_names_the_counts_that_differ():
    plan, counts = family("three states")
    assert "forecast" not in plan.key_length(counts[None]).notes
    worse = counts[None] | {("test", 2, 3, k): 3 * counts[None]["test", 2, 3, k] for k in (0, 1)}
    assert "'test 2 3 0' (+200.0%)" in plan.key_length(worse).notes["forecast"]


@pytest.mark.parametrize("ports", ["H,V,D,A", "H,V,A"])
def test_a_matrix_of_three_states_is_told_what_to_give(ports, save):
    row = ",1" * ports.count(",") + ",1,1,9\n"
    text = f"intensity,alice,{ports},multi_clicks,none\n" + "".join(f"0.5,{x}{row}" for x in "HVD")
    with pytest.raises(qdds.InputError, match=r"give a table \(symbol, count\), .*'key Z Z 0'"):
        family("three states")[0].key_length(save(text))


def table_of(plan):
    rows = plan.frequencies.items()
    return "".join(f"{label(s)},{round(q * plan.signals)}\n" for s, q in rows)


@pytest.mark.parametrize(
    "title",
    [
        "probabilities = 0.7, 0.3",
        "probabilities = 0.8, 0.2",
        "p_signal = 0.7",
        "mu = 0.5",
        "intensities = 0.5, 0.12",
        "decoy = 0.1",
    ],
)
def test_a_title_is_not_taken_for_a_rounding_of_the_plans_value(save, title):
    plan = planned(three_states(intensities=(0.45, 0.12), probabilities=(0.75, 0.25)))
    table = f"symbol,count\n{table_of(plan)}"
    true = "# intensities = 0.45, 0.12; probabilities = 0.75, 0.25; dark_count = 2e-5 to 2e-5"
    assert plan.key_length(save(f"{true}\n{table}")).length
    with pytest.raises(qdds.InputError, match="row 1: .* but the plan has"):
        plan.key_length(save(f"# {title}\n{table}"))


@pytest.mark.parametrize("title", ["leaked_bits = 5000000", "signals = 2e9", "duration = 20 s"])
def test_a_title_that_may_be_one_slots_or_all_is_refused(save, title):
    plan = family("slots")[0]
    rows = "0,none,1000000000\n1,none,1000000000\n"
    with pytest.raises(qdds.InputError, match="row 1: .* each slot or of all"):
        plan.key_length(save(f"# {title}\nslot,symbol,count\n{rows}"))
