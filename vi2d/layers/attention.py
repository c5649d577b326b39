"""Multi-head attention: full, causal, across two sequences, or within a local window."""

from contextlib import nullcontext

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.nn.functional import pad, scaled_dot_product_attention

from vi2d.errors import UserError, require_positive
from vi2d.layers.blocks import Linear
from vi2d.layers.dropout import runs_numba
from vi2d.ops.backend import needs_plain_autograd

_SHORTEST_BLOCK = 16
# In PyTorch 2.6 and 2.7, CUDA's fused attention cannot take a larger batch.
_LARGEST_BATCH = 65_535


class Attention(nn.Module):
    """Multi-head self-attention, or cross-attention when called with a context.

    Parameters
    ----------
    width : int
        Features per token.
    heads : int
        Attention heads. They must divide `width`.
    window : int, optional
        An odd number. A token then attends to itself and to window // 2 tokens on each side, in time and
        memory linear in the length.
    causal : bool
        Attend to no later token.

    Examples
    --------
    >>> import torch, vi2d
    >>> vi2d.layers.Attention(16, heads=1, window=5)(torch.randn(2, 10, 16)).shape
    torch.Size([2, 10, 16])
    """

    def __init__(self, width: int, heads: int, window: int | None = None, causal: bool = False) -> None:
        super().__init__()
        require_positive(width=width, heads=heads, window=window)
        if width % heads:
            raise UserError(
                f"A width of {width} does not split into {heads} heads: make it a multiple of heads."
            )
        if window is not None and window % 2 == 0:
            raise UserError(
                f"window counts a token and its neighbours on both sides, so must be odd, not {window}."
            )
        self.heads, self.window, self.causal = heads, window, causal
        self.query = Linear(width, width)
        self.key = Linear(width, width, bias=False)  # softmax would cancel a bias
        self.value = Linear(width, width)
        self.out = Linear(width, width)

    def forward(self, x: Tensor, context: Tensor | None = None) -> Tensor:
        """The attended tokens, shaped like `x`.

        Parameters
        ----------
        x : tensor of (batch, length, width)
            The tokens that ask.
        context : tensor of (batch, any length, width), optional
            The tokens that they attend to, by default `x`. Refused with a `window` or `causal`.
        """
        if x.ndim != 3 or (context is not None and (context.ndim != 3 or len(context) != len(x))):
            shapes = " and ".join(str(tuple(given.shape)) for given in (x, context) if given is not None)
            raise UserError(f"Attention takes (batch, length, width) tensors of one batch, but got {shapes}.")
        if context is None:
            context = x
        elif self.window is not None or self.causal:
            raise UserError(
                "Windowed and causal attention take no context: positions must be in one sequence."
            )
        return self.out(self._attend(self.query(x), self.key(context), self.value(context)))

    def _attend(self, q: Tensor, k: Tensor, v: Tensor) -> Tensor:
        before = max(q.shape[1], k.shape[1]) if self.window is None else self.window // 2
        after = 0 if self.causal else before
        if runs_numba(q, k, v):
            from vi2d.layers.attention_kernel import NarrowAttention, suits  # numba is slow to load

            if suits(q, self.heads):
                return NarrowAttention.apply(q, k, v, self.heads, before, after)
        q, k, v = (rearrange(x, "b l (h d) -> b h l d", h=self.heads) for x in (q, k, v))
        if before >= q.shape[2] - 1:
            mixed = _attention(q, k, v, is_causal=self.causal)
        else:
            mixed = _banded_attention(q, k, v, before, after)
        return rearrange(mixed, "b h l d -> b l (h d)")


def _attention(
    q: Tensor, k: Tensor, v: Tensor, allowed: Tensor | None = None, is_causal: bool = False
) -> Tensor:
    """PyTorch's, for any batch. q, k, v: (batch, heads, length, depth). `allowed` has a batch of 1."""
    if len(q) > _LARGEST_BATCH:
        parts = zip(*(x.split(_LARGEST_BATCH) for x in (q, k, v)), strict=True)
        return torch.cat([_attention(qs, ks, vs, allowed, is_causal) for qs, ks, vs in parts])
    with sdpa_kernel(SDPBackend.MATH) if needs_plain_autograd() else nullcontext():
        return scaled_dot_product_attention(q, k, v, attn_mask=allowed, is_causal=is_causal)


def _banded_attention(q: Tensor, k: Tensor, v: Tensor, before: int, after: int) -> Tensor:
    """Each block of queries meets only the keys in its reach. All are (batch, heads, length, depth)."""
    batch, _, length, _ = q.shape
    block = min(max(before, _SHORTEST_BLOCK), length)
    spare, reach = -length % block, before + block + after
    q = rearrange(pad(q, (0, 0, 0, spare)), "b h (n i) d -> (b h) n i d", i=block)
    k, v = (
        rearrange(pad(x, (0, 0, before, after + spare)).unfold(2, reach, block), "b h n d j -> (b h) n j d")
        for x in (k, v)
    )
    positions = torch.arange(-before, length + spare + after, device=q.device)
    key_at = positions.unfold(0, reach, block)[:, None]
    query_at = key_at[..., before : before + block].transpose(1, 2)
    offset = key_at - query_at
    # A padding query keeps its own key, since a row with no key at all would be NaN.
    allowed = (-before <= offset) & (offset <= after) & ((key_at >= 0) & (key_at < length) | (offset == 0))
    mixed = _attention(q, k, v, allowed[None])
    return rearrange(mixed, "(b h) n i d -> b h (n i) d", b=batch)[:, :, :length]
