# SST, Figure 7: its parts, then the Mambaformer family, at the default sizes.
task: {name: long_forecast, horizon: 96, lookback: 336, linear_path: false}
head: {name: linear, dropout: 0.2}
data: etth1
train.steps: 500
backbone: sst
sweep:
  seed: [0, 1, 2]
variants:
  full: {}
  mamba_only: {backbone.experts: mamba}
  attention_only: {backbone.experts: attention}
  no_patcher: {backbone.patcher: false}
  no_router: {backbone.router: false}
  family:
    backbone: mambaformer
    sweep:
      backbone.layout: [mambaformer, attention_mamba, mamba_attention, mamba, transformer]
