"""The registry of heads.

A head is a module built as `Head(shape, output_shape, **options)` that maps an `Encoding` to
(batch, *output_shape). `output_shape` is (steps, channels) for a series and (classes,) for class scores.
"""

from collections.abc import Callable

from torch import nn

from vi2d.errors import require_named
from vi2d.heads.bottleneck import BottleneckHead
from vi2d.heads.flatten import LinearHead, MLPHead
from vi2d.heads.forecast import ForecastHead
from vi2d.heads.next_rows import NextRowsHead
from vi2d.heads.pooled import PooledHead

HeadClass = Callable[..., nn.Module]

_BUILT_IN: dict[str, HeadClass] = {
    "linear": LinearHead,
    "mlp": MLPHead,
    "bottleneck": BottleneckHead,
    "next_rows": NextRowsHead,
    "pooled": PooledHead,
    "forecast": ForecastHead,
}


def list_heads() -> list[str]:
    return list(_BUILT_IN)


def head_class(name: str) -> HeadClass:
    require_named("head", name, _BUILT_IN)
    return _BUILT_IN[name]
