"""`vi2d list`: show the tasks, backbones and data sets, or a task's keys."""

import argparse

import yaml

from vi2d.backbones import list_backbones
from vi2d.cli.display import plain_console, plain_table
from vi2d.data import catalogue
from vi2d.heads import list_heads
from vi2d.runs.keys import parse_arguments
from vi2d.runs.resolve import resolve
from vi2d.tasks import list_tasks


def execute(options: argparse.Namespace) -> int:
    keys, console = parse_arguments(options.keys), plain_console()
    if set(keys) - {"data.root"}:
        console.print(yaml.safe_dump(resolve(keys)[0].to_dict(), sort_keys=False, allow_unicode=True), end="")
        return 0
    for title, names in {"Tasks": list_tasks(), "Backbones": list_backbones(), "Heads": list_heads()}.items():
        console.print(f"{title}: {', '.join(names)}")
    table = plain_table("data", "task", "on disk", "what it is")
    table.add_row("demo", "any", "built in", "Simulated series; a real set for classification")
    for entry in catalogue(keys.get("data.root")):
        table.add_row(
            entry.name, entry.task, entry.extent or ("yes" if entry.on_disk else "no"), entry.description
        )
    console.print(table, soft_wrap=False)
    return 0
