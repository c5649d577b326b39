"""SST (Xu et al., 2025): a Mamba expert for the long range, local attention for the short, and a router."""

import torch
from torch import Tensor, nn

from vi2d.errors import UserError, require_choice, require_fraction, require_positive
from vi2d.layers.attention import Attention
from vi2d.layers.blocks import AddNorm, FeedForward, Positions, require_norm
from vi2d.layers.contract import Backbone, Encoding, EncodingShape
from vi2d.layers.dropout import Dropout
from vi2d.layers.mamba import Mamba
from vi2d.layers.patching import require_shape
from vi2d.layers.residual import MaybeResidual
from vi2d.layers.scales import ScaleEmbedding, coarse_scale, fine_scale


class SST(Backbone):
    """SST, `backbone=sst`: a Mamba expert for the long range, local attention for the short, and a router.

    Each channel's tokens are the long expert's followed by the short expert's, scaled by the router.
    `details["router_weights"]` is (batch, 2): the long expert's weight p_L, then the short expert's p_S. The
    derived patches are the paper's at lengths from 181 to 672, and in proportion to the length otherwise.

    Parameters
    ----------
    n_channels : int
        The channels of a series.
    length : int
        The steps of a series.
    width : int
        Features per token.
    depth : int
        Layers of the short expert.
    heads : int
        Its attention heads. They must divide `width`.
    hidden : int, optional
        Features inside the feed-forward layers. By default 2 × `width`.
    dropout : float
        The share dropped in the short expert.
    norm : str
        "layer" or "batch" normalisation in the short expert.
    window : int
        The patches that a patch attends to, itself included. Must be odd.
    mamba_depth : int
        Layers of the long expert.
    state : int
        Their state size.
    long_patch : int, optional
        Steps per coarse patch. By default three strides; the paper has 48.
    long_stride : int, optional
        Steps between coarse patches. By default derived; the paper has 16.
    short_patch : int, optional
        Steps per fine patch. By default two strides; the paper has 16.
    short_stride : int, optional
        Steps between fine patches. By default derived; the paper has 8.
    short_fraction : float
        The share of the series, from its end, that the short expert reads. Classification, regression and
        imputation use 1, since the router can settle on that expert alone.
    experts : str
        "both", or "mamba" or "attention" for one expert alone, with no router. The attention expert sees
        only the last `short_fraction`.
    patcher : bool
        If false, every step is a token, and patch sizes are refused.
    router : bool
        If false, the experts' tokens are joined unscaled, so no channel affects another.

    Notes
    -----
    The resolution R_PTS of Definition 4.1 is `experts["long"].embedding.scale.resolution`, and likewise for
    `"short"`. The preset's sizes and training, the feed-forward layer after Mamba, and repeating the last
    value for one more patch follow the authors' code. The departures:

    - Attention looks inside the window, in linear time, as the paper says. The authors' code masks the window
      out.
    - No attention scores carry over between layers, and dropout follows attention once, unlike in that code.
    - With `mamba_depth` above 1, each layer of the long expert is x + f(norm(x)), since a chain of the
      paper's bare blocks stops learning. Stored models keep the form that they were trained in.
    - The router's features are divided by the root of their count, or its softmax saturates within a few
      steps.
    - Only the preset has batch normalisation, whose statistics small batches and padded cases spoil.
    - The preset's learning rate is constant: the paper names no schedule.

    Examples
    --------
    >>> import torch, vi2d
    >>> backbone = vi2d.create_backbone("sst", n_channels=3, length=48, window=5)
    >>> encoding = backbone(torch.randn(2, 48, 3))
    >>> encoding.tokens.shape, encoding.details["router_weights"].shape
    (torch.Size([2, 3, 23, 16]), torch.Size([2, 2]))
    """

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
        window: int = 7,
        mamba_depth: int = 1,
        state: int = 16,
        long_patch: int | None = None,
        long_stride: int | None = None,
        short_patch: int | None = None,
        short_stride: int | None = None,
        short_fraction: float = 0.5,
        experts: str = "both",
        patcher: bool = True,
        router: bool = True,
    ) -> None:
        super().__init__()
        sizes = {
            "long_patch": long_patch,
            "long_stride": long_stride,
            "short_patch": short_patch,
            "short_stride": short_stride,
        }
        require_positive(width=width, depth=depth, heads=heads, hidden=hidden, window=window)
        require_positive(mamba_depth=mamba_depth, state=state, short_fraction=short_fraction, **sizes)
        require_choice("experts", experts, ("both", "mamba", "attention"))
        require_fraction(dropout=dropout)
        require_norm(norm)
        if not patcher:
            if given := [name for name, size in sizes.items() if size is not None]:
                raise UserError(f"patcher=false makes every step a token: leave out {', '.join(given)}.")
            long_patch = long_stride = short_patch = short_stride = 1
        long = coarse_scale(length, long_patch, long_stride)
        short = fine_scale(length, short_fraction, short_patch, short_stride)

        self.n_channels, self.length = n_channels, length
        self.experts = nn.ModuleDict()
        layers: list[nn.Module]
        if experts != "attention":
            embedding = ScaleEmbedding(long, width, repeat_last=patcher)
            layers = []
            for _ in range(mamba_depth):
                layers += [Mamba(width, d_state=state), FeedForward(width, hidden)]
            self.experts["long"] = Expert(
                embedding, DeepStack(*layers) if mamba_depth > 1 else nn.Sequential(*layers)
            )
        if experts != "mamba":
            embedding = ScaleEmbedding(short, width, repeat_last=patcher)
            layers = [Positions(embedding.n_patches, width), Dropout(dropout)]
            for _ in range(depth):
                layers += [
                    AddNorm(Attention(width, heads, window), width, dropout, norm),
                    AddNorm(FeedForward(width, hidden, dropout), width, dropout, norm),
                ]
            self.experts["short"] = Expert(embedding, nn.Sequential(*layers))
        self.router = Router(n_channels, length, width) if router and experts == "both" else None
        n_tokens = sum(expert.n_tokens for expert in self.experts.children() if isinstance(expert, Expert))
        self.output_shape = EncodingShape(n_channels, n_tokens, width)
        self.is_causal = experts == "mamba" and not patcher

    def encode(self, series: Tensor, mask: Tensor | None) -> Encoding:
        require_shape(series, self.length, None if self.router is None else self.n_channels)
        outputs, observed = [], []
        for expert in self.experts.values():
            assert isinstance(expert, Expert)
            values, seen = (
                expert.embedding.past_padding(series, mask) if self.follows_padding else (series, mask)
            )
            outputs.append(expert(values, seen))
            if seen is not None:
                observed.append(expert.embedding.observed(seen))
        details = {}
        if self.router is not None:
            weights = details["router_weights"] = self.router(series)
            outputs = [tokens * weights[:, index, None, None, None] for index, tokens in enumerate(outputs)]
        return Encoding(
            torch.cat(outputs, 2), details=details, mask=torch.cat(observed, 2) if observed else None
        )


class Expert(nn.Module):
    """Section 4.2: reads each channel's patches at one scale as a sequence of their own."""

    def __init__(self, embedding: ScaleEmbedding, layers: nn.Module) -> None:
        super().__init__()
        self.embedding = embedding
        self.layers = layers
        self.n_tokens = embedding.n_patches

    def forward(self, series: Tensor, mask: Tensor | None) -> Tensor:
        """series, mask: (batch, time, channels) -> (batch, channels, patches, width)."""
        tokens = self.embedding(series, mask)
        return self.layers(tokens.flatten(0, 1)).reshape(tokens.shape)


class DeepStack(MaybeResidual, nn.Sequential):
    """x + layer(norm(x)) for each layer. Chained bare, as the paper's one block is, the signal dies out."""

    def __init__(self, *layers: nn.Module) -> None:
        super().__init__(*layers)
        self.set_residual(True)

    def forward(self, x: Tensor) -> Tensor:
        """(sequences, patches, width) -> the same."""
        if self.is_residual is None:
            return super().forward(x)
        for layer in self:
            x = x + layer(nn.functional.layer_norm(x, x.shape[-1:]))
        return x


class Router(nn.Module):
    """Section 4.3: the weights p_L and p_S of the two experts."""

    def __init__(self, n_channels: int, length: int, width: int) -> None:
        super().__init__()
        self.project = nn.Linear(n_channels, width)
        self.weigh = nn.Linear(length * width, 2)

    def forward(self, series: Tensor) -> Tensor:
        """(batch, time, channels) -> (batch, 2)."""
        features = self.project(series).flatten(1)
        # Unscaled, a few Adam steps on this many weights saturate the softmax and shut one expert out.
        return self.weigh(features / features.shape[1] ** 0.5).softmax(-1)
