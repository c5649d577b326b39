"""What the layers of a user's head or backbone need before the loop can train them."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm


def lazy_weights(module: nn.Module) -> list[str]:
    """The names of the weights that wait for a first call to get their size."""
    tensors = (*module.named_parameters(), *module.named_buffers())
    return [name for name, tensor in tensors if nn.parameter.is_lazy(tensor)]


def allow_single_samples(module: nn.Module) -> None:
    """PyTorch's batch norms refuse to train on one value. They get their running statistics for it."""
    for layer in module.modules():
        if type(layer).forward is _BatchNorm.forward and layer.track_running_stats:
            layer.register_forward_pre_hook(_pause_if_single)
            layer.register_forward_hook(_resume, always_call=True)


def _pause_if_single(layer: Any, inputs: tuple[Tensor, ...]) -> None:
    layer.is_paused = layer.training and any(x.shape[1:2] == (x.numel(),) for x in inputs)
    if layer.is_paused:
        layer.eval()


def _resume(layer: Any, inputs: tuple[Tensor, ...], output: Tensor) -> None:
    if getattr(layer, "is_paused", False):
        layer.train()


def zero_output_layer(head: nn.Module, call: Callable[[], Tensor]) -> None:
    """Zero the layer that runs last, unless it could not learn from there, as before a ReLU.

    call: runs the head on a trial input.
    """
    ran: list[nn.Module] = []
    layers = [layer for layer in head.modules() if _own_weights(layer) and not any(layer.children())]
    hooks = [layer.register_forward_hook(lambda done, *_: ran.append(done)) for layer in layers]
    call()
    for hook in hooks:
        hook.remove()
    if not ran:
        return
    weights = _own_weights(ran[-1])
    before = [weight.detach().clone() for weight in weights]
    for weight in weights:
        nn.init.zeros_(weight)
    if not _learns(call(), weights):
        for weight, value in zip(weights, before, strict=True):
            weight.detach().copy_(value)


def _own_weights(layer: nn.Module) -> list[nn.Parameter]:
    return [weight for weight in layer.parameters(recurse=False) if weight.requires_grad]


def _learns(output: Tensor, weights: list[nn.Parameter]) -> bool:
    if not (output.requires_grad and output.isfinite().all()):
        return False
    # A plain sum would be constant after a softmax or a norm.
    direction = torch.randn(output.shape, generator=torch.Generator().manual_seed(0))
    gradients = torch.autograd.grad((output * direction).sum(), weights, materialize_grads=True)
    return all(gradient.isfinite().all() and gradient.any() for gradient in gradients)
