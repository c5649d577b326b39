# DecompSSM, Tables 2 and 3, at the default sizes. Add preset=paper for the paper's.
task: {name: long_forecast, horizon: 96, lookback: 96, linear_path: false}
head: {name: linear, dropout: 0.2}
data: weather
backbone: decompssm
sweep:
  seed: [0, 1, 2]
variants:
  full: {}
  no_gt_ssm: {backbone.gt_ssm: false}
  no_aux_loss: {backbone.aux_loss: false}
  no_refinement: {backbone.refinement: false}
  attention: {backbone.mixer: attention}
  mamba: {backbone.mixer: mamba}
  mamba2: {backbone.mixer: mamba2}
