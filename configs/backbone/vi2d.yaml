anomaly:
  backbone: {pooling: attention, n_patches: 10}
  train: {lr: 1.0e-2}
forecast:
  backbone: {n_patches: 14}
long_forecast:
  backbone: {n_patches: 32}
short_forecast:
  backbone: {n_patches: 14}
classification:
  backbone: {pooling: attention, width: 32, n_patches: 16, overlap: 4}
