#!/usr/bin/env python3
"""Check that a binary can create every type in a table of standard blocks, with the table's pins.

    standard_blocks.py BINARY TSV

The table has a heading line and the columns `type`, `event inputs`, `event outputs`, `inputs`,
`outputs` and `adapters`. An event is `NAME` or `NAME(WITH,..)`, and a variable is `NAME:TYPE`.
"""

from __future__ import annotations

import csv
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

Row = dict[str, str]

PROJECT = "one.fboot"
SECONDS = 60


def pins(row: Row, *columns: str) -> list[str]:
    return [re.split(r"[(:]", item)[0] for column in columns for item in row[column].split()]


def sockets(row: Row) -> list[list[str]]:
    """The name and the type of each adapter pin."""
    return [item.split(":")[1:] for item in row["adapters"].split()]


def boot_file(blocks: dict[str, str], wires: list[tuple[str, str]]) -> str:
    bodies = [f'<FB Name="{name}" Type="{kind}" />' for name, kind in blocks.items()]
    bodies += [f'<Connection Source="{source}" Destination="{sink}" />' for source, sink in wires]
    lines = [';<Request ID="1" Action="CREATE"><FB Name="RES" Type="EMB_RES" /></Request>']
    lines += [f'RES;<Request ID="2" Action="CREATE">{body}</Request>' for body in bodies]
    return "\n".join([*lines, 'RES;<Request ID="3" Action="START"/>', ""])


def write_block_project(folder: Path, row: Row) -> str:
    """Connect every event, which succeeds only in the right direction. Gives the block's path."""
    wires = [("Source.EO", f"Subject.{pin}") for pin in pins(row, "event inputs")]
    wires += [(f"Subject.{pin}", "Sink.EI") for pin in pins(row, "event outputs")]
    blocks = {"Subject": row["type"], "Source": "E_MERGE", "Sink": "E_SPLIT"}
    (folder / PROJECT).write_text(boot_file(blocks, wires))
    return "RES.Subject."


def write_adapter_project(folder: Path, row: Row) -> str:
    """A plug has its adapter type's pins as they are declared. Gives the plug's path."""
    (folder / "Holder.fb").write_text(
        f"FUNCTION_BLOCK Holder PLUGS Plug : {row['type']}; END_PLUGS "
        "EC_STATES Idle; END_STATES END_FUNCTION_BLOCK"
    )
    (folder / PROJECT).write_text(boot_file({"Subject": "Holder"}, []))
    return "RES.Subject.Plug."


def difference(binary: Path, row: Row, is_adapter: bool) -> str | None:
    with tempfile.TemporaryDirectory() as folder:
        start = (write_adapter_project if is_adapter else write_block_project)(Path(folder), row)
        command = [str(binary), "sim", PROJECT, "--types", folder, "--json"]
        run = subprocess.run(command, capture_output=True, text=True, timeout=SECONDS, cwd=folder)
    if run.returncode != 0:
        return f"exit {run.returncode}: {' '.join((run.stderr + run.stdout).split())[:300]}"

    report = json.loads(run.stdout)
    events, values = (
        {path.removeprefix(start) for path in report[part] if path.startswith(start)}
        for part in ("events", "values")
    )
    comparisons = [
        ({pin for pin in events if "." not in pin}, pins(row, "event inputs", "event outputs")),
        ({pin for pin in values if "." not in pin}, pins(row, "inputs", "outputs")),
    ]
    wrong = {pin for found, expected in comparisons for pin in found ^ set(expected)}
    wrong |= {name for name, _ in sockets(row)} - {pin.split(".")[0] for pin in events}
    return f"missing, or not in the table: {', '.join(sorted(wrong))}" if wrong else None


def main(binary: str, table: str) -> int:
    with open(table, encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file, delimiter="\t", restval="", quoting=csv.QUOTE_NONE))
    adapters = {kind for row in rows for _, kind in sockets(row)}
    failed = 0
    for row in rows:
        if cause := difference(Path(binary).resolve(), row, row["type"] in adapters):
            failed += 1
            print(f"{row['type']}: {cause}")
    print(f"{len(rows) - failed} of {len(rows)} standard types can be created and have their pins")
    return int(failed > 0 or not rows)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) == 3 else __doc__)
