"""asyncua changes a running application whose plant is a pymodbus server."""

from __future__ import annotations

import asyncio
import signal
import threading
from collections.abc import Coroutine, Iterator
from typing import Any, TypeVar

import pytest
from asyncua import ua
from conftest import PATIENCE, Change, Device, Start, eventually
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

T = TypeVar("T")
READ_HOLDING, READ_INPUT = 3, 4
SAFE = 7

PROJECT = """Project(
    format: 1,
    containers: {"Control": (
        blocks: {
            "Clock": ("E_CYCLE", {"DT": "T#10ms"}),
            "Cycles": ("E_CTU", {"PV": "1"}),
            "Starts": ("E_CTU", {"PV": "1"}),
            "Level": ("IW", {"QI": "TRUE", "PARAMS": "'Level'"}),
            "Pump": ("QW", {"QI": "TRUE", "PARAMS": "'Pump'"}),
        },
        connections: [
            "START.COLD -> Starts.CU",
            "START.COLD -> Level.INIT",
            "Level.INITO -> Pump.INIT",
            "Pump.INITO -> Clock.START",
            "Clock.EO -> Cycles.CU",
            "Clock.EO -> Level.REQ",
            "Level.CNF -> Pump.REQ",
            "Level.IN -> Pump.OUT",
        ],
    )},
    io: {"Plant": (
        driver: "modbus-tcp",
        settings: {"address": "127.0.0.1:PORT", "poll": "T#10ms"},
        inputs: {"Level": (type: "WORD", address: "i0")},
        outputs: {"Pump": (type: "WORD", address: "h0", safe: "SAFE")},
    )},
)
"""


class Plant:
    """One input register, the level, and one holding register, the pump."""

    def __init__(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._server = self._wait(self._listen())
        self.port: int = self._server.transport.sockets[0].getsockname()[1]

    @staticmethod
    async def _listen() -> Any:
        def table(datatype: DataType, value: int | bool) -> list[SimData]:
            return [SimData(0, values=value, datatype=datatype)]

        bits, words = DataType.BITS, DataType.REGISTERS
        tables = (table(bits, False), table(bits, False), table(words, 0), table(words, 0))
        server = ModbusTcpServer(SimDevice(0, simdata=tables), address=("127.0.0.1", 0))
        await server.serve_forever(background=True)
        return server

    def _wait(self, work: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(PATIENCE)

    def pump(self) -> int:
        return self._wait(self._server.async_getValues(0, READ_HOLDING, 0))[0]

    def expect(self, level: int, pump: int) -> None:
        self._wait(self._server.async_setValues(0, READ_INPUT, 0, [level]))
        eventually(lambda: self.pump() == pump, f"the level {level} to give the pump {pump}")

    def close(self) -> None:
        self._wait(self._server.shutdown())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()


@pytest.fixture
def plant() -> Iterator[Plant]:
    plant = Plant()
    yield plant
    plant.close()


@pytest.fixture
def device(plant: Plant, start: Start) -> Device:
    project = PROJECT.replace("PORT", str(plant.port)).replace("SAFE", str(SAFE))
    device = start({"project.ron": project})
    plant.expect(level=100, pump=100)
    return device


def doubling() -> Change:
    """Puts a block between the level and the pump."""
    return (
        Change()
        .create("Double", "F_SHL")
        .write("Double.N", "UINT#1")
        .disconnect("Level.CNF", "Pump.REQ")
        .disconnect("Level.IN", "Pump.OUT")
        .connect("Level.CNF", "Double.REQ")
        .connect("Level.IN", "Double.IN")
        .connect("Double.CNF", "Pump.REQ")
        .connect("Double.OUT", "Pump.OUT")
    )


def assert_nothing_restarted(device: Device) -> None:
    """The counters keep their state, and the one that the clock drives has seen every cycle."""
    paths = ["Control.Starts.CV", "Control.Cycles.CV", "Control.Clock.EO", "Control.Level.INITO"]
    starts, counted, cycles, inits = map(int, device.call("Read", paths))
    assert (starts, inits) == (1, 1)
    # The read may fall between the clock's event and the counter.
    assert cycles > 0 and cycles - counted in (0, 1)


def assert_unchanged(device: Device, plant: Plant, version: int) -> None:
    assert device.status()["version"] == version
    with pytest.raises(ua.uaerrors.BadNodeIdUnknown):
        device.read("Control.Double.OUT")
    plant.expect(level=123, pump=123)
    assert_nothing_restarted(device)


def test_untouched_blocks_keep_their_state_through_a_change(device: Device, plant: Plant) -> None:
    eventually(lambda: device.read("Control.Cycles.CV") >= 20, "20 cycles")
    version, cycles = device.status()["version"], device.read("Control.Cycles.CV")

    report = device.apply(doubling())

    assert device.read("Control.Cycles.CV") >= cycles
    assert (report["verdict"], report["version"]) == ("holds", version + 1)
    assert report["plan"]["added"] == ["Control.Double : F_SHL"]
    assert report["plan"]["reset"] == []
    plant.expect(level=100, pump=200)
    plant.expect(level=21, pump=42)
    assert device.read("Control.Double.OUT") == 42
    assert_nothing_restarted(device)


def test_a_change_with_a_type_error_is_refused_whole(device: Device, plant: Plant) -> None:
    version = device.status()["version"]
    change = doubling().create("Late", "E_DELAY").connect("Double.OUT", "Late.DT")

    report = device.transact("Apply", change)

    assert (report["accepted"], report["verdict"]) == (False, "refuted")
    (error,) = report["diagnostics"]
    assert "WORD" in error["message"] and "TIME" in error["message"]
    assert error["location"]["line"] == change.text.count("\n")
    assert_unchanged(device, plant, version)


def test_a_change_with_a_broken_line_is_refused_whole(device: Device, plant: Plant) -> None:
    version, change = device.status()["version"], doubling()
    change.text += "Control;<Request"

    report = device.transact("Apply", change)

    assert not report["accepted"]
    assert [error["code"] for error in report["diagnostics"]] == ["E0180"]
    assert_unchanged(device, plant, version)


def test_verify_changes_nothing(device: Device, plant: Plant) -> None:
    version = device.status()["version"]
    report = device.transact("Verify", doubling())
    assert report["accepted"] and report["plan"]["added"] == ["Control.Double : F_SHL"]
    assert_unchanged(device, plant, version)


def test_rollback_returns_to_the_old_wiring_with_current_state(
    device: Device, plant: Plant
) -> None:
    device.apply(doubling())
    plant.expect(level=50, pump=100)
    plant.expect(level=60, pump=120)
    cycles = device.read("Control.Cycles.CV")

    report = device.transact("Rollback")

    assert report["accepted"]
    assert device.read("Control.Cycles.CV") >= cycles
    assert_unchanged(device, plant, report["version"])
    assert not device.transact("Rollback")["accepted"]


def test_sigterm_leaves_the_outputs_at_their_safe_values(device: Device, plant: Plant) -> None:
    device.apply(doubling())
    plant.expect(level=100, pump=200)
    device.process.send_signal(signal.SIGTERM)
    assert device.process.wait(PATIENCE) == 0
    assert plant.pump() == SAFE
