task: {filters: true}
head: pooled
train: {lr: 3.0e-3, weight_decay: 0.05}
by_backbone:
  vi2d: {backbone: {pooling: attention, width: 32, n_patches: 16, overlap: 4}}
  # The router can settle on the short expert alone, which then has to see the whole case.
  sst: {backbone: {short_fraction: 1.0}}
