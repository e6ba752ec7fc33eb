"""What the plots draw, read back from their axes."""

import io
import json
from types import SimpleNamespace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import qdds
from qdds.cli import main


def link(dark, loss_db=0, distance_km=0):
    if loss_db == 10:
        raise ValueError("no data")
    rate = 0.1 * 10 ** (-(loss_db + 0.2 * distance_km) / 10) - dark
    return SimpleNamespace(rate=max(rate, 0), lower=rate, upper=rate)


@pytest.fixture
def frame():
    return qdds.scan(link, {"dark": [1e-6, 2e-4, 1e-2], "loss_db": [30, 0, 10, 20]})


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.add_subplot()
    figure.savefig(io.BytesIO(), dpi=30)


def test_a_curve_for_each_value_without_failed_or_keyless_points(frame, ax):
    qdds.plot.curves(frame, ax=ax)
    assert (ax.get_xlabel(), ax.get_xscale(), ax.get_yscale()) == ("Loss (dB)", "linear", "log")
    assert [t.get_text() for t in ax.get_legend().texts] == [
        "$10^{-6}$",
        r"$2\times10^{-4}$",
        "0.01",
    ]
    x, y = ax.lines[1].get_data()
    assert x.tolist() == [0, 10, 20, 30]
    np.testing.assert_allclose(y, [0.0998, np.nan, 0.0008, np.nan])


@pytest.mark.parametrize(
    ("x", "function", "decibels"),
    [("loss_db", "link", 1), ("distance_km", "link", 0.2), ("loss_db", "mdi_bb84", 2)],
)
def test_the_repeaterless_bound_is_that_of_the_whole_link(x, function, decibels, ax):
    frame = qdds.scan(link, {x: [0, 15, 30]}, {"dark": 0})
    frame.attrs["function"] = function
    along, bound = qdds.plot.curves(frame, ax=ax).lines[-1].get_data()
    np.testing.assert_allclose(bound, -np.log2(1 - 10 ** (-decibels * along / 10)), rtol=1e-9)


def test_no_bound_against_other_parameters_and_a_log_axis_for_decades(frame, ax):
    qdds.plot.curves(frame, x="dark", ax=ax)
    assert len(ax.lines) == 4 and ax.get_xscale() == "log"
    with pytest.raises(qdds.InputError, match="bound needs"):
        qdds.plot.curves(frame, x="dark", bound=True, ax=ax)


def test_a_table_read_from_csv_draws_the_same(tmp_path, ax):
    def rate(a, b, p):
        return a + b - (p - a / 9) ** 2

    qdds.scan(rate, {"a": range(3), "b": [1, 2]}, optimize={"p": (0, 1)}, out=tmp_path / "s.csv")
    qdds.plot.curves(pd.read_csv(tmp_path / "s.csv"), ax=ax)
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], [[1, 2, 3], [2, 3, 4]])


def test_a_scan_with_no_key_and_labels_that_are_not_numbers(ax):
    over = {"name": ["$a^$", "b", "c"], "mu": [(1, 2), [3, 4]]}
    qdds.plot.curves(qdds.scan(lambda name, mu: link(1), over), ax=ax)
    assert ax.get_yscale() == "linear" and len(ax.lines) == 2


def test_a_heat_map_puts_each_rate_in_its_cell(frame, ax):
    qdds.plot.heatmap(frame, ax=ax)
    cells = ax.collections[0].get_array().filled(np.nan)
    np.testing.assert_allclose(cells[1], [0.0998, np.nan, 0.0008, np.nan])
    assert ax.get_xlim() == (-5, 35) and ax.get_yscale() == "log"
    assert ax.lines[0].get_xdata().tolist() == [10, 10, 10]


def test_convergence_follows_the_history(ax):
    solution = qdds.solve(qdds.Problem([1.0, 2.0], [qdds.blocks.LP(np.eye(2), [-1.0, 3.0])]))
    gap = qdds.plot.convergence(solution, ax=ax).lines[0].get_ydata()
    assert len(gap) == len(solution.history) and np.nanmin(gap) < 1e-8 < gap[0]


def test_bad_input_is_named(frame, ax):
    with pytest.raises(qdds.InputError, match="did you mean 'loss_db'"):
        qdds.plot.curves(frame, x="loss", ax=ax)
    with pytest.raises(qdds.InputError, match="two parameters"):
        qdds.plot.heatmap(frame[frame.dark == 1e-6], ax=ax)
    with pytest.raises(qdds.InputError, match="several rows"):
        qdds.plot.heatmap(pd.concat([frame, frame]), ax=ax)
    with pytest.raises(qdds.InputError, match="result of qdds.solve"):
        qdds.plot.convergence(frame, ax=ax)


TEXTS = ["cost $5 or 10% $6 x", r"$\frac{$", r"a\$b$", "_first", "bell\x07", "<b>&"]


def drawn(picture):
    """Return the texts of an SVG file that keeps them as text."""
    return [text.strip() for text in ElementTree.parse(picture).getroot().itertext()]


@pytest.mark.parametrize("text", TEXTS)
@pytest.mark.parametrize("draw", [qdds.plot.curves, qdds.plot.heatmap])
def test_a_name_or_a_value_is_drawn_as_it_stands(text, draw, ax):
    frame = qdds.scan(lambda **_: 1, {"x": [1, 2, 3], f"A {text}": [text, "other"]})
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        draw(frame, ax=ax).figure.savefig(picture := io.BytesIO(), format="svg")
    shown, texts = text.replace("\x07", r"\x07"), drawn(io.BytesIO(picture.getvalue()))
    assert shown in texts and f"A {shown}".replace("_", " ") in texts


@pytest.mark.parametrize("text", TEXTS)
def test_a_scan_files_title_is_drawn_as_it_stands(text, tmp_path):
    scan, picture = tmp_path / "scan.toml", tmp_path / "rates.svg"
    labels = "".join(f"{name} = {json.dumps(text)}\n" for name in ("title", "xlabel", "ylabel"))
    scan.write_text(f'protocol = "bb84"\n[over]\nqber = [0.01, 0.02]\n[plot]\n{labels}')
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        assert main(["scan", str(scan), "--plot", str(picture)]) == 0
    assert drawn(picture).count(text.replace("\x07", r"\x07")) == 3


def damped(gamma, kind="classical"):
    return qdds.capacity.KINDS[kind](qdds.channels.amplitude_damping(gamma))


def test_every_bound_on_a_capacity_is_drawn_and_named(ax):
    gammas = [0.6, 0.1, 0.3]
    results = [damped(gamma) for gamma in gammas]
    qdds.plot.bounds(gammas, results, "a $rate$", ax=ax)
    assert ax.get_ylabel() == "Classical capacity (bits per use)"
    assert ax.get_xlabel() == r"A \$rate\$"
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    np.testing.assert_allclose(
        lines["Upper: semidefinite"], np.log2(1 + np.sqrt([0.9, 0.7, 0.4])), 1e-6
    )
    assert lines["Lower: Holevo ensemble"][-1] == results[0].lower
    assert ax.get_legend().texts[-1].get_text() == "Between the best bounds"
    for wrong in ([1.0] * 3, results[:2], [*results[:2], damped(0.1, "quantum")]):
        with pytest.raises(qdds.InputError, match="results"):
            qdds.plot.bounds(gammas, wrong, ax=ax)


def test_a_scan_s_plot_names_the_quantity_and_the_band(ax, tmp_path):
    for _ in ("fresh", "resumed"):
        frame = qdds.scan(damped, {"gamma": [0.1, 0.3]}, out=tmp_path / "scan.csv", workers=1)
        qdds.plot.curves(frame, ax=ax)
        assert ax.get_ylabel() == "Classical capacity (bits per use)"
        assert [text.get_text() for text in ax.get_legend().texts] == ["Between the best bounds"]
    frame = qdds.scan(damped, {"gamma": [0.1, 0.3], "kind": ["quantum", "private"]}, workers=1)
    assert qdds.plot.curves(frame, ax=ax).get_ylabel() == "Capacity (bits per use)"
