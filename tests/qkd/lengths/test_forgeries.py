"""Edited files whose digests were mended, and whose scores are still valid."""

import copy
import json

import numpy as np
import pytest

import qdds
from qdds.qkd.proofs.files import fingerprint
from tests.qkd.lengths.runs import SIGNALS, draw, symbols


def mended(content):
    return content | {"problem_sha256": fingerprint(content["problem"])}


def test_names_cannot_be_moved_to_better_scores(plan, save):
    content = copy.deepcopy(plan.certificate.content)
    names = content["problem"]["experiment"]["symbols"]["names"]
    common, rare = names.index(["wrong", 0]), names.index(["right", 2])
    names[common], names[rare] = names[rare], names[common]
    with pytest.raises(qdds.InputError, match="not active_decoy_bb84's"):
        qdds.load_plan(save(json.dumps(mended(content)), "plan.json"))


def test_no_key_is_longer_than_the_raw_key(plan):
    content = copy.deepcopy(plan.key_length(symbols(draw(0), SIGNALS), 0).certificate.content)
    best = np.argmax(list(plan.scores.values()))
    content["problem"]["runs"][0]["counts"][best] = 10**9
    assert qdds.verify(mended(content)).length < 1.1e9


def test_an_active_choice_of_basis_is_a_premise(plan):
    assert any("actively" in premise for premise in plan.premises)
