# Every backbone and both controls, each alone under the same head, settings and number of steps.
preset: bare
sweep:
  backbone: [vi2d, vi2d_causal, s2tx, sst, decompssm, mambaformer, control_linear, control_blind]
  seed: [0, 1, 2]
variants:
  forecasting:
    task: {name: long_forecast, lookback: 96, horizon: 96}
    train.max_steps: 300
    sweep: {data: [etth1, etth2, weather]}
  detection:
    task: anomaly
    data: smd
    data.entities: [machine-1-2, machine-1-5, machine-2-1, machine-3-4]
  classification:
    task: classification
    data: uea
    sweep: {data.name: [ERing, Handwriting, JapaneseVowels, Libras, UWaveGestureLibrary]}
