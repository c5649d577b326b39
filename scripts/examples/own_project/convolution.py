"""A backbone that reads every channel with the same two convolutions."""

from torch import Tensor, nn

import vi2d


class ConvBackbone(vi2d.Backbone):
    def __init__(self, n_channels: int, length: int, *, width: int = 16) -> None:
        super().__init__()
        self.output_shape = vi2d.EncodingShape(groups=n_channels, tokens=min(length, 16), width=width)
        self.layers = nn.Sequential(
            nn.Conv1d(1, width, 7, padding="same"),
            nn.GELU(),
            nn.Conv1d(width, width, 5, padding="same"),
            nn.AdaptiveAvgPool1d(self.output_shape.tokens),
        )

    def encode(self, series: Tensor, mask: Tensor | None) -> vi2d.Encoding:
        """series: (batch, time, channels), zero where unobserved."""
        features = self.layers(series.mT.flatten(0, 1)[:, None])
        return vi2d.Encoding(features.mT.unflatten(0, (len(series), -1)))
