"""A vector of 16 float32 for numba kernels.

LLVM maps it to whatever the CPU has: one AVX-512 register, two of AVX2, or four of SSE or NEON.
Loads and stores take a two-dimensional array and do not check their indices.

Numba's disk cache notices changes to a kernel's own file only: after editing this one, touch
kernels.py.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


_vector = VectorType()


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _constant(value: float, kind: Any = _FLOATS) -> Any:
    return ir.Constant(kind, [value] * LANES)


def _spread(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(_constant(0.0), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _constant(0, _INTEGERS))


def _as_vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    return [
        value
        if kind == _vector
        else _spread(builder, context.cast(builder, value, kind, types.float32))
        for value, kind in zip(values, signature.args, strict=True)
    ]


def _lanewise(emit: Callable[..., Any], *operands: Any) -> Any:
    """An intrinsic that gives a vector. A number among its operands stands for 16 copies."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_as_vectors(context, builder, signature, values))

    return _vector(*operands), generate


def _call(builder: Any, name: str, *operands: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, operands)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, values[0])
    return cgutils.get_item_pointer(context, builder, kind, array, values[1:3])


def _is_matrix(kind: Any, layouts: str) -> bool:
    return kind.dtype == types.float32 and kind.ndim == 2 and kind.layout in layouts


@intrinsic
def load(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """array[row, column : column + 16]"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        return builder.load(builder.bitcast(address, _FLOATS.as_pointer()), align=4)

    return (_vector(array, types.intp, types.intp), generate) if _is_matrix(array, "C") else None


@intrinsic
def broadcast(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """array[row, column] in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(builder, builder.load(_address(context, builder, signature, values)))

    return (_vector(array, types.intp, types.intp), generate) if _is_matrix(array, "CF") else None


@intrinsic
def store(typing: Any, array: Any, row: Any, column: Any, vector: Any) -> Any:
    """array[row, column : column + 16] = vector"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        builder.store(values[3], builder.bitcast(address, _FLOATS.as_pointer()), align=4)
        return context.get_dummy_value()

    signature = types.void(array, types.intp, types.intp, _vector)
    return (signature, generate) if _is_matrix(array, "C") else None


@intrinsic
def full(typing: Any, number: Any) -> Any:
    return _lanewise(lambda builder, vector: vector, number)


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes, added in the same order on every CPU."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = values[0]
        for distance in (8, 4, 2, 1):
            partners = ir.Constant(_INTEGERS, [lane ^ distance for lane in range(LANES)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, partners))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float32(_vector), generate


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, fused where the CPU can."""
    return _lanewise(lambda builder, *operands: _call(builder, "fmuladd", *operands), a, b, c)


@intrinsic
def sqrt(typing: Any, x: Any) -> Any:
    return _lanewise(lambda builder, vector: _call(builder, "sqrt", vector), x)


def _emit_logistic(builder: Any, x: Any, slope: float, height: float) -> Any:
    """height / (1 + exp(−slope·x)), to about one part in 10⁷ of `height`."""
    power = builder.fmul(x, _constant(-slope / math.log(2)))
    # Beyond 2^±40 the result no longer changes, and its gradients would turn subnormal and slow.
    for beyond, limit in ((">", _constant(40.0)), ("<", _constant(-40.0))):
        power = builder.select(builder.fcmp_ordered(beyond, power, limit), limit, power)
    # Adding 1.5·2²³ rounds to a whole number and leaves it in the low bits.
    shifted = builder.fadd(power, _constant(1.5 * 2**23))
    fraction = builder.fsub(power, builder.fsub(shifted, _constant(1.5 * 2**23)))
    exponent = builder.shl(builder.bitcast(shifted, _INTEGERS), _constant(23, _INTEGERS))
    whole = builder.bitcast(builder.add(exponent, _constant(127 << 23, _INTEGERS)), _FLOATS)
    taylor = [_constant(math.log(2) ** n / math.factorial(n)) for n in range(7)]
    series = taylor.pop()
    while taylor:
        series = _call(builder, "fmuladd", series, fraction, taylor.pop())
    return builder.fdiv(_constant(height), _call(builder, "fmuladd", series, whole, _constant(1.0)))


@intrinsic
def sigmoid(typing: Any, x: Any) -> Any:
    return _lanewise(lambda builder, vector: _emit_logistic(builder, vector, 1.0, 1.0), x)


@intrinsic
def tanh(typing: Any, x: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        return builder.fsub(_emit_logistic(builder, vector, 2.0, 2.0), _constant(1.0))

    return _lanewise(emit, x)


def _define_operator(symbol: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        return _lanewise(lambda builder, *operands: getattr(builder, instruction)(*operands), a, b)

    @overload(symbol)
    def implement(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        return (lambda a, b: apply(a, b)) if _vector in (a, b) else None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
