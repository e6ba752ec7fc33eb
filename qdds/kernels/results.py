"""How a kernel hands its result to Python: without running any Python code.

Numba unpickles the class of each array and named tuple that it returns, and calls the tuple's
constructor. A signal's handler can run there, and Numba would crash on its exception.
"""

from typing import Any

from numba.core.pythonapi import PythonAPI


class WithoutBytecode(PythonAPI):  # type: ignore[misc]
    """Numba's calls to CPython. Classes are constants of the kernel, and `tuple` makes tuples."""

    def get_env_manager(self, *arguments: Any) -> Any:
        self._constants = super().get_env_manager(*arguments)
        self._tuple_classes: list[Any] = []
        return self._constants

    def serialize_object(self, value: Any) -> Any:
        return value if isinstance(value, type) else super().serialize_object(value)

    def unserialize(self, value: Any) -> Any:
        if not isinstance(value, type):
            return super().unserialize(value)
        self.incref(cls := self._constant(value))
        if issubclass(value, tuple):
            self._tuple_classes.append(cls)
        return cls

    def call(self, callee: Any, args: Any = None, kws: Any = None) -> Any:
        if any(callee is cls for cls in self._tuple_classes):
            return self.call_function_objargs(self._constant(tuple.__new__), (callee, args))
        return super().call(callee, args, kws)

    def _constant(self, value: Any) -> Any:
        return self._constants.read_const(self._constants.add_const(value))
