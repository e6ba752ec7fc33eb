"""The proof of a device-independent key rate.

The claim is about H(A|E) for Alice's outcome at setting 0, after her flip, for all quantum devices
whose table p[a, b, x, y] meets the constraints. With Gauss-Radau nodes t and weights w on [0, 1],
H(A|E) ln 2 >= sum_i w_i v(t_i) / t_i, where

    v(t) = 1 + sum_a <M_a (Z_a + Z_a* + (1 - t) Z_a* Z_a) + t Z_a Z_a*>

for some operators Z_a of Eve's, whose norms are at most r = 1 / (2 sqrt(t (1 - t))). For each node
but the last, the file gives a matrix L over a list of words, multipliers y, and z >= 0. Expand

    v - sum_i y_i constraint_i + sum_a z_a (Z_a* Z_a - r^2) - sum_uv (L L')_uv u* v = sum_w e_w w.

The last sum on the left is a sum of squares. So v is at least sum_i y_i <constraint_i> + e_1, less
|e_w| r^k for each other word w with k of Eve's letters. At t = 1, v >= q (2 - q d / (d - 1)) for d
key values and the flip q. docs/methods/device-independence.md derives all this. Also H(A|E) >= 0.

The rules for words are written again here, so that a fault in the solver's can't prove itself.
"""

import math
from collections import defaultdict
from typing import Any

from flint import arb, arb_mat, fmpq_poly

from qdds.qkd.proofs.balls import (
    MAX_SIDE,
    Proved,
    Unproved,
    least_product,
    less_magnified_rounding,
    read_leak,
    read_number,
    require_affordable,
    require_claim,
    round_down,
)
from qdds.qkd.proofs.files import Malformed

MAX_NODES = 64
MAX_OUTCOMES = 64
MAX_LETTERS = 32
_STEPS_A_WORD = 4
ALICE, BOB, EVE = 0, 1, 3

Word = tuple[tuple[int, ...], ...]
"""Letters (party, setting, outcome). Eve's (3, a, 0) is Z_a, and (3, a, 1) its adjoint."""
Terms = list[tuple[Word, Any]]

_STATEMENT = """\
Proved: H(A|E) >= {entropy!r} bits for all quantum devices that meet the constraints,
        so H(A|E) - leak >= {rate!r} bits per round, against collective attacks.
Taken as given: the constraints, flip and leak in the file, and that they describe a Bell test
        with free settings and no round discarded, in laboratories that leak nothing."""


def prove(content: dict[str, Any]) -> Proved:
    """Return the proved entropy and rate, in bits and rounded down."""
    problem, proof, claim = content["problem"], content["proof"], content["claim"]
    shape = [_index(size, MAX_SIDE) for size in problem["shape"]]
    keys, flip = shape[0], read_number(problem["flip"])
    if len(shape) != 4 or not 2 <= min(shape[:2]) <= max(shape[:2]) <= MAX_OUTCOMES:
        raise Malformed(f"shape must be four sizes, with 2 to {MAX_OUTCOMES} outcomes a party")
    if not 0 <= flip <= 0.5 or not 0 < len(proof["nodes"]) < MAX_NODES:
        raise Malformed(f"flip must be from 0 to 0.5, and the nodes from 2 to {MAX_NODES}")
    expanded = sum(
        (shape[0] if a == shape[0] - 1 else 1) * (shape[1] if b == shape[1] - 1 else 1)
        for row in problem["constraints"]
        for a, b, *_ in row["terms"]
    )
    require_affordable(_STEPS_A_WORD * (expanded * len(proof["nodes"]) + len(proof["words"]) ** 2))
    rows = [_constraint(row["terms"], shape) for row in problem["constraints"]]
    products = _products([_word(letters) for letters in proof["words"]])

    *nodes, (_, last_weight) = _radau(len(proof["nodes"]) + 1)
    total = last_weight * flip * (2 - flip * keys / (keys - 1))
    y = [arb(0)] * len(rows)
    for (t, weight), witness in zip(nodes, proof["nodes"], strict=True):
        own = [read_number(value) for value in witness["y"]]
        terms = _objective(t, keys, flip)
        for factor, row in zip(own, rows, strict=True):
            terms += [(word, -factor * value) for word, value in row]
        total += weight / t * _least(terms, products, witness, 1 / (4 * t * (1 - t)))
        y = [before + weight / t * factor for before, factor in zip(y, own, strict=True)]
    pairs = zip(y, problem["constraints"], strict=True)
    given = [least_product(factor, row["low"], row["high"]) for factor, row in pairs]
    total = less_magnified_rounding(total + sum(given), given)

    entropy = max(0.0, round_down(total / arb(2).log()))
    if entropy > math.log2(keys):
        raise Unproved("no devices meet the constraints: they give more than the key can hold")
    rate = round_down(entropy - read_leak(problem["leak"]))
    require_claim("entropy", claim["entropy"], entropy)
    require_claim("rate", claim["rate"], rate)
    return Proved(entropy, rate, _STATEMENT.format(entropy=entropy, rate=rate))


def _radau(count: int) -> list[tuple[Any, Any]]:
    """Return the nodes, ascending, and weights: the roots of P_m - P_(m-1), for Legendre's P."""
    legendre = fmpq_poly.legendre_p
    roots = (legendre(count) - legendre(count - 1)).numer().complex_roots()
    xs = sorted((root.real for root, _ in roots), key=float)
    return [((1 + x) / 2, (1 + x) / (2 * (count * x.legendre_p(count - 1)) ** 2)) for x in xs]


def _objective(t: Any, keys: int, flip: Any) -> Terms:
    terms: Terms = [((), arb(1))]
    other = flip / (keys - 1)
    for a in range(keys):
        z, z_star = ((EVE, a, 0),), ((EVE, a, 1),)
        kept = [(word, sign * (1 - flip - other)) for word, sign in _projector(ALICE, 0, a, keys)]
        for word, value in [((), other), *kept]:
            terms += [(word + z, value), (word + z_star, value)]
            terms.append((word + z_star + z, value * (1 - t)))
        terms.append((z + z_star, t))
    return terms


def _least(
    terms: Terms, products: list[list[Word | None]], witness: dict[str, Any], squared_norm: Any
) -> Any:
    """Return a lower bound on the polynomial `terms`, by the witness's sum of squares."""
    left: dict[Word | None, Any] = defaultdict(arb)
    for word, value in terms:
        left[_moment(word)] += value
    for a, value in enumerate(map(read_number, witness["z"])):
        if value < 0:
            raise Malformed("z cannot be negative")
        left[_moment(((EVE, a, 1), (EVE, a, 0)))] += value
        left[()] -= value * squared_norm
    L = arb_mat([[read_number(entry) for entry in row] for row in witness["L"]])
    if L.nrows() != len(products):
        raise Malformed("L needs a row for each word")
    for moments, values in zip(products, (L * L.transpose()).tolist(), strict=True):
        for moment, value in zip(moments, values, strict=True):
            left[moment] -= value
    total, norm = left[()], squared_norm.sqrt()
    for moment, value in left.items():
        if moment:
            total -= abs(value) * norm ** sum(letter[0] == EVE for letter in moment)
    return total


def _constraint(entries: list[list[Any]], shape: list[int]) -> Terms:
    terms: Terms = []
    for *place, value in entries:
        a, b, x, y = (_index(index, size - 1) for index, size in zip(place, shape, strict=True))
        for u, first in _projector(ALICE, x, a, shape[0]):
            for v, second in _projector(BOB, y, b, shape[1]):
                terms.append((u + v, read_number(value) * first * second))
    return terms


def _projector(party: int, setting: int, outcome: int, outcomes: int) -> Terms:
    """The last outcome's projector is the identity, less the others."""
    if outcome < outcomes - 1:
        return [(((party, setting, outcome),), 1)]
    return [((), 1), *((((party, setting, other),), -1) for other in range(outcome))]


def _products(words: list[Word]) -> list[list[Word | None]]:
    if not 0 < len(words) <= MAX_SIDE:
        raise Malformed(f"the words must number from 1 to {MAX_SIDE}")
    return [[_moment(left + right) for right in words] for left in map(_adjoint, words)]


def _moment(word: Word) -> Word | None:
    """Name Re<word>, which its adjoint shares; or return None if the word is zero."""
    names = []
    for version in (word, _adjoint(word)):
        letters: list[tuple[int, ...]] = []
        for letter in sorted(version, key=lambda letter: letter[0]):
            if letter[0] == EVE or not letters or letters[-1][:2] != letter[:2]:
                letters.append(letter)
            elif letters[-1] != letter:
                return None
        names.append(tuple(letters))
    return min(names)


def _adjoint(word: Word) -> Word:
    return tuple((party, i, 1 - j if party == EVE else j) for party, i, j in reversed(word))


def _word(letters: list[list[Any]]) -> Word:
    word = tuple(tuple(_index(part, MAX_SIDE) for part in letter) for letter in letters)
    for party, _, outcome in word:
        if party not in (ALICE, BOB, EVE) or (party == EVE and outcome > 1):
            raise Malformed("a word has a letter that is no operator")
    if len(word) > MAX_LETTERS:
        raise Malformed(f"a word has more than {MAX_LETTERS} letters")
    return word


def _index(value: Any, most: int) -> int:
    if type(value) not in (int, float) or value % 1 or not 0 <= value <= most:
        raise Malformed(f"{value!r:.40} is not a whole number from 0 to {most}")
    return int(value)
