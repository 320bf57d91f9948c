#!/usr/bin/env python3
"""Measure a coordinated switch of mode: over NATS, and among simulated devices.

    tools/bench/coordination.py target/release/bumpless

It needs `nats-server` on the PATH, or its path in NATS_SERVER.
"""

import argparse
import contextlib
import os
import socket
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

TRUE, FALSE = b"\x41", b"\x40"


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def project(count: int, wish: str, wires: str, tell: str) -> str:
    """The first device asks for `Fast` while `Wish` says so. Each fires `Tell` on every switch."""

    def device(index: int) -> str:
        blocks, more, when = (wish, wires, 'when: "M.Wish.Q",') if index == 0 else ("", "", "")
        return f""""D{index}": (containers: {{"M": (blocks: {{{blocks}
            "Tell": ("PUBLISH_0", {{"QI": true, "ID": "'{tell}'"}})}},
            connections: [{more} "START.COLD -> Tell.INIT"])}},
            agent: (dwell: "T#0s", data: {{"Slow": (trigger: ["M.Tell.REQ"]),
                "Fast": ({when} trigger: ["M.Tell.REQ"])}}))"""

    def matrix(name: str, priority: int) -> str:
        modes = ", ".join(f'"D{index}": "{name}"' for index in range(count))
        return f'"{name}": (priority: {priority}, asked_by: ["D0"], modes: {{{modes}}})'

    return f"""Project(format: 1, devices: {{{", ".join(map(device, range(count)))}}},
        coordination: (matrices: {{{matrix("Slow", 0)}, {matrix("Fast", 1)}}}))"""


def launch(stack: contextlib.ExitStack, folder: Path, *command: str | Path) -> None:
    process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
    stack.callback(process.wait)
    stack.callback(process.kill)


def start_cluster(stack: contextlib.ExitStack, folder: Path) -> str:
    ports, routes = [[free_port() for _ in range(3)] for _ in range(2)]
    peers = ",".join(f"nats://127.0.0.1:{port}" for port in routes)
    for port, route in zip(ports, routes, strict=True):
        own = ["-a", "127.0.0.1", "-p", str(port), "-n", f"n{port}", "-js", "-sd", f"n{port}"]
        joint = ["--cluster_name", "c", "--cluster", f"nats://127.0.0.1:{route}", "--routes", peers]
        launch(stack, folder, os.environ.get("NATS_SERVER", "nats-server"), *own, *joint)
    return ",".join(f"nats://127.0.0.1:{port}" for port in ports)


def over_nats(binary: Path, count: int, coordinators: int, switches: int) -> list[float]:
    """Milliseconds from a datagram to the first device until each has sent one in its new mode."""
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        ear = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        ear.bind(("127.0.0.1", 0))
        ear.settimeout(60)
        first = ("127.0.0.1", free_port())
        wish = f""""Wish": "E_D_FF",
            "Hear": ("SUBSCRIBE_1", {{"QI": true, "ID": "'127.0.0.1:{first[1]}'"}}),"""
        wires = '"START.COLD -> Hear.INIT", "Hear.IND -> Wish.CLK", "Hear.RD_1 -> Wish.D",'
        tell = f"127.0.0.1:{ear.getsockname()[1]}"
        (folder / "project.ron").write_text(project(count, wish, wires, tell))
        nats = ["--nats", start_cluster(stack, folder), "--system", "bench"]
        for index in range(count):
            role = [] if index < coordinators else ["--no-coordinator"]
            launch(stack, folder, binary, "run", ".", "--device", f"D{index}", *nats, *role)
        times = []
        for switch in range(switches + 1):
            began = time.perf_counter()
            if switch > 0:
                ear.sendto(TRUE if switch % 2 else FALSE, first)
            for _ in range(count):
                ear.recv(16)
            times.append((time.perf_counter() - began) * 1e3)
            time.sleep(0.3)
        return times[1:]


def simulated(binary: Path, count: int, switches: int) -> float:
    """Milliseconds of processor time for each switch."""
    wish = '"Wish": "E_T_FF", "Clock": ("E_CYCLE", {"DT": "T#1ms"}),'
    wires = '"START.COLD -> Clock.START", "Clock.EO -> Wish.CLK",'
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "project.ron").write_text(project(count, wish, wires, "loc[told]"))

        def spent(milliseconds: int) -> float:
            before = os.times().children_user
            command: list[str | Path] = [binary, "sim", folder, "--for", f"{milliseconds}ms"]
            subprocess.run(command, check=True, capture_output=True)
            return os.times().children_user - before

        return (spent(switches) - spent(0)) / switches * 1e3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    binary = parser.parse_args().binary.resolve()
    for count, coordinators in ((5, 5), (100, 3), (100, 100)):
        times = over_nats(binary, count, coordinators, 21)
        figures = f"{statistics.median(times):6.1f} ms (worst {max(times):.1f})"
        print(f"{count:5} devices over NATS, {coordinators:3} of them coordinators: {figures}")
    for count in (125, 250, 500, 1000):
        each = simulated(binary, count, 100_000 // count)
        print(
            f"{count:5} simulated devices: {each:6.2f} ms, or {each / count * 1e3:.1f} us for each"
        )


if __name__ == "__main__":
    main()
