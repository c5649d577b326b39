# Each backbone as its paper has it. Under a backbone, `all` applies first, then the task's entry,
# then "task/data set". Each backbone's notes say which values come from the authors' code instead.

vi2d:
  # The paper gives no sizes, look-back or optimiser, so those stay at their defaults.
  all:
    train: {ema: 0.0}
  long_forecast:
    backbone: {pooling: mean}
    task: {loss: mse, linear_path: false}
    head: {name: linear, dropout: 0.2}
  forecast: &forecast
    head: {name: mlp, hidden: 64}
  short_forecast:
    backbone: {pooling: mean}
    head: &short {name: mlp, hidden: 256, depth: 3}
  classification:
    backbone: {pooling: attention}
    task: {augment: 0.0, label_smoothing: 0.0, filters: false}
  anomaly:
    backbone: {pooling: attention}
    task: &plain {window: 100, plain: true, smoothing: 0.0}
    head: linear

s2tx:
  all:
    backbone: {width: 16, depth: 3, heads: 4, hidden: 128, dropout: 0.3, norm: batch, local_fraction: 0.5}
    train: {lr: 1.0e-4, epochs: 10, batch_size: 128, weight_decay: 0.0, ema: 0.0, warmup: 0.0, schedule: constant}
  long_forecast:
    backbone: {global_patch: 48, global_stride: 16, local_patch: 16, local_stride: 8}
    task: {lookback: 336, loss: mse, linear_path: false, instance_norm: true}
    head: {name: linear, dropout: 0.0}
    train: {patience: null}
  long_forecast/exchange:
    backbone: {global_patch: 16, global_stride: 8, local_patch: 4, local_stride: 2}
    task: {lookback: 192}
  long_forecast/electricity:
    backbone: {width: 128, heads: 16, hidden: 256, dropout: 0.2}
    train: {batch_size: 32}
  forecast: *forecast
  short_forecast: {head: *short}
  classification: {task: {filters: false}}
  anomaly: {task: *plain, head: linear}

sst:
  all:
    backbone: {width: 16, depth: 3, heads: 4, hidden: 128, dropout: 0.3, norm: batch, window: 7, short_fraction: 0.5}
    train: {lr: 1.0e-4, epochs: 10, batch_size: 128, weight_decay: 0.0, ema: 0.0, warmup: 0.0, schedule: constant}
  long_forecast:
    # The patch sizes that follow from this look-back are the paper's, 48/16 and 16/8. Naming them here
    # would conflict with backbone.patcher=false.
    task: {lookback: 672, loss: mse, linear_path: false, instance_norm: true}
    head: {name: linear, dropout: 0.0}
    train: {patience: null}
  long_forecast/etth2:
    backbone: {window: 21}
  long_forecast/electricity:
    backbone: {width: 128, heads: 16, hidden: 256, dropout: 0.2}
    train: {batch_size: 32}
  long_forecast/traffic:
    backbone: {width: 128, heads: 16, hidden: 256, dropout: 0.2, window: 31}
    train: {batch_size: 8}
  forecast: *forecast
  short_forecast: {head: *short}
  classification: {task: {filters: false}}
  anomaly: {task: *plain, head: linear}

decompssm:
  all:
    backbone: {width: 512, depth: 1, state: 64, dropout: 0.1}
    train: {lr: 1.0e-4, epochs: 10, batch_size: 32, weight_decay: 0.0, ema: 0.0, warmup: 0.0, schedule: cosine}
  long_forecast:
    task: {lookback: 96, loss: mse, linear_path: false, instance_norm: true}
    head: {name: mlp, hidden: 512, dropout: 0.1}
    train: {patience: null}
  forecast: *forecast
  short_forecast: {head: *short}
  classification: {task: {filters: false}}
  anomaly: {task: *plain, head: linear}

mambaformer:
  all:
    backbone: {width: 512, depth: 1, heads: 8, hidden: 2048, dropout: 0.05}
    train: {lr: 1.0e-4, epochs: 10, batch_size: 128, weight_decay: 0.0, ema: 0.0, warmup: 0.0, schedule: constant}
  long_forecast:
    # The paper's "PI" embedding. Its "Conv" is backbone.embedding=conv task.instance_norm=false with
    # backbone.patch=3 backbone.stride=1.
    backbone: {patch: 16, stride: 8}
    task: {lookback: 192, loss: mse, linear_path: false, instance_norm: true}
    head: {name: linear, dropout: 0.0}
    train: {patience: 3}
  forecast: *forecast
  short_forecast: {head: *short}
  classification: {task: {filters: false}}
  anomaly: {task: *plain, head: linear}

vi2d_causal:
  # It has no paper of its own, so it gets the heads and losses of the model that it is a form of.
  all:
    train: {ema: 0.0}
  long_forecast:
    task: {loss: mse, linear_path: false}
    head: {name: linear, dropout: 0.2}
  forecast: *forecast
  short_forecast: {head: *short}
  classification: {task: {augment: 0.0, label_smoothing: 0.0, filters: false}}
  anomaly: {task: *plain, head: linear}
