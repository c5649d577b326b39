# S2TX, Figure 6, at the default sizes. For the paper's, add preset=paper train.steps=null.
task: {name: long_forecast, horizon: 96, lookback: 336, linear_path: false}
head: {name: linear, dropout: 0.2}
data: etth1
train.steps: 500
backbone: s2tx
sweep:
  seed: [0, 1, 2]
variants:
  full: {}
  no_cross_variate: {backbone.cross_variate: false}
  no_cross_attention: {backbone.cross_attention: false}
  neither: {backbone.cross_variate: false, backbone.cross_attention: false}
