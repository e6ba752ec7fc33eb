"""Where in a file a proof stumbled, found by reading it again through a copy that keeps a trail.

The proofs index a file as if it had the right shape, so any of Python's errors may say that it has
not. The copy refuses a field of the wrong type when it is read, and remembers the last one read.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from qdds.qkd.proofs.fields import Kind
from qdds.qkd.proofs.files import Malformed


@dataclass
class Trail:
    """The path of the field that was read last."""

    last: str = ""

    def through(self, value: Any, kind: Kind | None, path: str = "") -> Any:
        """Return a copy of a file's `value`, whose objects are of this `kind`."""
        if isinstance(value, list):
            items = (self.through(own, kind, f"{path}[{at}]") for at, own in enumerate(value))
            return _List(items, self, path)
        if isinstance(value, dict) and kind:
            return _Object(value, self, path + "." * bool(path), kind)
        return value


class _Object(dict[str, Any]):
    def __init__(self, fields: dict[str, Any], trail: Trail, prefix: str, kind: Kind) -> None:
        super().__init__(fields)
        self.trail, self.prefix, self.kind = trail, prefix, kind

    def __getitem__(self, name: str) -> Any:
        self.trail.last = self.prefix + name
        value = super().__getitem__(name)
        if wanted := self.kind.wanted(name, value):
            raise Malformed(f"it must be {wanted}, but is {value!r:.40}")
        if type(value) in (dict, list):
            value = self[name] = self.trail.through(value, self.kind.fields[name], self.trail.last)
        return value

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401 (that is this method)


class _List(list[Any]):
    def __init__(self, items: Iterator[Any], trail: Trail, path: str) -> None:
        super().__init__(items)
        self.trail, self.path = trail, path

    def __getitem__(self, at: Any) -> Any:
        self.trail.last = self.path
        return super().__getitem__(at)

    def __iter__(self) -> Iterator[Any]:
        for item in super().__iter__():
            self.trail.last = self.path
            yield item
        self.trail.last = self.path
