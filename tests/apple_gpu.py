"""A stand-in for device=mps. Its tensors compute on the CPU, but report that device and refuse float64."""

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map_only


class AppleGpu(TorchFunctionMode):
    n_tensors = 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, kwargs = function.__name__, dict(kwargs or {})
        attribute = getattr(function.__self__, "__name__", "") if name in ("__get__", "__set__") else ""
        if attribute in ("device", "is_cpu") and _is_there(args[0]):
            return torch.device("mps") if attribute == "device" else False
        if (name, attribute) == ("__set__", "data"):
            args[0].on_apple_gpu = _is_there(args[1])
        if name in ("_parse_to", "__set__", "copy_"):
            return function(*args, **kwargs)
        given = tree_leaves((args, kwargs))
        places = [*args[1:]] * (name == "to") + [kwargs.get("device"), "cpu" if name == "cpu" else None]
        asked = [place for place in places if isinstance(place, str | torch.device | torch.Tensor)]
        goes_there = any(map(_is_there, asked or given))
        if name == "to":
            args = ["cpu" if isinstance(one, str | torch.device) else one for one in args]

        def placed(x):
            if goes_there and x.dtype in (torch.float64, torch.complex128):
                raise TypeError(f"{name} puts {x.dtype} on a device that has none")
            x = x.clone() if _is_there(x) != goes_there and any(x is one for one in given) else x
            x.on_apple_gpu, self.n_tensors = goes_there, self.n_tensors + goes_there
            return x

        result = function(*args, **kwargs | dict.fromkeys(kwargs.keys() & {"device"}, "cpu"))
        return tree_map_only(torch.Tensor, placed, result)


def _is_there(one):
    return str(one) == "mps" if isinstance(one, str | torch.device) else getattr(one, "on_apple_gpu", False)
