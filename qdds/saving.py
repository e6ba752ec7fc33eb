"""Writing a file so that a failure leaves the earlier one as it was."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Open a draft that takes the place and the mode of `path`, once it is whole and on the disk.

    A symbolic link is followed. A device or a pipe can't be replaced, and is written directly.
    """
    file = Path(path).expanduser()
    if file.exists() and not file.is_file():
        with file.open("wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(file))
    draft = target.with_name(f".{os.urandom(8).hex()}.part")
    try:
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        with draft.open("xb") as stream:
            with suppress(FileNotFoundError, PermissionError):  # A new file, or a FAT disk.
                shutil.copymode(target, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        with suppress(OSError):
            draft.unlink()
