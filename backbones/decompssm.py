"""DecompSSM (Nagashima et al.): trend, seasonal and residual branches of S5 along the channel axis."""

import torch
from torch import Tensor, nn

from vi2d.errors import UserError, require_choice, require_fraction, require_positive
from vi2d.layers.attention import Attention
from vi2d.layers.blocks import Positions, TwoWay
from vi2d.layers.contract import Backbone, Encoding, EncodingShape
from vi2d.layers.dropout import Dropout
from vi2d.layers.mamba import Mamba, undecayed
from vi2d.layers.mamba2 import Mamba2
from vi2d.layers.patching import PatchEmbedding, require_shape
from vi2d.layers.residual import MaybeResidual
from vi2d.layers.s5 import S5

# Section 3.3: the range that each branch's Δ starts in, and its gate's activation.
_BRANCHES: dict[str, tuple[tuple[float, float], type[nn.Module]]] = {
    "trend": ((1e-2, 1e-1), nn.Tanh),
    "seasonal": ((1e-3, 1e-2), nn.GELU),
    "residual": ((1e-4, 1e-3), nn.ReLU),
}
_LEAST_SCALE, _GREATEST_SCALE = 0.01, 2.0


class DecompSSM(Backbone):
    """DecompSSM, `backbone=decompssm`: three tokens per channel, for its trend, season and residual.

    `details` holds them as "trend", "seasonal" and "residual", each (batch, channels, width): embeddings, not
    series. With S5, `details["step_scales"]` is Δ_scale of Eq. 2, as (batch, channels, 3 branches, depth).

    Parameters
    ----------
    n_channels : int
        The channels of a series.
    length : int
        The steps of a series.
    width : int
        Features per token.
    depth : int
        GT-SSM layers per branch.
    heads : int
        Attention heads, for `mixer="attention"`.
    dropout : float
        The share dropped in each GT-SSM's gate and from its output.
    state : int
        S5's complex modes, or the state size of a Mamba mixer.
    reconstruction_weight : float
        The weight of Eq. 4 in `aux_loss`.
    orthogonality_weight : float
        The weight of Eq. 5.
    mixer : str
        "s5", or in place of S5 and its step predictor "attention", "mamba" or "mamba2" (the paper's models
        2-ii to 2-iv). The Mambas read both ways. Attention takes time quadratic in the channels.
    gt_ssm : bool
        If false, each branch is one linear map (1-ii), and another `mixer` is refused.
    refinement : bool
        If false, there is no global context refinement (1-iv).
    aux_loss : bool
        If false, there is no auxiliary loss (1-iii).

    Notes
    -----
    Eq. 4 and 5 are added to every task's loss. The layer norms in a GT-SSM and its gate's size follow the
    authors' code, since the paper gives none. The departures:

    - The step predictor has a GELU, and pools before the layer norm, which would remove the mean that it
      reads.
    - A sigmoid keeps the step scale between 0.01 and 2, starting near 1. The authors' clipping stops the
      gradient.
    - Eq. 5 is taken per sample. The authors' code averages before the absolute value, so that signs cancel.
    - With `depth` above 1, each GT-SSM layer is added to its input, since a bare chain of attention makes the
      channels' tokens equal. Stored models keep the form that they were trained in.
    - Without the GT-SSM a linear map remains, as three equal components would make Eq. 5 constant.
    - The preset's learning rate follows a cosine: the paper names no schedule.

    Examples
    --------
    >>> import torch, vi2d
    >>> backbone = vi2d.create_backbone("decompssm", n_channels=5, length=48, width=16)
    >>> encoding = backbone(torch.randn(2, 48, 5))
    >>> encoding.tokens.shape, encoding.details["trend"].shape
    (torch.Size([2, 5, 3, 16]), torch.Size([2, 5, 16]))
    """

    is_causal = False

    def __init__(
        self,
        n_channels: int,
        length: int,
        *,
        width: int = 64,
        depth: int = 1,
        heads: int = 8,
        dropout: float = 0.0,
        state: int = 16,
        reconstruction_weight: float = 0.1,
        orthogonality_weight: float = 0.01,
        mixer: str = "s5",
        gt_ssm: bool = True,
        refinement: bool = True,
        aux_loss: bool = True,
    ) -> None:
        super().__init__()
        require_positive(width=width, depth=depth, heads=heads, state=state)
        require_fraction(dropout=dropout)
        require_choice("mixer", mixer, ("s5", "attention", "mamba", "mamba2"))
        if not (reconstruction_weight >= 0 and orthogonality_weight >= 0):
            raise UserError(
                "reconstruction_weight and orthogonality_weight must be at least 0, "
                f"but are {reconstruction_weight} and {orthogonality_weight}."
            )
        if not gt_ssm and mixer != "s5":
            raise UserError(
                f"mixer={mixer} is part of the GT-SSM, which gt_ssm=false removes: give only one."
            )
        self.n_channels, self.length = n_channels, length
        self.loss_weights = (reconstruction_weight, orthogonality_weight) if aux_loss else None

        def new_mixer(steps: tuple[float, float]) -> nn.Module:
            if mixer == "s5":
                return S5(width, state, *steps)
            if mixer == "attention":
                return Attention(width, heads)
            block = Mamba if mixer == "mamba" else Mamba2
            return TwoWay(block(width, d_state=state), block(width, d_state=state))

        self.embedding = PatchEmbedding(length, patch=length, stride=length, width=width)
        self.branches = nn.ModuleDict()
        for name, (steps, activation) in _BRANCHES.items():
            if gt_ssm:
                layers = [GTSSM(new_mixer(steps), activation(), width, dropout) for _ in range(depth)]
                self.branches[name] = Branch(n_channels, width, layers)
            else:
                self.branches[name] = LinearBranch(width, width)
        self.refinement = GlobalContextRefinement(width) if refinement else nn.Identity()
        self.output_shape = EncodingShape(n_channels, len(_BRANCHES), width)

    def encode(self, series: Tensor, mask: Tensor | None) -> Encoding:
        require_shape(series, self.length, self.n_channels)
        embedded = self.embedding(series, mask).squeeze(2)
        outputs, scales = zip(*(branch(embedded) for branch in self.branches.values()), strict=True)
        tokens = self.refinement(torch.stack(outputs, dim=2))
        encoding = Encoding(
            tokens, details={name: tokens[:, :, index] for index, name in enumerate(_BRANCHES)}
        )
        if mask is not None:
            encoding.mask = self.embedding.observed(mask).expand(tokens.shape[:3])
        if scales[0] is not None:
            encoding.details["step_scales"] = torch.stack(scales, dim=2)
        if self.loss_weights is not None:
            encoding.aux_loss = decomposition_loss(tokens, embedded, *self.loss_weights)
        return encoding


class Branch(MaybeResidual):
    """The branch's own position for each channel, then its GT-SSM layers, residual if there are several."""

    def __init__(self, n_channels: int, width: int, layers: list["GTSSM"]) -> None:
        super().__init__()
        self.positions = Positions(n_channels, width, deviation=1.0)
        self.layers = nn.ModuleList(layers)
        self.set_residual(len(layers) > 1)

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor | None]:
        """(batch, channels, width) -> the same, and any step scales as (batch, channels, depth)."""
        x, scales = self.positions(x), []
        for layer in self.layers:
            mixed, scale = layer(x)
            x = mixed if self.is_residual is None else x + mixed
            scales.append(scale)
        return x, None if scale is None else torch.stack(scales, dim=-1)


class LinearBranch(nn.Linear):
    """What is left of a branch without its GT-SSM."""

    def forward(self, x: Tensor) -> tuple[Tensor, None]:  # type: ignore[override]
        return super().forward(x), None


class GTSSM(nn.Module):
    """Section 3.3, the Gated-Time SSM: a mixer along the channel axis, and a gate on its output."""

    def __init__(self, mixer: nn.Module, activation: nn.Module, width: int, dropout: float) -> None:
        super().__init__()
        hidden = max(width // 2, 4)
        self.step_predictor = AdaptiveStepPredictor(width) if isinstance(mixer, S5) else None
        self.norm_in = nn.LayerNorm(width)
        self.mixer = mixer
        self.gate = nn.Sequential(
            nn.Linear(width, hidden),
            nn.LayerNorm(hidden),
            activation,
            Dropout(dropout),
            nn.Linear(hidden, width),
            nn.Sigmoid(),
        )
        self.norm_out = nn.LayerNorm(width)
        self.dropout = Dropout(dropout)

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor | None]:
        """(batch, channels, width) -> the same, and any step scale as (batch, channels)."""
        # The predictor reads x before the norm, after which every mean would be the same.
        scale = None if self.step_predictor is None else self.step_predictor(x)
        mixed = self.mixer(self.norm_in(x)) if scale is None else self.mixer(self.norm_in(x), scale)
        return self.dropout(self.norm_out(mixed * self.gate(mixed))), scale


class AdaptiveStepPredictor(nn.Module):
    """Eq. 2: (batch, channels, width) -> Δ_scale (batch, channels), bounded by a sigmoid."""

    def __init__(self, width: int) -> None:
        super().__init__()
        hidden = max(width // 8, 4)
        self.network = nn.Sequential(nn.Linear(1, hidden), nn.GELU(), nn.Linear(hidden, 1))

    def forward(self, x: Tensor) -> Tensor:
        logit = self.network(x.mean(-1, keepdim=True)).squeeze(-1)
        return _LEAST_SCALE + (_GREATEST_SCALE - _LEAST_SCALE) * logit.sigmoid()


class GlobalContextRefinement(nn.Module):
    """Eq. 3, on (batch, channels, components, width), with the same weights for every component."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.project = nn.Linear(width, width, bias=False)
        self.alpha = undecayed(torch.full((1,), 0.15))
        self.norm = nn.LayerNorm(width)

    def forward(self, components: Tensor) -> Tensor:
        return self.norm(components + self.alpha.sigmoid() * self.project(components.mean(1, keepdim=True)))


def decomposition_loss(
    components: Tensor, embedded: Tensor, reconstruction_weight: float, orthogonality_weight: float
) -> Tensor:
    """Eq. 4 and 5, averaged over the batch. components: (batch, channels, 3, width); embedded: X'."""
    components = components.to(torch.promote_types(components.dtype, torch.float32))
    reconstruction = nn.functional.mse_loss(components.sum(2), embedded.to(components.dtype))
    # Each component with the one before it, in a ring, makes all three pairs.
    products = (components * components.roll(1, 2)).sum(-1).sum(1)
    norms = components.square().sum(-1).sum(1).clamp_min(1e-12).sqrt()
    orthogonality = (products / (norms * norms.roll(1, 1))).abs().sum(1).mean()
    return reconstruction_weight * reconstruction + orthogonality_weight * orthogonality
