"""`vi2d export`: write a saved model as an ONNX file."""

import argparse
from pathlib import Path

from vi2d.errors import printable
from vi2d.runs.export import export_model


def execute(options: argparse.Namespace) -> int:
    output = Path(options.output).expanduser()
    done = export_model(options.model, output, options.entity, options.level, options.allow_import)
    lines = [f"Wrote {output} ({done.n_bytes / 1e6:.2f} MB). Its metadata names the columns."]
    for kind, shapes in (("input", done.inputs), ("output", done.outputs)):
        lines += [f"  {kind:<7}{name} ({', '.join(map(str, shape))})" for name, shape in shapes.items()]
    if done.difference is None:
        lines.append("The graph was NOT checked against the model. For that, install onnxruntime and repeat.")
    else:
        how = f"within {done.difference:.0e}" if done.difference else "exactly"
        lines.append(f"On made-up series, onnxruntime agrees with the model {how}.")
    lines += ["Outside the graph:", *(f"  - {sentence}" for sentence in done.outside)]
    print(printable("\n".join(lines)))
    return 0
