# All five backbones at their default sizes, without the additions that would hide their differences.
sweep:
  backbone: [vi2d, s2tx, sst, decompssm, mambaformer]
variants:
  long:
    task: {name: long_forecast, by_channel: false}
    head: {name: linear, dropout: 0.2}
    sweep: {data: [etth1, weather]}
  classification:
    task: {name: classification, filters: false}
    data: uea
    sweep: {data.name: [Handwriting, JapaneseVowels, UWaveGestureLibrary]}
