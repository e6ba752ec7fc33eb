"""A check costs work in proportion to the file, and leaves flint as it was."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from flint import ctx

import qdds
from qdds.qkd.proofs import files

STORED = Path(__file__).parents[2] / "stored"
CLAIM = {"entropy": 0, "rate": -9}


def stored(name):
    content = json.loads((STORED / f"{name}.json").read_text())
    return content["problem"], content["proof"]


def wide_operators(rows):
    problem = {"dimension": 2048, "constraints": [], "deviations": [], "radius": 0, "weight": 1}
    blocks = [{"keys": [0], "kraus": [{"re": [[0] * 2048]}]}] * rows
    proof = {"y": [], "t": -1, "L": [{"re": [[0]]}] * rows, "M": [{"re": [[1]]}] * rows}
    return files.OPERATORS, problem | {"leak": 0, "blocks": blocks}, proof


def bell(words, terms, nodes):
    row = {"terms": [[63, 63, 0, 0, 1]] * terms, "low": 0, "high": 1}
    problem = {"shape": [64, 64, 1, 1], "flip": 0, "leak": 0, "constraints": [row]}
    node = {"y": [0], "z": [], "L": [[0]] * words}
    return files.BELL, problem, {"words": [[]] * words, "nodes": [node] * nodes}


def hollow_constellation():
    moments = {"probability": 1, "first_low": 0, "first_high": 0, "second_high": 0}
    problem = {"overlaps": [{"re": [0] * 2048}], "marginal": [{"re": [[1]]}], "constraints": []}
    return files.CYCLIC, problem | {"moments": [moments]}, {}


def many_photons():
    problem, _ = stored("0.2.0/twin_field")
    problem.pop("yields", None)
    problem |= {"photons": 20, "laser": {"intensities": [0.1], "photon_cutoff": 100}, "gains": [1]}
    return files.TWIN_FIELD, problem, {"yields": [[[0], [0]]] * 231}


def kets(count, width=1):
    return {"re": [[(count * width) ** -0.5] * width] * count}


def sender(count=1, width=1):
    return {"states": [kets(count, width)], "probabilities": [1]}


def receiver(count=1):
    return {"povm": [kets(count)], "choices": [[0]]}


def laser(intensities=1, cutoff=1):
    means, shares = list(range(1, 1 + intensities)), [1 / intensities] * intensities
    return {"intensities": means, "probabilities": shares, "photon_cutoff": cutoff}


def experiment(alice, bob, source=None, **more):
    """Return an experiment that makes no key, and a proof whose levels Eve cannot reach."""
    counts = [len(own["intensities"]) for own in (source, (source or {}).get("bob")) if own]
    outcomes = bob.get("results", 1)
    names = [["test", 0, y, *k] for k in np.ndindex(*counts) for y in range(outcomes)]
    tested = np.arange(len(names)).reshape(-1, 1, outcomes).tolist()
    symbols = {"names": names, "test_fraction": 0, "tested": tested, "keyed": [[]] * len(tested)}
    entry = {"alice": alice, "bob": bob, "laser": source, "symbols": symbols, "announcements": []}
    proof = {"Y": [{"re": [[9]]}] * 2, "L": [[]] * 2, "M": [[]] * 2, "prices": [[]] * 2}
    return entry | {"flip": 0, "limits": []} | more, proof


def many_kets():
    return experiment(sender(500), receiver(500))


def many_pairs_of_photons():
    return experiment(sender(), sender() | {"results": 64}, laser(1, 100) | {"bob": laser(1, 100)})


def many_corners():
    ranges = {"tolerances": {"intensity_tolerance": 0.1}, "idle": [0]}
    entry, proof = experiment(sender(40), receiver(40), laser(10), **ranges)
    return entry, proof | {"corners": [[[0] * 1024]] * 2}


def wrapped(form, entry, proof):
    """Return the parts of each kind of certificate that holds an experiment."""
    scores = [0] * len(entry["symbols"]["names"])
    if form is files.LIMIT:
        return {"experiment": entry, "weight": 1, "leak": 0}, proof | {"scores": scores}
    plan = {"experiment": entry, "scores": scores, "alpha": 1.1}
    if form is files.PLAN:
        return plan, proof
    return {"tables": [{"plan": plan, "grid_point": None}], "runs": []}, {"tables": [proof]}


@pytest.mark.parametrize("form", [files.LIMIT, files.PLAN, files.LENGTH], ids=lambda f: f.module)
@pytest.mark.parametrize("build", [many_kets, many_pairs_of_photons, many_corners])
def test_a_small_experiment_cannot_ask_for_much_work(build, form):
    content = files.document(form, {}, *wrapped(form, *build()))
    assert files.size_of(content) < 30_000
    with pytest.raises(qdds.InputError, match="far more work"):
        qdds.verify(content)


def test_a_length_s_other_entries_do_not_pay_for_a_table():
    problem, proof = wrapped(files.LENGTH, *many_pairs_of_photons())
    with pytest.raises(qdds.InputError, match="far more work"):
        qdds.verify(files.document(files.LENGTH, {}, problem | {"runs": [0] * 10**5}, proof))


@pytest.mark.parametrize(
    "parts",
    [
        *(wide_operators(0), wide_operators(1), bell(2048, 0, 1), bell(1, 20, 20)),
        *(hollow_constellation(), many_photons()),
    ],
)
def test_a_small_file_cannot_ask_for_much_work(parts):
    with pytest.raises(qdds.InputError, match="far more work"):
        qdds.verify(files.document(parts[0], CLAIM, *parts[1:]))


def test_the_honest_proof_with_most_work_for_its_size_is_checked():
    link = qdds.protocols.twin_field(60, 0.02, (0.1, 0), 1e-8, photons=20, photon_cutoff=20)
    assert qdds.verify(qdds.key_rate(link).certificate)


def test_checks_in_threads_agree_and_restore_the_precision():
    path = STORED / "0.2.0/decoy.json"
    with ctx.workprec(77), ThreadPoolExecutor(4) as pool:
        rates = {verdict.rate for verdict in pool.map(qdds.verify, [path] * 24)}
        assert ctx.prec == 77 and rates == {qdds.verify(path).rate}
