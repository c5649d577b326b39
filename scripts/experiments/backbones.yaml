# All five backbones at their defaults, on long forecasts and on classification.
sweep:
  backbone: [vi2d, s2tx, sst, decompssm, mambaformer]
variants:
  long:
    task: long_forecast
    sweep: {data: [etth1, weather]}
  classification:
    task: classification
    data: uea
    sweep: {data.name: [Handwriting, JapaneseVowels, UWaveGestureLibrary]}
