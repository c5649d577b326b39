"""Explicit float32 vectors for numba, on LLVM's portable vector type.

A *vector* is LANES neighbouring features. A *tile* is ROWS vectors that stay in registers together: four
modes of a state, or four rows of a matrix. In arithmetic, a number or a vector repeats to fill a tile.
Pointers count floats, and nothing checks their bounds: whoever launches a kernel checks the shapes.
"""

import operator
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import NativeValue, intrinsic, lower_builtin, models, register_model, unbox

TRIPLE, _, _FEATURES = cpu_target.target_context.codegen().magic_tuple()
HAS_AVX512 = "+avx512f" in _FEATURES and "+avx512dq" in _FEATURES
LANES = 16 if HAS_AVX512 else 8
ROWS = 4
TILE = ROWS * LANES

# Annotations for kernels. Their values exist only in compiled code.
Pointer: TypeAlias = Any
Vector: TypeAlias = Any

FLOAT, INT32 = ir.FloatType(), ir.IntType(32)


class VectorType(types.Type):
    def __init__(self, size: int) -> None:
        self.size = size
        super().__init__(f"float32x{size}")


class PointerType(types.Type):
    pass


pointer_type = PointerType("floats")
vector_type, tile_type = VectorType(LANES), VectorType(TILE)


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(FLOAT, kind.size))


@register_model(PointerType)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: PointerType) -> None:
        super().__init__(manager, kind, FLOAT.as_pointer())


@unbox(PointerType)
def _from_array(kind: PointerType, array: Any, c: Any) -> NativeValue:
    buffer = c.pyapi.alloca_buffer()
    failed = cgutils.is_not_null(c.builder, c.pyapi.get_buffer(array, buffer))
    data = c.builder.load(
        c.builder.bitcast(buffer, FLOAT.as_pointer().as_pointer())
    )  # Py_buffer's first field
    return NativeValue(data, is_error=failed, cleanup=lambda: c.pyapi.release_buffer(buffer))


def instruction(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(builder, *values)` into a function for kernels. None means the first argument's type."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def typer(context: Any, *arguments: Any) -> Any:
            def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
                # The loops are vectors already. Unrolled or duplicated, they only take longer to compile.
                builder.function.attributes.add("optsize")
                value = emit(builder, *cgutils.unpack_tuple(builder, packed[0]))
                return context.get_dummy_value() if value is None else value

            kinds = types.StarArgTuple.from_types([types.unliteral(kind) for kind in arguments])
            return (result or arguments[0])(kinds), generate

        typer.__name__, typer.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(typer)

    return decorate


@cache
def _mask(picks: tuple[int, ...]) -> Any:
    return ir.Constant(ir.VectorType(INT32, len(picks)), picks)


def shuffle(builder: Any, first: Any, picks: Any, second: Any = None) -> Any:
    return builder.shuffle_vector(first, first if second is None else second, _mask(tuple(picks)))


def join(builder: Any, rows: list[Any]) -> Any:
    """The tile of ROWS vectors."""
    halves = [shuffle(builder, rows[row], range(2 * LANES), rows[row + 1]) for row in (0, 2)]
    return shuffle(builder, halves[0], range(TILE), halves[1])


def repeat(builder: Any, value: Any, size: int) -> Any:
    """A number or a vector, repeated to `size` lanes."""
    if not isinstance(value.type, ir.VectorType):
        number = value if value.type == FLOAT else builder.fptrunc(value, FLOAT)
        value = builder.insert_element(ir.Constant(ir.VectorType(FLOAT, 1), None), number, INT32(0))
    count = value.type.count
    return value if count == size else shuffle(builder, value, (lane % count for lane in range(size)))


class _Arithmetic(AbstractTemplate):
    """The result of an operator on vectors or pointers."""

    # numba tries a target's own templates first. Each of NumPy's takes long to refuse these types.
    metadata = {"target": "cpu"}  # noqa: RUF012

    def generic(self, operands: tuple[Any, ...], keywords: Any) -> Any:
        if vectors := [kind for kind in operands if isinstance(kind, VectorType)]:
            return max(vectors, key=lambda kind: kind.size)(*operands)
        return pointer_type(*operands) if operands and operands[0] == pointer_type else None


def _define_arithmetic(function: Any, name: str) -> None:
    infer_global(function)(_Arithmetic)

    @lower_builtin(function, VectorType, VectorType)
    @lower_builtin(function, VectorType, types.Float)
    @lower_builtin(function, types.Float, VectorType)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = (repeat(builder, value, signature.return_type.size) for value in values)
        # "contract" allows fused multiply-adds and nothing else, so NaN and infinity keep their meaning.
        return getattr(builder, name)(*operands, flags=["contract"])


for _function, _name in [
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.imul, "fmul"),
    (operator.truediv, "fdiv"),
]:
    _define_arithmetic(_function, _name)


@lower_builtin(operator.add, PointerType, types.Integer)
def _offset(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(values[0], [values[1]])


@lower_builtin(operator.sub, PointerType, types.Integer)
def _offset_back(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(values[0], [builder.neg(values[1])])


@instruction(pointer_type)
def aligned(builder: Any, pointer: Any) -> Any:
    """The next start of a cache line, which is less than 16 floats on."""
    address = builder.ptrtoint(pointer, ir.IntType(64))
    return builder.gep(
        pointer, [builder.lshr(builder.and_(builder.neg(address), address.type(63)), address.type(2))]
    )
