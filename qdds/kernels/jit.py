"""The decorator that makes a kernel: loaded from the cache, run uncompiled, or compiled."""

import hashlib
import re
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.core.dispatcher import OmittedArg
from numba.core.registry import CPUDispatcher

from qdds.kernels import time_budget, uncompiled
from qdds.kernels.linking import Callee
from qdds.kernels.signals import signals_held

Function = TypeVar("Function", bound=Callable[..., Any])
OPTIONS = {"nopython": True, "error_model": "numpy", "nogil": True}
_IMPORT = re.compile(r"^from (qdds[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def kernel(function: Function, **options: Any) -> Function:
    """Make `function` a kernel. With no writable cache folder, each process compiles its own."""
    if numba.config.DISABLE_JIT:
        return cast(Function, vars(function).get("twin", function))
    return cast(Function, Kernel(function, OPTIONS | options))


def constructor(function: Function) -> Function:
    """Make a kernel that returns a compiled object, and so is of no use uncompiled."""
    if numba.config.DISABLE_JIT:
        return function
    return cast(Function, _Constructor(function, OPTIONS | {"nogil": False}))


def object_kernel(function: Function) -> Function:
    """Make a kernel that takes compiled objects. It keeps the lock, as threads may share them."""
    return kernel(function, nogil=False)


def shared(function: Function) -> Function:
    """Let kernels call `function`, and leave it to the interpreter when Python does.

    So one source serves both Python's objects and compiled ones that have the same methods.
    """
    callee = Callee(function, OPTIONS)
    vars(function).update(callee=callee, _numba_type_=callee._numba_type_)
    return function


def summing_kernel(function: Function) -> Function:
    """Compile a sum that may be taken in any order, as it must be to use vector instructions."""
    return kernel(function, fastmath={"reassoc"})


def cache_folder() -> str | None:
    """Return where compiled kernels are kept, or None if no folder is writable."""
    with suppress(RuntimeError, OSError):
        return str(Path(_Cache(cache_folder).cache_path).parent)
    return None


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """Numba's own dispatcher, so that a compiled call costs nothing extra."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, locals={}, targetoptions=options)
        self.callee = Callee(function, options)
        self._compiler.compile = self.callee.executable
        self._missing: set[tuple[Any, ...]] = set()
        with suppress(RuntimeError, OSError):
            self._cache = _Cache(function)

    @property
    def _numba_type_(self) -> Any:
        return self.callee._numba_type_

    def compile(self, signature: Any) -> Any:
        """Load or compile the kernel for these types."""
        with signals_held():
            return super().compile(signature)

    def _compile_for_args(self, *arguments: Any) -> Any:
        """Return what is to take a call from Python that no loaded signature fits."""
        if time_budget.left() and not self._is_cached(arguments):
            if all(array.size <= time_budget.LARGEST for array in uncompiled.arrays(arguments)):
                return self._run_uncompiled
            time_budget.waive()
        return super()._compile_for_args(*arguments)

    def _is_cached(self, arguments: tuple[Any, ...]) -> bool:
        # The types of the arrays stand in for the signature, which takes longer to find.
        kinds = tuple(array.dtype for array in uncompiled.arrays(arguments))
        if kinds not in self._missing and isinstance(self._cache, _Cache):
            signature = tuple(
                numba.types.Omitted(a.value) if isinstance(a, OmittedArg) else self.typeof_pyval(a)
                for a in arguments
            )
            if self._cache.holds(signature, self.targetctx.codegen()):
                return True
        self._missing.add(kinds)
        return False

    def _run_uncompiled(self, *arguments: Any) -> Any:
        began = time.thread_time()
        try:
            values = tuple(a.value if isinstance(a, OmittedArg) else a for a in arguments)
            with signals_held():  # Or a handler's exception would pass for the interpreter's.
                return uncompiled.run(self.py_func, values, time_budget.left())
        except uncompiled.NeedsCompilerError:
            pass
        finally:
            time_budget.spend(time.thread_time() - began)
        return super()._compile_for_args(*arguments)(*arguments)


class NotEarnedError(Exception):
    """A constructor is not in the cache, and this process has not earned its compilation."""


class _Constructor(Kernel):
    def _run_uncompiled(self, *arguments: Any) -> Any:
        raise NotEarnedError


class _OutsideThePackage(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """Files in the package's folder would outlive it, and hide a later editable install.

    Both places have a subfolder for each folder of sources, so checkouts stay apart.
    """

    _locator_classes = (caching.UserProvidedCacheLocator, caching.UserWideCacheLocator)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's cache watches a kernel's own file, but compiled code holds its callees too.

    Each version has files of its own, as containers that share a home may share a path too.
    """

    _impl_class = _OutsideThePackage

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = _digest(Path(function.__code__.co_filename))
        name = f"{self._impl.filename_base}.{numba.__version__}.{stamp[:12]}"
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, name, stamp)

    def holds(self, signature: tuple[Any, ...], codegen: Any) -> bool:
        with suppress(OSError):
            return self._index_key(signature, codegen) in self._cache_file._load_index()
        return False


@cache
def _digest(source: Path) -> str:
    """Hash a module, with all that it imports from this package, however indirectly."""
    found = [source]
    for path in found:
        found += [other for other in _read(path)[1] if other not in found]
    return hashlib.sha256(b"\0".join(_read(path)[0] for path in found)).hexdigest()


@cache
def _read(source: Path) -> tuple[bytes, list[Path]]:
    """Return a module's text, and the files of this package that it imports."""
    text, root = source.read_bytes(), Path(__file__).parents[2]
    names = set()
    for module, members in _IMPORT.findall(text.decode()):
        names |= {module, *(f"{module}.{word}" for word in re.findall(r"\w+", members))}
    paths = (root / f"{name.replace('.', '/')}.py" for name in sorted(names))
    return text, [path for path in paths if path.is_file()]


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the first run's pause, once a process."""

    shown = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.shown and module.startswith("qdds."):
            self.shown = True
            print("qdds: compiling kernels for first use; later runs reuse them", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """Say nothing: the answer follows."""


event.register("numba:compile", _CompileNotice())
