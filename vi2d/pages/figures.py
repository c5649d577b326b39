"""How figures are shown to people."""

from statistics import fmean, stdev


def format_metric(value: float | None) -> str:
    if value is None:
        return "-"
    if isinstance(value, int):
        return f"{value:,}"
    # A metric in the user's units may have any size.
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e4 else f"{value:.3g}"


def format_spread(values: list[float]) -> str:
    """The mean ± the sample standard deviation."""
    is_count = all(isinstance(value, int) for value in values) and len(set(values)) == 1
    if len(values) < 2 or is_count:
        return format_metric(values[0] if values else None)
    mean, deviation = format_metric(fmean(values)), float(stdev(values))
    has_four_decimals = "e" not in mean and len(mean.partition(".")[2]) == 4
    return f"{mean} ± {f'{deviation:.4f}' if has_four_decimals else format_metric(deviation)}"
