forecast: &forecast
  backbone: {width: 32, scale_free: true}
short_forecast: *forecast
anomaly:
  head: next_rows
  train: {lr: 1.5e-2, validations: 2}
