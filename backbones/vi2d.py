"""VI 2D Mamba: a state-space model over time whose channels meet in a permutation-invariant field."""

import math

import torch
from torch import Tensor, nn

from vi2d.errors import UserError, require_choice, require_fraction, require_positive
from vi2d.layers.contract import Backbone, Encoding, EncodingShape
from vi2d.layers.patching import PatchEmbedding, patch_layout, token_mask
from vi2d.layers.vi2d_block import BRANCHES, VI2DBlock
from vi2d.layers.vi2d_field import COUPLINGS, POOLINGS


class VI2DMamba(Backbone):
    """VI 2D Mamba, `backbone=vi2d`: state-space branches along time, whose channels share a pooled field.

    Permuting the channels permutes the encoding, and one set of weights runs on any channel count.
    `details["gate"]` is (batch, depth, branches): each block's weights, in the order of `self.branches`.

    Parameters
    ----------
    n_channels : int
        The channels of a series.
    length : int
        The steps of a series.
    width : int
        Features per token.
    depth : int
        Blocks.
    modes : int
        Modes of each of the two states.
    n_patches : int
        About this many patches cover the series, unless `patch` or `stride` is given.
    overlap : int
        A patch's length in strides, unless both `patch` and `stride` are given.
    patch : int, optional
        A patch's length in steps.
    stride : int, optional
        Steps from one patch to the next.
    pooling : str
        φ of Eq. 17: "mean", "sum" or "attention" (Table V, case III). "sum" needs `coupling="field"`.
    input_rule : str
        "euler" for Mamba's Δ·B, or "zoh" for the exact zero-order hold of Appendix A.
    branches : tuple of str
        Any of "long", "short" and "spectral" (case I). By default all three.
    long_step : (low, high)
        The range in which the long branch's Δ starts.
    short_step : (low, high)
        The same for the short branch.
    spectral_step : (low, high)
        The same for the spectral branch's Δ_f (case II).
    coupling : str
        "field" pools the input (Eq. 17). "feedback" pools the previous states (Algorithm 1), in a slow
        PyTorch loop. "ordered" puts a scan along the channels in the field's place, which gives up
        equivariance.
    channel_embedding : bool
        Add a learned vector per channel. This gives up equivariance, and fixes the channel count.
    taps : int
        The causal convolution's length.
    expand : int
        The feed-forward width, as a multiple of `width`.
    dropout : float
        The share dropped from the output of each block's branches and of its feed-forward layer.

    Notes
    -----
    Where it departs from the paper:

    - The field pools the layer's input (Eq. 17), not the previous states (Algorithm 1). The paper has both,
      and only the first keeps the scan parallel.
    - With `feedback`, h_h and h_v each take their own pool, mode by mode: Algorithm 1 does not tie its z to
      one state. The field's gain is bounded, so that both modes of Eq. 16 stay stable for any weights.
    - A_h and A_v are diagonal, and A_vh = k·(A_h - A_v) with k learned, so the block system is one diagonal
      scan.
    - A_hψ and A_vψ are one number per mode, not matrices, since W_v already mixes the features.
    - The output has Mamba's skip term D·x. The input enters as Δ·B by default, as in mamba-ssm's kernel, so
      that weights mean the same on every device.
    - Δ depends on the pooled input, so that all channels share each exponential.
    - The spectral branch transforms back after its scan, so that the gate mixes outputs that line up in time.
    - The patch embedding, the block around the branches and all sizes are this library's: the paper gives
      none.

    `coupling="ordered"` is the baseline for Tables III and IV, and **is not the paper's Eq. 4-6**. At each
    step a selective scan runs from the first channel to the last, and channel c gets its output at c in place
    of the field ψ. Both states still run along time, and Δ still pools all channels. In Eq. 4-6, h_v itself
    runs along the channels, and nothing of it reaches h_h.

    Examples
    --------
    >>> import torch, vi2d
    >>> backbone = vi2d.create_backbone("vi2d", n_channels=3, length=48, n_patches=6)
    >>> encoding = backbone(torch.randn(2, 48, 3))
    >>> encoding.tokens.shape, encoding.details["gate"].shape
    (torch.Size([2, 3, 6, 16]), torch.Size([2, 1, 3]))
    """

    def __init__(
        self,
        n_channels: int,
        length: int,
        *,
        width: int = 16,
        depth: int = 1,
        modes: int = 4,
        n_patches: int = 24,
        overlap: int = 1,
        patch: int | None = None,
        stride: int | None = None,
        pooling: str = "mean",
        input_rule: str = "euler",
        branches: tuple[str, ...] = BRANCHES,
        long_step: tuple[float, ...] = (0.1, 0.5),
        short_step: tuple[float, ...] = (0.01, 0.05),
        spectral_step: tuple[float, ...] = (0.001, 0.01),
        coupling: str = "field",
        channel_embedding: bool = False,
        taps: int = 4,
        expand: int = 2,
        dropout: float = 0.0,
    ) -> None:
        super().__init__()
        require_positive(width=width, depth=depth, modes=modes, taps=taps, expand=expand)
        require_choice("input_rule", input_rule, ("euler", "zoh"))
        _check_coupling(coupling, pooling)
        require_fraction(dropout=dropout)
        step_ranges = _step_ranges(branches, long=long_step, short=short_step, spectral=spectral_step)
        self.branches = tuple(step_ranges)
        self.embedding = PatchEmbedding(
            length, *patch_layout(length, n_patches, overlap, patch, stride), width
        )
        self.patch_options = {"patch": self.embedding.patch, "stride": self.embedding.stride}
        self.output_shape = EncodingShape(n_channels, self.embedding.n_patches, width)
        # The spectrum reads the whole series, and so does the gate between several branches.
        self.is_causal = self.embedding.patch == 1 and self.branches in (("long",), ("short",))
        self.channel_embedding = (
            nn.Parameter(0.1 * torch.randn(n_channels, 1, width)) if channel_embedding else None
        )
        self.blocks = nn.ModuleList(
            VI2DBlock(
                length=self.embedding.n_patches,
                width=width,
                modes=modes,
                step_ranges=step_ranges,
                pooling=pooling,
                coupling=coupling,
                zoh=input_rule == "zoh",
                taps=taps,
                expand=expand,
                dropout=dropout,
            )
            for _ in range(depth)
        )

    def encode(self, series: Tensor, mask: Tensor | None) -> Encoding:
        tokens = self.embedding(series, mask)
        if self.channel_embedding is not None:
            if series.shape[2] != len(self.channel_embedding):
                raise UserError(
                    f"This model embeds {len(self.channel_embedding)} channels, but got {series.shape[2]}. "
                    "Only a model built with channel_embedding=false takes any channel count."
                )
            tokens = tokens + self.channel_embedding
        gates = []
        for block in self.blocks:
            tokens, weights = block(tokens)
            gates.append(weights)
        return Encoding(
            tokens, details={"gate": torch.stack(gates, 1)}, mask=token_mask(mask, self.embedding)
        )


def _check_coupling(coupling: str, pooling: str) -> None:
    require_choice("coupling", coupling, COUPLINGS)
    require_choice("pooling", pooling, POOLINGS)
    if pooling == "sum" and coupling != "field":
        raise UserError(
            f"pooling=sum needs coupling=field, but coupling is {coupling}: use pooling=mean or attention."
        )


def _step_ranges(branches: tuple[str, ...], **ranges: tuple[float, ...]) -> dict[str, tuple[float, ...]]:
    """The ranges of the chosen branches, in the order of BRANCHES."""
    if isinstance(branches, str) or not branches or len(set(branches)) < len(branches):
        raise UserError(
            f"branches must list one or more of {', '.join(BRANCHES)}, each once, but is {branches!r}."
        )
    for name in branches:
        require_choice("branch", name, BRANCHES)
    for name, steps in ranges.items():
        if not (isinstance(steps, tuple | list) and len(steps) == 2 and 0 < steps[0] <= steps[1] < math.inf):
            raise UserError(f"{name}_step must be [low, high] with 0 < low <= high, but is {steps!r}.")
    return {name: ranges[name] for name in BRANCHES if name in branches}
