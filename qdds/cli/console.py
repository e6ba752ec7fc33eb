"""What a command prints."""

import io
from typing import TextIO

from qdds.printable import as_text


class Console(io.StringIO):
    """Standard output that never stops a command, which may still have files to save.

    A character that the stream's code page lacks is spelled out. An error, such as a closed pipe,
    is kept as `failure`.
    """

    def __init__(self, stream: TextIO) -> None:
        super().__init__()
        self._stream = stream
        self.failure: OSError | None = None

    def write(self, text: str) -> int:
        encoding = self._stream.encoding or "utf-8"
        try:
            self._stream.write(as_text(text).encode(encoding, "backslashreplace").decode(encoding))
            self._stream.flush()
        except OSError as error:
            self.failure = error
        return len(text)
