"""Three tasks that forecast: two over the pretrained forecaster, and one with the papers' recipe."""

TASKS = {
    "forecast": "task.ForecastTask",
    "long_forecast": "long.task.LongForecastTask",
    "short_forecast": "short.ShortForecastTask",
}
