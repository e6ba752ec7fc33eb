"""The page for a certificate of any format. Those in `_FORMATS` add sections of their own."""

import base64
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any, Literal
from xml.etree.ElementTree import Element

from qdds.qkd.proofs import files
from qdds.qkd.proofs.report import keys
from qdds.qkd.proofs.report.markup import document, facts, folded, fragment, section, tag
from qdds.saving import replacing

Status = Literal["verified", "rejected", "unchecked", "estimate"]

_FORMATS = {
    files.LENGTH.name: keys.of_length,
    files.PLAN.name: keys.of_plan,
    files.SLOTS.name: keys.of_slots,
    files.CHSH_LENGTH.name: keys.of_bell_length,
    files.CHSH_PLAN.name: keys.of_bell_plan,
    files.PSK_LENGTH.name: keys.of_psk_length,
    files.PSK_PLAN.name: keys.of_psk_plan,
}
_BANNERS = {
    "verified": "VERIFIED. The certificate was checked in ball arithmetic, without the solver. The "
    "result holds under the assumptions below.",
    "rejected": "REJECTED. The certificate proves nothing: ",
    "unchecked": "Not yet checked. Both qdds.verify and save_report check its certificate.",
    "estimate": "ESTIMATE. The leak of error correction was guessed, so nothing is proved. Give "
    "the leaked bits before you keep a key.",
}
_ATTACHED = "certificate.json"


@dataclass(frozen=True)
class Page:
    """A certificate's `content`, and what the verifier says of it."""

    content: dict[str, Any]
    status: Status
    statement: str
    """What is proved and what is taken as given; or the reason for a rejection."""
    inputs: Mapping[str, str]
    """The SHA-256 of each file that was read, by its name."""
    notes: Mapping[str, str] = field(default_factory=dict)

    def for_notebook(self) -> str:
        """Return the page as part of another, without its certificate."""
        return fragment(self._parts(attach=False)[1])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page, with its certificate inside it."""
        text = document(*self._parts(attach=True))
        with replacing(path) as stream:
            stream.write(text.encode())

    def _parts(self, attach: bool) -> tuple[str, list[Element]]:
        banner, sections = _BANNERS[self.status], list[Element]()
        if self.status == "rejected":
            title, banner = "A certificate that fails its check", f"{banner}{self.statement}."
        else:
            own = _FORMATS.get(self.content["format"])
            title, sections = own(self.content["problem"]) if own else ("A bound on a key rate", [])
            title += " (an estimate)" * (self.status == "estimate")
            devices, proved, assumed = self._stated()
            sections = [*sections[:1], *devices, *sections[1:], *proved, assumed]
        if self.notes:
            named = ((name.capitalize(), note) for name, note in self.notes.items())
            sections.append(section("Notes, which are not checked", facts(named)))
        top = [tag("h1", title), tag("p", banner, class_=f"status {self.status}")]
        return title, [*top, *sections, self._origin(attach)]

    def _stated(self) -> tuple[list[Element], list[Element], Element]:
        """Set out a verdict's three parts, whose own words stay as they are."""
        before, proved, given = re.split(r"(?m)^(?:Proved|Taken as given): ", self.statement)
        lines = [line.partition(": ")[::2] for line in before.splitlines()]
        digests = [(name, own) for name, own in lines if own.startswith("SHA-256")]
        plain = ((name, own) for name, own in lines if not own.startswith("SHA-256"))
        devices = section("The devices and their tolerances", facts(plain))
        if digests:
            devices.append(folded("The digest of each table of scores", facts(digests)))
        claim = section("What is proved", _sentence(proved))
        first, *premises = re.split(r"(?<=[.:])\n +(?=[A-Z])", given)
        listed = tag("ul", *(tag("li", _sentence(premise)) for premise in premises))
        assumed = section("What is assumed", _sentence(first), listed)
        return [devices] * bool(lines), [claim] * (self.status != "estimate"), assumed

    def _origin(self, attach: bool) -> Element:
        rows = [(f"SHA-256 of {name}", digest) for name, digest in self.inputs.items()]
        rows.append(("Made by", f"qdds {version('qdds-solver')}"))
        if self.status == "estimate":
            return section("Where this comes from", facts(rows))
        rows.append(("Format", f"{self.content['format']}, version {self.content['version']}"))
        rows.append(("Problem SHA-256", files.fingerprint(self.content["problem"])))
        start: list[Element | str] = [f"Save the certificate as {_ATTACHED}"]
        if attach:
            data = base64.b64encode(files.as_bytes(self.content, allow_nan=True)).decode()
            href = f"data:application/json;base64,{data}"
            link = tag("a", _ATTACHED, download=_ATTACHED, href=href)
            start = ["This page holds the certificate. Save ", link]
        advice = tag("p", *start, ", and run")
        outcome = "It should print the same verdict and problem SHA-256. Anyone can edit a page."
        command = tag("pre", f"qdds verify {_ATTACHED}")
        return section("How to check it", advice, command, outcome, facts(rows))


def _sentence(text: str) -> str:
    joined = " ".join(text.split())
    return joined[:1].upper() + joined[1:]
