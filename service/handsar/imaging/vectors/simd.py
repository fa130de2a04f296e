"""Explicit SIMD for numba kernels: portable LLVM vectors with ordinary operators.

A vector holds `LANES` floats, integers or truth values. Scalars broadcast. LLVM lowers each operation to what the
processor has, so kernels are vectorised by construction and stay correct on any target. Loads and stores take the
index of their first lane and honour NUMBA_BOUNDSCHECK.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, float64, njit, types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, models, register_model, type_callable

from handsar.imaging.vectors import kernel_cache

_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
_HAS_AVX512, _HAS_AVX2 = "+avx512f" in _FEATURES, "+avx2" in _FEATURES
# Two registers of AVX-512 or of AVX2, and four of NEON. Kernels are long chains of dependent steps; two chains hide
# their latency, and more would not fit the registers.
LANES = 32 if _HAS_AVX512 else 16

Vector = Any  # as an annotation: vectors exist only inside compiled code

# A kernel is called from Python; an inline function only from other compiled code.
kernel = kernel_cache.kernel
_NO_OVERHEAD: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
inline = njit(forceinline=True, error_model="numpy", **_NO_OVERHEAD)
intrinsic: Any = extending.intrinsic  # untyped, as callers do not pass the typing context that it declares

_INT32 = ir.IntType(32)
_ELEMENTS = {types.float32: ir.FloatType(), types.int32: _INT32, types.boolean: ir.IntType(1)}
_FUSE = ("contract", "nsz")


class _VectorType(types.Type):
    def __init__(self, element: Any, count: int = LANES) -> None:
        self.element, self.count = element, count
        self.llvm = ir.VectorType(_ELEMENTS[element], count)
        super().__init__(f"{element}x{count}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        super().__init__(manager, vector, vector.llvm)


_FLOATS, _INTS = _VectorType(types.float32), _VectorType(types.int32)


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes))


def _broadcast(context: Any, builder: Any, value: Any, given: Any, vector: _VectorType) -> Any:
    if isinstance(given, _VectorType):
        return value
    scalar = context.cast(builder, value, given, vector.element)
    one = builder.insert_element(ir.Constant(vector.llvm, ir.Undefined), scalar, _INT32(0))
    return _shuffle(builder, one, one, [0] * vector.count)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _define(
    operations: list[Any], on_floats: Callable[..., Any] | None, on_ints: Callable[..., Any], compares: bool = False
) -> None:
    """Give binary operators a meaning for two like vectors, or a vector and a scalar."""

    def typer(left, right):  # type: ignore[no-untyped-def]
        vectors = {side for side in (left, right) if isinstance(side, _VectorType)}
        if len(vectors) != 1:
            return None
        vector = vectors.pop()
        return _VectorType(types.boolean, vector.count) if compares else vector

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = next(side for side in signature.args if isinstance(side, _VectorType))
        sides = [_broadcast(context, builder, *side, vector) for side in zip(arguments, signature.args, strict=True)]
        return (on_floats if on_floats and vector.element == types.float32 else on_ints)(builder, *sides)

    for operation in operations:
        type_callable(operation)(lambda _context: typer)
        for sides in ((_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)):
            lower_builtin(operation, *sides)(lower)


def _define_comparison(operation: Any, symbol: str, chooser: Any) -> None:
    def floats(builder: Any, left: Any, right: Any) -> Any:
        return builder.fcmp_ordered(symbol, left, right)

    def ints(builder: Any, left: Any, right: Any) -> Any:
        return builder.icmp_signed(symbol, left, right)

    _define([operation], floats, ints, compares=True)
    _define([chooser], lambda b, x, y: b.select(floats(b, x, y), x, y), lambda b, x, y: b.select(ints(b, x, y), x, y))


def minimum(first: Vector, second: Vector) -> Vector:
    """Lane by lane; `second` where `first` is NaN."""
    return min(first, second)


def maximum(first: Vector, second: Vector) -> Vector:
    """Lane by lane; `second` where `first` is NaN."""
    return max(first, second)


_define([operator.add, operator.iadd], lambda b, x, y: b.fadd(x, y, flags=_FUSE), ir.IRBuilder.add)
_define([operator.sub, operator.isub], lambda b, x, y: b.fsub(x, y, flags=_FUSE), ir.IRBuilder.sub)
_define([operator.mul, operator.imul], lambda b, x, y: b.fmul(x, y, flags=_FUSE), ir.IRBuilder.mul)
_define([operator.truediv], ir.IRBuilder.fdiv, ir.IRBuilder.sdiv)
_define([operator.and_, operator.iand], None, ir.IRBuilder.and_)
_define_comparison(operator.lt, "<", minimum)
_define_comparison(operator.gt, ">", maximum)


def _elementwise(name: str) -> Any:
    def typer(_typing, vector):  # type: ignore[no-untyped-def]
        llvm_name = f"llvm.{name}.v{vector.count}f32"
        return vector(vector), lambda _c, builder, _s, args: _call(builder, llvm_name, vector.llvm, *args)

    return intrinsic(typer)


sqrt, floor, nearest, absolute = map(_elementwise, ("sqrt", "floor", "rint", "fabs"))


def _estimate(*, of_root: bool) -> Any:
    """The processor's estimate, refined to about float32. It is several times quicker than a division."""

    def lower(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        divisor = args[0]
        if of_root:
            divisor = _call(builder, f"llvm.sqrt.v{LANES}f32", _FLOATS.llvm, divisor)
            divisor.fastmath.add("fast")
        return builder.fdiv(ir.Constant(_FLOATS.llvm, [1.0] * LANES), divisor, flags=("fast",))

    return intrinsic(lambda _typing, vector: (vector(vector), lower))


reciprocal, inverse_sqrt = _estimate(of_root=False), _estimate(of_root=True)


@intrinsic
def full(_typing: Any, value: Any) -> Any:
    """A float vector with `value` in every lane."""
    return _FLOATS(value), lambda context, builder, _s, args: _broadcast(context, builder, args[0], value, _FLOATS)


@intrinsic
def lane_numbers(_typing: Any) -> Any:
    """0.0, 1.0, 2.0 and so on."""
    return _FLOATS(), lambda *_: ir.Constant(_FLOATS.llvm, [float(lane) for lane in range(LANES)])


@intrinsic
def to_int(_typing: Any, vector: Any) -> Any:
    """Truncate. The caller keeps the values within int32, as `clamp` does."""
    return _INTS(vector), lambda _c, builder, _s, args: builder.fptosi(args[0], _INTS.llvm)


@intrinsic
def to_float(_typing: Any, vector: Any) -> Any:
    return _FLOATS(vector), lambda _c, builder, _s, args: builder.sitofp(args[0], _FLOATS.llvm)


@intrinsic
def quotient(_typing: Any, vector: Any, divisor: Any) -> Any:
    """Integer division by way of float64, which holds int32 exactly. Processors divide integers a lane at a time."""

    def lower(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        sides = args[0], _broadcast(context, builder, args[1], divisor, _INTS)
        doubles = [builder.sitofp(side, ir.VectorType(ir.DoubleType(), LANES)) for side in sides]
        return builder.fptosi(builder.fdiv(*doubles), _INTS.llvm)

    return _INTS(vector, divisor), lower


@intrinsic
def lane(_typing: Any, vector: Any, number: Any) -> Any:
    return vector.element(vector, number), lambda _c, builder, _s, args: builder.extract_element(*args)


@intrinsic
def where(_typing: Any, condition: Any, vector: Any, otherwise: Any) -> Any:
    def lower(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.select(args[0], args[1], _broadcast(context, builder, args[2], otherwise, vector))

    return vector(condition, vector, otherwise), lower


@intrinsic
def to_bits(_typing: Any, condition: Any) -> Any:
    """Truth values as the bits of an integer, lane 0 lowest."""

    def lower(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(LANES)), _INT32)

    return types.uint32(condition), lower


@intrinsic
def from_bits(_typing: Any, _bits: Any) -> Any:
    truths = _VectorType(types.boolean)

    def lower(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.bitcast(builder.trunc(args[0], ir.IntType(LANES)), truths.llvm)

    return truths(types.uint32), lower


@intrinsic
def are_lanes(_typing: Any, numbers: Any) -> Any:
    """Whether every one of these integers is a lane's number."""

    def lower(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        outside = builder.icmp_unsigned(">=", args[0], ir.Constant(_INTS.llvm, [LANES] * LANES))
        return builder.not_(_call(builder, f"llvm.vector.reduce.or.v{LANES}i1", ir.IntType(1), outside))

    return types.boolean(numbers), lower


def _reduction(name: str, *start: float) -> Any:
    def lower(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        llvm_name, first = f"llvm.vector.reduce.{name}.v{LANES}f32", map(ir.FloatType(), start)
        reduced = _call(builder, llvm_name, ir.FloatType(), *first, *args)
        reduced.fastmath.add("reassoc")
        return reduced

    return intrinsic(lambda _typing, vector: (types.float32(vector), lower))


total, least, greatest = _reduction("fadd", 0.0), _reduction("fmin"), _reduction("fmax")


@intrinsic
def unzip(_typing: Any, first: Any, second: Any) -> Any:
    """The even and the odd lanes of two vectors laid end to end."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        halves = [_shuffle(builder, args[0], args[1], list(range(start, 2 * LANES, 2))) for start in (0, 1)]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(first, 2)(first, second), lower


def _pointer(context: Any, builder: Any, signature: Any, args: Any, vector: _VectorType) -> Any:
    """Where a vector lies in the array `args[0]` at the index `args[1]`."""
    array_type, index_type = signature.args[:2]
    if array_type.layout != "C" or array_type.dtype != vector.element:
        raise TypeError(f"{vector} needs a C-contiguous array of {vector.element}, not {array_type}")
    array = context.make_array(array_type)(context, builder, args[0])
    given = [(args[1], index_type)]
    if isinstance(index_type, types.BaseTuple):
        given = list(zip(cgutils.unpack_tuple(builder, args[1]), signature.args[1], strict=True))
    index = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    if context.enable_boundscheck:
        shape, last = cgutils.unpack_tuple(builder, array.shape), index[-1]
        for at, size in [*zip(index, shape, strict=True), (builder.add(last, last.type(vector.count - 1)), shape[-1])]:
            cgutils.do_boundscheck(context, builder, at, size)
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, array_type, array, index), vector.llvm.as_pointer()
    )


def _loader(count: int) -> Any:
    def typer(_typing, array, index):  # type: ignore[no-untyped-def]
        vector = _VectorType(array.dtype, count)

        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_pointer(context, builder, signature, args, vector), align=4)

        return vector(array, index), lower

    return intrinsic(typer)


load, load_eight = _loader(LANES), _loader(8)


@intrinsic
def store(_typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _pointer(context, builder, signature, args, vector), align=4)

    return types.void(array, index, vector), lower


@intrinsic
def gather(_typing: Any, array: Any, index: Any, offsets: Any) -> Any:
    """The floats that lie `offsets` past `index` along the last axis."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        gathered = ir.Constant(_FLOATS.llvm, ir.Undefined)
        index_type = types.UniTuple(types.intp, array.ndim)
        first = context.cast(builder, args[1], index, index_type)
        start = builder.extract_value(first, array.ndim - 1)
        for number in map(_INT32, range(LANES)):
            offset = builder.sext(builder.extract_element(args[2], number), start.type)
            at = builder.insert_value(first, builder.add(start, offset), array.ndim - 1)
            one = _pointer(context, builder, types.void(array, index_type), (args[0], at), _VectorType(array.dtype, 1))
            gathered = builder.insert_element(
                gathered, builder.extract_element(builder.load(one, align=4), _INT32(0)), number
            )
        return gathered

    return _FLOATS(array, index, offsets), lower


@intrinsic
def local_copy(_typing: Any, record: Any) -> Any:
    """A record on the stack. No store can touch it, so what depends only on its fields leaves the loops."""

    def lower(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        copy = cgutils.alloca_once(builder, context.get_data_type(record))
        cgutils.raw_memcpy(builder, copy, args[0], context.get_constant(types.intp, record.size), 1)
        return copy

    return record(record), lower


@intrinsic
def can_permute(_typing: Any) -> Any:
    """Whether `permute` is quick here. A constant, so the other branch costs nothing."""
    return types.boolean(), lambda context, *_: context.get_constant(types.boolean, _HAS_AVX2)


@intrinsic
def permute(_typing: Any, vector: Any, lanes: Any) -> Any:
    """Lane i of the result is lane `lanes[i]` of `vector`. Call it only where `can_permute()`."""

    def from_two(builder: Any, low: Any, high: Any, index: Any) -> Any:
        if _HAS_AVX512:
            return _call(builder, "llvm.x86.avx512.vpermi2var.ps.512", low.type, low, index, high)
        of_low, of_high = (_call(builder, "llvm.x86.avx2.permps", low.type, half, index) for half in (low, high))
        return builder.select(builder.icmp_signed(">", index, ir.Constant(index.type, [7] * 8)), of_high, of_low)

    def lower(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        if not _HAS_AVX2:
            return ir.Constant(vector.llvm, ir.Undefined)
        halves = list(range(LANES // 2)), list(range(LANES // 2, LANES))
        (low, high), indices = ([_shuffle(builder, whole, whole, half) for half in halves] for whole in args)
        first, second = (from_two(builder, low, high, index) for index in indices)
        return _shuffle(builder, first, second, list(range(LANES)))

    return vector(vector, lanes), lower


@inline
def clamp(vector: Vector, low: float, high: float) -> Vector:
    """NaN becomes `low`, so the result is always a safe index."""
    return minimum(maximum(vector, low), high)


def padded(count: int) -> int:
    """`count` rounded up to whole vectors."""
    return -(-count // LANES) * LANES


@njit(fastmath={"reassoc"}, **_NO_OVERHEAD)
def sum_of_squares(values: Any) -> float:
    """In float64, where they cannot overflow, and in any order, so that the loop is vectorised."""
    summed = 0.0
    for at in range(len(values)):
        summed += float64(values[at]) * float64(values[at])
    return summed
