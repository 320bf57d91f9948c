"""The simulator's traces, as other programs read them."""

from __future__ import annotations

import csv
from pathlib import Path

from running import bumpless, project
from vcd.reader import TokenKind, tokenize

TYPE = """FUNCTION_BLOCK Probe
EVENT_INPUT REQ; END_EVENT
VAR_OUTPUT Down : INT; Half : LREAL; Odd : BOOL; Text : STRING; END_VAR
VAR Hidden : USINT; END_VAR
ALGORITHM REQ
    Down := Down - 1; Half := Half + 0.5; Odd := NOT Odd; Hidden := 200; Text := '=a, "b" $$end';
END_ALGORITHM
END_FUNCTION_BLOCK"""


def test_csv_and_vcd_hold_the_same_changes(tmp_path: Path) -> None:
    (tmp_path / "probe.st").write_text(TYPE)
    (tmp_path / "project.ron").write_text(project({"P": "Probe"}))
    for name in ("trace.csv", "trace.VCD"):
        arguments = ["--trigger", "Main.P.REQ@1s", "--trigger", "Main.P.REQ@2500ms"]
        watches = ["--watch", "Main.P", "--watch", "Main.P.Hidden"]
        bumpless(tmp_path, "sim", ".", *arguments, *watches, "--trace", name)

    with (tmp_path / "trace.csv").open(newline="") as file:
        rows = [
            (float(own["seconds"]), own["pin"][7:], own["value"]) for own in csv.DictReader(file)
        ]
    assert [own[1:] for own in rows if own[0] == 1] == [
        ("Down", "-1"),
        ("Half", "0.5"),
        ("Hidden", "200"),
        ("Odd", "TRUE"),
        ("REQ", "1"),
        ("Text", """'=a, "b" $$end'"""),
    ]

    names, changes, time = {}, [], 0
    with (tmp_path / "trace.VCD").open("rb") as file:
        for token in tokenize(file):
            if token.kind is TokenKind.VAR:
                names[token.var.id_code] = token.var.reference
            elif token.kind is TokenKind.CHANGE_TIME:
                time = token.time_change
            elif token.kind.name.startswith("CHANGE_"):
                changes.append((time / 1e9, names[token.data.id_code], token.data.value))
    assert [own[:2] for own in changes] == [own[:2] for own in rows]
    last = [own[1:] for own in changes if own[0] == 2.5]
    assert last == [("Down", 0xFFFE), ("Half", 1.0), ("Odd", "0"), ("REQ", "1")]
