"""The devices of BB84 exactly, which take the place of a file's kets that go by their name.

Kets that are merely close won't do. An element that is off by δ is trusted noise, which is worth
δ/β bits a round, and β may be 1e-16. So a proof is checked on the exact operators, and the file's
kets only say in which rows its witnesses are written.

These operators are written again here, so that a fault in the solver's can't prove itself.
"""

from fractions import Fraction
from typing import Any

from flint import acb_mat, arb, fmpq

from qdds.qkd.proofs.balls import Unproved, adjoint
from qdds.qkd.proofs.qubits import STATES, Operator
from qdds.qkd.proofs.settings import SWITCHED, Settings


def qubits(p_z: float, sent: bool = False) -> list[Operator]:
    """Return H, V, D and A, times the share of each one's basis, or half that if they're `sent`."""
    shares = [Fraction(p_z)] * 2 + [1 - Fraction(p_z)] * 2
    pairs = zip(shares, STATES.values(), strict=True)
    return [[(share * weight / (1 + sent), ket)] for share, [(weight, ket)] in pairs]


def povm(settings: Settings) -> list[Operator]:
    """Each level beyond the qubit has a chance of each outcome. See docs/methods/receivers.md."""
    p, outcomes, sure = Fraction(settings.p_z_bob), settings.outcomes, Fraction(1)
    levels = [{2: p, 5: 1 - p} if outcomes == SWITCHED else {4: sure}]
    levels += [{5: sure}] if "+" in outcomes else []
    if settings.receiver == "passive" and (bias := abs(2 * p - 1)):
        common, rare = ((0, 1), (2, 3)) if p > 0.5 else ((2, 3), (0, 1))
        levels += [{y: bias, len(outcomes) - 1: 1 - bias} for y in common]
        excess = bias / max(p, 1 - p)
        levels += [dict.fromkeys(rare, excess / 2) | {4: 1 - excess}]
    on_qubit, side = dict(zip(STATES, qubits(settings.p_z_bob), strict=True)), 2 + len(levels)
    return [
        [(weight, ket + [0] * len(levels)) for weight, ket in on_qubit.get(outcome, ())]
        + [
            (chances[y], [int(at == level) for at in range(side)])
            for level, chances in enumerate(levels, 2)
            if y in chances
        ]
        for y, outcome in enumerate(outcomes)
    ]


def rows_near(kets: list[Any], operator: Operator) -> list[Any]:
    """Return as many rows as `kets` has, which lie near them and give exactly this operator.

    They are U F, for the operator's own rows F. Any isometry U keeps F†F.
    """
    terms = [(weight, acb_mat([vector])) for weight, vector in operator if weight]
    if not terms:
        return [ket * 0 for ket in kets]
    if len(kets) < len(terms):
        raise Unproved("the devices are not those of BB84: an operator has too few kets")
    given, columns = acb_mat([ket.entries() for ket in kets]), list[Any]()
    rows = given * 0
    for weight, vector in terms:
        column = given * adjoint(vector)
        for earlier in columns:
            column -= earlier * (adjoint(earlier) * column)[0, 0]
        if not (size := (adjoint(column) * column)[0, 0].real) > 0:
            raise Unproved("the devices are not those of BB84: an operator lacks a level", True)
        columns.append(column * (1 / size.sqrt()))
        rows += columns[-1] * vector * arb(fmpq(*weight.as_integer_ratio())).sqrt()
    return [acb_mat([row]) for row in rows.tolist()]
