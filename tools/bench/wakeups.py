#!/usr/bin/env python3
"""Measure how late cycles of 1 ms and 100 us start, and how many are missed, beside cyclictest.

    tools/bench/wakeups.py target/release/bumpless

A block notes how long after its release it runs. Run it as root on an idle machine.
"""

import argparse
import itertools
import shutil
import statistics
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

from harness import RESOURCE, Runtime, bumpless, leave_the_network, running, wire

# Like cyclictest, it counts a late run against the first release that it was late for.
PROBE = """FUNCTION_BLOCK Probe
EVENT_INPUT REQ; END_EVENT
VAR_INPUT Period, Wanted : LINT; Due : LTIME; END_VAR
VAR_OUTPUT Done : BOOL; Next, Runs, Missed : LINT; Late : ARRAY[0..999] OF UDINT; END_VAR
ALGORITHM REQ
    VAR_TEMP Clock, Micros, Passed : LINT; END_VAR
    IF Wanted = 0 OR Done THEN RETURN; END_IF;
    Clock := LTIME_IN_NS_TO_LINT(NOW_MONOTONIC()) - LTIME_IN_NS_TO_LINT(Due);
    IF Next > 0 THEN
        Micros := MIN((Clock - Next * Period) / 1000, 999);
        Passed := Clock / Period - Next;
        Late[Micros] := Late[Micros] + 1;
        Runs := Runs + 1;
        Missed := Missed + Passed;
        Done := Runs + Missed >= Wanted;
    END_IF;
    Next := Clock / Period + 1;
END_ALGORITHM
END_FUNCTION_BLOCK"""

VARIANTS = {
    "Bumpless, SCHED_DEADLINE": "",
    "Bumpless, pinned, SCHED_FIFO": "cpu: 0,",
    "Bumpless, pinned, spinning for 50 us": 'cpu: 0, spin: "T#50us",',
}


class Figures(NamedTuple):
    p50: float
    p99: float
    missed_percent: float


def figures(histogram: list[int], missed: int) -> Figures:
    """From counts by whole microseconds."""
    sums = list(itertools.accumulate(histogram))
    p50, p99 = (
        next(micros + 0.5 for micros, own in enumerate(sums) if own >= share * sums[-1])
        for share in (0.5, 0.99)
    )
    return Figures(p50, p99, 100 * missed / (missed + sums[-1]))


def cyclictest(micros: int, seconds: int) -> Figures:
    options = f"--quiet --mlockall -p 80 -i {micros} -D {seconds} --histogram 100000".split()
    lines = subprocess.check_output(["cyclictest", *options], text=True).splitlines()
    histogram = [int(line.split()[1]) for line in lines if line[:1].isdigit()]
    return figures(histogram, sum(late // micros * count for late, count in enumerate(histogram)))


def read(runtime: Runtime, pin: str) -> str:
    return runtime.ask(RESOURCE, "READ", wire(pin, "*"))[0].attrib["Destination"]


def container(binary: Path, settings: str, micros: int, seconds: int) -> Figures:
    project = f"""Project(format: 1, containers: {{"{RESOURCE}": ({settings}
        timing: (period: "T#{micros}us", budget: "T#{micros * 4 // 5}us"),
        blocks: {{"Clock": ("E_CYCLE", {{"DT": "T#{micros}us"}}),
            "Probe": ("Probe", {{"Period": {micros * 1000}}})}},
        connections: ["START.COLD -> Clock.START", "Clock.EO -> Probe.REQ"])}})"""
    with running(bumpless(binary, "."), {"project.ron": project, "probe.st": PROBE}) as runtime:
        runtime.write("Probe.Due", read(runtime, "Clock.Due"))
        runtime.write("Probe.Wanted", str(seconds * 10**6 // micros))
        time.sleep(seconds + 0.05)
        runtime.await_true("Probe.Done")
        histogram = [int(own) for own in read(runtime, "Probe.Late").strip("[]").split(",")]
        return figures(histogram, int(read(runtime, "Probe.Missed")))


def show(label: str, runs: list[Figures], floor: list[Figures]) -> None:
    p50, p99, missed = (statistics.median(column) for column in zip(*runs, strict=True))
    row = f"    {label:40}{p50:8.1f}{p99:8.1f}{missed:10.3f}"
    for index in (0, 1) if floor else ():
        ratios = (own[index] / other[index] for own, other in zip(runs, floor, strict=True))
        row += f"{statistics.median(ratios):11.2f}"
    print(row, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=2)
    parser.add_argument("--micros", type=int, nargs="+", default=[1000, 100])
    options = parser.parse_args()
    leave_the_network()
    if not (has_cyclictest := shutil.which("cyclictest")):
        print("cyclictest (rt-tests) is not installed, so there are no ratios")
    for micros in options.micros:
        floor: list[Figures] = []
        ours: dict[str, list[Figures]] = {label: [] for label in VARIANTS}
        for _ in range(options.runs):
            floor += [cyclictest(micros, options.seconds)] if has_cyclictest else []
            for label, settings in VARIANTS.items():
                ours[label].append(container(options.binary, settings, micros, options.seconds))
        title = f"Lateness of a {micros} us cycle, us"
        print(f"{title:44}{'p50':>8}{'p99':>8}{'missed %':>10}{'p50 ratio':>11}{'p99 ratio':>11}")
        if floor:
            show("cyclictest, SCHED_FIFO", floor, [])
        for label, runs in ours.items():
            show(label, runs, floor)


if __name__ == "__main__":
    main()
