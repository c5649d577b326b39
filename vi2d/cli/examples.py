"""`vi2d examples`: write simulated files to try the commands on."""

import argparse
from pathlib import Path

from vi2d.data.examples import pump_logs, sales_sheet
from vi2d.errors import UserError, printable


def execute(options: argparse.Namespace) -> int:
    folder = Path(options.folder).expanduser()
    history, today = pump_logs()
    files = {
        "pump.csv": (history, "eight sensors of a healthy pump, every minute"),
        "pump_today.csv": (today, "the same pump's next day, with four faults"),
        "sales.csv": (
            sales_sheet(),
            "a year in three stores, and two weeks of planned prices and promotions",
        ),
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, (table, content) in files.items():
            path = folder / name
            is_written = _write_new(path, table.to_csv(index=False, lineterminator="\n").encode())
            print(printable(f"Wrote {path}: {content}." if is_written else f"Kept {path}, which was there."))
    except BrokenPipeError:
        raise
    except OSError as error:
        raise UserError(f"Cannot write to {folder}: {error.strerror}. Choose another folder.") from error
    print("The examples are simulated.")
    return 0


def _write_new(path: Path, content: bytes) -> bool:
    """False where the name is taken."""
    try:
        file = path.open("xb")
    except FileExistsError:
        return False
    try:
        with file:
            file.write(content)
    except BaseException:
        path.unlink()  # or the next call would keep half a file
        raise
    return True
