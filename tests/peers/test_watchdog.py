"""A plugin's function block that does not return, seen from the Modbus device with the outputs."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path

import pytest
from conftest import eventually
from running import Running, bound, build, project, running, stop
from test_modbus import Server, Wire, io

SAFE, DRIVEN = 7, 100
STUCK = """-DFLAW=while (access("stuck", F_OK) == 0) nanosleep(&(struct timespec){0, 1000000}, 0)"""


@pytest.fixture
def stuck(tmp_path: Path) -> Iterator[tuple[Running, Server]]:
    """`Main` drives h0, and is in its block for as long as there is a file `stuck`."""
    build("tests/peers/plugins/flawed.c", tmp_path / "flawed.so", STUCK)
    wire, clock = Wire(None), ("E_CYCLE", {"DT": "T#100ms"})
    output = f'"Pump": (type: "WORD", address: "h0", safe: "{SAFE}")'
    text = project(
        {"Clock": clock, "B": "Flawed", "Pump": bound("QW", "Pump", OUT=str(DRIVEN))},
        ["Pump.INITO -> Clock.START", "Clock.EO -> B.REQ", "B.CNF -> Pump.REQ"],
        'plugins: ["flawed.so"],' + io("modbus-tcp", wire.settings, "", output),
        'timing: (period: "T#100ms", budget: "T#20ms", watchdog: "T#1s"),',
    )
    with contextlib.closing(Server(wire)) as server, running(tmp_path, text) as device:
        eventually(lambda: server.get(3, 0) == [DRIVEN], "the output")
        (tmp_path / "stuck").touch()
        eventually(lambda: server.get(3, 0) == [SAFE], "the safe value")
        eventually(lambda: "Main has not rested for T#1s" in device.log(), "the reason")
        yield device, server


def await_writes(server: Server) -> None:
    for _ in range(3):
        server.set(3, 0, [0])
        eventually(lambda: server.get(3, 0) != [0], "a write")
        assert server.get(3, 0) == [SAFE]


def test_outputs_are_safe_while_a_block_does_not_return_and_afterwards(
    stuck: tuple[Running, Server],
) -> None:
    device, server = stuck
    await_writes(server)
    (device.folder / "stuck").unlink()
    eventually(lambda: device.status()["containers"][0]["state"] == "stopped", "the fault")
    assert "watchdog" in device.status()["containers"][0]["last_fault"]
    await_writes(server)


def test_a_device_can_be_asked_and_ended_while_a_block_does_not_return(
    stuck: tuple[Running, Server],
) -> None:
    device, server = stuck
    assert "stuck in a block" in device.status()["containers"][0]["last_fault"]
    stop(device)
    assert server.get(3, 0) == [SAFE]
