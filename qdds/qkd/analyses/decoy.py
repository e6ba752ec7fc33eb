"""Endless runs, with bounds on each yield that the certificate proves from the gains."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.qkd.devices.algebra import ROUNDING
from qdds.qkd.devices.yields import bound_yields
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.proofs import files
from qdds.qkd.proofs.certificate import Certificate
from qdds.qkd.result import KeyRate


class Derivation(NamedTuple):
    """How constraints follow from data: the entries that a certificate of this `form` adds."""

    form: files.Format
    problem: dict[str, Any]
    proof: dict[str, Any]


class DerivedProblem(KeyRateProblem):
    """A problem whose certificate also proves the `derivation` of its constraints."""

    def __init__(self, derivation: Derivation, *arguments: Any, weight: float) -> None:
        super().__init__(*arguments, weight=weight)
        self.derivation = derivation

    def _bound(self, tol: float, method: str) -> KeyRate:
        result = super()._bound(tol, method)
        return replace(result, _certify=partial(_certificate, result, self.derivation))


def _certificate(result: KeyRate, derivation: Derivation) -> Certificate:
    content, (form, problem, proof) = result.certificate.content, derivation
    parts = content["claim"], content["problem"] | problem, content["proof"] | proof
    return Certificate(files.document(form, *parts))


def problem_of(
    experiment: Experiment, events: Array | None = None, weight: float = 1.0
) -> KeyRateProblem:
    """Return the problem in which the frequencies are exact, and the first intensity makes key.

    Parameters
    ----------
    events
        By event, the pairs of outcomes (x, y) that it has. By default, each pair is one.
    weight
        A factor on the rate.
    """
    protocol, source, tables = experiment.protocol, experiment.decoy, experiment.tables
    assert source is not None and protocol.priors is not None
    if events is None:
        events = np.eye(tables[0].size, dtype=bool).reshape(-1, *protocol.shape)
    # The choices that an event needs are no part of its gain, which then may be as large as 1.
    shares = np.zeros(len(events))
    for choice, share in zip(protocol.choices, protocol.apparatus.shares, strict=True):
        shares += share * events[:, :, choice].any(axis=2) @ protocol.priors[:, 0]
    members, shares = events[shares > 0].reshape(-1, tables[0].size), shares[shares > 0].clip(0, 1)
    gains = np.minimum(members @ tables.reshape(len(tables), -1).T / shares[:, None], 1)
    least, most, multipliers = bound_yields(source.distributions, source.tail, gains, gains, 1)

    operators = np.tensordot(members, protocol.operators, 1)
    ends = shares * least * (1 - ROUNDING), shares * most * (1 + ROUNDING)
    stated = [
        {"constraint": at, "share": share, "gains": own}
        for at, (share, own) in enumerate(zip(shares.tolist(), gains.tolist(), strict=True))
    ]
    proof = {"yields": multipliers.tolist()}
    problem = DerivedProblem(
        Derivation(files.DECOY, {"laser": source.entry(), "events": stated}, proof),
        protocol.kraus,
        protocol.key_projectors,
        [*zip(operators, *ends, strict=True), *protocol.known],
        weight * protocol.correction_cost(tables[0], experiment.f),
        weight=weight * source.distributions[0, 1],
    )
    problem.experiment = experiment
    return problem
