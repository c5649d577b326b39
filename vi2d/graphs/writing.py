"""A graph as the bytes of one ONNX file.

One sample is recorded, and the file repeats that for each of a batch. So no code has to cope with a symbolic
batch size, and a runtime's memory does not grow with it.
"""

import json
from typing import Any, NamedTuple

import onnx
import torch
from onnx import helper

from vi2d.graphs import foreign
from vi2d.graphs.builder import IR_VERSION, OPSET, Builder, onnx_type
from vi2d.graphs.contract import Graph, NotExportable, Shapes
from vi2d.graphs.operators import OPERATORS
from vi2d.graphs.recording import Call, Recording, record


class Written(NamedTuple):
    content: bytes
    inputs: Shapes
    outputs: Shapes


def to_onnx(graph: Graph, version: str) -> Written:
    """Record a graph and translate it to ONNX. version: of vi2d."""
    sample = {name: torch.tensor(batch[0]) for name, batch in graph.trials[0].inputs.items()}
    tape, output_names = record(graph.compute, sample, OPERATORS)
    inputs: Shapes = {name: ["batch", *x.shape] for name, x in sample.items()}
    for name in inputs.keys() & graph.free_steps:
        inputs[name][1] = graph.free_steps[name]
    outputs: Shapes = {name: ["batch", *x.shape] for name, x in zip(output_names, tape.outputs, strict=True)}

    g = Builder()
    each = helper.make_node("Scan", [*inputs], [*outputs], body=_body(g, tape), num_scan_inputs=len(inputs))
    takes, gives = (
        [_declared(name, x.dtype, shapes[name]) for name, x in zip(shapes, values, strict=True)]
        for shapes, values in ((inputs, tape.inputs), (outputs, tape.outputs))
    )
    if sum(len(one.raw_data) for one in g.constants.values()) > 0.99 * onnx.checker.MAXIMUM_PROTOBUF:
        raise NotExportable("its weights exceed the 2 GB that one ONNX file holds.")
    model = helper.make_model(
        helper.make_graph([each], "vi2d", takes, gives, initializer=list(g.constants.values())),
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=IR_VERSION,
        producer_name="vi2d",
        producer_version=version,
    )
    metadata = graph.metadata | {"outside": graph.outside}
    helper.set_model_props(
        model, {key: json.dumps(value, allow_nan=False) for key, value in metadata.items()}
    )
    return Written(model.SerializeToString(), inputs, outputs)


def _body(g: Builder, tape: Recording) -> onnx.GraphProto:
    outer, g.nodes = g.nodes, []
    g.names |= {value: value.name for value in tape.inputs}
    for entry in tape.entries:
        if isinstance(entry, Call):
            names = _translated(g, entry)
        else:
            count = len(entry.args) - 1
            axes = {"scan_input_axes": [1] * count, "scan_output_axes": [1], "num_scan_inputs": count}
            names = g.several(2, "Scan", *entry.args, body=_body(g, entry.body), **axes)[1:]
        g.names |= dict(zip(entry.results, names, strict=True))
    outputs = [_declared(g("Identity", one), one.dtype, one.shape) for one in tape.outputs]
    inputs = [_declared(one.name, one.dtype, [None] * len(one.shape)) for one in tape.inputs]
    nodes, g.nodes = g.nodes, outer
    return helper.make_graph(nodes, g.fresh(), inputs, outputs)


def _translated(g: Builder, call: Call) -> list[str]:
    operator = OPERATORS.get(call.operation.overloadpacket.__name__, lambda *_, **__: NotImplemented)
    if (names := operator(g, call.results[0], *call.args, **call.kwargs)) is NotImplemented:
        return foreign.translate(g, call)
    return [names] if isinstance(names, str) else names


def _declared(name: str, dtype: torch.dtype, shape: Any) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, onnx_type(dtype), shape)
