"""One number per series, in a plain PyTorch loop."""

import torch
from heads.attention import AttentionHead
from torch import Tensor, nn

import vi2d


def fit_regression(
    run: str, series: Tensor, targets: Tensor, *, frozen: bool, max_steps: int
) -> nn.Sequential:
    """series: (cases, time, channels), standardised, shaped as in the run. targets: (cases,)."""
    backbone = vi2d.load_backbone(run).requires_grad_(not frozen).train(not frozen)
    head = AttentionHead(backbone.output_shape, (1,))
    optimiser = torch.optim.AdamW(
        [{"params": head.parameters(), "lr": 1e-2}, {"params": backbone.parameters(), "lr": 1e-3}]
    )
    for _ in range(max_steps):
        batch = torch.randint(len(series), (16,))
        encoding = backbone(series[batch])
        loss = nn.functional.mse_loss(head(encoding)[:, 0], targets[batch]) + encoding.aux_loss
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    return nn.Sequential(backbone, head, nn.Flatten(0)).eval()
