"""CPU stand-ins for the CUDA kernels, with the signatures and input checks of the real packages.

The checks are those of `selective_scan_fwd` in mamba-ssm and `causal_conv1d_fwd` in causal-conv1d.
The stand-ins do not repair strides first, as the real wrappers partly do, so they are a little stricter.
"""

import torch
from torch.nn import functional as F

INPUT_TYPES = (torch.float32, torch.float16, torch.bfloat16)


class OnOtherDevice(torch.Tensor):
    """A CPU tensor that denies being one, as do all tensors computed from it."""

    is_cpu = False


class OnCuda(OnOtherDevice):
    is_cuda = True


def selective_scan_fn(
    u, delta, A, B, C, D=None, z=None, delta_bias=None, delta_softplus=False, return_last_state=False
):
    batch, width, length = u.shape
    state = A.shape[1]
    assert u.dtype in INPUT_TYPES
    assert u.dtype == delta.dtype == B.dtype == C.dtype
    assert (A.dtype, A.shape) == (torch.float32, (width, state))
    assert state <= 256
    assert delta.shape == u.shape
    assert B.shape == C.shape == (batch, state, length)
    assert all(x.stride(-1) == 1 or length == 1 for x in (u, delta, B, C))
    assert D is None or (D.dtype, D.shape) == (torch.float32, (width,))
    assert (z, delta_bias, delta_softplus, return_last_state) == (None, None, False, False), "not modelled"

    h, outputs = torch.zeros(batch, width, state), []
    for t in range(length):
        step = delta[:, :, t, None].float()
        h = (step * A).exp() * h + step * u[:, :, t, None] * B[:, None, :, t]
        outputs.append((h * C[:, None, :, t]).sum(-1))
    y = torch.stack(outputs, dim=-1)
    return (y if D is None else y + D[:, None] * u).to(u.dtype)


def causal_conv1d_fn(
    x,
    weight,
    bias=None,
    seq_idx=None,
    initial_states=None,
    return_final_states=False,
    final_states_out=None,
    activation=None,
):
    width, taps = weight.shape
    assert x.dtype in INPUT_TYPES
    assert weight.dtype in INPUT_TYPES
    assert x.shape[1] == width
    assert 2 <= taps <= 4
    assert 1 in x.stride()[1:]
    if x.stride(1) == 1 and x.stride(2) > 1:
        assert width % 8 == x.stride(0) % 8 == x.stride(2) % 8 == 0
    assert bias is None or (bias.dtype, bias.shape) == (weight.dtype, (width,))
    assert activation in (None, "silu", "swish")
    assert (seq_idx, initial_states, return_final_states, final_states_out) == (None, None, False, None)

    y = F.conv1d(F.pad(x.to(weight.dtype), (taps - 1, 0)), weight[:, None], bias, groups=width)
    return (F.silu(y) if activation else y).to(x.dtype)
