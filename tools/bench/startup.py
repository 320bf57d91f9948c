#!/usr/bin/env python3
"""Measure the start from a boot file, and the memory afterwards.

    tools/bench/startup.py target/release/bumpless

The time is from the start of the process until it answers, with the application verified, compiled,
stored and running. The application is a ring of mixed blocks.
"""

import argparse
import statistics
import time
from pathlib import Path

from changes import STAGE, project
from harness import bumpless, leave_the_network, ring, running

SIZES = (10_000, 100_000)


def start(binary: Path, boot_file: str) -> tuple[float, float]:
    """Seconds, and resident MiB once the ring has run."""
    began = time.perf_counter()
    with running(bumpless(binary, "ring.fboot"), {"ring.fboot": boot_file}) as runtime:
        runtime.value("Laps.Q")
        seconds = time.perf_counter() - began
        runtime.write("Entry.EI1", "$e")
        runtime.await_true("Laps.Q")
        # It answers a moment before it has freed what it read.
        time.sleep(seconds)
        return seconds, runtime.resident_mib()


def locked_mib(binary: Path, blocks: int) -> float:
    """Resident MiB of a project with a timed container, whose device locks its memory."""
    files = {"project.ron": project(blocks, "Stage"), "stage.st": STAGE.format(version=0)}
    with running(bumpless(binary, "."), files) as runtime:
        time.sleep(1)
        return runtime.resident_mib()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    leave_the_network()
    runs = [
        [start(options.binary, ring(size, 0.5, 10, seed).boot_file()) for size in SIZES]
        for seed in range(options.seeds)
    ]
    print(f"{'Blocks':52}{SIZES[0]:10,}{SIZES[1]:10,}{'ratio':>8}")
    for index, label in enumerate(["Start, s", "Resident memory, MiB"]):
        pairs = [(small[index], large[index]) for small, large in runs]
        small, large = (statistics.median(side) for side in zip(*pairs, strict=True))
        ratio = statistics.median(large / small for small, large in pairs)
        print(f"{label:52}{small:10.2f}{large:10.2f}{ratio:8.1f}")
    locked = statistics.median(locked_mib(options.binary, SIZES[0]) for _ in range(options.seeds))
    print(f"{'Resident memory of a timed project, locked, MiB':52}{locked:10.2f}")


if __name__ == "__main__":
    main()
