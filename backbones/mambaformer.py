"""The Mambaformer family (Section 3 of the SST paper): Mamba and attention layers in one stack."""

from torch import Tensor, nn

from vi2d.errors import require_choice, require_positive
from vi2d.layers.attention import Attention
from vi2d.layers.blocks import AddNorm, FeedForward, Positions
from vi2d.layers.contract import Backbone, Encoding, EncodingShape
from vi2d.layers.dropout import Dropout
from vi2d.layers.mamba import Mamba
from vi2d.layers.patching import ConvEmbedding, PatchEmbedding, patch_layout, require_shape, token_mask

# Figure 3: the sublayers that come once, then those of each layer.
_LAYOUTS = {
    "mambaformer": (["mamba"], ["attention", "mamba"]),
    "attention_mamba": ([], ["attention", "mamba"]),
    "mamba_attention": ([], ["mamba", "attention"]),
    "mamba": ([], ["mamba"]),
    "transformer": ([], ["attention", "feed_forward"]),
}
# The most tokens that derived sizes give, and the strides that one patch covers.
_EMBEDDINGS = {"patch": (24, 2), "conv": (256, 3)}


class Mambaformer(Backbone):
    """The Mambaformer family, `backbone=mambaformer`: Mamba and attention in one causal stack.

    Parameters
    ----------
    n_channels : int
        The channels of a series.
    length : int
        The steps of a series.
    width : int
        Features per token.
    depth : int
        Layers.
    heads : int
        Attention heads. They must divide `width`.
    hidden : int, optional
        Features inside the feed-forward layers of "transformer". By default 2 × `width`.
    dropout : float
        The share dropped from the embedding, from each sublayer's output and in the feed-forward layers.
    state : int
        Mamba's state size.
    layout : str
        The sublayers of each layer. "mambaformer": attention and Mamba, after one first Mamba.
        "attention_mamba", "mamba_attention" and "mamba": as they are named. "transformer": attention and
        feed-forward. A stack that starts with attention gets learned positions.
    embedding : str
        "patch" keeps the channels apart. "conv" mixes them into one group.
    patch : int, optional
        Steps per token. By default two strides, or three for "conv".
    stride : int, optional
        Steps between tokens. By default the least that gives up to 24 patches, or up to 256 for "conv".

    Notes
    -----
    These are the five stacks of the SST paper's Figure 3, and each sublayer is norm(x + f(x)). Its "PI" is
    the preset. Its "Conv" adds `backbone.embedding=conv backbone.patch=3 backbone.stride=1
    task.instance_norm=false`. The departures:

    - The convolution is causal, and strides over long series, so that attention stays affordable.
    - The head reads all tokens, not one per output step, so that the backbone serves every task.
    - The preset looks back 192 steps, as the authors' scripts do; the paper prints 196.
    - The preset's learning rate is constant and its patches are PatchTST's 16 at stride 8: the paper gives
      neither.

    Examples
    --------
    >>> import torch, vi2d
    >>> backbone = vi2d.create_backbone("mambaformer", n_channels=3, length=48, embedding="conv")
    >>> backbone(torch.randn(2, 48, 3)).tokens.shape
    torch.Size([2, 1, 48, 16])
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
        state: int = 16,
        layout: str = "mambaformer",
        embedding: str = "patch",
        patch: int | None = None,
        stride: int | None = None,
    ) -> None:
        super().__init__()
        require_positive(width=width, depth=depth, heads=heads, hidden=hidden, state=state)
        require_choice("layout", layout, _LAYOUTS)
        require_choice("embedding", embedding, _EMBEDDINGS)
        patch, stride = patch_layout(length, *_EMBEDDINGS[embedding], patch, stride)
        mixes_channels = embedding == "conv"
        self.length, self.fixed_channels = length, n_channels if mixes_channels else None
        self.embedding = (
            ConvEmbedding(n_channels, length, patch, stride, width)
            if mixes_channels
            else PatchEmbedding(length, patch, stride, width)
        )
        n_tokens = self.embedding.n_patches

        def sublayer(kind: str) -> nn.Module:
            if kind == "mamba":
                return Mamba(width, d_state=state)
            if kind == "attention":
                return Attention(width, heads, causal=True)
            return FeedForward(width, hidden, dropout)

        once, repeated = _LAYOUTS[layout]
        kinds = once + repeated * depth
        # A Mamba layer that comes first tells positions apart by itself.
        self.positions = Positions(n_tokens, width) if kinds[0] == "attention" else nn.Identity()
        self.patch_options = None if kinds[0] == "attention" else {"patch": patch, "stride": stride}
        self.dropout = Dropout(dropout)
        self.layers = nn.Sequential(*(AddNorm(sublayer(kind), width, dropout) for kind in kinds))
        self.output_shape = EncodingShape(1 if mixes_channels else n_channels, n_tokens, width)
        self.is_causal = n_tokens == length and (mixes_channels or patch == 1)

    def encode(self, series: Tensor, mask: Tensor | None) -> Encoding:
        require_shape(series, self.length, self.fixed_channels)
        tokens = self.dropout(self.positions(self.embedding(series, mask)))
        return Encoding(
            self.layers(tokens.flatten(0, 1)).reshape(tokens.shape), mask=token_mask(mask, self.embedding)
        )
