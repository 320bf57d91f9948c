"""Modbus against pymodbus in both roles and against mbpoll, over TCP and pseudo-terminals."""

from __future__ import annotations

import asyncio
import contextlib
import json
import os
import re
import select
import struct
import subprocess
import threading
import tty
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest
from conftest import PATIENCE, eventually
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
from running import Running, bound, free_port, linked, project, running, stop

UNIT = 7


@contextlib.contextmanager
def null_modem() -> Iterator[list[str]]:
    """The paths of two terminals that are wired to each other."""
    (one, one_end), (other, other_end) = os.openpty(), os.openpty()
    done = threading.Event()

    def relay() -> None:
        while not done.is_set():
            for source in select.select([one, other], [], [], 0.05)[0]:
                os.write(other if source == one else one, os.read(source, 512))

    for end in (one_end, other_end):
        tty.setraw(end)
    thread = threading.Thread(target=relay)
    thread.start()
    try:
        yield [os.ttyname(one_end), os.ttyname(other_end)]
    finally:
        done.set()
        thread.join()
        for descriptor in (one, one_end, other, other_end):
            os.close(descriptor)


class Wire:
    """Our end of a connection, and the peer's."""

    def __init__(self, ports: list[str] | None) -> None:
        self.kind = "rtu" if ports else "tcp"
        self.port = free_port()
        self.ours, self.theirs = ports or ("", "")
        line = {"port": self.ours, "baud": "115200", "parity": "none"}
        self.settings = {
            "unit": str(UNIT),
            **(line if ports else {"address": f"127.0.0.1:{self.port}"}),
        }
        self.forte = (
            f"rtu:{self.ours}:115200:N:8:1::{UNIT}" if ports else f"127.0.0.1:{self.port}:{UNIT}"
        )


@pytest.fixture(params=["tcp", "rtu"])
def wire(request: pytest.FixtureRequest) -> Iterator[Wire]:
    with null_modem() if request.param == "rtu" else contextlib.nullcontext() as ports:
        yield Wire(ports)


class Server:
    """pymodbus, with 400 cells in each table."""

    def __init__(self, wire: Wire) -> None:
        self.functions: set[int] = set()
        self.loop = asyncio.new_event_loop()
        self.thread = threading.Thread(target=self.loop.run_forever)
        self.thread.start()
        self.server = self.run(self._start(wire))

    async def _start(self, wire: Wire) -> Any:
        def note(_: bool, pdu: Any) -> Any:
            self.functions.add(pdu.function_code)
            return pdu

        coils, contacts = ([SimData(0, 400, False, DataType.BITS)] for _ in range(2))
        holding, inputs = ([SimData(0, 400, 0, DataType.REGISTERS)] for _ in range(2))
        unit = SimDevice(UNIT, (coils, contacts, holding, inputs))
        server = (
            ModbusSerialServer(unit, port=wire.theirs, baudrate=115200, trace_pdu=note)
            if wire.theirs
            else ModbusTcpServer(unit, address=("127.0.0.1", wire.port), trace_pdu=note)
        )
        await server.serve_forever(background=True)
        return server

    def run(self, coroutine: Any) -> Any:
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result(PATIENCE)

    def get(self, function: int, address: int, count: int = 1) -> Any:
        return self.run(self.server.async_getValues(UNIT, function, address, count))

    def set(self, function: int, address: int, values: list[Any]) -> None:
        self.run(self.server.async_setValues(UNIT, function, address, values))

    def close(self) -> None:
        self.run(self.server.shutdown())
        self.loop.call_soon_threadsafe(self.loop.stop)
        self.thread.join()


def words(layout: str, value: float) -> list[int]:
    packed = struct.pack(f">{layout}", value)
    return list(struct.unpack(f">{len(packed) // 2}H", packed))


def io(driver: str, settings: dict[str, str], inputs: str, outputs: str) -> str:
    return f"""io: {{"Plant": (driver: "{driver}", settings: {json.dumps(settings)},
        inputs: {{{inputs}}}, outputs: {{{outputs}}})}},"""


@pytest.mark.parametrize("function_23", [False, True])
def test_our_client_exchanges_every_kind_of_value(
    tmp_path: Path, wire: Wire, function_23: bool
) -> None:
    row = "".join(f'"R{at}": (type: "WORD", address: "i{at}"),' for at in range(100, 400))
    inputs = f"""{row}
        "Coil": (type: "BOOL", address: "c20"), "Contact": (type: "BOOL", address: "d3"),
        "Bit": (type: "BOOL", address: "i0.15"), "Flow": (type: "REAL", address: "i1:CDAB"),
        "Energy": (type: "LINT", address: "h20"),
        "Heat": (type: "REAL", raw: "INT", address: "i3",
            scale: (raw: (0, 1000), value: (0, 100)), on_loss: "99.0")"""
    outputs = """"Pump": (type: "BOOL", address: "c0"),
        "Lamps": (type: "BYTE", address: "c8", safe: "16#81"),
        "Mode": (type: "WORD", address: "h0", safe: "3"),
        "Speed": (type: "LREAL", address: "h4:DCBA", safe: "1.5")"""
    settings = {
        **wire.settings,
        "poll": "T#20ms",
        "timeout": "T#1s",
        "function_23": str(function_23),
    }
    kinds = {
        "Coil": "IX",
        "Contact": "IX",
        "Bit": "IX",
        "Flow": "I_REAL",
        "Energy": "I_LINT",
        "Heat": "I_REAL",
        "R399": "IW",
        "Pump": "QX",
        "Speed": "Q_LREAL",
    }
    text = project(
        {name: bound(kind, name) for name, kind in kinds.items()},
        rest=io(f"modbus-{wire.kind}", settings, inputs, outputs),
    )
    with running(tmp_path, text) as device:
        device.expect("Heat.IN", 99.0)
        with contextlib.closing(Server(wire)) as server:
            server.set(1, 20, [True])
            server.set(2, 3, [True])
            server.set(4, 0, [0x8000, *words("f", 2.5)[::-1], *words("h", -125)])
            server.set(4, 399, [399])
            server.set(3, 20, words("q", -(2**40)))
            for name, value in {
                "Coil": True,
                "Contact": True,
                "Bit": True,
                "Flow": 2.5,
                "Energy": -(2**40),
                "Heat": -12.5,
                "R399": 399,
            }.items():
                device.expect(f"{name}.IN", value)
            device.fire("Pump.REQ", OUT="TRUE")
            device.fire("Speed.REQ", OUT="-0.1")
            backwards = list(struct.unpack(">4H", struct.pack("<d", -0.1)))
            eventually(
                lambda: server.get(3, 4, 4) == backwards and server.get(1, 0) == [True],
                "the outputs",
            )
            eventually(
                lambda: server.functions >= {1, 2, 4, 5, 6, 15, 23 if function_23 else 3},
                "all functions",
            )
            assert function_23 or server.functions == {1, 2, 3, 4, 5, 6, 15, 16}
            stop(device)
            assert server.get(1, 0, 16) == [at in (8, 15) for at in range(16)]
            assert server.get(3, 0, 8) == [
                3,
                0,
                0,
                0,
                *struct.unpack(">4H", struct.pack("<d", 1.5)),
            ]


def test_fortes_id_reads_and_writes(tmp_path: Path, wire: Wire) -> None:
    blocks = {
        "C": linked("CLIENT_1_1", f"modbus[{wire.forte}:20:i0..1:h5:2000]", SD_1="UINT#77"),
        "Sink": "REAL2REAL",
    }
    with (
        contextlib.closing(Server(wire)) as server,
        running(tmp_path, project(blocks, ["C.RD_1 -> Sink.IN"])) as device,
    ):
        server.set(4, 0, words("f", 6.25))
        device.expect("C.RD_1", 6.25)
        device.fire("C.REQ")
        eventually(lambda: server.get(3, 5) == [77], "the write")


@pytest.fixture
def served(tmp_path: Path, wire: Wire) -> Iterator[Running]:
    inputs = """"Start": (type: "BOOL", address: "c0"), "Keys": (type: "BYTE", address: "c8"),
        "Recipe": (type: "UINT", address: "h0"), "Target": (type: "REAL", address: "h1")"""
    outputs = """"Ready": (type: "BOOL", address: "d2", safe: "TRUE"),
        "Count": (type: "DINT", address: "i0:CDAB", safe: "-70000"),
        "Echo": (type: "UINT", address: "h3")"""
    kinds = {"Start": "IX", "Keys": "IB", "Recipe": "I_UINT", "Target": "I_REAL", "Echo": "Q_UINT"}
    blocks = {name: bound(kind, name) for name, kind in kinds.items()}
    wires = ["Recipe.IND -> Echo.REQ", "Recipe.IN -> Echo.OUT"]
    with running(
        tmp_path,
        project(blocks, wires, io(f"modbus-{wire.kind}-server", wire.settings, inputs, outputs)),
    ) as device:
        eventually(lambda: device.status()["io"][0]["healthy"], "the server to listen")
        yield device


def test_pymodbus_uses_every_function_of_our_server(wire: Wire, served: Running) -> None:
    client: Any = (
        ModbusSerialClient(wire.theirs, baudrate=115200, timeout=PATIENCE)
        if wire.theirs
        else ModbusTcpClient("127.0.0.1", port=wire.port, timeout=PATIENCE)
    )
    with client:
        assert client.read_discrete_inputs(2, device_id=UNIT).bits[0]
        assert (
            client.read_input_registers(0, count=2, device_id=UNIT).registers
            == words("i", -70000)[::-1]
        )
        client.write_coil(0, True, device_id=UNIT)
        client.write_coils(8, [at in (1, 7) for at in range(8)], device_id=UNIT)
        client.write_register(0, 12, device_id=UNIT)
        client.write_registers(1, words("f", 3.5), device_id=UNIT)
        for name, value in {"Start": True, "Keys": 0x82, "Recipe": 12, "Target": 3.5}.items():
            served.expect(f"{name}.IN", value)
        assert client.read_coils(0, count=16, device_id=UNIT).bits == [
            at in (0, 9, 15) for at in range(16)
        ]
        eventually(
            lambda: client.read_holding_registers(3, device_id=UNIT).registers == [12], "the echo"
        )
        both = client.readwrite_registers(
            read_address=0, read_count=3, write_address=1, values=words("f", -1.0), device_id=UNIT
        )
        assert both.registers == [12, *words("f", -1.0)]
        served.expect("Target.IN", -1.0)
        assert client.write_register(3, 1, device_id=UNIT).exception_code == 2
        assert client.write_register(1, 1, device_id=UNIT).exception_code == 2
        assert client.read_input_registers(1, count=2, device_id=UNIT).exception_code == 2
        assert client.report_device_id(device_id=UNIT).exception_code == 1


def test_mbpoll_reads_and_writes_our_server(wire: Wire, served: Running) -> None:
    def mbpoll(table: str, address: int, *values: str) -> list[str]:
        line = ["-m", "rtu", "-b", "115200", "-P", "none", wire.theirs]
        peer = line if wire.theirs else ["-m", "tcp", "-p", str(wire.port), "127.0.0.1"]
        command = [
            "mbpoll",
            "-1",
            "-0",
            "-o",
            "10",
            "-a",
            str(UNIT),
            "-t",
            *table.split(),
            "-r",
            str(address),
            *peer,
            *values,
        ]
        output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        return re.findall(r"^\[\d+\]:\s+(\S+)", output, re.MULTILINE)

    assert (mbpoll("1", 2), mbpoll("3:int", 0)) == (["1"], ["-70000"])
    mbpoll("0", 0, "1")
    mbpoll("0", 8, *"10000001")
    mbpoll("4", 0, "34")
    mbpoll("4:float -B", 1, "2.25")
    for name, value in {"Start": True, "Keys": 0x81, "Recipe": 34, "Target": 2.25}.items():
        served.expect(f"{name}.IN", value)
    eventually(lambda: mbpoll("4", 3) == ["34"], "the echo")
    assert mbpoll("0", 0) == ["1"]


def test_a_swap_keeps_the_connection_and_refuses_to_take_a_point_from_its_block(
    tmp_path: Path,
) -> None:
    wire = Wire(None)

    def text(inputs: str, *names: str) -> str:
        blocks = {"Group": bound("I_GROUP_2", "A, B"), "One": "INT2INT", "Two": "DINT2DINT"}
        wires = ["Group.IN_1 -> One.IN", "Group.IN_2 -> Two.IN"]
        rest = io("modbus-tcp", {**wire.settings, "poll": "T#10ms", "timeout": "T#10s"}, inputs, "")
        return project({**blocks, **{name: bound("I_INT", name) for name in names}}, wires, rest)

    a, b, c = (f'"{name}": (type: "INT", address: "i{at}"),' for at, name in enumerate("ABC"))
    with contextlib.closing(Server(wire)) as server, running(tmp_path, text(a + b)) as device:
        server.set(4, 0, [1, 0xFFFE, 3])
        device.expect("Group.IN_2", -2)
        connections, indications = set(server.server.active_connections), device.count("Group.IND")
        assert (
            "driver Plant, which restarts" in device.swap(text(a + b + c, "C"))["plan"]["changed"]
        )
        device.expect("C.IN", 3)
        assert (set(server.server.active_connections), device.count("Group.IND")) == (
            connections,
            indications,
        )
        (error,) = device.swap(text(a + c, "C"), code=1)["diagnostics"]
        assert error["message"] == 'block Group: there is no point "B"'
