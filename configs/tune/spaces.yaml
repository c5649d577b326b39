# What `vi2d tune` searches unless it is given a space. x2 is twice the key's default.
# Left out are the keys that the user has set, options that the backbone or head lacks, and backbone.* under
# pretrained weights.
space:
  train.lr: x0.1..x4
  train.weight_decay: 1.0e-3..0.3
  head.dropout: 0..0.4
  backbone.width: [x0.5, x1, x2]
  backbone.depth: [x1, x2]
  backbone.n_patches: [x0.5, x1, x2]

# Per task, as in `Task.tuning`. space: added to the one above. unseen: settings that validation cannot judge.
# holdout: the keys that give trials validation data, where an ordinary run has none.
tasks:
  anomaly:
    unseen:
      [context, drift, false_alarm_rate, memory, network_weight, pattern_weight, residual_weight, settle, smoothing]
  classification:
    space: {task.augment: 0..3}
    holdout: {task.validation: 0.2}
    unseen: [minirocket]
  forecast:
    unseen: [level]
  long_forecast:
    space: {task.instance_norm: [true, false]}
    unseen: [level]
  short_forecast:
    unseen: [level]
