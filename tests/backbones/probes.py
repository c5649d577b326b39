"""Small tools for asking what a backbone's output depends on."""

from itertools import product

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from vi2d import create_backbone, list_backbones

# The blind control is exempt from whatever needs the input to reach the tokens, and both from learning more
# than a linear map can.
SIGHTED = [name for name in list_backbones() if name != "control_blind"]
NONLINEAR = [name for name in list_backbones() if not name.startswith("control_")]
# No paper gives settings for the controls.
WITH_PRESETS = [*product(list_backbones(), [None, "bare"]), *product(NONLINEAR, ["paper"])]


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


class ElementCounter(TorchDispatchMode):
    """Counts the elements that PyTorch's operations return, as a measure of time and memory."""

    total = 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **(kwargs or {}))
        self.total += sum(leaf.numel() for leaf in tree_leaves(result) if isinstance(leaf, torch.Tensor))
        return result
