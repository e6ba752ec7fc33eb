"""The symbols, settings and premises of a CHSH test, as its certificates state them."""

import math
from typing import Any

from qdds.qkd.proofs.files import Malformed, exactly

SYMBOLS = ("win", "lose", "key")
TEST_OUTPUTS = {"announced": 1, "secret": 0}
"""The bits that a test's score pays for its outputs. Given who won, either gives the other."""

_BEFORE = (
    "Quantum mechanics holds. The devices are otherwise unknown, and may have memory.",
    "Nothing leaves the laboratories but what is announced, in this run or in any later use of the "
    "devices. Within a round, the two devices cannot signal to each other.",
    "Each round is a test with probability test_fraction, with uniform settings x and y. In any "
    "other, x = 0. These choices are independent of the devices, of Eve and of other rounds.",
    "Alice's device learns only x, and not whether the round is a test.",
    "Every round has outputs. Any herald comes before the settings are chosen.",
    "Nothing that depends on an output is announced before the last round is over.",
)
_OUTPUTS = {
    "announced": "Both parties' test outputs may be announced after that, and the scores pay one "
    "bit a test for it. All else that is announced about the outputs counts as leaked bits.",
    "secret": "Neither party's test outputs are ever announced or published: Bob learns Alice's "
    "from error correction, within the leaked bits. Only which tests were won may be announced.",
}
_FLIPPED = (
    "In each round that is no test, Alice really flips her bit with probability {flip}, "
    "independently of all else. The flips stay secret, from the devices too, and error "
    "correction and the hash use the flipped bits."
)
_AFTER = (
    "The scores and the number of rounds were fixed beforehand, and every round is counted. The "
    "run is neither stopped nor extended on anything that depends on an output.",
    "The hash to l bits gives any two inputs one output with probability exactly 2^-l, as a "
    "random Toeplitz matrix does.",
    "The classical channel is authenticated.",
)
_LEAKED = (
    "The leaked bits are all that error correction disclosed, Bob's replies in Cascade included."
)


def outputs_of(plan: dict[str, Any]) -> str:
    """Return what becomes of the tests' outputs."""
    if (outputs := plan["test_outputs"]) not in list(TEST_OUTPUTS):
        raise Malformed(f"test_outputs must be {' or '.join(TEST_OUTPUTS)}")
    return outputs


def plan_premises(plan: dict[str, Any]) -> list[str]:
    """Return what the key of a checked plan rests on."""
    flips = [_FLIPPED.format(flip=plan["flip"])] if plan["flip"] else []
    return [*_BEFORE, _OUTPUTS[outputs_of(plan)], *flips, *_AFTER]


def key_premises(plan: dict[str, Any]) -> list[str]:
    """Return those of a length."""
    return [*plan_premises(plan), _LEAKED]


def flip_entropy(flip: float) -> float:
    """Return h(flip): Bob knows nothing of the flips, so he needs that much for each key round."""
    return -(flip * math.log(flip) + (1 - flip) * math.log1p(-flip)) / math.log(2) if flip else 0.0


def listed(by_symbol: dict[str, Any]) -> list[Any]:
    """Return an entry's values in the order of `SYMBOLS`."""
    if by_symbol.keys() != set(SYMBOLS):
        raise Malformed(f"the symbols must be {', '.join(SYMBOLS)}")
    return [by_symbol[name] for name in SYMBOLS]


def described(plan: dict[str, Any]) -> str:
    """Return a line on the settings of a checked plan."""
    return (
        "Settings: a CHSH test, won if a xor b = x and y, with "
        f"test_fraction = {exactly(plan['test_fraction'])}, flip = {exactly(plan['flip'])}, "
        f"test_outputs = {outputs_of(plan)}"
    )
