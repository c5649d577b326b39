forecast: &forecast
  backbone: {width: 32, scale_free: true}
short_forecast: *forecast
