#!/usr/bin/env python3
"""Measure the model checker: FLISR, its speed beside Spin, and what it reuses after a change.

    tools/bench/verifier.py target/release/bumpless

The comparison needs `spin` and a C compiler. Times are those of the whole command.
"""

import argparse
import json
import os
import re
import shutil
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parents[2]

PHILOSOPHER = """FUNCTION_BLOCK Philosopher
EVENT_INPUT Step WITH LeftEats, RightHolds; END_EVENT EVENT_OUTPUT Moved WITH Holds, Eats; END_EVENT
VAR_INPUT LeftEats, RightHolds : BOOL; END_VAR VAR_OUTPUT Holds, Eats : BOOL; END_VAR
EC_STATES Thinking : Drop -> Moved; Hungry : Take -> Moved; Eating : Eat -> Moved; END_STATES
EC_TRANSITIONS Thinking TO Hungry := Step[NOT LeftEats]; Hungry TO Eating := Step[NOT RightHolds];
Eating TO Thinking := Step; END_TRANSITIONS
ALGORITHM Drop Holds := FALSE; Eats := FALSE; END_ALGORITHM
ALGORITHM Take Holds := TRUE; Eats := FALSE; END_ALGORITHM
ALGORITHM Eat Holds := TRUE; Eats := TRUE; END_ALGORITHM END_FUNCTION_BLOCK"""

STATION = """FUNCTION_BLOCK Station
EVENT_INPUT Piece; Clamped; Drilled; Late; Halt; Resume; END_EVENT
EVENT_OUTPUT Clamp; Drill; Done; Abort; END_EVENT
VAR_INPUT Holes : INT; END_VAR VAR_OUTPUT Closed, Turning : BOOL; Count : INT; END_VAR
EC_STATES Free; Closing : Close -> Clamp; Drilling : Turn -> Drill;
Opening : Open -> Done; Halted : Open -> Abort; END_STATES
EC_TRANSITIONS Free TO Closing := Piece; Closing TO Drilling := Clamped;
Drilling TO Opening := Drilled[Count >= Holes]; Drilling TO Drilling := Drilled;
Opening TO Free := 1; Closing TO Halted := Halt; Drilling TO Halted := Halt;
Drilling TO Halted := Late; Halted TO Free := Resume; END_TRANSITIONS
ALGORITHM Close Closed := TRUE; Count := 0; END_ALGORITHM
ALGORITHM Turn Turning := TRUE; Count := Count + 1; END_ALGORITHM
ALGORITHM Open Turning := FALSE; Closed := FALSE; END_ALGORITHM END_FUNCTION_BLOCK"""


class Run(NamedTuple):
    seconds: float
    peak_bytes: int
    output: str


def run(command: list[str], folder: Path) -> Run:
    with tempfile.TemporaryFile("w+") as output:
        began = time.perf_counter()
        process = subprocess.Popen(command, cwd=folder, stdout=output)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        output.seek(0)
        if process.returncode != 0:
            raise SystemExit(f"{command} failed:\n{output.read()[:4000]}")
        return Run(seconds, usage.ru_maxrss * 1024, output.read())


def median(runs: list[Run]) -> float:
    return statistics.median(own.seconds for own in runs)


def checks(own: Run) -> dict[str, Any]:
    return {check["name"]: check for check in json.loads(own.output)["verification"]["checks"]}


def project(blocks: list[str], wires: list[str], verify: dict[str, Any], more: str = "") -> str:
    section = ", ".join(f"{key}: {json.dumps(value)}" for key, value in verify.items())
    return f"""Project(format: 1, verify: ({more} {section}), containers: {{"M": (
        blocks: {{{", ".join(blocks)}}}, connections: {json.dumps(wires)})}})"""


def flisr(verify: list[str], repeats: int) -> None:
    runs = [run(verify, ROOT / "configs/flisr") for _ in range(repeats)]
    found = checks(runs[0])
    print(
        f"FLISR: {median(runs):.3f} s for all {len(found)} checks; "
        f"no deadlock {found['no deadlock']['verdict']} in {found['no deadlock']['states']} states"
    )


def table(count: int) -> tuple[str, str]:
    """The dining philosophers as a project and in Promela, with the same states."""
    seats = [(own, (own - 1) % count, (own + 1) % count) for own in range(count)]
    wires = [f"P{left}.Eats -> P{own}.LeftEats" for own, left, _ in seats]
    wires += [f"P{right}.Holds -> P{own}.RightHolds" for own, _, right in seats]
    pairs = " OR ".join(f"M.P{own}.Eating AND M.P{right}.Eating" for own, _, right in seats)
    verify = {
        "inputs": {f"M.P{own}.Step": "free" for own in range(count)},
        "properties": {"apart": f"never {pairs}"},
    }
    blocks = [f'"P{own}": "Philosopher"' for own in range(count)]
    steps = "".join(
        f":: d_step {{ s[{own}] == 0 && s[{left}] != 2 -> s[{own}] = 1 }}\n"
        f":: d_step {{ s[{own}] == 1 && s[{right}] == 0 -> s[{own}] = 2;"
        f" assert(s[{left}] != 2 && s[{right}] != 2) }}\n"
        f":: d_step {{ s[{own}] == 2 -> s[{own}] = 0 }}\n"
        for own, left, right in seats
    )
    promela = f"byte s[{count}];\nactive proctype table() {{ end: do\n{steps}od }}\n"
    return project(blocks, wires, verify, "arrivals: BetweenChains,"), promela


def beside_spin(verify: list[str], folder: Path, repeats: int, count: int) -> None:
    (folder / "types.st").write_text(PHILOSOPHER)
    (folder / "project.ron").write_text(table(3)[0])
    idle = run(verify, folder).peak_bytes
    text, promela = table(count)
    (folder / "project.ron").write_text(text)
    commands = {"Bumpless": verify}
    if shutil.which("spin"):
        (folder / "table.pml").write_text(promela)
        run(["spin", "-a", "table.pml"], folder)
        for name, flags in {"depth": [], "breadth": ["-DBFS"]}.items():
            run(["cc", "-O2", "-w", "-DSAFETY", "-DNOFAIR", *flags, "-o", name, "pan.c"], folder)
        commands["Spin, depth first"] = ["./depth", "-m2000000", "-w22", "-n"]
        commands["Spin, breadth first"] = ["./breadth", "-w22", "-n"]
    rounds = [[run(own, folder) for own in commands.values()] for _ in range(repeats)]
    print(f"\n{count} philosophers{'states':>14}{'seconds':>9}{'states/s':>11}{'bytes each':>12}")
    for name, runs in zip(commands, map(list, zip(*rounds, strict=True)), strict=True):
        stored = re.search(r"errors: 0\s+(\d+) states, stored", runs[0].output)
        states = int(stored[1]) if stored else checks(runs[0])["apart"]["states"]
        size = (max(own.peak_bytes for own in runs) - (0 if stored else idle)) / states
        print(f"{name:<20}{states:9}{median(runs):9.2f}{states / median(runs):11.0f}{size:12.1f}")


def line(count: int, holes: int) -> str:
    """Each station hands its piece to the next. The one in the middle drills so many holes."""
    blocks, wires, inputs, properties = [], [], {"M.S0.Piece": "free"}, {}
    for number in range(count):
        own, wanted = f"S{number}", holes if number == count // 2 else 4
        blocks.append(f'"{own}": ("Station", {{"Holes": {wanted}}})')
        for timer, duration in {"Jaw": "300ms", "Feed": "1100ms", "Watch": "6s"}.items():
            blocks.append(f'"{own}{timer}": ("E_DELAY", {{"DT": "T#{duration}"}})')
        pattern = """@.Clamp -> @Jaw.START, @Jaw.EO -> @.Clamped, @.Drill -> @Feed.START,
            @Feed.EO -> @.Drilled, @.Clamp -> @Watch.START, @.Done -> @Watch.STOP,
            @.Abort -> @Watch.STOP, @Watch.EO -> @.Late"""
        wires += [wire.strip() for wire in pattern.replace("@", own).split(",")]
        wires += [f"S{number - 1}.Done -> {own}.Piece"] if number else []
        inputs |= {f"M.{own}.Halt": "free", f"M.{own}.Resume": "free"}
        properties[f"{own} is clamped"] = f"always M.{own}.Turning -> M.{own}.Closed"
        properties[f"{own} is watched"] = f"always M.{own}.Turning -> M.{own}Watch.Armed"
    return project(blocks, wires, {"inputs": inputs, "properties": properties})


def after_a_change(verify: list[str], folder: Path, repeats: int, count: int) -> None:
    (folder / "types.st").write_text(STATION)
    first: list[Run] = []
    again: list[Run] = []
    for number in range(repeats):
        for runs, holes in ((first, 4), (again, 3)):
            (folder / "project.ron").write_text(line(count, holes))
            runs.append(run([*verify, "--cache", f"cache{number}"], folder))
    print(
        f"\n{count} stations: {median(first):.3f} s, and {median(again):.3f} s after a change "
        f"of one block ({median(again) / median(first):.1%})"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--philosophers", type=int, default=16)
    parser.add_argument("--stations", type=int, default=100)
    options = parser.parse_args()
    verify = [str(options.binary.resolve()), "verify", ".", "--json", "--time-limit", "10m"]
    flisr(verify, options.repeats)
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        beside_spin(verify, Path(one), options.repeats, options.philosophers)
        after_a_change(verify, Path(other), options.repeats, options.stations)


if __name__ == "__main__":
    main()
