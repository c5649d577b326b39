"""S2TX (Wu et al., 2025): a two-way Mamba over all channels gives context to a local Transformer."""

import torch
from torch import Tensor, nn

from vi2d.errors import require_positive
from vi2d.layers.attention import Attention
from vi2d.layers.blocks import AddNorm, FeedForward, Positions, TwoWay
from vi2d.layers.contract import Backbone, Encoding, EncodingShape
from vi2d.layers.dropout import Dropout
from vi2d.layers.mamba import Mamba
from vi2d.layers.patching import require_shape, token_mask
from vi2d.layers.scales import ScaleEmbedding, coarse_scale, fine_scale


class S2TX(Backbone):
    """S2TX, `backbone=s2tx`: a two-way Mamba over all channels gives context to a local Transformer.

    The tokens are each channel's local patches. `details["global_context"]` is Z_g of Eq. 9, as
    (batch, channels, global patches, width). The derived patches are the paper's at lengths from 181 to
    672, and in proportion to the length otherwise.

    Parameters
    ----------
    n_channels : int
        The channels of a series.
    length : int
        The steps of a series.
    width : int
        Features per token.
    depth : int
        Local layers.
    heads : int
        Attention heads. They must divide `width`.
    hidden : int, optional
        Features inside the feed-forward layers. By default 2 × `width`.
    dropout : float
        The share dropped from the local patches, from each sublayer's output and in the feed-forward layers.
    norm : str
        "layer" or "batch" normalisation in the local layers.
    mamba_depth : int
        Mamba layers in each direction.
    state : int
        Their state size.
    global_patch : int, optional
        Steps per coarse patch. By default three strides; the paper has 48.
    global_stride : int, optional
        Steps between coarse patches. By default derived; the paper has 16.
    local_patch : int, optional
        Steps per fine patch. By default two strides; the paper has 16.
    local_stride : int, optional
        Steps between fine patches. By default derived; the paper has 8.
    local_fraction : float
        The share of the series, from its end, that is cut into local patches. `preset=paper` has 0.5.
    cross_variate : bool
        If false, each channel is its own global sequence, so no channel affects another.
    cross_attention : bool
        If false, the global context is put before the local tokens instead.

    Notes
    -----
    Where it departs from the paper:

    - Attention has a softmax and several heads. Eq. 4 omits both, but the text describes a regular decoder.
    - There is one more patch than Eq. 6 counts, which would drop steps.
    - By default local patches cover the whole series. Only they become tokens, and reconstruction and
      classification need the early steps as much as the late.
    - Each Mamba layer is norm(x + Mamba(x)), and local patches get learned positions. The paper leaves these
      out.
    - The preset's sizes, batch normalisation and training are SST's, as the paper says of its own. Its
      look-back is 336. The paper's SST column repeats figures that SST reports for 672, so try that
      too.

    Examples
    --------
    >>> import torch, vi2d
    >>> backbone = vi2d.create_backbone("s2tx", n_channels=3, length=48)
    >>> encoding = backbone(torch.randn(2, 48, 3))
    >>> encoding.tokens.shape, encoding.details["global_context"].shape
    (torch.Size([2, 3, 23, 16]), torch.Size([2, 3, 10, 16]))
    """

    is_causal = False

    def __init__(
        self,
        n_channels: int,
        length: int,
        *,
        width: int = 16,
        depth: int = 1,
        heads: int = 2,
        hidden: int | None = None,
        dropout: float = 0.0,
        norm: str = "layer",
        mamba_depth: int = 1,
        state: int = 16,
        global_patch: int | None = None,
        global_stride: int | None = None,
        local_patch: int | None = None,
        local_stride: int | None = None,
        local_fraction: float = 1.0,
        cross_variate: bool = True,
        cross_attention: bool = True,
    ) -> None:
        super().__init__()
        require_positive(width=width, depth=depth, hidden=hidden, mamba_depth=mamba_depth, state=state)
        require_positive(global_patch=global_patch, global_stride=global_stride)
        require_positive(local_patch=local_patch, local_stride=local_stride, local_fraction=local_fraction)
        self.length, self.cross_variate, self.cross_attention = length, cross_variate, cross_attention

        def mamba_layers() -> nn.Module:
            layers = (AddNorm(Mamba(width, d_state=state), width, dropout) for _ in range(mamba_depth))
            return nn.Sequential(*layers)

        self.global_embedding = ScaleEmbedding(coarse_scale(length, global_patch, global_stride), width)
        self.global_model = TwoWay(mamba_layers(), mamba_layers())
        self.local_embedding = ScaleEmbedding(
            fine_scale(length, local_fraction, local_patch, local_stride), width
        )
        self.positions = Positions(self.local_embedding.n_patches, width)
        self.dropout = Dropout(dropout)
        self.local_model = nn.ModuleList(
            LocalLayer(width, heads, hidden, dropout, norm, cross_attention) for _ in range(depth)
        )
        n_tokens = self.local_embedding.n_patches + (
            0 if cross_attention else self.global_embedding.n_patches
        )
        self.output_shape = EncodingShape(n_channels, n_tokens, width)

    def encode(self, series: Tensor, mask: Tensor | None) -> Encoding:
        require_shape(series, self.length)
        patches = self.global_embedding(series, mask)
        # Eq. 7-9, over one sequence of all channels' patches, or else one sequence per channel.
        sequences = patches.flatten(1, 2) if self.cross_variate else patches.flatten(0, 1)
        context = self.global_model(sequences).reshape(patches.shape)

        recent = self.local_embedding.past_padding(series, mask) if self.follows_padding else (series, mask)
        local = self.dropout(self.positions(self.local_embedding(*recent))).flatten(0, 1)
        for layer in self.local_model:
            local = layer(local, context.flatten(0, 1))
        local = local.unflatten(0, context.shape[:2])
        tokens = local if self.cross_attention else torch.cat([context, local], dim=2)
        observed = token_mask(recent[1], self.local_embedding)
        if mask is not None and observed is not None and not self.cross_attention:
            observed = torch.cat([self.global_embedding.observed(mask), observed], dim=2)
        return Encoding(tokens, details={"global_context": context}, mask=observed)


class LocalLayer(nn.Module):
    """Eq. 10 and a feed-forward layer: a Transformer decoder layer without the causal mask."""

    def __init__(
        self, width: int, heads: int, hidden: int | None, dropout: float, norm: str, cross_attention: bool
    ) -> None:
        super().__init__()
        self.self_attention = AddNorm(Attention(width, heads), width, dropout, norm)
        self.cross_attention = (
            AddNorm(Attention(width, heads), width, dropout, norm) if cross_attention else None
        )
        self.feed_forward = AddNorm(FeedForward(width, hidden, dropout), width, dropout, norm)

    def forward(self, local: Tensor, context: Tensor) -> Tensor:
        """local: (sequences, local patches, width); context: (sequences, global patches, width)."""
        local = self.self_attention(local)
        if self.cross_attention is not None:
            local = self.cross_attention(local, context)
        return self.feed_forward(local)
