# Each backbone as its paper has it, at horizon 96.
task: {name: long_forecast, horizon: 96}
preset: paper
variants:
  s2tx:
    backbone: s2tx
    sweep: {data: [etth1, etth2], task.lookback: [336, 672]}
  sst:
    backbone: sst
    sweep: {data: [etth1, etth2]}
  decompssm:
    backbone: decompssm
    sweep: {data: [ettm2, weather]}
