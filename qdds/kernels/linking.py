"""Compiles each kernel's source once, and makes machine code only for those that Python calls.

Numba optimises and assembles every function with all that it calls, so a kernel at the bottom is
done again for each level above it. Here a callee stays as unoptimised LLVM code, and the work is
done once, at the top.
"""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.environment import Environment
from numba.core.registry import CPUDispatcher

from qdds.kernels.results import WithoutBytecode


class Callee(CPUDispatcher):  # type: ignore[misc]
    """A function as other kernels see it. Python can't call it."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        super().__init__(function, locals={}, targetoptions=options | wrappers)

    def compile(self, arguments: tuple[Any, ...]) -> Any:
        """Take a call from another kernel. Constant arguments get no versions of their own."""
        return self.lowered(tuple(map(types.unliteral, arguments))).entry_point

    @global_compiler_lock  # type: ignore[untyped-decorator]
    def lowered(self, arguments: tuple[Any, ...], result: Any = None) -> Any:
        """Return Numba's record of the function's LLVM code, for these types."""
        if arguments not in self.overloads:
            flags = compiler.Flags()
            self.targetdescr.options.parse_as_flags(flags, self.targetoptions)
            flags.no_compile = True
            library = _Source(self.targetctx.codegen(), self.py_func.__qualname__)
            code = compiler.compile_extra(
                self.typingctx, self.targetctx, self.py_func, arguments, result, flags, {}, library
            )
            self.overloads[arguments] = code = code._replace(entry_point=object())
            self.targetctx.insert_user_function(code.entry_point, code.fndesc, [library])
        return self.overloads[arguments]

    def executable(self, arguments: tuple[Any, ...], result: Any) -> Any:
        """Return the record of machine code that Python can call, and that can be cached."""
        code = self.lowered(tuple(arguments), result)
        context = copy(code.target_context)
        context.get_python_api = partial(WithoutBytecode, context)
        library = _Executable(context.codegen(), self.py_func.__qualname__)
        library.enable_object_caching()
        library.add_linking_library(code.library)
        release = self.targetoptions.get("nogil", False)
        # Numba finds a wrapper's constants by name, and a cached caller holds the callee's without.
        description = copy(code.fndesc)
        description.env_name += ".wrapper"
        constants = Environment.from_fndesc(description)
        library.wrapper = description.llvm_cpython_wrapper_name
        context.create_cpython_wrapper(library, description, constants, code.call_helper, release)
        return code._replace(
            library=library,
            fndesc=description,
            environment=constants,
            entry_point=context.get_executable(library, description, constants),
            type_annotation="",
        )


class _Executable(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Machine code that shows only its `wrapper`, so that no other code shares its functions."""

    wrapper: str

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.name != self.wrapper:
                function.linkage = "internal"
        for level in (0, 2):  # The first round inlines, so that pairs of counts can be removed.
            options = binding.create_pipeline_tuning_options(speed_level=level)
            # Our loops are mostly short, so unrolling them would only slow the compiler.
            options.loop_unrolling = options.loop_interleaving = options.slp_vectorization = False
            options.loop_vectorization = True
            builder = binding.create_pass_builder(self._codegen._tm, options)
            passes = builder.getModulePassManager()
            passes.add_refprune_pass()
            passes.run(self._final_module, builder)


class _Source(codegen.JITCodeLibrary):  # type: ignore[misc]
    """LLVM code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        """Leave that to the kernel at the top."""

    def _finalize_final_module(self) -> None:
        self._finalized = True
