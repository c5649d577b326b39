"""The state of a watch, from format 1 to format 2."""

from typing import Any

import numpy as np

from vi2d.tasks.anomaly.live.stream import encoded

_LONG_AGO = -1e300


def migrated(old: dict[str, Any]) -> dict[str, Any]:
    stream, latest = old["stream"], [tick for tick in old["latest"] if tick != _LONG_AGO]
    arrays = {
        f"{part}/{name}": encoded(np.array(values, dtype).reshape(shape))
        for part in ("past", "alarm")
        for name, (dtype, shape, values) in (stream[part] or {}).items()
    }
    # It knew its last three stamps, and took all before them as seen.
    spans = [[tick if place else _LONG_AGO, tick] for place, tick in enumerate(latest)]
    events = [{name: value for name, value in one.items() if name != "is_open"} for one in stream["events"]]
    own = {"arrays": arrays, "order": {"spans": spans}, "last_tick": stream["last_tick"], "events": events}
    return {
        "n_rows": old["n_rows"],
        "first_rows": encoded(np.array(old["first_rows"], np.float64)),
        "streams": [(None, own)],
        "feed": {"header": old["header"], "last_tick": latest[-1] if latest else None},
    }
