"""Single instructions of the processor, beyond arithmetic, as functions for kernels."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from vi2d.ops.cpu.simd import FLOAT, INT32, LANES, TRIPLE, instruction, join, repeat, shuffle


@instruction(None)
def at_least(builder: Any, x: Any, floor: Any) -> Any:
    """max(x, floor), and NaN where x is."""
    floor = repeat(builder, floor, x.type.count)
    return builder.select(builder.fcmp_ordered(">", floor, x), floor, x)


@instruction(None)
def at_most(builder: Any, x: Any, ceiling: Any) -> Any:
    """min(x, ceiling), and NaN where x is."""
    ceiling = repeat(builder, ceiling, x.type.count)
    return builder.select(builder.fcmp_ordered("<", ceiling, x), ceiling, x)


@instruction(None)
def sqrt(builder: Any, x: Any) -> Any:
    kind = ir.FunctionType(x.type, [x.type])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{x.type.count}f32"), [x]
    )


@instruction(None)
def low_bits_as_exponent(builder: Any, x: Any) -> Any:
    integers = ir.VectorType(INT32, x.type.count)
    shifted = builder.shl(builder.bitcast(x, integers), ir.Constant(integers, [23] * x.type.count))
    return builder.bitcast(shifted, x.type)


def _avx512(builder: Any, name: str, *operands: Any) -> Any:
    """An unmasked AVX-512 instruction, on each vector of the operands that are vectors or tiles."""
    kind, count = ir.VectorType(FLOAT, LANES), operands[0].type.count
    options = [ir.Constant(kind, None), ir.IntType(16)(-1), INT32(4)]  # No lane masked; round as usual.
    results = []
    for first in range(0, count, LANES):
        values = [
            x if x.type == INT32 else shuffle(builder, x, range(first, first + LANES)) for x in operands
        ]
        signature = ir.FunctionType(kind, [value.type for value in values + options])
        function = cgutils.get_or_insert_function(
            builder.module, signature, f"llvm.x86.avx512.mask.{name}.ps.512"
        )
        results.append(builder.call(function, values + options))
    return results[0] if count == LANES else join(builder, results)


@instruction(None)
def less_nearest_integer(builder: Any, x: Any) -> Any:
    """x − round(x), and 0 for an infinity. AVX-512 only."""
    return _avx512(builder, "reduce", x, INT32(0))


@instruction(None)
def times_power_of_two(builder: Any, x: Any, exponent: Any) -> Any:
    """x·2**exponent, for whole exponents of any size. AVX-512 only."""
    return _avx512(builder, "scalef", x, exponent)


@instruction(types.none)
def prefetch(builder: Any, pointer: Any) -> None:
    """Start bringing this cache line near. Any address is safe."""
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INT32, INT32, INT32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [builder.bitcast(pointer, cgutils.voidptr_t), INT32(0), INT32(2), INT32(1)])


@instruction(types.int64)
def swap_float_mode(builder: Any, mode: Any) -> Any:
    """Set this thread's x86 floating-point control word, and return the old one. Elsewhere, do nothing."""
    if not TRIPLE.startswith("x86_64"):
        return mode
    slot = cgutils.alloca_once(builder, INT32)

    def call(name: str) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}")
        builder.call(function, [builder.bitcast(slot, cgutils.voidptr_t)])

    call("stmxcsr")
    previous = builder.load(slot)
    builder.store(builder.trunc(mode, INT32), slot)
    call("ldmxcsr")
    return builder.zext(previous, mode.type)
