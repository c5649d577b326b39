"""One forecaster, and three tasks over it that differ in their split and their metrics."""

TASKS = {
    "forecast": "task.ForecastTask",
    "long_forecast": "long.LongForecastTask",
    "short_forecast": "short.ShortForecastTask",
}
