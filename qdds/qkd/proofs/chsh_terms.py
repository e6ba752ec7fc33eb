"""The symbols, settings and premises of a CHSH test, as its certificates state them."""

from typing import Any

SYMBOLS = ("win", "lose", "key")
PREMISES = (
    "Quantum mechanics holds. The devices are otherwise unknown, and may have memory.",
    "Nothing leaves the laboratories but what is announced, in this run or in any later use of the "
    "devices. Within a round, the two devices cannot signal to each other.",
    "Each round is a test with probability test_fraction, with uniform settings x and y. In any "
    "other, x = 0. These choices are independent of the devices, of Eve and of other rounds.",
    "Alice's device learns only x, and not whether the round is a test.",
    "Every round has outputs. Any herald comes before the settings are chosen.",
    "Nothing that depends on an output is announced before the last round is over.",
    "Alice's test outputs are part of the raw key. Which tests were won may be announced; all else "
    "counts as leaked bits: one for each test, if either party's test outputs are announced.",
    "The scores were fixed before the counts were seen.",
    "The hash to l bits gives any two inputs one output with probability exactly 2^-l, as a "
    "random Toeplitz matrix does.",
    "The classical channel is authenticated.",
)


def listed(by_symbol: dict[str, Any]) -> list[Any]:
    """Return an entry's values in the order of `SYMBOLS`."""
    if by_symbol.keys() != set(SYMBOLS):
        raise ValueError(f"the symbols must be {', '.join(SYMBOLS)}")
    return [by_symbol[name] for name in SYMBOLS]


def described(plan: dict[str, Any]) -> str:
    """Return a line on the settings of a checked plan."""
    return (
        "Settings: a CHSH test, won if a xor b = x and y, with "
        f"test_fraction = {plan['test_fraction']:.9g}, flip = {plan['flip']:.9g}"
    )
