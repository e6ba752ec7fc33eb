"""No device within the tolerances lets Eve take the sum over 1, and one outside does."""

from functools import cache

import numpy as np
import pytest

import qdds
from tests.qkd.lengths.runs import MU, expected, frame
from tests.qkd.tolerances.devices import ALPHA, P_Z, Devices, Sum, in_fock

WIDTHS = dict(
    intensity_tolerance=0.05,
    intensity_offset=0.004,
    efficiency_ratio=0.9,
    dark_count_spread=1e-3,
    angle_tolerance=0.1,
    infidelity=1e-4,
)
RECEIVERS = {"active": (False, 4), "passive": (True, 4), "cross": (True, 5)}


@cache
def scores(receiver, *names):
    passive, columns = RECEIVERS[receiver]
    table = frame(expected(1e7, 10, 1e-5, 0.01, P_Z, split=passive)[:, :columns])
    options = dict(p_z=P_Z, receiver="passive" if passive else "active", alpha=ALPHA)
    plan = qdds.plan_from_counts(table, 1e7, **options, **{name: WIDTHS[name] for name in names})
    assert qdds.verify(plan)
    return plan.scores


def drawn(random, receiver, names, corner):
    """Return devices within the tolerances `names`."""
    width = {name: WIDTHS[name] * (name in names) for name in WIDTHS}

    def signs(count):
        return random.choice([-1, 1], count) if corner else random.uniform(-1, 1, count)

    play = np.array(MU) * width["intensity_tolerance"] + width["intensity_offset"]
    lost = (1 - WIDTHS["efficiency_ratio"]) * ("efficiency_ratio" in names)
    return Devices(
        RECEIVERS[receiver][0],
        means=np.maximum(MU + play * signs(3), 0),
        efficiencies=1 - lost * (1 + signs(4)) / 2,
        dark=1e-5 + width["dark_count_spread"] * random.permutation([-1, *signs(3)]).clip(0),
        angles=width["angle_tolerance"] * signs(4),
        infidelity=width["infidelity"] * abs(signs(1)[0]),
    )


def test_the_true_povm_is_that_of_coherent_states():
    """A laser pulse sets off each detector independently."""
    devices = Devices(True, 0.7, efficiencies=(1, 0.9, 0.8, 0.95), dark=(0.01, 0.02, 0, 0.03))
    mean, angle = 0.02, 1.1
    reach = np.cos((angle - np.array([0, 1, 0.5, -0.5]) * np.pi) / 2) ** 2 * [0.7, 0.7, 0.3, 0.3]
    quiet = (1 - np.array(devices.dark)) * np.exp(-mean * reach * devices.efficiencies)
    direct = [
        (1 - quiet[y]) * (1 + quiet[y ^ 1]) / 2 * quiet[y ^ 2] * quiet[y ^ 3] for y in range(4)
    ]
    chances = np.exp(-mean) * np.cumprod([1, *(mean / np.arange(1, 6))])
    light = [in_fock(angle, n)[0] for n in range(6)]
    found = sum(chances[n] * light[n] @ devices.povm(n) @ light[n] for n in range(6))
    assert found[:5] == pytest.approx([*direct, quiet.prod()], abs=1e-11)


@pytest.mark.parametrize("receiver", RECEIVERS)
@pytest.mark.parametrize("name", WIDTHS)
def test_no_device_within_one_tolerance_takes_the_sum_over_1(name, receiver):
    random = np.random.default_rng(list(WIDTHS).index(name))
    for corner in (True, False):
        devices = drawn(random, receiver, [name], corner)
        bright = corner and name in ("efficiency_ratio", "dark_count_spread")
        total = Sum(scores(receiver, name), devices).best(random, 3 if bright else 1)
        assert 1 - 1e-3 < total <= 1 + 1e-12


def test_no_device_within_all_of_them_does():
    random, receiver = np.random.default_rng(7), "cross"
    for corner in (True, True, False):
        devices = drawn(random, receiver, WIDTHS, corner)
        assert 1 - 1e-3 < Sum(scores(receiver, *WIDTHS), devices).best(random, 2) <= 1 + 1e-12


@pytest.mark.parametrize(
    ("name", "flaw"),
    [
        ("intensity_tolerance", dict(means=np.multiply(MU, [1.051, 0.949, 1.051]))),
        ("intensity_offset", dict(means=np.add(MU, [0.0041, -0.0041, 0.0041]))),
        ("angle_tolerance", dict(angles=(0.2, 0.2, -0.2, -0.2))),
        ("efficiency_ratio", dict(efficiencies=(1, 1, 0.6, 0.6))),
        ("infidelity", dict(infidelity=4e-4)),
    ],
)
def test_a_device_outside_breaks_the_table(name, flaw):
    """The intensities are 2% beyond their range. The other flaws have more room for a worse one."""
    assert Sum(scores("active", name), Devices(**flaw)).best(np.random.default_rng(3), 2) > 1 + 1e-7


def test_unequal_dark_counts_break_a_table_that_knows_of_none():
    devices = Devices(dark=(1e-3, 0, 0, 0))
    assert Sum(scores("active"), devices).best(np.random.default_rng(3)) > 1 + 1e-7
