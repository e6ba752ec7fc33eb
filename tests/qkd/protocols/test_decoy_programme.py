"""The one programme of a sender with decoys: its symmetries, and its second method."""

import math
from dataclasses import replace

import numpy as np
import pytest

import qdds
from qdds import protocols
from qdds.qkd.experiments.symmetry import symmetric_record
from tests.qkd.lengths.runs import SIGNALS, draw, frame


def orbits(problem):
    record = symmetric_record(problem)
    return len({record(("test", x, y, 0)) for x, y in np.ndindex(4, 5)})


@pytest.mark.parametrize(
    ("settings", "count"),
    [
        ({}, 4),
        ({"misalignment": 0.1}, 5),
        ({"p_z": 0.8}, 8),
        ({"p_z_bob": 0.8}, 8),
        ({"p_z": 0.8, "misalignment": 0.1}, 10),
    ],
)
@pytest.mark.parametrize("loss_db", [1, 30])
def test_rounds_that_a_symmetry_exchanges_share_a_symbol_at_no_cost(loss_db, settings, count):
    problem = protocols.decoy_bb84(loss_db, dark_count=1e-6, **settings)
    merged, whole = qdds.key_rate(problem), qdds.key_rate(replace(problem, devices=None))
    assert orbits(problem) == count
    assert merged.lower == pytest.approx(whole.lower, rel=1e-7)
    assert whole.lower <= merged.upper and merged.lower <= whole.upper
    assert qdds.verify(merged).rate == pytest.approx(merged.lower, rel=1e-9)
    stated = (each.certificate.content["problem"]["low"] for each in (merged, whole))
    assert next(stated) == next(stated)


def test_frequencies_without_the_symmetry_keep_their_symbols():
    problem = protocols.decoy_bb84(10, dark_count=1e-6, misalignment=0.1)
    tables = problem.tables.copy()
    tables[:, 0, :2] += 1e-6 * tables[:, 0, :1] * [-1, 1]
    assert orbits(replace(problem, tables=tables)) == 20


@pytest.mark.parametrize(
    "build",
    [
        lambda: protocols.decoy_bb84(20),
        lambda: protocols.decoy_bb84(15, dark_count=1e-6, misalignment=0.1),
        lambda: protocols.decoy_bb84(15, dark_count=1e-6, misalignment=0.1, p_z=0.8),
        lambda: protocols.active_decoy_bb84(20, dark_count=1e-6, error=0.01),
        lambda: protocols.active_decoy_bb84(20, error=0.01, intensity_tolerance=0.02),
        lambda: protocols.active_decoy_bb84(20, error=0.01, infidelity=1e-6),
        lambda: protocols.decoy_mdi_bb84(10, dark_count=1e-6, error=0.01),
        lambda: qdds.problem_from_counts(frame(draw(1)), p_z=0.9, signals=SIGNALS),
    ],
)
def test_the_general_relative_entropy_gives_the_same_rate(build):
    usual, general = (qdds.key_rate(build(), method=method) for method in ("entropy", "qre"))
    assert general.lower == pytest.approx(usual.lower, rel=1e-5) and general.lower > 0
    assert general.lower <= usual.upper and usual.lower <= general.upper
    assert qdds.verify(general)


def test_the_general_relative_entropy_nears_the_single_photons_rate():
    ideal = 0.5 * math.exp(-0.5) * 0.01 / 2
    result = qdds.key_rate(protocols.decoy_bb84(20, (0.5, 0.002, 0.001, 0)), method="qre")
    assert 0.999 * ideal < result.lower <= ideal


@pytest.mark.parametrize(("loss_db", "dark"), [(30, 1e-6), (41.2, 1e-4), (49.4, 1e-4)])
@pytest.mark.parametrize("angle", [0, 0.1])
def test_stiff_frequencies_that_depend_on_each_other_do_not_stall_a_solve(loss_db, dark, angle):
    result = qdds.key_rate(protocols.decoy_bb84(loss_db, dark_count=dark, misalignment=angle))
    assert result.upper - result.lower < 1e-6 * max(result.upper + result.leak, result.leak)
