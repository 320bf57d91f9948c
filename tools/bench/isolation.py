#!/usr/bin/env python3
"""Measure what containers that are stuck in a loop take from a healthy one.

    tools/bench/isolation.py target/release/bumpless

All share one device. There are as many stuck containers as processors, so that none is left free.
Run it as root on an idle machine, for real-time scheduling.
"""

import argparse
import os
import time
from pathlib import Path
from typing import Any

from changes import device

HEALTHY = """"Healthy": (timing: (period: "T#1ms", budget: "T#200us"),
    blocks: {"Clock": ("E_CYCLE", {"DT": "T#1ms"}), "Work": "E_T_FF"},
    connections: ["START.COLD -> Clock.START", "Clock.EO -> Work.CLK"])"""

STUCK = """(timing: (period: "T#10ms", budget: "T#5ms"),
    blocks: {"Gate": ("E_PERMIT", {"PERMIT": true})},
    connections: ["START.COLD -> Gate.EI", "Gate.EO -> Gate.EI"])"""


def measure(binary: Path, stuck: int, seconds: float) -> list[dict[str, Any]]:
    containers = [HEALTHY, *(f'"Stuck{number}": {STUCK}' for number in range(stuck))]
    project = f"Project(format: 1, containers: {{{', '.join(containers)}}})"
    with device(binary, {"project.ron": project}) as (_, call):
        time.sleep(seconds)
        found: list[dict[str, Any]] = call("status")["containers"]
        return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--seconds", type=float, default=10)
    options = parser.parse_args()
    print(f"{'stuck':>6}{'their load':>12}{'cycles':>9}{'missed':>8}{'mean wake-up, us':>18}")
    for stuck in (0, len(os.sched_getaffinity(0))):
        healthy, *others = measure(options.binary.resolve(), stuck, options.seconds)
        counters, latency = healthy["counters"], healthy["latency"]
        print(
            f"{stuck:6}{sum(other['load'] for other in others):12.2f}"
            f"{counters['cycles']:9}{counters['missed_cycles']:8}"
            f"{latency['sum_ns'] / sum(latency['counts']) / 1e3:18.1f}   {healthy['actual_policy']}"
        )


if __name__ == "__main__":
    main()
