"""Version 1 of a Bell test's files still opens. Never rewrite those in `bell_v1/`."""

from pathlib import Path

import qdds

STORED = Path(__file__).parent / "bell_v1"
RUN = Path(__file__).parents[2] / "data" / "simulated_bell_test.csv"


def test_a_plan_gives_its_run_the_length_that_was_proved():
    key = qdds.key_length(RUN, 296_518, plan=STORED / "plan.json")
    assert key.length == qdds.verify(STORED / "length.json").length == 402_119
    assert any("Neither party's test outputs" in premise for premise in key.premises)
