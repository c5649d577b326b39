# All five backbones at their defaults, on each task. The cap on steps keeps M4 affordable.
sweep:
  backbone: [vi2d, s2tx, sst, decompssm, mambaformer]
variants:
  long:
    task: long_forecast
    sweep: {data: [etth1, weather]}
  short:
    task: short_forecast
    train.max_steps: 1500
    sweep: {data: [m4_weekly, m4_hourly]}
  classification:
    task: classification
    data: uea
    sweep: {data.name: [Handwriting, JapaneseVowels, UWaveGestureLibrary]}
  anomaly:
    task: anomaly
    data: smd
    data.entities: [machine-1-2, machine-1-3, machine-1-4, machine-1-5, machine-1-6, machine-1-7, machine-1-8]
