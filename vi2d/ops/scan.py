"""The selective scan and the VI 2D scan."""

from torch import Tensor
from torch.nn import functional as F

from vi2d.ops import backend, reference


def selective_scan(
    u: Tensor,
    delta: Tensor,
    A: Tensor,
    B: Tensor,
    C: Tensor,
    D: Tensor | None = None,
    *,
    z: Tensor | None = None,
    delta_softplus: bool = False,
) -> Tensor:
    delta = F.softplus(delta) if delta_softplus else delta
    backend.record("torch")
    y = reference.selective_scan(u, delta, A, B, C, D)
    return (y if z is None else y * F.silu(z)).to(u.dtype)


def vi2d_scan(
    x: Tensor,
    field: Tensor,
    delta: Tensor,
    A: Tensor,
    BC: Tensor,
    B_field: Tensor,
    D: Tensor,
    *,
    zoh: bool = False,
    delta_softplus: bool = False,
) -> Tensor:
    delta = F.softplus(delta) if delta_softplus else delta
    backend.record("torch")
    if field.ndim == 4:
        return reference.vi2d_by_selective_scans(selective_scan, x, field, delta, A, BC, B_field, D, zoh)
    return reference.vi2d_scan(x, field, delta, A, BC, B_field, D, zoh).to(x.dtype)
