"""Four doubles in one register, for Numba.

Numba vectorizes a sum only under ``fastmath``, which also assumes away NaN and infinity, and then
leaves a scalar loop for the ends of rows that are as short as ours. These keep IEEE arithmetic.
Indices are not checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 4
_REGISTER = ir.VectorType(ir.DoubleType(), WIDTH)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(name="semimanova.vector")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _REGISTER)


_vector = _Vector()


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _REGISTER.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), lanes)
    return builder.shuffle_vector(first, second, mask)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Read ``array[index:index + 4]`` as a vector."""

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(_address(context, builder, *call), align=8)

    return _vector(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector to ``array[index:index + 4]``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, _vector), generate


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """Make a vector of four copies of a number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_REGISTER(None), arguments[0], ir.IntType(32)(0))
        return _shuffle(builder, first, first, [0] * WIDTH)

    return _vector(types.float64), generate


@intrinsic
def fma(_: Any, factor: Any, other: Any, term: Any) -> Any:
    """Compute factor × other + term, fused if the processor can."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_REGISTER, [_REGISTER] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.v4f64")
        return builder.call(function, arguments)

    return _vector(_vector, _vector, _vector), generate


@intrinsic
def totals(_: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """Sum each of four vectors, and return the four sums as one vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def fold(a: Any, b: Any, *lanes: list[int]) -> Any:
            return builder.fadd(*(_shuffle(builder, a, b, half) for half in lanes))

        halves = [fold(*arguments[k : k + 2], [0, 4, 2, 6], [1, 5, 3, 7]) for k in (0, 2)]
        return fold(halves[0], halves[1], [0, 1, 4, 5], [2, 3, 6, 7])

    return _vector(_vector, _vector, _vector, _vector), generate


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """Sum the four entries of a vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, c, d = (builder.extract_element(*arguments, ir.IntType(32)(k)) for k in range(WIDTH))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_vector), generate
