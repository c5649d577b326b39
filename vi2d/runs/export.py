"""Writing a saved model as an ONNX file."""

import os
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import vi2d
from vi2d.errors import UserError
from vi2d.graphs.checking import check
from vi2d.graphs.contract import Shapes
from vi2d.runs.predict import open_model
from vi2d.training.storage import write_atomically

FORMAT = 1  # of the inputs, the outputs and the metadata


@dataclass
class Exported:
    """What an export has written, for the command to report.

    difference: the largest from the model in the check, or None where onnxruntime is not installed.
    """

    n_bytes: int
    inputs: Shapes
    outputs: Shapes
    difference: float | None
    outside: list[str]


def export_model(
    model_path: str | os.PathLike[str],
    output: Path,
    entity: str | None = None,
    level: float | None = None,
    allow_import: bool = False,
) -> Exported:
    """A graph that fails its check is not written."""
    if missing := [name for name in ("onnx", "onnxscript") if find_spec(name) is None]:
        raise UserError(
            f"Exporting needs {' and '.join(missing)}: pip install onnx onnxscript. With onnxruntime "
            "installed too, the graph is checked."
        )
    from vi2d.graphs.writing import to_onnx

    if output.suffix.lower() != ".onnx":
        raise UserError(f"-o {output} has to end in .onnx.")
    task, model = open_model(model_path, "input.csv", entity, None, allow_import)
    if level is not None and not task.has_intervals:
        raise UserError(f"A model of task={task.settings.name} has no intervals. Leave --level out.")
    graph = task.graph(model, level)
    graph.metadata |= {"format": FORMAT, "task": task.settings.name, "backbone": model.config.backbone.name}
    content, inputs, outputs = to_onnx(graph, vi2d.__version__)
    difference = check(content, graph.trials)
    write_atomically(output, content)
    return Exported(len(content), inputs, outputs, difference, graph.outside)
