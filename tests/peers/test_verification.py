"""Changes that a running device proves, sent over OPC UA."""

from __future__ import annotations

import json
import os
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pytest
from conftest import ROOT, Change, eventually
from running import Running, bumpless, project, running

MIXER = ROOT / "configs/mixer"
# Its states have no end, and are large.
SUM = """FUNCTION_BLOCK Sum EVENT_INPUT REQ; END_EVENT EVENT_OUTPUT CNF; END_EVENT
VAR_OUTPUT Total : LINT; END_VAR VAR Sums : ARRAY[0..199] OF LINT; I : INT; END_VAR
ALGORITHM REQ Total := Total + 1; FOR I := 0 TO 199 DO Sums[I] := Total * 987654321; END_FOR;
END_ALGORITHM END_FUNCTION_BLOCK"""


def codes(report: Any) -> set[str]:
    return {own["code"] for own in report["diagnostics"] if own["severity"] == "error"}


def guarded(folder: Path, terms: str) -> str:
    return (folder / "project.ron").read_text().replace("verify: (", f"verify: ({terms},")


def test_a_swap_is_refused_with_a_counterexample_and_applied_at_its_safe_point(
    tmp_path: Path,
) -> None:
    shutil.copytree(MIXER, tmp_path, dirs_exist_ok=True)
    with running(tmp_path) as device:
        shutil.copy(MIXER / "changes/lye-first/types/Recipe.st", tmp_path / "types")
        report = device.swap(code=1)
        assert (codes(report), report["version"]) == ({"E1211"}, 1)
        (broken,) = (own for own in report["verification"]["checks"] if own["counterexample"])
        assert "swap" in [step["action"] for step in broken["counterexample"]["steps"]]
        shown = bumpless(tmp_path, "swap", ".", "--to", device.url, code=1)
        assert "SWAP" in shown and "Proposed safe point" in shown

        proposed = json.dumps(report["verification"]["proposed_safe_point"])
        report = device.swap(guarded(MIXER, f"safe_point: {proposed}"))
        assert report["accepted"] and report["commit"]["between_chains"]


def test_the_device_waits_for_a_safe_point_until_its_time_is_over(tmp_path: Path) -> None:
    def text(wait: str) -> str:
        rest = f"""verify: (inputs: {{"Main.Door.S": "free"}}, safe_point: "Main.Door.Q",
            wait: "{wait}"),"""
        blocks = {"Door": "E_SR", "Delay": ("E_DELAY", {"DT": "T#2s"})}
        return project(blocks, ["Delay.EO -> Door.S"], rest)

    with running(tmp_path, text("T#1s")) as device:
        report = device.swap(text("T#100ms"), code=1)
        assert (codes(report), report["version"]) == ({"E1220"}, 1)
        device.fire("Delay.START")
        assert device.swap(text("T#25s"))["accepted"]
        assert device.get("Door.Q")


def model_checkers(device: Running) -> list[int]:
    found = []
    for children in Path(f"/proc/{device.process.pid}/task").glob("*/children"):
        try:
            for child in children.read_text().split():
                if b"model-checker" in Path(f"/proc/{child}/cmdline").read_bytes():
                    found.append(int(child))
        except OSError:
            continue
    return found


@pytest.mark.parametrize(
    ("limits", "code", "cause"),
    [
        ('memory_limit_mib: 1, time_limit: "T#10m"', "E1212", "the memory ran out"),
        ('time_limit: "T#2s"', "E1212", "the time ran out"),
        ('time_limit: "T#10m"', "E0403", "SIGKILL"),
    ],
)
def test_a_verifier_that_gets_no_answer_refuses_the_change(
    tmp_path: Path, limits: str, code: str, cause: str
) -> None:
    (tmp_path / "sum.st").write_text(SUM)
    blocks = {"Clock": ("E_CYCLE", {"DT": "T#10ms"}), "Lamp": "E_T_FF", "Sum": "Sum"}
    wires = ["START.COLD -> Clock.START", "Clock.EO -> Lamp.CLK"]
    claim = 'properties: {"sound": "always Main.Sum.Sums[0] >= 0"}'
    with running(tmp_path, project(blocks, wires, f"verify: ({claim}),")) as device:
        endless = project(blocks, [*wires, "Clock.EO -> Sum.REQ"], f"verify: ({limits}, {claim}),")
        with ThreadPoolExecutor() as pool:
            swap = pool.submit(device.swap, endless, 3)
            if cause == "SIGKILL":
                eventually(lambda: model_checkers(device), "the verifier")
                os.kill(model_checkers(device)[0], signal.SIGKILL)
            report = swap.result()
        assert not report["accepted"] and code in codes(report)
        assert cause in json.dumps(report["diagnostics"])
        seen = device.count("Lamp.CLK")
        eventually(lambda: device.count("Lamp.CLK") > seen, "the application to go on")
        assert (device.status()["version"], device.get("Sum.Total")) == (1, 0)


def test_a_long_verification_shows_its_progress_and_is_cancelled(tmp_path: Path) -> None:
    (tmp_path / "sum.st").write_text(SUM)
    blocks = {"Clock": ("E_CYCLE", {"DT": "T#10ms"}), "Sum": "Sum"}
    rest = 'verify: (time_limit: "T#10m", properties: {"sound": "always Main.Sum.Sums[0] >= 0"}),'
    with running(tmp_path, project(blocks, rest=rest)) as device, ThreadPoolExecutor() as pool:
        endless = project(blocks, ["START.COLD -> Clock.START", "Clock.EO -> Sum.REQ"], rest)
        swap = pool.submit(device.swap, endless, 3)
        try:
            eventually(lambda: device.read("Manager.Verification.States") > 0, "progress")
            assert device.read("Manager.Verification.Running")
        finally:
            answer = device.command("cancel")
        assert answer == {"cancelled": True} and not swap.result()["accepted"]
        assert (device.status()["version"], model_checkers(device)) == (1, [])
        assert not device.read("Manager.Verification.Running")


def test_commands_are_proved_like_a_swap(tmp_path: Path) -> None:
    rest = """verify: (inputs: {"Main.Go.EI": "free"},
        properties: {"apart": "never both Main.A.Q and Main.B.Q"}),"""
    blocks = {"Go": "E_SPLIT", "A": "E_SR", "B": "E_SR"}
    with running(tmp_path, project(blocks, ["Go.EO1 -> A.S"], rest)) as device:
        change = Change("Main").disconnect("Go.EO1", "A.S").connect("Go.EO1", "B.S")
        assert codes(device.transact("Apply", change)) == {"E1211"}
        device.apply(change.connect("Go.EO2", "A.R"))


def test_a_plugin_counts_by_what_it_declares(tmp_path: Path) -> None:
    bumpless(tmp_path, "plugin", "new", "meter", "--lang", "c")
    subprocess.run(["make", "-s"], cwd=tmp_path / "meter", check=True)
    for formula, code in {
        "always Main.Clock.TICK -> Main.Total.CNF": 0,
        "never Main.Total.FULL": 1,
        "always Main.Total.total >= 0.0": 1,
    }.items():
        bumpless(tmp_path, "verify", "meter", "--property", formula, code=code)
