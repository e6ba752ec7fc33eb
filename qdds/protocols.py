"""Built-in QKD protocols. Each function returns a problem for `qdds.key_rate`."""

from qdds.qkd.protocols import *  # noqa: F403
from qdds.qkd.protocols import __all__ as __all__


def __dir__() -> list[str]:
    return sorted(__all__)
