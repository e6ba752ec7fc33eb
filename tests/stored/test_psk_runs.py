"""Version 1 of a PSK run's files still opens. Never rewrite those in `psk_v1/`."""

import json
from pathlib import Path

import qdds

STORED = Path(__file__).parent / "psk_v1"


def test_a_plan_gives_its_run_the_length_that_was_proved():
    plan = qdds.load_plan(STORED / "plan.json")
    run = json.loads((STORED / "length.json").read_text())["problem"]
    key = plan.key_length(dict(zip(plan.scores, run["counts"], strict=True)), run["leaked_bits"])
    assert key.length == qdds.verify(STORED / "length.json").length == 97_833_798
