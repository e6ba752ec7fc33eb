"""What titles say of the source must agree with the rows and with the plan."""

import pytest

import qdds
from qdds import protocols
from qdds.qkd.runs.scorer import label
from tests.qkd.lengths.runs import MU, SHARES, SIGNALS, draw, table

PROBLEMS = {
    "decoys": lambda: protocols.active_decoy_bb84(10, MU, SHARES, error=0.01),
    "photons": lambda: protocols.bb84_lossy(3, 0.02),
    "senders": lambda: protocols.decoy_mdi_bb84(
        1, (0.3, 0.05, 0), (0.5, 0.4, 0.1), 0.6, photon_cutoff=2, intensities_bob=(0.4, 0.1, 0)
    ),
}
SINGLE = "# p_z = 0.5, signals = 1e7\nz_detections,z_errors,x_detections,x_errors\n"
SINGLE += "250000,2500,250000,2500\n"


@pytest.fixture(scope="module")
def plans():
    return {name: qdds.plan_key(build(), 1e9, alpha=1.001) for name, build in PROBLEMS.items()}


@pytest.fixture
def length(tmp_path):
    def length(text, **options):
        (tmp_path / "run.csv").write_text(text, "utf-8")
        return qdds.key_length(tmp_path / "run.csv", **options).length

    return length


def counts_of(plan):
    counts = {name: round(1e9 * share) for name, share in plan.frequencies.items()}
    counts[max(counts, key=counts.get)] += 10**9 - sum(counts.values())
    return counts


def by_symbol(plan, column="", cell=""):
    rows = (f"{label(name)},{count}{cell}" for name, count in counts_of(plan).items())
    return "\n".join([f"symbol,count{column}", *rows])


@pytest.mark.parametrize(
    "title",
    ["intensity = 0.9", "μ = 0.9", "Mean photon number: 0.9 photons/pulse", "signal = 0.6"]
    + ["intensities = 0.6, 0.2, 0", "p_signal = 0.7", "probabilities: 70%, 30%"],
)
def test_single_photons_have_no_intensity(length, plans, title):
    assert length(f"# T = 21.5, signal = 1550 nm\n{SINGLE}", source="single_photon") > 0
    with pytest.raises(qdds.InputError, match="row 1: .* the run has single photons"):
        length(f"# {title}\n{SINGLE}", source="single_photon")
    with pytest.raises(qdds.InputError, match="row 1: .* the plan has single photons"):
        length(f"# {title}\n{by_symbol(plans['photons'])}", plan=plans["photons"])


def test_a_stated_source_must_be_the_plan_s(length, plans, tmp_path):
    (tmp_path / "earlier.csv").write_text(SINGLE.replace("250000", "249000"))
    ordinary = qdds.plan_from_counts(tmp_path / "earlier.csv", source="single_photon")
    for plan, text in [(ordinary, SINGLE), (plans["photons"], by_symbol(plans["photons"]))]:
        assert length(f"# source = single_photon\n{text}", plan=plan) == length(text, plan=plan) > 0
        with pytest.raises(qdds.InputError, match="source is laser, but the plan says single"):
            length(f"# source = laser\n{text}", plan=plan)
    plan = plans["decoys"]
    assert length(f"# source = laser\n{by_symbol(plan)}", plan=plan) > 0
    with pytest.raises(qdds.InputError, match="single_photon, but the plan says laser"):
        length(f"# source = single_photon\n{by_symbol(plan)}", plan=plan)
    with pytest.raises(qdds.InputError, match="single_photon, but the plan says laser"):
        plan.key_length(counts_of(plan), source="single_photon")


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("intensity = 0.6", "intensity = 0.9"),
        ("intensities = 0.6, 0.2, 2e-4", "intensities = 0.6, 0.3, 2e-4"),
        ("mu = 0.6/0.2/0.0002", "mu = 0.6/0.2/0"),
        ("signal = 0.6, decoy = 0.2", "signal = 0.2, decoy = 0.6"),
        ("p_signal = 0.7", "p_signal = 0.2"),
        ("p_vacuum = 1/10", "p_vacuum = 1/5"),
        ("probabilities = 70%, 20%, 10%", "probabilities = 80%, 10%, 10%"),
        ("probabilities: signal = 0.7, decoy = 0.2", "probabilities: signal = 0.6, decoy = 0.2"),
    ],
)
def test_titles_must_agree_with_the_laser(length, plans, right, wrong):
    plan = plans["decoys"]
    ordinary = table(draw(1)), {"p_z": 0.9, "signals": SIGNALS}
    for text, options in [(by_symbol(plan), {"plan": plan}), ordinary]:
        assert length(f"# {right}\n{text}", **options) == length(text, **options) > 0
        with pytest.raises(qdds.InputError, match="row 1: .*, but the (plan|run) has 0.[0-9]"):
            length(f"# {wrong}\n{text}", **options)


@pytest.mark.parametrize(
    "title",
    ["number of intensities = 3", "decoy states = 2", "signal pulses = 1.4e9", "p = 0.35, d = 0.5"]
    + ["intensity modulator bias = 2.5", "intensity monitor = 0.05", "signal = 1550 nm"],
)
def test_other_titles_are_not_taken_for_intensities(length, plans, title):
    plan = plans["decoys"]
    assert length(f"# {title}\n{by_symbol(plan)}", plan=plan) == length(by_symbol(plan), plan=plan)


def test_a_column_beside_symbols_must_agree_too(length, plans):
    plan = plans["decoys"]
    assert length(by_symbol(plan, ",intensity", ",0.6"), plan=plan) > 0
    for column in ("intensity", "probability"):
        with pytest.raises(qdds.InputError, match=f"row 2: {column} is '0.9', but the plan has"):
            length(by_symbol(plan, f",{column}", ",0.9"), plan=plan)


def test_a_title_may_be_about_either_sender(length, plans):
    plan = plans["senders"]
    text = by_symbol(plan)
    assert length(f"# mu_a = 0.3, mu_b = 0.4\n{text}", plan=plan) == length(text, plan=plan)
    with pytest.raises(qdds.InputError, match="the plan has 0.3 or 0.4"):
        length(f"# signal = 0.6\n{text}", plan=plan)


def test_a_title_that_names_a_sender_is_about_that_sender(length, plans):
    plan = plans["senders"]
    for title in ("mu_a = 0.4", "Bob: intensity = 0.3", "decoys_bob = 0.05, 0"):
        with pytest.raises(qdds.InputError, match="row 1: .* but the plan has"):
            length(f"# {title}\n{by_symbol(plan)}", plan=plan)


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("decoys = 0.2, 2e-4", "decoys = 0.3, 2e-4"),
        ("mu = 2e-4, 0.2, 0.6; probabilities = 0.1, 0.2, 0.7", "probabilities = 0.2, 0.7, 0.1"),
        ("test_fraction = 0", "p_test = 0.1"),
        ("flip = 0", "flip probability = 5%"),
        ("N = 1e9", "N = 2e9"),
        ("rounds = 1e9", "p_key = 0.9"),
    ],
)
def test_a_plan_s_parameter_is_compared_or_refused(length, plans, right, wrong):
    plan, text = plans["decoys"], by_symbol(plans["decoys"])
    assert length(f"# {right}\n{text}", plan=plan) == length(text, plan=plan)
    with pytest.raises(qdds.InputError, match="row 1: "):
        length(f"# {wrong}\n{text}", plan=plan)


@pytest.mark.parametrize(
    "remark",
    ["accidentals subtracted", "accidentals = subtracted", "Background-subtracted data"]
    + ["corrected for detector efficiency", "net coincidences", "dark counts were removed"]
    + ["multi-click events discarded", "multiple clicks removed", "double coincidences dropped"]
    + ["dead-time corrected", "no filter, background subtracted", "multi-clicks not counted"],
)
def test_counts_must_be_raw(length, plans, remark):
    twin = "intensity_a,intensity_b,clicks\nkey,key,5\n"
    tables = [(SINGLE, {"source": "single_photon"}), (SINGLE, {"source": "pairs"}), (twin, {})]
    for text, options in [*tables, (by_symbol(plans["decoys"]), {"plan": plans["decoys"]})]:
        for own in (f"# {remark}\n{text}", f"{remark}\n{text}", f"{text}\n* {remark}"):
            with pytest.raises(qdds.InputError, match="The proof needs raw counts"):
                length(own, **options)


@pytest.mark.parametrize(
    "remark",
    ["no background subtracted", "accidentals were not subtracted", "accidentals subtracted: no"]
    + ["raw counts, without dark count subtraction", "error correction efficiency = 1.16"]
    + ["dark count probability = 1e-6", "no multi-click events were discarded"],
)
def test_remarks_on_raw_counts_pass(length, plans, remark):
    plan = plans["decoys"]
    assert length(f"# {remark}\n{by_symbol(plan)}", plan=plan) == length(by_symbol(plan), plan=plan)
