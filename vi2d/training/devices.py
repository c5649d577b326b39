"""What the `device` key comes to on this machine."""

import os

import torch

from vi2d.errors import UserError, require_choice

DEVICES = ("auto", "cpu", "cuda", "mps")


def require_device_name(name: str | None) -> None:
    if name is not None and name.startswith("cuda:"):
        raise UserError(
            f"device takes no number. For {name}, use device=cuda and set CUDA_VISIBLE_DEVICES={name[5:]}."
        )
    require_choice("device", "auto" if name is None else name, DEVICES)


def device_type(name: str | None) -> str:
    """Left to itself Accelerate takes any accelerator, even one on which none of the fast scans runs."""
    from accelerate.utils import parse_flag_from_env  # slow to import

    require_device_name(name)
    if name is None or name == "auto":
        if parse_flag_from_env("ACCELERATE_USE_CPU"):
            return "cpu"
        return assigned_type() or ("cuda" if torch.cuda.is_available() else "cpu")
    if not torch.get_device_module(name).is_available():
        raise UserError(
            f"device={name}, but PyTorch {torch.__version__} finds no such device on this machine. Use "
            f"device=cpu, or check the driver and that this build of PyTorch supports {name.upper()}."
        )
    return name


def assigned_type() -> str:
    """Of the device that the environment tells Accelerate to use. Empty if there is none."""
    return os.environ.get("ACCELERATE_TORCH_DEVICE", "").partition(":")[0]
