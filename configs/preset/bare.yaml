# The backbone and the head alone, for a fair comparison. Every backbone gets these settings, a user's own too,
# and keeps the defaults of its constructor. What has no key here is switched off by `Config.is_bare`.

every_backbone:
  anomaly:
    task: {plain: true, smoothing: 0.0}
  classification:
    task: {augment: 0.0, label_smoothing: 0.0, filters: false}
  forecast: &linear
    head: linear
  short_forecast: *linear
  long_forecast:
    task: {linear_path: false, by_channel: false}
    head: {name: linear, dropout: 0.2}
  imputation:
    task: {linear_path: false}
  regression:
    task: {linear_path: false, filters: false}
