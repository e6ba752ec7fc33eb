"""Reference counts that take no lock.

Every slice of an array in a kernel changes a count, and Numba's atomic ones take a quarter of a
small step. No two threads share a count: each array that comes from Python gets a new one, and a
kernel that is given compiled objects, whose arrays keep theirs, holds the interpreter's lock.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

_SIGNATURE = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])


def define_counts(module: Any) -> None:
    """Define the two functions that Numba calls, in place of its own."""
    release = ir.Function(module, _SIGNATURE, "NRT_MemInfo_call_dtor")
    for name, change in (("NRT_incref", 1), ("NRT_decref", -1)):
        function = ir.Function(module, _SIGNATURE, name)
        function.attributes.add("noinline")  # Numba removes pairs of calls, by their names.
        builder, (owner,) = ir.IRBuilder(function.append_basic_block()), function.args
        with builder.if_then(cgutils.is_not_null(builder, owner)):
            place = builder.bitcast(owner, cgutils.intp_t.as_pointer())
            count = builder.add(builder.load(place), cgutils.intp_t(change))
            builder.store(count, place)
            if change < 0:
                with cgutils.if_unlikely(builder, cgutils.is_null(builder, count)):
                    builder.call(release, [owner])
        builder.ret_void()
