"""Checks of the operations' arguments. A kernel would read past the end of a tensor that is too small."""

from torch import Tensor

from vi2d.errors import UserError


def require_axes(operation: str, name: str, x: Tensor, *axes: str) -> None:
    if x.ndim != len(axes) or not x.is_floating_point():
        raise UserError(
            f"{operation} needs {name} as floats of shape ({', '.join(axes)}), "
            f"but got {x.dtype} of shape {tuple(x.shape)}."
        )


def require_shapes(operation: str, first: Tensor, **expected: tuple[Tensor | None, tuple[int, ...]]) -> None:
    """Each named tensor must have its shape, be real, and lie on the device of `first`. None passes."""
    for name, (x, shape) in expected.items():
        if x is None:
            continue
        if x.shape != shape:
            raise UserError(
                f"{operation} needs {name} of shape {tuple(shape)} for an input of shape "
                f"{tuple(first.shape)}, but got {tuple(x.shape)}."
            )
        if x.is_complex():
            raise UserError(f"{operation} takes real tensors, but {name} is {x.dtype}.")
        if x.device != first.device:
            raise UserError(
                f"{operation} got {name} on {x.device} and its input on {first.device}: move one."
            )
