"""Ordinary PyTorch modules as heads, and the errors for parts that break the contract."""

import math

import numpy as np
import pytest
import torch
from torch import nn

import vi2d
from tests.backbones.probes import noise
from tests.estimators.samples import cases, quick
from vi2d.tasks.config import Part

LABELS = [0, 1] * 4


class Recurrent(nn.Module):
    """Its layers are declared in another order than they run."""

    def __init__(self, n_outputs):
        super().__init__()
        self.out, self.first, self.gru = nn.Linear(4, n_outputs), nn.LazyLinear(4), nn.GRU(4, 4)

    def forward(self, x):
        return self.out(self.gru(self.first(x)[None])[0][0])


LAYERS = {
    "lazy": lambda n: [nn.LazyLinear(6), nn.LazyBatchNorm1d(), nn.ReLU(inplace=True), nn.LazyLinear(n)],
    "conv": lambda n: [nn.LazyLinear(6), nn.Unflatten(1, (2, 3)), nn.Conv1d(2, n, 3), nn.Flatten()],
    "recurrent": lambda n: [Recurrent(n)],
    "relu_last": lambda n: [nn.LazyLinear(n), nn.ReLU()],
    "weight_norm": lambda n: [nn.LazyLinear(6), nn.utils.parametrizations.weight_norm(nn.Linear(6, n))],
    "spectral_norm": lambda n: [nn.LazyLinear(6), nn.utils.spectral_norm(nn.Linear(6, n))],
}


class Heads:
    class Layered(nn.Module):
        def __init__(self, shape, output_shape, kind="lazy", activation=nn.Identity):
            super().__init__()
            self.layers = nn.Sequential(activation(), *LAYERS[kind](math.prod(output_shape)))
            self.output_shape = output_shape

        def forward(self, encoding):
            return self.layers(encoding.tokens.flatten(1)).unflatten(1, self.output_shape)


class Idle(Heads.Layered):
    def __init__(self, shape, output_shape):
        super().__init__(shape, output_shape)
        self.spare = nn.LazyLinear(1)


class Paired(Heads.Layered):
    def forward(self, encoding):
        return super().forward(encoding), None


class Unsized(nn.Module):
    def __init__(self):
        super().__init__()


@pytest.fixture(autouse=True)
def _own_registry_and_seed(monkeypatch):
    monkeypatch.setattr("vi2d.backbones._registered", {})
    torch.manual_seed(0)


def network(head, backbone="vi2d", **options):
    return vi2d.Network(Part(backbone, {}), Part(f"{__name__}.{head}", options), 2, 12, (3,))


@pytest.mark.parametrize("kind", LAYERS)
def test_a_head_trains_on_single_cases_and_loads_again(kind, tmp_path):
    model = quick(vi2d.Classifier, {"head.kind": kind}, head=Heads.Layered, batch_size=1)
    loaded = vi2d.load(model.fit(cases(LABELS), LABELS).save(tmp_path / "saved"), allow_import=True)
    np.testing.assert_array_equal(*(each.predict_proba(cases(LABELS)) for each in (model, loaded)))


@pytest.mark.parametrize("kind", LAYERS)
def test_a_correction_starts_at_zero_where_it_can_learn_from_there(kind):
    model, series = network("Heads.Layered", kind=kind), noise(8, 12, 2)
    model.zero_last_layer()
    assert all(module.training for module in model.modules())
    output, _ = model(series)
    assert (not output.any()) == (kind in ("lazy", "conv", "recurrent"))
    (output - 1).square().mean().backward()
    gradients = torch.cat([weight.grad.flatten() for weight in model.head.parameters()])
    assert gradients.isfinite().all()
    assert gradients.any()


def test_a_batch_norm_gathers_statistics_from_batches_but_not_from_one_case_or_a_trial():
    model = network("Heads.Layered")
    model(noise(1, 12, 2))
    model(noise(2, 12, 2))
    assert model.head.layers[2].num_batches_tracked == 1


@pytest.mark.parametrize(
    ("head", "message"),
    [
        ("Idle", "lazy weight head.spare.weight"),
        ("Paired", r"returned tuple, but this task needs a tensor of \(2, 3\)"),
        ("Unsized", r"has to take \(shape, output_shape\)"),
        ("test.<locals>.Head", "inside a function"),
    ],
)
def test_a_faulty_head_is_told_what_was_expected(head, message):
    with pytest.raises(vi2d.UserError, match=message):
        network(head)


@pytest.mark.parametrize(
    ("stated", "encode", "message"),
    [
        ((1, 12, 2), lambda x: x[:, None], r"returned Tensor, but has to return vi2d\.Encoding"),
        ((1, 12, 2), lambda x: vi2d.Encoding((x, x)), "an Encoding of a tuple"),
        ((1, 12, 2), vi2d.Encoding, r"shape \(2, 12, 2\), but has to return \(batch, groups"),
        ((1, 12, 2), lambda x: vi2d.Encoding(x.mT[:, None]), r"\(2, 1, 2, 12\).*tokens=12, width=2"),
        ((1, 12, 2), lambda x: vi2d.Encoding(x[:1, None]), r"\(1, 1, 12, 2\)"),
        ((1, 12, 2), lambda x: vi2d.Encoding(x[:, None], x.sum(1)), "aux_loss .* scalar"),
        (None, vi2d.Encoding, r"has to set self\.output_shape"),
    ],
)
def test_a_faulty_backbone_is_told_what_was_expected(stated, encode, message):
    @vi2d.register_backbone("faulty")
    class Faulty(vi2d.Backbone):
        def __init__(self, n_channels, length):
            super().__init__()
            self.output_shape, self.encode = stated, lambda series, mask: encode(series)

    with pytest.raises(vi2d.UserError, match=message):
        network("Heads.Layered", "faulty")
