"""Small tools for asking what a backbone's output depends on."""

import torch

from vi2d import create_backbone


def build(name, n_channels=3, length=48, **options):
    torch.manual_seed(0)
    return create_backbone(name, n_channels, length, **options).eval()


def noise(*shape, seed=1):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed))


def reach(model, series, select=lambda tokens: tokens):
    """Which inputs the selected tokens depend on, as booleans shaped like `series`."""
    series = series.clone().requires_grad_()
    tokens = select(model(series).tokens)
    # A plain sum would be constant after a layer norm.
    (gradient,) = torch.autograd.grad(tokens, series, noise(*tokens.shape, seed=2).to(tokens.dtype))
    return gradient != 0


def count(model, kind):
    return sum(isinstance(module, kind) for module in model.modules())
