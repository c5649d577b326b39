"""One block of VI 2D Mamba (Section IV-C): three branches, their gate, and a feed-forward network."""

import torch
from torch import Tensor, nn

from vi2d.layers.mamba import undecayed
from vi2d.layers.vi2d_field import COUPLINGS
from vi2d.layers.vi2d_spectrum import RealSpectrum
from vi2d.layers.vi2d_ssm import VI2DSSM
from vi2d.ops import causal_conv1d
from vi2d.ops.backend import takes_cpu_kernel
from vi2d.ops.custom import kernels
from vi2d.ops.reference import rms_norm

BRANCHES = ("long", "short", "spectral")


class VI2DBlock(nn.Module):
    """`step_ranges` names the branches to build, in the order of BRANCHES, each with its starting Δ."""

    def __init__(
        self,
        *,
        length: int,
        width: int,
        modes: int,
        step_ranges: dict[str, tuple[float, ...]],
        pooling: str,
        coupling: str,
        zoh: bool,
        taps: int,
        expand: int,
        dropout: float,
    ) -> None:
        super().__init__()
        self.coupling, self.pooling, self.zoh = coupling, pooling, zoh
        self.scan_norm = undecayed(torch.ones(width))
        self.conv = nn.Conv1d(width, width, taps, groups=width)
        # The suffix is there because `long` and `short` are names that a module or tensor may already use.
        self.branches = nn.ModuleDict(
            {f"{name}_ssm": VI2DSSM(width, modes, steps, zoh) for name, steps in step_ranges.items()}
        )
        self.temporal = [f"{name}_ssm" for name in step_ranges if name != "spectral"]
        field = COUPLINGS[coupling]
        self.temporal_field = field(width, modes, pooling) if self.temporal else None
        self.spectral_field = field(width, modes, pooling) if "spectral" in step_ranges else None
        self.spectrum = RealSpectrum(length)
        count = len(step_ranges)
        self.gate = nn.Linear(count * width, count) if count > 1 else None
        self.project = nn.Linear(width, width)
        self.feed_norm = undecayed(torch.ones(width))
        self.feed_in = nn.Linear(width, expand * width)
        self.feed_out = nn.Linear(expand * width, width)
        self.dropout = nn.Dropout(dropout)
        self._token_shape, self._layout = (length, width), self._survey()[0]

    def forward(self, tokens: Tensor) -> tuple[Tensor, Tensor]:
        """(batch, channels, length, width) -> the same, and the gate's weights (batch, branches)."""
        if result := self._as_one_operation(tokens):
            return result
        x = rms_norm(tokens, self.scan_norm).flatten(0, 1)
        x = causal_conv1d(x, self.conv.weight.squeeze(1), self.conv.bias, silu=True).view(tokens.shape)
        fused, weights = self._fuse(self._scan(x))
        tokens = tokens + self.dropout(self.project(fused))
        x = rms_norm(tokens, self.feed_norm)
        x = self.feed_out(nn.functional.silu(self.feed_in(x)))
        return tokens + self.dropout(x), weights

    def _scan(self, x: Tensor) -> list[Tensor]:
        outputs = []
        if self.temporal_field is not None:
            outputs += self.temporal_field(x, [self.branches[name] for name in self.temporal])
        if self.spectral_field is not None:
            (scanned,) = self.spectral_field(self.spectrum(x), [self.branches["spectral_ssm"]])
            outputs.append(self.spectrum.inverse(scanned))
        return outputs

    def _fuse(self, outputs: list[Tensor]) -> tuple[Tensor, Tensor]:
        """Section IV-C3: a softmax over the branches for each sample, from their mean outputs."""
        if self.gate is None:
            return outputs[0], outputs[0].new_ones(len(outputs[0]), 1)
        weights = self.gate(torch.cat([y.mean((1, 2)) for y in outputs], -1)).softmax(-1)
        return (weights.T[..., None, None, None] * torch.stack(outputs)).sum(0), weights

    def _as_one_operation(self, tokens: Tensor) -> tuple[Tensor, Tensor] | None:
        """The same result from one chain of CPU kernels, which is faster. None where that does not apply."""
        if self.coupling != "field" or torch.compiler.is_compiling() or torch.jit.is_tracing():
            return None
        layout, weights = self._survey()
        as_built = layout == self._layout and tokens.shape[2:] == self._token_shape
        if not (as_built and takes_cpu_kernel(tokens, *weights.values())):
            return None
        block = kernels("block").Block(
            temporal=[f"branches.{name}" for name in self.temporal],
            spectral=[] if self.spectral_field is None else ["branches.spectral_ssm"],
            dft=None if self.spectrum.matrix is None else self.spectrum.matrix.float().numpy(),
            pooling=self.pooling,
            zoh=self.zoh,
            dropout=self.dropout.p if self.dropout.training else 0.0,
        )
        return kernels("fused").fused_block(block, tokens, weights)

    def _survey(self) -> tuple[list[object], dict[str, Tensor]]:
        """The layers' types, hooks and shapes, and their weights by name.

        The chain reads the weights and calls no layer, so it would skip a hook or a wrapper added later.
        """
        layout: list[object] = []
        weights: dict[str, Tensor] = {}
        for prefix, layer in self.named_modules():
            hooks = layer._forward_hooks or layer._forward_pre_hooks or layer._backward_hooks
            layout.append((type(layer), bool(prefix and hooks)))
            for name, weight in layer._parameters.items():
                if weight is not None:
                    weights[f"{prefix}.{name}" if prefix else name] = weight
                    layout.append(weight.shape)
        return layout, weights
