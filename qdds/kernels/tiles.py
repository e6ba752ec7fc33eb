"""A product of small matrices in vector registers.

BLAS first copies both matrices into panels, which at these sizes takes about as long as the
arithmetic. Here a tile of the result stays in registers while rows of the right factor stream by,
and masks cut the last tile to size. Only x86 has fast masks, so other processors leave it to BLAS.
"""

from itertools import product
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_DOUBLE, _INDEX, _INTEGER = ir.DoubleType(), cgutils.intp_t, ir.IntType(32)


@intrinsic  # type: ignore[untyped-decorator]
def multiply_in_tiles(_: Any, left: Any, right: Any, result: Any) -> Any:
    """Write `left @ right`, for C-contiguous matrices of one type. Return whether it could."""
    kinds = {(matrix.dtype, matrix.layout) for matrix in (left, right, result)}
    is_plain = kinds in ({(types.float64, "C")}, {(types.complex128, "C")})

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        features = context.codegen().magic_tuple()[2].split(",")
        lanes = 8 if "+avx512f" in features else 4 if {"+avx2", "+fma"} <= {*features} else 0
        if is_plain and lanes:
            pairs = zip(signature.args, arguments, strict=True)
            arrays = [context.make_array(kind)(context, builder, value) for kind, value in pairs]
            _Tiles(builder, arrays, lanes, left.dtype.bitwidth // 64).fill()
        return cgutils.true_bit if is_plain and lanes else cgutils.false_bit

    return types.boolean(left, right, result), generate


class _Tiles:
    """Writes the loops. A complex matrix is read as a real one with two `parts` an entry."""

    def __init__(self, builder: Any, arrays: list[Any], lanes: int, parts: int) -> None:
        self.builder, self.lanes, self.parts = builder, lanes, parts
        self.left, self.right, self.result = (
            builder.bitcast(array.data, _DOUBLE.as_pointer()) for array in arrays
        )
        self.rows, self.inner = cgutils.unpack_tuple(builder, arrays[0].shape)
        self.width = builder.mul(builder.extract_value(arrays[1].shape, 1), _INDEX(parts))
        self.vector = ir.VectorType(_DOUBLE, lanes)
        self.height = 4 if lanes == 8 else 4 // parts
        """Rows of a tile: enough sums to hide their latency, and few enough for the registers."""

    def fill(self) -> None:
        builder, span = self.builder, _INDEX(2 * self.lanes)
        with cgutils.for_range_slice(builder, _INDEX(0), self.width, span) as (column, _):
            room = builder.sub(self.width, column)
            with builder.if_else(builder.icmp_signed(">", room, _INDEX(self.lanes))) as branches:
                for branch, vectors in zip(branches, (2, 1), strict=True):
                    with branch:
                        self._strip(column, room, vectors)

    def _strip(self, column: Any, room: Any, vectors: int) -> None:
        """Fill the tiles of some columns. Rows past the end repeat the last."""
        builder, last = self.builder, self.builder.sub(self.rows, _INDEX(1))
        lanes = [range(at * self.lanes, (at + 1) * self.lanes) for at in range(vectors)]
        places = [ir.VectorType(_INDEX, self.lanes)([*own]) for own in lanes]
        masks = [builder.icmp_signed("<", own, self._spread(room)) for own in places]
        starts = [builder.add(column, _INDEX(own[0])) for own in lanes]
        tiles = cgutils.for_range_slice(builder, _INDEX(0), self.rows, _INDEX(self.height))
        with tiles as (top, _):
            rows = [builder.add(top, _INDEX(down)) for down in range(self.height)]
            rows = [builder.select(builder.icmp_signed("<", i, last), i, last) for i in rows]
            sums = self._sums(rows, starts, masks)
            for (down, i), at in product(enumerate(rows), range(vectors)):
                value, *crossed = (builder.load(sums[down, p, at]) for p in range(self.parts))
                if crossed:  # Add i times the products with the left factor's imaginary parts.
                    swap = ir.VectorType(_INTEGER, self.lanes)([k ^ 1 for k in range(self.lanes)])
                    signs = self.vector([-1.0, 1.0] * (self.lanes // 2))
                    swapped = builder.shuffle_vector(crossed[0], crossed[0], swap)
                    value = self._call("fma.{}", self.vector, swapped, signs, value)
                address = self._address(self.result, i, starts[at])
                self._call(
                    "masked.store.{}.p0", ir.VoidType(), value, address, _INTEGER(8), masks[at]
                )

    def _sums(self, rows: list[Any], starts: list[Any], masks: list[Any]) -> dict[Any, Any]:
        """Return the places of a tile's sums, by row, part of the left factor, and vector."""
        builder, zero = self.builder, self.vector(None)
        keys = [*product(range(len(rows)), range(self.parts), range(len(starts)))]
        sums = {key: cgutils.alloca_once_value(builder, zero) for key in keys}
        with cgutils.for_range(builder, self.inner) as loop:
            addresses = [self._address(self.right, loop.index, start) for start in starts]
            loaded = [
                self._call("masked.load.{}.p0", self.vector, address, _INTEGER(8), mask, zero)
                for address, mask in zip(addresses, masks, strict=True)
            ]
            for down, part in product(range(len(rows)), range(self.parts)):
                entry = builder.add(builder.mul(rows[down], self.inner), loop.index)
                place = builder.add(builder.mul(entry, _INDEX(self.parts)), _INDEX(part))
                factor = self._spread(builder.load(builder.gep(self.left, [place])))
                for at, vector in enumerate(loaded):
                    total = builder.load(sums[down, part, at])
                    total = self._call("fma.{}", self.vector, factor, vector, total)
                    builder.store(total, sums[down, part, at])
        return sums

    def _address(self, matrix: Any, row: Any, column: Any) -> Any:
        place = self.builder.add(self.builder.mul(row, self.width), column)
        return self.builder.bitcast(self.builder.gep(matrix, [place]), self.vector.as_pointer())

    def _spread(self, value: Any) -> Any:
        empty, first = ir.VectorType(value.type, self.lanes)(None), _INTEGER(0)
        own = self.builder.insert_element(empty, value, first)
        return self.builder.shuffle_vector(own, empty, ir.VectorType(_INTEGER, self.lanes)(None))

    def _call(self, name: str, result: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        name = "llvm." + name.format(f"v{self.lanes}f64")
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, arguments)
