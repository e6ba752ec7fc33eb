"""The length of one run, for a plan whose scores have a proof of their own."""

from typing import Any, NamedTuple

from flint import arb

from qdds.qkd.proofs import files
from qdds.qkd.proofs.balls import Proved, Unproved, read_number, round_down
from qdds.qkd.proofs.files import Malformed
from qdds.qkd.proofs.length import Tariff, read_whole, require_epsilon
from qdds.qkd.proofs.premises import indented

_STATEMENT = """\
Proved: the scores are valid {scope}, and on the file's counts and leak the
        length formula gives {length} bits, for epsilon = {epsilon:.6g}.
Taken as given: the counts, the leak, the theorem that this length is secure, and the premises:"""


class Terms(NamedTuple):
    """A plan's settings in words, where its scores are valid, and the premises of its key."""

    settings: str
    scope: str
    premises: list[str]

    def statement(self, problem: dict[str, Any], length: int, epsilon: float) -> str:
        """Say what a certificate's run is, what it proves, and what it takes as given."""
        counts = problem["counts"]
        each = list(map(read_whole, counts.values() if isinstance(counts, dict) else counts))
        keyed = read_whole(counts["key" if isinstance(counts, dict) else -1])
        lines = [
            self.settings,
            f"Plan: SHA-256 {files.fingerprint(problem['plan'])}",
            f"Run: {sum(each)} rounds, of which {sum(each) - keyed} are tests, and "
            f"{read_whole(problem['leaked_bits'])} leaked bits",
            _STATEMENT.format(scope=self.scope, length=length, epsilon=epsilon),
            *indented(self.premises),
        ]
        return "\n".join(lines)


def proved_length(
    content: dict[str, Any], counts: list[int], tariff: Tariff, terms: Terms
) -> Proved:
    """Check the claim of a run whose plan's scores are known to be valid."""
    problem, claim, plan = content["problem"], content["claim"], content["problem"]["plan"]
    if not (rounds := sum(counts)):
        raise Malformed("a run needs a signal")
    account = tariff.account(counts, read_whole(problem["leaked_bits"]))
    if account.is_impossible:
        raise Unproved("no devices give the counts: they score more than the raw key holds")
    if read_whole(claim["length"]) > (length := account.length):
        raise Unproved(f"the length claimed is {claim['length']}; the proof gives {length}")
    total = read_number(plan["secrecy"]) + read_number(plan["correctness"])
    epsilon = require_epsilon(claim["epsilon"], total)
    entropy, rate = (round_down(arb(bits) / rounds) for bits in (account.entropy, length))
    return Proved(entropy, rate, terms.statement(problem, length, epsilon), length)
