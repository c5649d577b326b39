"""ATen's basic operations as ONNX nodes.

Each function takes the builder, the recorded result and then ATen's arguments, and returns names, or
NotImplemented for a case that it leaves to `foreign`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor

from vi2d.graphs.builder import Builder
from vi2d.graphs.recording import Value

END = 2**63 - 1


def _elementwise(kind: str, g: Builder, out: Value, *operands: Any) -> str:
    return g(kind, *(g.cast(one, out.dtype) for one in operands))


def _arithmetic(kind: str, g: Builder, out: Value, a: Any, b: Any, alpha: float = 1) -> str:
    if out.dtype == torch.bool:
        return _elementwise({"Add": "Or", "Mul": "And"}[kind], g, out, a, b)
    if kind == "Add" and isinstance(b, float) and 0 < abs(b) < torch.finfo(torch.float32).tiny:
        kind = "Sum"  # onnxruntime drops an Add whose constant is 0 in float32
    second = g.cast(b, out.dtype) if alpha == 1 else _elementwise("Mul", g, out, b, alpha)
    return g(kind, g.cast(a, out.dtype), second)


def _bitwise(kind: str, g: Builder, out: Value, *operands: Any) -> str:
    return _elementwise(kind if out.dtype == torch.bool else f"Bitwise{kind}", g, out, *operands)


def _comparison(kind: str, g: Builder, out: Value, a: Any, b: Any) -> str:
    like = [torch.empty([1] * len(x.shape), dtype=x.dtype) if isinstance(x, Value) else x for x in (a, b)]
    dtype = torch.result_type(*like)
    return g(kind, *(g.cast(x, torch.int64 if dtype == torch.bool else dtype) for x in (a, b)))


def _where(g: Builder, out: Value, condition: Any, a: Any, b: Any) -> str:
    if out.dtype != torch.bool:
        return g("Where", condition, g.cast(a, out.dtype), g.cast(b, out.dtype))
    a, b = g.cast(a, out.dtype), g.cast(b, out.dtype)
    return g("Or", g("And", condition, a), g("And", g("Not", condition), b))


def _floor_divide(g: Builder, out: Value, a: Any, b: Any) -> str:
    if out.dtype.is_floating_point:
        return g("Floor", _elementwise("Div", g, out, a, b))
    return g("Div", g("Sub", g.cast(a, out.dtype), _remainder(g, out, a, b)), g.cast(b, out.dtype))


def _remainder(g: Builder, out: Value, a: Any, b: Any) -> str:
    if not out.dtype.is_floating_point:
        return _elementwise("Mod", g, out, a, b)
    return g("Sub", g.cast(a, out.dtype), g("Mul", _floor_divide(g, out, a, b), g.cast(b, out.dtype)))


def _matmul(g: Builder, out: Value, a: Any, b: Any) -> str:
    if out.dtype == torch.float64 and len(a.shape) >= len(b.shape) == 2:
        # Older onnxruntimes fuse a transpose into MatMul, and then lack the result in float64.
        return g("Einsum", a, b, equation="...j,jk->...k")
    return g("MatMul", a, b)


def _reduction(
    kind: str, g: Builder, out: Value, x: Value, dim: Any = None, keepdim: bool = False, dtype: Any = None
) -> str:
    axes = [axis % len(x.shape) for axis in dim] if dim else list(range(len(x.shape)))
    return g(kind, g.cast(x, out.dtype), axes, keepdims=int(keepdim))


def _reshape(g: Builder, out: Value, x: Value, *_: Any, **__: Any) -> str:
    return g.name(x) if out.shape == x.shape else g("Reshape", x, out.shape)


def _squeeze(g: Builder, out: Value, x: Value, dim: Any = None) -> str:
    axes = range(len(x.shape)) if dim is None else [dim] if isinstance(dim, int) else dim
    ones = [axis for axis in axes if x.shape[axis] == 1]
    return g("Squeeze", x, ones) if ones else g.name(x)


def _slice(
    g: Builder, out: Value, x: Value, dim: int = 0, start: Any = None, end: Any = None, step: int = 1
) -> str:
    start, end = start or 0, END if end is None else end
    return g.name(x) if (start, end, step) == (0, END, 1) else g("Slice", x, [start], [end], [dim], [step])


def _transpose(g: Builder, out: Value, x: Value, first: int, second: int) -> str:
    order = list(range(len(x.shape)))
    order[first], order[second] = order[second], order[first]
    return g("Transpose", x, perm=order)


def _cat(g: Builder, out: Value, parts: list[Any], dim: int = 0) -> str:
    return g("Concat", *(g.cast(one, out.dtype) for one in parts if 0 not in one.shape), axis=dim)


def _stack(g: Builder, out: Value, parts: list[Any], dim: int = 0) -> str:
    return g("Concat", *(g("Unsqueeze", g.cast(one, out.dtype), [dim]) for one in parts), axis=dim)


def _pad(g: Builder, out: Value, x: Value, pad: list[int], value: float = 0) -> str:
    whole = [*pad, *[0] * (2 * len(x.shape) - len(pad))]
    return g("Pad", x, [*whole[::2][::-1], *whole[1::2][::-1]], g.cast(value, out.dtype))


def _full_like(g: Builder, out: Value, x: Value, value: float, **_: Any) -> str:
    return g("Expand", g.cast(value, out.dtype), g("Shape", x))


def _new_full(g: Builder, out: Value, x: Value, size: Any, value: float, **_: Any) -> str:
    return g("Expand", g.cast(value, out.dtype), out.shape)


def _index(g: Builder, out: Value, x: Any, indices: list[Any]) -> Any:
    (axis, places), *others = [(axis, one) for axis, one in enumerate(indices) if one is not None]
    return NotImplemented if others or places.dtype == torch.bool else g("Gather", x, places, axis=axis)


def _scatter(reduction: str, g: Builder, out: Value, x: Any, dim: int, index: Any, source: Any) -> str:
    if not isinstance(source, Value | Tensor):
        source = g("Expand", g.cast(source, out.dtype), g("Shape", index))
    return g("ScatterElements", x, index, source, axis=dim, reduction=reduction)


def _sort(
    g: Builder, out: Value, x: Value, dim: int = -1, descending: bool = False, stable: Any = None
) -> Any:
    size = g("Gather", g("Shape", x), [dim % len(x.shape)])  # a case may have any number of steps
    return g.several(2, "TopK", x, size, axis=dim, largest=int(descending))


def _layer_norm(
    g: Builder,
    out: Value,
    x: Value,
    shape: list[int],
    weight: Any = None,
    bias: Any = None,
    eps: float = 1e-5,
    *_: Any,
) -> str:
    weight = torch.ones(shape, dtype=out.dtype) if weight is None else weight
    return g(
        "LayerNormalization", x, weight, *([] if bias is None else [bias]), axis=-len(shape), epsilon=eps
    )


def _convolution(g: Builder, out: Value, x: Value, weight: Any, bias: Any, *options: Any) -> str:
    stride, padding, dilation, transposed, output_padding, groups = options
    sizes = {"strides": stride, "pads": padding * 2, "dilations": dilation, "group": groups}
    sizes |= {"output_padding": output_padding} if transposed else {}
    return g("ConvTranspose" if transposed else "Conv", x, weight, *([] if bias is None else [bias]), **sizes)


def _gelu(g: Builder, out: Value, x: Value, approximate: str = "none") -> str:
    number = partial(g.cast, dtype=out.dtype)
    if approximate == "none":
        curve = g("Erf", g("Div", x, number(2**0.5)))
    else:
        cubic = g("Add", x, g("Mul", g("Pow", x, number(3)), number(0.044715)))
        curve = g("Tanh", g("Mul", cubic, number((2 / torch.pi) ** 0.5)))
    return g("Mul", g("Mul", x, g("Add", curve, number(1))), number(0.5))


def _softplus(g: Builder, out: Value, x: Value, beta: float = 1, threshold: float = 20) -> str:
    if beta == 1:
        return g("Softplus", x)
    return g("Div", g("Softplus", _elementwise("Mul", g, out, x, beta)), g.cast(beta, out.dtype))


_SAME_NAME = "Abs Asinh Ceil Cos Erf Exp Floor Log Neg Pow Reciprocal Relu Round Sigmoid Sign Sin Sqrt Tanh"
_ELEMENTWISE = {kind.lower(): kind for kind in _SAME_NAME.split()} | {"true_divide": "Div"}
_COMPARISONS = {"eq": "Equal", "lt": "Less", "le": "LessOrEqual", "gt": "Greater", "ge": "GreaterOrEqual"}
_REDUCTIONS = {"sum": "Sum", "mean": "Mean", "amax": "Max", "amin": "Min", "logsumexp": "LogSumExp"}

OPERATORS: dict[str, Callable[..., Any]] = {
    **{name: partial(_elementwise, kind) for name, kind in _ELEMENTWISE.items()},
    **{kind.lower(): partial(_arithmetic, kind) for kind in ("Add", "Sub", "Mul")},
    **{f"bitwise_{kind.lower()}": partial(_bitwise, kind) for kind in ("And", "Or", "Not")},
    **{f"logical_{kind.lower()}": partial(_elementwise, kind) for kind in ("And", "Or", "Not")},
    **{name: partial(_comparison, kind) for name, kind in _COMPARISONS.items()},
    **{name: partial(_reduction, f"Reduce{kind}") for name, kind in _REDUCTIONS.items()},
    **dict.fromkeys(("matmul", "mm", "bmm"), _matmul),
    **dict.fromkeys(("view", "_unsafe_view", "_reshape_alias"), _reshape),
    **dict.fromkeys(("_to_copy", "alias", "clone", "detach"), lambda g, out, x, **_: g.cast(x, out.dtype)),
    **dict.fromkeys(("_softmax", "_safe_softmax"), lambda g, out, x, dim, *_: g("Softmax", x, axis=dim)),
    "cat": _cat,
    "constant_pad_nd": _pad,
    "convolution": _convolution,
    "cumsum": lambda g, out, x, dim, dtype=None: g("CumSum", g.cast(x, out.dtype), dim),
    "expand": lambda g, out, x, *_, **__: g.name(x) if out.shape == x.shape else g("Expand", x, out.shape),
    "flip": lambda g, out, x, dims: g(
        "Slice", x, [-1] * len(dims), [-END] * len(dims), dims, [-1] * len(dims)
    ),
    "floor_divide": _floor_divide,
    "full_like": _full_like,
    "gather": lambda g, out, x, dim, index, **_: g("GatherElements", x, index, axis=dim),
    "gelu": _gelu,
    "index": _index,
    "index_select": lambda g, out, x, dim, index: g("Gather", x, index, axis=dim),
    "isnan": lambda g, out, x: g("IsNaN", x),
    "layer_norm": _layer_norm,
    "new_full": _new_full,
    "new_ones": partial(_new_full, value=1),
    "new_zeros": partial(_new_full, value=0),
    "ones_like": partial(_full_like, value=1),
    "permute": lambda g, out, x, dims: g("Transpose", x, perm=[axis % len(dims) for axis in dims]),
    "remainder": _remainder,
    "scatter": partial(_scatter, "none"),
    "scatter_add": partial(_scatter, "add"),
    "select": lambda g, out, x, dim, index: g("Gather", x, index, axis=dim),
    "slice": _slice,
    "softplus": _softplus,
    "sort": _sort,
    "squeeze": _squeeze,
    "stack": _stack,
    "transpose": _transpose,
    "unsqueeze": lambda g, out, x, dim: g("Unsqueeze", x, [dim]),
    "where": _where,
    "zeros_like": partial(_full_like, value=0),
}
