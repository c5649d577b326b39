"""Exporting a model, and running the file."""

import json

import numpy as np
import onnxruntime
import torch

from vi2d.runs.export import export_model
from vi2d.runs.saved import SavedModel, save_model


def shaken(model):
    """Brief training leaves zeros and a share of 0, behind which a wrong graph could hide."""
    generator = torch.Generator().manual_seed(0)
    with torch.no_grad():
        for name, weight in model.named_parameters():
            if not name.startswith("base."):
                weight += 0.03 * torch.randn(weight.shape, generator=generator)
        for name, buffer in model.named_buffers():
            if name in ("network_share", "share") or (name == "ridge_share" and model.learned.has_ridge):
                buffer.fill_(0.7)
    return model


def shake_saved(run, allow_import=False):
    saved = SavedModel(run)
    save_model(saved.folder, "model", shaken(saved.model(allow_import)))


class Exported:
    def __init__(self, model, file, **options):
        self.report = export_model(model, file, **options)
        settings = onnxruntime.SessionOptions()
        settings.intra_op_num_threads, settings.log_severity_level = 1, 4
        self.session = onnxruntime.InferenceSession(file, settings)
        self.inputs = [one.name for one in self.session.get_inputs()]
        stored = self.session.get_modelmeta().custom_metadata_map
        self.metadata = {key: json.loads(value) for key, value in stored.items()}

    def __call__(self, values, **others):
        return self.session.run(None, {"values": np.asarray(values, np.float32), **others})
