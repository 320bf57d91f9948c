#!/usr/bin/env python3
"""Measure what a change costs: the commit pause, the time to get there, and a switch of mode.

    tools/bench/changes.py target/release/bumpless

The device times all of these itself. Run it as root on an idle machine, for real-time scheduling.
"""

import argparse
import contextlib
import json
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

Call = Callable[..., Any]

SIZES = (1_000, 10_000)
# Enough of them are timers that a commit which visited each would show it.
KINDS = [("E_MERGE", "EI1", "EO"), ("E_T_FF", "CLK", "EO"), ("INT2INT", "REQ", "CNF")] * 3 + [
    ("E_DELAY", "START", "")
]

STAGE = """FUNCTION_BLOCK Stage
EVENT_INPUT REQ; END_EVENT EVENT_OUTPUT CNF; END_EVENT VAR Sum : LINT; END_VAR
ALGORITHM REQ Sum := Sum + {version}; END_ALGORITHM END_FUNCTION_BLOCK"""

FAULTY = """FUNCTION_BLOCK Faulty
EVENT_INPUT REQ; END_EVENT VAR Runs : INT; END_VAR
ALGORITHM REQ Runs := Runs + 1 + 0 / (2 - Runs); END_ALGORITHM END_FUNCTION_BLOCK"""

FAILOVER = """agent: (dwell: "T#20ms", architectures: {"Standby": (
    on_fault: ["C.Stage"], until: "TRUE", remove: ["C.Stage"],
    add: {"C.Spare": "E_CTU"}, connect: ["C.Clock.EO -> C.Spare.CU"])}),"""


def project(blocks: int, stage: str, agent: str = "") -> str:
    """A 10 ms clock that drives `stage`, and a chain of all the other blocks."""
    members = ['"Clock": ("E_CYCLE", {"DT": "T#10ms"})', f'"Stage": "{stage}"']
    wires = ['"START.COLD -> Clock.START"', '"Clock.EO -> Stage.REQ"']
    previous = "Clock.EO"
    for index in range(blocks - 3):
        kind, entry, leave = KINDS[index % len(KINDS)]
        parameters = {"E_DELAY": '{"DT": "T#1h"}', "INT2INT": '{"IN": "1"}'}.get(kind, "{}")
        members.append(f'"B{index}": ("{kind}", {parameters})')
        wires.append(f'"{previous} -> B{index}.{entry}"')
        previous = f"B{index}.{leave}" if leave else previous
    lines = ",\n"
    return f"""Project(format: 1, probation: (window: "T#0s"), {agent} containers: {{"C": (
        timing: (period: "T#10ms", budget: "T#5ms"),
        blocks: {{{lines.join(members)}}}, connections: [{lines.join(wires)}])}})"""


@contextlib.contextmanager
def device(binary: Path, files: dict[str, str]) -> Iterator[tuple[Path, Call]]:
    """A running device's project folder, and a way to give it a command."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, text in files.items():
            (folder / file).write_text(text)
        log = folder / "log"
        arguments = [str(binary), "run", ".", "--opcua", "127.0.0.1:0", "--no-auth"]
        with log.open("w") as errors:
            process = subprocess.Popen(arguments, cwd=folder, stderr=errors)
        try:
            while " ready\n" not in log.read_text():
                if process.poll() is not None:
                    raise SystemExit(log.read_text())
                time.sleep(0.01)
            url = log.read_text().split("OPC UA on ")[1].split()[0]

            def call(*words: str) -> Any:
                command = [str(binary), *words, "--to", url, "--json"]
                return json.loads(subprocess.check_output(command, cwd=folder))

            yield folder, call
        finally:
            process.terminate()
            process.wait()


def swaps(binary: Path, blocks: int, count: int) -> tuple[list[float], list[float]]:
    """The pauses in microseconds, and the times from planning to commit in milliseconds."""
    files = {"project.ron": project(blocks, "Stage"), "stage.st": STAGE.format(version=0)}
    pauses, elapsed = [], []
    with device(binary, files) as (folder, call):
        for version in range(1, count + 1):
            (folder / "stage.st").write_text(STAGE.format(version=version))
            report = call("swap", ".")
            if (report["plan"]["untouched"], len(report["plan"]["changed"])) != (blocks - 1, 1):
                raise SystemExit(f"this was no change of one block: {report['plan']}")
            pauses.append(report["commit"]["pause_ns"] / 1e3)
            elapsed.append(report["commit"]["elapsed_ns"] / 1e6)
    return pauses, elapsed


def failovers(binary: Path, blocks: int, count: int) -> list[float]:
    """The microseconds from a fault to its mode. The faulty block comes back and faults again."""
    files = {"project.ron": project(blocks, "Faulty", FAILOVER), "faulty.st": FAULTY}
    times: dict[int, float] = {}
    with device(binary, files) as (_, call):
        while len(times) < count:
            status = call("status")
            if status["containers"][0]["state"] != "running":
                raise SystemExit(f"the container has stopped: {status}")
            if status["agent"]["fault_to_mode_ns"] is not None:
                failover = (status["agent"]["switches"] + 1) // 2
                times[failover] = status["agent"]["fault_to_mode_ns"] / 1e3
    return list(times.values())


def show(label: str, figures: list[float]) -> None:
    print(f"{label:52}{statistics.median(figures):9.1f}{max(figures):9.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--count", type=int, default=41)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    binary = options.binary.resolve()
    print(f"{'':52}{'median':>9}{'worst':>9}")
    medians = []
    # The sizes take turns, since the machine's speed drifts.
    rounds = [[swaps(binary, own, options.count) for own in SIZES] for _ in range(options.rounds)]
    for blocks, runs in zip(SIZES, zip(*rounds, strict=True), strict=True):
        pauses, elapsed = ([own for run in side for own in run] for side in zip(*runs, strict=True))
        medians.append(statistics.median(pauses))
        show(f"one type changed in {blocks} blocks: pause, us", pauses)
        show("    planning to commit, ms", elapsed)
    print(f"{'ratio of the pauses':52}{medians[1] / medians[0]:9.2f}")
    for blocks in (10, *SIZES):
        show(f"fault to mode in {blocks} blocks, us", failovers(binary, blocks, options.count))


if __name__ == "__main__":
    main()
