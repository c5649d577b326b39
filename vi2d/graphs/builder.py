"""Collecting ONNX nodes and their constants."""

from itertools import count
from typing import Any

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch import Tensor

from vi2d.graphs.recording import Value

OPSET, IR_VERSION = 18, 8


def onnx_type(dtype: torch.dtype) -> int:
    return helper.np_dtype_to_tensor_dtype(torch.empty(0, dtype=dtype).numpy().dtype)


class Builder:
    """An operand is a node's output by name, a `Value`, a constant tensor, or whole numbers."""

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: dict[tuple[Any, ...], onnx.TensorProto] = {}
        self.names: dict[Value, str] = {}
        self._numbers = count()

    def fresh(self) -> str:
        return f"n{next(self._numbers)}"

    def __call__(self, kind: str, *operands: Any, **attributes: Any) -> str:
        return self.several(1, kind, *operands, **attributes)[0]

    def several(self, n_outputs: int, kind: str, *operands: Any, **attributes: Any) -> list[str]:
        outputs = [self.fresh() for _ in range(n_outputs)]
        inputs = [self.name(one) for one in operands]
        # Older onnxruntimes derive a fused node's name from these, and refuse two that are equal.
        self.nodes.append(helper.make_node(kind, inputs, outputs, outputs[0], **attributes))
        return outputs

    def name(self, operand: Any) -> str:
        if isinstance(operand, str):
            return operand
        if isinstance(operand, Value):
            return self.names[operand]
        array = operand.detach().numpy() if isinstance(operand, Tensor) else np.array(operand, np.int64)
        key = array.dtype, array.shape, array.tobytes()
        if key not in self.constants:
            self.constants[key] = numpy_helper.from_array(array, self.fresh())
        return self.constants[key].name

    def cast(self, operand: Value | Tensor | float, dtype: torch.dtype) -> str:
        if isinstance(operand, Value):
            return (
                self.name(operand) if operand.dtype == dtype else self("Cast", operand, to=onnx_type(dtype))
            )
        return self.name(torch.as_tensor(operand, dtype=dtype))
