"""Running a written graph on its trials."""

from importlib.util import find_spec

import numpy as np

from vi2d.graphs.contract import NotExportable, Trial

TOLERANCE = 1e-4


def check(content: bytes, trials: list[Trial]) -> float | None:
    """The largest difference from the model, which is within TOLERANCE. None without onnxruntime."""
    if find_spec("onnxruntime") is None:
        return None
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 4, 1
    try:
        session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
        answers = [session.run(list(one.outputs), one.inputs) for one in trials]
    except Exception as error:  # its errors have no other base in common
        raise NotExportable(f"onnxruntime does not run its graph ({str(error).strip()}).") from error
    largest = max(
        difference(found, expected, trial.unit)
        for trial, answer in zip(trials, answers, strict=True)
        for found, expected in zip(answer, trial.outputs.values(), strict=True)
    )
    if largest > TOLERANCE:
        raise NotExportable(
            f"its graph answers differently, by {largest:.1e} where {TOLERANCE:.0e} is allowed. In your own "
            "code, look for random numbers, and for samples of a batch that affect each other."
        )
    return largest


def difference(found: np.ndarray, expected: np.ndarray, unit: np.ndarray | float) -> float:
    """In units, beyond the rounding to float32. The unit's axes are the first of the arrays'."""
    if found.shape != expected.shape or (np.isnan(found) != np.isnan(expected)).any():
        return np.inf
    apart = np.abs(found - expected.astype(np.float64)) - np.spacing(np.abs(found)) / 2
    return float(np.fmax.reduce(apart.T / np.transpose(unit), axis=None, initial=0.0))
