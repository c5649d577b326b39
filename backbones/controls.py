"""Two controls, which show what a task's head and additions achieve without a real backbone."""

import torch
from torch import Tensor, nn

from vi2d.errors import require_positive
from vi2d.layers.contract import Backbone, Encoding, EncodingShape
from vi2d.layers.dropout import Dropout
from vi2d.layers.patching import PatchEmbedding, patch_layout, token_mask


class LinearControl(Backbone):
    """`backbone=control_linear`: each token is a linear map of one patch of one channel.

    Under a linear head the whole network is a linear model. A backbone that does not beat this control gains
    nothing from its layers.

    Parameters
    ----------
    n_channels : int
        The channels of a series.
    length : int
        The steps of a series.
    width : int
        Features per token.
    n_patches : int
        About this many patches cover the series, unless `patch` is given.
    patch : int, optional
        A patch's length in steps. Patches do not overlap.
    dropout : float
        The share of the tokens' features that training drops.

    Examples
    --------
    >>> import torch, vi2d
    >>> backbone = vi2d.create_backbone("control_linear", n_channels=3, length=48)
    >>> backbone(torch.randn(2, 48, 3)).tokens.shape
    torch.Size([2, 3, 24, 16])
    """

    def __init__(
        self,
        n_channels: int,
        length: int,
        *,
        width: int = 16,
        n_patches: int = 24,
        patch: int | None = None,
        dropout: float = 0.0,
    ) -> None:
        super().__init__()
        require_positive(width=width)
        self.embedding = PatchEmbedding(length, *patch_layout(length, n_patches, 1, patch), width)
        self.dropout = Dropout(dropout)
        self.patch_options = {"patch": self.embedding.patch}
        self.output_shape = EncodingShape(n_channels, self.embedding.n_patches, width)
        self.is_causal = self.embedding.patch == 1

    def encode(self, series: Tensor, mask: Tensor | None) -> Encoding:
        return Encoding(self.dropout(self.embedding(series, mask)), mask=token_mask(mask, self.embedding))


class BlindControl(Backbone):
    """`backbone=control_blind`: the same learned token for every series, whatever its values and gaps.

    Any score above chance that it reaches is the work of something other than the backbone.

    Parameters
    ----------
    n_channels : int
        The channels of a series.
    length : int
        The steps of a series.
    width : int
        Features of the token.

    Examples
    --------
    >>> import torch, vi2d
    >>> backbone = vi2d.create_backbone("control_blind", n_channels=3, length=48)
    >>> torch.equal(*backbone(torch.randn(2, 48, 3)).tokens)
    True
    """

    is_causal = False

    def __init__(self, n_channels: int, length: int, *, width: int = 16) -> None:
        super().__init__()
        require_positive(width=width)
        self.token = nn.Parameter(torch.randn(width))
        self.output_shape, self.patch_options = EncodingShape(n_channels, 1, width), {}

    def encode(self, series: Tensor, mask: Tensor | None) -> Encoding:
        return Encoding(self.token.repeat(len(series), series.shape[2], 1, 1))
