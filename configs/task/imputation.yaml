head: linear
train: {lr: 5.0e-3, ema: 0.98}
by_backbone:
  # A gap may lie anywhere in the window.
  sst: {backbone: {short_fraction: 1.0}}
