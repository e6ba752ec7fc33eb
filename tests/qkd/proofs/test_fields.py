"""A file has only the fields that the specification lists, and none that a proof passes over."""

import copy
import json
import re
from pathlib import Path

import pytest

import qdds
from qdds.qkd.proofs import fields, files
from tests.qkd.lengths.test_forgeries import reason

ROOT = Path(__file__).parents[3]
STORED = {
    f"{path.parent.name}/{path.stem}": content
    for path in sorted((ROOT / "tests/stored").glob("*/*.json"))
    if "proof" in (content := json.loads(path.read_text()))
}
FIELD_TABLE = re.compile(r"^\| Field of the (.+?) \|.*\n.*\n((?:\|.*\n)+)", re.MULTILINE)


def kinds_within(kind):
    yield kind
    for nested in filter(None, kind.fields.values()):
        yield from kinds_within(nested)


def test_the_specification_lists_exactly_the_fields_that_the_verifier_knows():
    text = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/certificate-*.md"))
    listed = {
        name: set(re.findall(r"`(\w+)`", " ".join(row.split("|")[1] for row in rows.splitlines())))
        for name, rows in FIELD_TABLE.findall(text)
    }
    kinds = [kind for form in files.FORMATS for kind in kinds_within(fields.kind_of(form))]
    assert listed == {kind.name: set(kind.fields) for kind in kinds}
    for form in files.FORMATS:
        assert f"| `{form.name}` | {form.version} |" in text


def objects_within(value):
    """Yield each object, but only the first of a list."""
    if isinstance(value, dict):
        yield value
        for name in value.keys() - {"notes"}:
            yield from objects_within(value[name])
    elif isinstance(value, list) and value:
        yield from objects_within(value[0])


@pytest.mark.parametrize("name", STORED)
def test_no_object_takes_a_further_field(name):
    content = copy.deepcopy(STORED[name])
    for entry in list(objects_within(content)):
        entry["afterpulse"] = 0.1
        assert "'afterpulse' is no field" in reason(content)
        del entry["afterpulse"]


def test_a_plan_cannot_claim_a_length():
    content = copy.deepcopy(STORED["0.2.0/plan_tuned"])
    content["claim"]["length"] = 10**12
    assert "'length' is no field" in reason(content)


@pytest.fixture(scope="module")
def tolerant():
    problem = qdds.protocols.active_decoy_bb84(10, p_z=0.5, photon_cutoff=2, efficiency_ratio=0.9)
    return qdds.plan_key(problem, 1e9, alpha=1.001).certificate.content


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda own: own["alice"].update(marginal={"re": [[1]]}), "exclude each other"),
        (lambda own: own.update(detectors={"receiver": "flags"}), "exclude each other"),
        (lambda own: own["bob"].update(choices=[[0, 1, 5], [3, 4, 2]]), "not those of BB84"),
        (lambda own: own["idle"].reverse(), "belong to its choice"),
        (lambda own: own["symbols"]["keyed"][0].append(0), "does not fit"),
    ],
)
def test_the_parts_of_an_experiment_must_fit_together(tolerant, change, message):
    content = copy.deepcopy(tolerant)
    change(content["problem"]["experiment"])
    assert message in reason(content)


def test_a_twin_field_test_is_a_laser_pulse():
    content = copy.deepcopy(STORED["0.2.0/twin_field"])
    content["problem"]["laser"]["distributions"] = [[0.5, 0.5]]
    assert "no field" in reason(content)
    del content["problem"]["laser"]["distributions"]
    content["problem"]["yields"] = []
    assert "exclude each other" in reason(content)


def test_only_true_drops_a_block():
    content = copy.deepcopy(STORED["0.2.0/length_blocks"])
    content["problem"]["runs"][0]["dropped"] = "no"
    assert "true or false" in reason(content)
