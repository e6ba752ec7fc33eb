"""Check a certificate in ball arithmetic. Nothing here comes from the solver.

Each format has a module of its own in this package, whose docstring gives the proof.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qdds.errors import InputError
from qdds.printable import as_text
from qdds.progress import progress
from qdds.qkd.proofs import fields, files
from qdds.qkd.proofs.balls import Proved, Unproved, paid_for_by, precision
from qdds.qkd.proofs.files import Malformed
from qdds.qkd.proofs.trail import Trail

if TYPE_CHECKING:
    from qdds.qkd.proofs.report.page import Page

PRECISIONS = (128, 192, 512)
"""Bits of working precision. The first is quick, as its numbers need no memory of their own. The
last is tried only if the second leaves a sign undecided."""

_MALFORMED = (TypeError, ValueError, LookupError, AttributeError, ArithmeticError, RecursionError)
_MISSHAPEN = "a list has the wrong length, or a value the wrong type or size"


@dataclass(frozen=True, repr=False)
class Verdict:
    """The outcome of `verify`, which is true if the claim is proved.

    `entropy` and `rate` are the proved lower bounds in bits, and None after a rejection, for which
    `reason` gives the cause. `statement` says what is proved, and what is taken as given.
    `length` is the proved number of bits, if the certificate is of a key's length.
    """

    ok: bool
    entropy: float | None = None
    rate: float | None = None
    problem_sha256: str = ""
    reason: str = ""
    statement: str = ""
    length: int | None = None
    _content: dict[str, Any] = field(default_factory=dict, compare=False)
    _inputs: dict[str, str] = field(default_factory=dict, compare=False)

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """Write the verdict and its certificate as one page of HTML."""
        self._page().save(path)

    def _page(self) -> "Page":
        from qdds.qkd.proofs.report.page import Page

        if self.ok:
            return Page(self._content, "verified", self.statement, self._inputs)
        return Page(self._content, "rejected", self.reason, self._inputs)

    def _repr_html_(self) -> str:
        return self._page().for_notebook()

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        if not self.ok:
            return as_text(f"REJECTED: {self.reason}")
        return as_text(
            f"VERIFIED in ball arithmetic\n{self.statement}\nProblem SHA-256: {self.problem_sha256}"
        )


def verify(certificate: Any) -> Verdict:
    """Check a certificate: a path, a result's `certificate`, or the dictionary of its JSON.

    A proof that fails gives a false `Verdict`. A file that is no certificate raises `InputError`.
    """
    if isinstance(certificate, str | os.PathLike):
        name, content = str(certificate), files.load(Path(certificate))
    else:
        name, content = (
            "certificate",
            getattr(getattr(certificate, "certificate", certificate), "content", certificate),
        )
    return replace(_judged(content, name), _content=content, _inputs=files.digest_of(certificate))


def _judged(content: Any, name: str) -> Verdict:
    form = files.format_of(content, name)
    prove, kind = import_module(f"qdds.qkd.proofs.{form.module}").prove, fields.kind_of(form)
    try:
        if files.fingerprint(content["problem"]) != content["problem_sha256"]:
            return Verdict(False, reason="the problem was changed: it does not match its SHA-256")
        fields.require_known(content, kind)
    except _MALFORMED as error:
        raise InputError(f"{name} {_fault(error)}") from None
    try:
        return _checked(prove, content)
    except _MALFORMED as error:
        fault, trail = _fault(error), Trail()
    try:
        _checked(prove, trail.through(content, kind))
    except _MALFORMED as error:
        fault = _fault(error, f" at or near {trail.last:.200}")
    raise InputError(f"{name} {fault}")


def _fault(error: Exception, place: str = "") -> str:
    if isinstance(error, KeyError):
        return f"has no entry {error}{place}"
    return f"is malformed{place}: {error if isinstance(error, Malformed) else _MISSHAPEN}"


def _checked(prove: Callable[[Any], Proved], content: Any) -> Verdict:
    digest, size = content["problem_sha256"], files.size_of(content)
    for bits in PRECISIONS:
        try:
            with progress("verifying"), precision(bits), paid_for_by(size):
                entropy, rate, statement, length = prove(content)
            return Verdict(True, entropy, rate, digest, statement=statement, length=length)
        except Unproved as failure:
            reason = str(failure)
            if bits > PRECISIONS[0] and not failure.undecided:
                break
    return Verdict(False, reason=reason)
