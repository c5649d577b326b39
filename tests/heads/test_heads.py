import pytest
import torch

from vi2d import Encoding, EncodingShape, UserError
from vi2d.heads import head_class, list_heads

SERIES, CLASSES = (13, 3), (4,)
REFUSED = {"pooled": SERIES, "bottleneck": CLASSES, "next_rows": CLASSES}


@pytest.mark.parametrize("name", [name for name in list_heads() if name != "forecast"])
@pytest.mark.parametrize("shape", [EncodingShape(3, 7, 8), EncodingShape(1, 1, 8)])
@pytest.mark.parametrize("output_shape", [SERIES, CLASSES])
def test_a_head_gives_the_asked_shape_or_names_one_that_can(name, shape, output_shape):
    if REFUSED.get(name) == output_shape:
        with pytest.raises(UserError, match="Use head="):
            head_class(name)(shape, output_shape)
    else:
        assert head_class(name)(shape, output_shape)(Encoding(torch.randn(2, *shape))).shape == (
            2,
            *output_shape,
        )


def test_the_bottleneck_passes_at_most_a_quarter_of_the_windows_numbers():
    shape = EncodingShape(3, 4, 8)
    head = head_class("bottleneck")(shape, (20, 3), code=1000).double()
    jacobian = torch.autograd.functional.jacobian(
        lambda tokens: head(Encoding(tokens)), torch.randn(1, *shape).double()
    )
    assert 0 < torch.linalg.matrix_rank(jacobian.reshape(60, -1)) <= 15


def test_the_forecast_head_names_the_tasks_that_it_serves():
    shape = EncodingShape(3, 7, 8)
    with pytest.raises(UserError, match="serves task=forecast"):
        head_class("forecast")(shape, SERIES)(Encoding(torch.randn(2, *shape)))
