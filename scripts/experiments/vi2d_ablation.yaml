# VI 2D Mamba, Table V. The linear path would hide the differences, so it is off.
task: {name: long_forecast, horizon: 96, linear_path: false}
head: {name: linear, dropout: 0.2}
data: etth1
backbone: vi2d
sweep:
  seed: [0, 1, 2]
variants:
  full: {}
  no_short: {backbone.branches: [long, spectral]}
  no_long: {backbone.branches: [short, spectral]}
  no_spectral: {backbone.branches: [long, short]}
  long_spectral_step: {backbone.spectral_step: [0.1, 0.5]}
  short_spectral_step: {backbone.spectral_step: [0.01, 0.05]}
  attention_pooling: {backbone.pooling: attention}
