"""Operations that no built-in model uses. PyTorch's exporter translates them, at about a second each."""

import logging
import warnings
from typing import Any

import onnx
import onnx.inliner
import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_leaves, tree_map_only

from vi2d.graphs.builder import OPSET, Builder
from vi2d.graphs.contract import NotExportable
from vi2d.graphs.recording import Call, Value


class _Alone(nn.Module):
    def __init__(self, call: Call) -> None:
        super().__init__()
        self.call = call

    def forward(self, *tensors: Tensor) -> Any:
        given = iter(tensors)
        args, kwargs = tree_map_only(
            (Value, Tensor), lambda _: next(given), (self.call.args, self.call.kwargs)
        )
        return self.call.operation(*args, **kwargs)


def translate(g: Builder, call: Call) -> list[str]:
    operands = [one for one in tree_leaves((call.args, call.kwargs)) if isinstance(one, Value | Tensor)]
    graph = _exported(call, tuple(torch.zeros(one.shape, dtype=one.dtype) for one in operands))
    graph = onnx.compose.add_prefix_graph(graph, f"{g.fresh()}_")
    for operand, given in zip(operands, graph.input, strict=True):
        g.nodes.append(onnx.helper.make_node("Identity", [g.name(operand)], [given.name]))
    g.nodes += [onnx.helper.make_node("Constant", [], [one.name], value=one) for one in graph.initializer]
    g.nodes += graph.node
    return [output.name for output in graph.output]


def _exported(call: Call, examples: tuple[Tensor, ...]) -> onnx.GraphProto:
    logger = logging.getLogger("torch.onnx")
    level = logger.level
    logger.setLevel(logging.ERROR)  # it lists the optional libraries that it did not find
    try:
        with warnings.catch_warnings(action="ignore"):
            program = torch.onnx.export(
                _Alone(call).eval(), examples, dynamo=True, opset_version=OPSET, verbose=False
            )
    except torch.onnx.OnnxExporterError as error:
        raise NotExportable(f"ONNX has no form of {call.operation}. Write that step another way.") from error
    finally:
        logger.setLevel(level)
    assert program is not None
    return onnx.inliner.inline_local_functions(program.model_proto).graph
