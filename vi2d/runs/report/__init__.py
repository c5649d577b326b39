"""report.html."""

import json
from html import escape
from typing import Any


def render_report(
    summary: dict[str, Any], records: list[dict[str, Any]], settings: dict[str, Any], headline: str
) -> str:
    return f"<pre>{escape(json.dumps(summary, indent=1))}</pre>"
