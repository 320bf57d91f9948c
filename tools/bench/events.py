#!/usr/bin/env python3
"""Measure events, a cycle's steadiness and the reaction to a datagram, beside FORTE if given.

    tools/bench/events.py target/release/bumpless [--forte path/to/forte]

Both runtimes get the same application over the management protocol, in turns, and must end on the
same value. Run it as root on an idle machine.
"""

import argparse
import contextlib
import functools
import itertools
import os
import socket
import statistics
import struct
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from harness import PORT, Application, Runtime, bumpless, leave_the_network, ring, running

Figures = dict[str, float]
Workload = Callable[[Runtime, int], tuple[Figures, str]]

SAMPLES = 3000
SO_TIMESTAMPNS = 35
OUTWARD, INWARD = ("127.0.0.1", 61500), ("127.0.0.1", 61501)


def circling(
    label: str, blocks: int, arithmetic: float, runtime: Runtime, seed: int
) -> tuple[Figures, str]:
    laps = 30_000_000 // blocks
    application = ring(blocks, arithmetic, laps, seed)
    runtime.deploy(application)
    runtime.value("Laps.Q")
    began = time.perf_counter_ns()
    runtime.write("Entry.EI1", "$e")
    runtime.await_true("Laps.Q")
    each = (time.perf_counter_ns() - began) / (laps * application.blocks)
    return {f"{label}, ns for each event": each}, runtime.value("Value.OUT")


@contextlib.contextmanager
def publishing() -> Iterator[tuple[Application, socket.socket]]:
    """An application with the publisher `Out`, and the socket that hears it."""
    application = Application()
    application.add("Out", "PUBLISH_0", {"QI": "TRUE", "ID": "{}:{}".format(*OUTWARD)})
    application.connect("START.COLD -> Out.INIT")
    with socket.socket(type=socket.SOCK_DGRAM) as ear:
        ear.bind(OUTWARD)
        ear.settimeout(5)
        yield application, ear


def spread(label: str, micros: list[float]) -> tuple[Figures, str]:
    micros = sorted(micros)
    return {f"{label}, p{own}, us": micros[len(micros) * own // 100] for own in (50, 99)}, ""


def ticking(runtime: Runtime, _: int) -> tuple[Figures, str]:
    with publishing() as (application, ear):
        ear.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, True)
        application.add("Cycle", "E_CYCLE", {"DT": "T#1ms"})
        application.connect("Out.INITO -> Cycle.START", "Cycle.EO -> Out.REQ")
        runtime.deploy(application)
        arrivals: list[int] = []
        while len(arrivals) < SAMPLES:
            stamp = ear.recvmsg(16, socket.CMSG_SPACE(16))[1][0][2]
            seconds, nanoseconds = struct.unpack("qq", stamp)
            arrivals.append(seconds * 10**9 + nanoseconds)
    gaps = (later - earlier for earlier, later in itertools.pairwise(arrivals[100:]))
    return spread("Jitter of a 1 ms cycle", [abs(gap - 10**6) / 1e3 for gap in gaps])


def echoing(runtime: Runtime, _: int) -> tuple[Figures, str]:
    with publishing() as (application, ear):
        application.add("In", "SUBSCRIBE_0", {"QI": "TRUE", "ID": "{}:{}".format(*INWARD)})
        application.connect("Out.INITO -> In.INIT", "In.IND -> Out.REQ")
        runtime.deploy(application)
        runtime.await_true("In.QO")
        trips = []
        # FORTE watches a new socket only some time after it has opened it.
        for rest in [0.1] + [0.0003] * SAMPLES:
            time.sleep(rest)
            sent = time.perf_counter_ns()
            ear.sendto(b"\x05", INWARD)
            ear.recv(16)
            trips.append((time.perf_counter_ns() - sent) / 1e3)
    return spread("Round trip of a datagram", trips)


# With whether the runtimes get a real-time priority.
WORKLOADS: dict[str, tuple[Workload, bool]] = {
    "events": (functools.partial(circling, "500 event blocks", 500, 0), False),
    "arithmetic": (functools.partial(circling, "500 arithmetic blocks", 500, 1), False),
    "large": (functools.partial(circling, "10,000 mixed blocks", 10_000, 0.5), False),
    "cycle": (ticking, True),
    "datagram": (echoing, True),
}


def measure(workload: Workload, commands: list[list[str]], seed: int) -> list[Figures]:
    outcomes = []
    for command in commands:
        with running(command) as runtime:
            outcomes.append(workload(runtime, seed))
    if len(results := {result for _, result in outcomes}) > 1:
        raise SystemExit(f"with seed {seed} the runtimes end on different values: {results}")
    return [figures for figures, _ in outcomes]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--forte", type=Path)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=WORKLOADS, default=WORKLOADS)
    options = parser.parse_args()
    leave_the_network()
    # While this is open the processors stay out of deep sleep, for both runtimes.
    with contextlib.suppress(OSError):
        os.write(os.open("/dev/cpu_dma_latency", os.O_WRONLY), struct.pack("i", 0))
    commands = [bumpless(options.binary)]
    commands += [[str(options.forte.resolve()), "-c", f"127.0.0.1:{PORT}"]] if options.forte else []
    print(f"{'':52}{'Bumpless':>10}" + (f"{'FORTE':>10}{'ratio':>8}" if options.forte else ""))
    for workload, is_real_time in (WORKLOADS[name] for name in options.only):
        prefix = ["chrt", "-f", "80"] if is_real_time else []
        prefixed = [prefix + command for command in commands]
        runs = [measure(workload, prefixed, seed) for seed in range(options.seeds)]
        for label in runs[0][0]:
            sides = [[run[side][label] for run in runs] for side in range(len(commands))]
            row = "".join(f"{statistics.median(side):10.1f}" for side in sides)
            if options.forte:
                row += f"{statistics.median(b / a for a, b in zip(*sides, strict=True)):8.1f}"
            print(f"{label:52}{row}", flush=True)


if __name__ == "__main__":
    main()
