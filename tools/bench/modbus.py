#!/usr/bin/env python3
"""Measure how steadily many Modbus devices are polled, and our server beside one on libmodbus.

    tools/bench/modbus.py target/release/bumpless

It needs a C compiler and libmodbus-dev, and stays on 127.0.0.1.
"""

import argparse
import contextlib
import json
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from changes import device

DEVICES, DEAD, REGISTERS = 50, 5, 100


@contextlib.contextmanager
def started(*command: object) -> Iterator[IO[str]]:
    """The output of a process that is ended afterwards."""
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        try:
            yield process.stdout
        finally:
            process.kill()


def polling_project(ports: list[int]) -> str:
    """Each register is a point, with a block of its own that indicates each change."""
    drivers, blocks, wires, previous = [], [], [], "START.COLD"
    for port in ports:
        names = [f"D{port}_{cell}" for cell in range(REGISTERS)]
        points = [f'"{name}": (type: "WORD", address: "h{at}")' for at, name in enumerate(names)]
        drivers.append(f""""D{port}": (driver: "modbus-tcp", inputs: {{{",".join(points)}}},
            settings: {{"address": "127.0.0.1:{port}", "poll": "T#20ms"}})""")
        for name in names:
            blocks.append(f'"{name}": ("IW", {{"QI": "TRUE"}})')
            wires.append(f"{previous} -> {name}.INIT")
            previous = f"{name}.INITO"
    return f"""Project(format: 1, io: {{{",".join(drivers)}}},
        containers: {{"C": (blocks: {{{",".join(blocks)}}}, connections: {json.dumps(wires)})}})"""


def poll(binary: Path, peer: Path, dead: int, seconds: float) -> None:
    with started(peer, "devices", DEVICES, dead, seconds) as output:
        ports = [int(output.readline()) for _ in range(DEVICES + dead)]
        with device(binary, {"project.ron": polling_project(ports)}) as (_, call):
            gaps = sorted(int(line) / 1e3 for line in output)
            drivers = call("status")["io"]
    was_alive = [own["rounds"] > own["failed_rounds"] for own in drivers]
    if was_alive != [True] * DEVICES + [False] * dead:
        raise SystemExit(f"other devices were dead than planned: {drivers}")
    print(
        f"{dead:5}{len(gaps) / DEVICES / seconds:10.2f}{statistics.median(gaps):9.2f}"
        f"{gaps[len(gaps) * 99 // 100]:9.2f}{gaps[-1]:9.2f}"
    )


def serve(binary: Path, peer: Path, runs: int) -> None:
    points = [f'"R{at}": (type: "WORD", address: "h{at}", safe: "{at}")' for at in range(REGISTERS)]
    project = f"""Project(format: 1, containers: {{"C": ()}}, io: {{"Panel": (
        driver: "modbus-tcp-server", settings: {{"address": "127.0.0.1:0"}},
        outputs: {{{",".join(points)}}})}})"""
    with device(binary, {"project.ron": project}) as (_, call), started(peer, "server") as output:
        ports = [call("status")["io"][0]["detail"].rpartition(":")[2], output.readline().strip()]
        for clients in (1, 8):
            rates = [
                int(subprocess.check_output([str(peer), "clients", port, str(clients), "1"]))
                for port in ports * runs
            ]
            ours, theirs = statistics.median(rates[::2]), statistics.median(rates[1::2])
            print(f"{clients:7}{ours:10.0f}{theirs:11.0f}{ours / theirs:7.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--runs", type=int, default=7)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        peer, source = Path(folder, "peer"), Path(__file__).with_name("modbus_peer.c")
        subprocess.run(["cc", "-O2", "-pthread", source, "-lmodbus", "-o", peer], check=True)
        print(f"{DEVICES} devices of {REGISTERS} registers; ms between two polls of a living one")
        print(f"{'dead':>5}{'polls/s':>10}{'median':>9}{'99 %':>9}{'worst':>9}")
        for dead in (0, DEAD):
            poll(options.binary.resolve(), peer, dead, options.seconds)
        print(f"\nReads of {REGISTERS} registers in a second")
        print(f"{'clients':>7}{'Bumpless':>10}{'libmodbus':>11}{'ratio':>7}")
        serve(options.binary.resolve(), peer, options.runs)


if __name__ == "__main__":
    main()
