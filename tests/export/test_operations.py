"""What a custom head may do, and what is refused."""

import numpy as np
import onnx
import pytest
import torch
from torch import nn
from torch.nn import functional as F

from vi2d.errors import UserError
from vi2d.graphs.checking import check, difference
from vi2d.graphs.contract import Graph, Trial
from vi2d.graphs.writing import to_onnx

with torch.random.fork_rng():
    torch.manual_seed(0)
    LAYERS = {
        "gru": nn.GRU(6, 3, batch_first=True, bidirectional=True),
        "attention": nn.TransformerEncoderLayer(6, 2, 8, batch_first=True).eval(),
        "convolutions": nn.Sequential(nn.Conv1d(4, 2, 3, padding="same"), nn.ConvTranspose1d(2, 3, 2, 2)),
        "norms": nn.Sequential(nn.BatchNorm1d(4), nn.LayerNorm(6), nn.RMSNorm(6)).eval(),
    }


def summed_in_place(x):
    total = torch.zeros(len(x), 6)
    for row in x.unbind(1):
        total += F.relu(2 * row, inplace=True)
    return total


def written_in_parts(x):
    result = torch.zeros(x.shape)
    result[:, 1] = x[:, 0]
    return result


def written_through_a_view(x):
    doubled = 2 * x
    first = doubled[:, 0]
    doubled += 1
    return first


def checked(function):
    """function: of (batch, 4, 6). Returns the graph's largest difference from it."""
    batch = torch.randn(3, 4, 6, generator=torch.Generator().manual_seed(1))
    with torch.no_grad():
        trial = Trial({"values": batch.numpy()}, {"output": function(batch).numpy()})
    graph = Graph(lambda values: {"output": function(values[None])[0]}, [trial], {}, [])
    content = to_onnx(graph, "0").content
    onnx.checker.check_model(content, full_check=True)
    return check(content, [trial])


WORKING = {
    "gru": lambda x: LAYERS["gru"](x)[0],
    **{name: LAYERS[name] for name in ("attention", "convolutions", "norms")},
    "in place": summed_in_place,
    "activations": lambda x: F.gelu(x, approximate="tanh") + F.softplus(x, 2) + F.leaky_relu(x),
    "pooling": lambda x: x.max(1).values + x.std(1),
    "whole numbers": lambda x: (9 * x).long() // 4 + (9 * x).long() % -4 + x % 0.3 + x // 0.3,
    "towards zero": lambda x: (
        (9 * x).long().div(4, rounding_mode="trunc") + x.div(0.3, rounding_mode="trunc")
    ),
    "bits": lambda x: (9 * x).long() & 5,
    "nan": lambda x: torch.stack([x.log().clamp(-1, 0), x.log().maximum(x), x.log().nan_to_num(3)], 1),
    "medians": lambda x: x.log().nanmedian(1).values,
    "tiny": lambda x: 1e9 * (1e-9 * x).expm1() + 1e9 * (1e-9 * x).log1p(),
    "least float64": lambda x: (0 * x.double() + 1e-300).log(),
    "running maximum": lambda x: torch.add(*x.cummax(2)),
    "einsum": lambda x: torch.einsum("btw,bsw->bts", x, x.roll(1, 1)).tril(),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WORKING)
def test_ordinary_tensor_code_gives_what_pytorch_does(name):
    assert checked(WORKING[name]) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: x if x.sum() > 0 else -x, "reads the values"),
        (lambda x: torch.from_numpy(np.sin(x.numpy())), "reads the values"),
        (lambda x: x * x.flatten().tolist()[0], "reads the values"),
        (lambda x: x + x[x > 0].sum(), "depends on the values"),
        (written_in_parts, "writes into a part"),
        (written_through_a_view, "writes into a part"),
        (lambda x: torch.fft.rfft(x).abs(), "complex numbers"),
        (lambda x: x.lgamma(), "no form of aten.lgamma"),
        (lambda x: x - x.mean(0), "answers differently"),
    ],
)
def test_what_has_no_true_graph_is_refused_with_its_cause(function, cause):
    with pytest.raises(UserError, match=f"cannot be exported: .*{cause}"):
        checked(function)


def test_a_difference_allows_for_rounding_but_not_for_nan():
    exact = np.array([1e9 + 31, np.nan])
    assert difference(exact.astype(np.float32), exact, 1.0) == 0
    assert difference(exact.astype(np.float32), exact + 11, 5.0) == 2
    assert difference(np.float32([1e9, 0]), exact, 1.0) == np.inf
