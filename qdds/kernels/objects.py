"""Objects with virtual methods for compiled code, so that a caller is compiled once for all kinds.

An interface is a named tuple of one `handle`, whose annotated methods have no bodies. A record is
any named tuple that has those methods. `erase(interface, record)` hides the record's type, and
brings in its methods' code. To the interpreter, a record needs no hiding.

A handle is an array of words: the methods' addresses, and then the record. It owns the record.
"""

from collections.abc import Callable
from functools import cache, partial
from types import FunctionType, NoneType
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin, get_type_hints

from llvmlite import ir
from numba.core import cgutils, imputils, types
from numba.core.typing import templates
from numba.extending import lower_builtin, type_callable
from numba.np.arrayobj import populate_array

from qdds.arrays import Array
from qdds.kernels.jit import OPTIONS
from qdds.kernels.linking import Callee

Vector = Annotated[Array, "float64", 1]
Rows = Annotated[Array, "float64", 2]
Handle = Annotated[Array, "intp", 1]
Interface = TypeVar("Interface")

_methods: dict[Any, list[str]] = {}


def interface(cls: type[Interface]) -> type[Interface]:
    """Let kernels call the methods of a named tuple that holds a handle."""
    _methods[cls] = [
        name for name, value in vars(cls).items() if type(value) is FunctionType and name[0] != "_"
    ]
    for name in _methods[cls]:
        lower_builtin((cls, name), types.VarArg(types.Any))(partial(_call, cls, name))
    return cls


def erase(kind: type[Interface], record: tuple[Any, ...]) -> Interface:
    """Return `record` as an object of the interface `kind`."""
    return cast(Interface, record)


def _numba_type(hint: Any) -> Any:
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return types.Array(getattr(types, parts[1]), parts[2], "C")
    if NoneType in parts:
        return types.Optional(_numba_type(parts[0]))
    if origin is tuple:
        return types.BaseTuple.from_types([*map(_numba_type, parts)])
    if issubclass(hint, tuple):
        fields = get_type_hints(hint, include_extras=True).values()
        return types.BaseTuple.from_types([*map(_numba_type, fields)], hint)
    return {float: types.float64, int: types.int64, bool: types.boolean}[hint]


@cache
def _signature(cls: Any, name: str) -> Any:
    """Return the types of a method's result and arguments, without `self`."""
    hints = get_type_hints(getattr(cls, name), include_extras=True)
    return templates.signature(_numba_type(hints.pop("return")), *map(_numba_type, hints.values()))


@cache
def _callee(method: Callable[..., Any]) -> Callee:
    return Callee(method, OPTIONS)


@templates.infer_getattr
class _Methods(templates.AttributeTemplate):  # type: ignore[misc]
    key = types.NamedUniTuple

    def generic_resolve(self, owner: Any, name: str) -> Any:
        cls = owner.instance_class
        if name not in _methods.get(cls, ()):
            return None
        cases = [_signature(cls, name).replace(recvr=owner)]
        return types.BoundFunction(
            templates.make_concrete_template(name, (cls, name), cases), owner
        )


def _function_type(context: Any, signature: Any) -> Any:
    """A method takes the address of its record, and then its arguments."""
    return context.call_conv.get_function_type(
        signature.return_type, (types.voidptr, *signature.args)
    )


def _call(cls: Any, name: str, context: Any, builder: Any, _: Any, arguments: Any) -> Any:
    signature, names = _signature(cls, name), _methods[cls]
    handle = builder.extract_value(arguments[0], 0)
    words = context.make_array(_numba_type(Handle))(context, builder, handle).data
    address = builder.load(cgutils.gep(builder, words, names.index(name)))
    record = builder.bitcast(cgutils.gep(builder, words, len(names)), cgutils.voidptr_t)
    status, result = context.call_conv.call_function(
        builder,
        builder.inttoptr(address, _function_type(context, signature).as_pointer()),
        signature.return_type,
        (types.voidptr, *signature.args),
        (record, *arguments[1:]),
    )
    with cgutils.if_unlikely(builder, status.is_error):
        context.call_conv.return_status_propagate(builder, status)
    return imputils.fix_returning_optional(context, builder, signature, status, result)


@type_callable(erase)  # type: ignore[untyped-decorator]
def _type_erase(context: Any) -> Any:
    return lambda kind, record: _numba_type(kind.instance_class)


@lower_builtin(erase, types.Any, types.Any)  # type: ignore[untyped-decorator]
def _lower_erase(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    cls, record_type = signature.args[0].instance_class, signature.args[1]
    word, value = cgutils.intp_t, arguments[1]
    methods = [_entry(context, builder.module, record_type, cls, name) for name in _methods[cls]]
    layout = ir.LiteralStructType([ir.ArrayType(word, len(methods)), value.type])
    size = word(context.get_abi_sizeof(layout))
    release = _destructor(context, builder.module, record_type, layout)
    owner = context.nrt.meminfo_alloc_dtor(builder, size, release)
    data = context.nrt.meminfo_data(builder, owner)

    context.nrt.incref(builder, record_type, value)
    table = cgutils.pack_array(builder, [builder.ptrtoint(method, word) for method in methods])
    contents = cgutils.make_anonymous_struct(builder, [table, value])
    builder.store(contents, builder.bitcast(data, layout.as_pointer()))
    handle = context.make_array(_numba_type(Handle))(context, builder)
    step = word(context.get_abi_sizeof(word))
    words = builder.bitcast(data, word.as_pointer())
    populate_array(handle, words, [word(len(methods))], [step], step, owner)
    return context.make_tuple(builder, signature.return_type, [handle._getvalue()])


def _private_function(module: Any, kind: Any, name: str) -> tuple[Any, Any]:
    function = ir.Function(module, kind, module.get_unique_name(f".{name}"))
    function.linkage = "internal"
    return function, ir.IRBuilder(function.append_basic_block())


def _entry(context: Any, module: Any, record_type: Any, cls: Any, name: str) -> Any:
    """Return a function that loads a record from its address, and calls its method."""
    signature = _signature(cls, name)
    method = _callee(getattr(record_type.instance_class, name))
    code = method.lowered((record_type, *signature.args), signature.return_type)
    context.add_linking_libs([code.library])
    label = f"{record_type.instance_class.__name__}.{name}"
    function, builder = _private_function(module, _function_type(context, signature), label)
    result, exception, address, *arguments = function.args
    pointer = builder.bitcast(address, context.get_value_type(record_type).as_pointer())
    fields = context.get_arg_packer([record_type]).as_arguments(builder, [builder.load(pointer)])
    target = context.declare_function(module, code.fndesc)
    builder.ret(builder.call(target, [result, exception, *fields, *arguments]))
    return function


def _destructor(context: Any, module: Any, record_type: Any, layout: Any) -> Any:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, cgutils.intp_t, cgutils.voidptr_t])
    function, builder = _private_function(module, kind, "release")
    contents = builder.load(builder.bitcast(function.args[0], layout.as_pointer()))
    context.nrt.decref(builder, record_type, builder.extract_value(contents, 1))
    builder.ret_void()
    return function
