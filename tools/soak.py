#!/usr/bin/env python3
"""Run FESTO and EnAS for long under abuse, and look for lost events and leaks.

    target/venv/bin/python tools/soak.py target/release/bumpless [--minutes 30]

Each second, one device gets a swap that changes a type. Machines break over Modbus, OPC UA clients
come and vanish, the link to the plant is cut, and the disk fills up. It needs root, for a network
and a disk of its own, and the asyncua that `cargo xtask test` installs.
"""

import argparse
import asyncio
import collections
import contextlib
import ctypes
import itertools
import json
import logging
import random
import re
import shutil
import statistics
import struct
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

from asyncua import Client

EXAMPLE = Path(__file__).resolve().parents[1] / "configs/festo-enas"
PLANT_PORT, RELAY_PORT, FIRST_OPCUA_PORT = 1503, 1504, 4841
# Both blocks count the same events. Only `Swapped` is ever replaced.
WITNESS = """opcua: "127.0.0.1:{port}", probation: (window: "T#0s"), containers: {{"Soak": (
    blocks: {{"Clock": ("E_CYCLE", {{"DT": "T#10ms"}}),
        "Kept": "E_CTUD_UDINT", "Swapped": "Witness"}},
    connections: ["START.COLD -> Clock.START",
        "Clock.EO -> Kept.CU", "Clock.EO -> Swapped.REQ"]),"""
TYPE = """FUNCTION_BLOCK Witness EVENT_INPUT REQ; END_EVENT VAR RETAIN Count, Mark : UDINT; END_VAR
ALGORITHM REQ Count := Count + 1; Mark := {mark}; END_ALGORITHM END_FUNCTION_BLOCK"""


class Usage(NamedTuple):
    kib: float
    threads: float
    descriptors: float


# By how much the last third of the run may exceed the second. Histories fill up in the first.
LEEWAY = Usage(kib=4096, threads=1, descriptors=2)


def isolate(store: Path) -> None:
    new_mounts, new_network = 0x2_0000, 0x4000_0000
    if ctypes.CDLL(None).unshare(new_mounts | new_network) < 0:
        raise SystemExit("run this as root")
    store.mkdir()
    subprocess.run(["mount", "--make-rprivate", "/"], check=True)
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=128m", "soak", store], check=True)
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)


def prepare(project: Path) -> list[str]:
    """Returns the devices' URLs."""
    shutil.copytree(EXAMPLE, project, ignore=shutil.ignore_patterns("tests", "*.md"))
    text = (project / "project.ron").read_text()
    text = text.replace(f'{PLANT_PORT}", "poll"', f'{RELAY_PORT}", "poll"')
    ports = itertools.count(FIRST_OPCUA_PORT)
    text, count = re.subn(r"containers: \{", lambda _: WITNESS.format(port=next(ports)), text)
    (project / "project.ron").write_text(text)
    (project / "types/Witness.st").write_text(TYPE.format(mark=0))
    return [f"opc.tcp://127.0.0.1:{FIRST_OPCUA_PORT + own}" for own in range(count)]


async def call(client: Client, method: str, *inputs: object) -> Any:
    return await client.get_node("ns=2;s=Manager").call_method(f"2:{method}", *inputs)


class Soak:
    def __init__(self, project: Path, store: Path, urls: list[str], process: int) -> None:
        self.project, self.store, self.urls, self.process = project, store, urls, process
        self.done: collections.Counter[str] = collections.Counter()
        self.samples: list[Usage] = []
        self.is_cut = False
        self.random = random.Random(1)

    async def relay(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        async def carry(source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
            with contextlib.suppress(OSError), contextlib.closing(sink):
                while not self.is_cut and (data := await source.read(4096)):
                    sink.write(data)

        with contextlib.suppress(OSError, asyncio.CancelledError), contextlib.closing(writer):
            answers, plant = await asyncio.open_connection("127.0.0.1", PLANT_PORT)
            await asyncio.gather(carry(reader, plant), carry(answers, writer))

    async def swap(self, clients: list[Client]) -> None:
        paths = (own for own in self.project.rglob("*") if own.is_file())
        files = {str(own.relative_to(self.project)): own.read_text() for own in paths}
        began = time.monotonic()
        for mark, client in enumerate(itertools.cycle(clients), 1):
            await asyncio.sleep(began + mark - time.monotonic())
            files["types/Witness.st"] = TYPE.format(mark=mark)
            bundle = {"format": 1, "project": "project.ron", "type_folders": [], "files": files}
            accepted, report = await call(client, "Swap", json.dumps(bundle), "")
            if not accepted:
                raise SystemExit(f"a swap was refused: {report}")
            self.done["swaps on a full disk" if "W0517" in report else "other swaps"] += 1

    async def break_machines(self) -> None:
        write_coil, write_register, orders = 5, 6, 20
        reader, writer = await asyncio.open_connection("127.0.0.1", PLANT_PORT)
        while True:
            await asyncio.sleep(2)
            is_broken = self.random.random() < 0.1
            for request in (
                (write_coil, self.random.randrange(6), 0xFF00 * is_broken),
                (write_register, orders, self.random.randrange(100)),
            ):
                frame = struct.pack(">HHHBBHH", 0, 0, 6, 1, *request)
                writer.write(frame)
                if await reader.readexactly(len(frame)) != frame:
                    raise SystemExit("the plant has refused a write")
                self.done["Modbus writes"] += 1

    def datachange_notification(self, *_: object) -> None:
        self.done["values over OPC UA"] += 1

    async def come_and_vanish(self) -> None:
        for url in itertools.cycle(self.urls):
            client = Client(url, timeout=30, watchdog_intervall=3600)
            client.session_timeout = 10_000
            await client.connect()
            subscription = await client.create_subscription(50, self)
            await subscription.subscribe_data_change(client.get_node("ns=2;s=Soak.Swapped.Count"))
            await asyncio.sleep(5)
            client.disconnect_socket()
            self.done["vanished clients"] += 1

    async def disturb(self) -> None:
        ballast = self.store / "ballast"
        while True:
            await asyncio.sleep(20)
            self.is_cut = True
            await asyncio.sleep(3)
            self.is_cut = False
            self.done["cuts of the link"] += 1
            with contextlib.suppress(OSError), ballast.open("wb", buffering=0) as sink:
                while sink.write(bytes(1 << 20)):
                    pass
            await asyncio.sleep(7)
            ballast.unlink()

    async def sample(self) -> None:
        folder = Path(f"/proc/{self.process}")
        while True:
            await asyncio.sleep(1)
            kib = re.findall(r"VmRSS:\s*(\d+)", (folder / "status").read_text())[0]
            counts = (len(list((folder / own).iterdir())) for own in ("task", "fd"))
            self.samples.append(Usage(int(kib), *counts))

    async def losses(self, client: Client) -> int:
        await call(client, "Trigger", "Soak.Clock.STOP")
        await asyncio.sleep(0.5)
        paths = ("Soak.Kept.CV", "Soak.Swapped.Count", "Manager.Status")
        kept, swapped, text = await client.read_values(
            [client.get_node(f"ns=2;s={own}") for own in paths]
        )
        status = json.loads(text)
        self.done["witnessed events"] += kept
        counters = [own["counters"] for own in status["containers"]]
        self.done["faults"] += sum(own["faults"] for own in counters)
        return int(abs(kept - swapped) + sum(own["lost_events"] for own in counters))

    async def run(self, seconds: float) -> bool:
        async with contextlib.AsyncExitStack() as stack:
            await asyncio.start_server(self.relay, "127.0.0.1", RELAY_PORT)
            clients = [Client(own, timeout=60, watchdog_intervall=3600) for own in self.urls]
            for client in clients:
                await stack.enter_async_context(client)
            abuses = (self.swap(clients), self.break_machines(), self.come_and_vanish())
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(
                    asyncio.gather(*abuses, self.disturb(), self.sample()), seconds
                )
            self.done["lost events"] = sum([await self.losses(own) for own in clients])
            self.is_cut = True
            await asyncio.sleep(1)
        return self.report()

    def report(self) -> bool:
        for name, count in self.done.items():
            print(f"{count:10,} {name}")
        third = len(self.samples) // 3
        parts = (self.samples[third : 2 * third], self.samples[2 * third :])
        middle, end = (Usage(*map(statistics.median, zip(*own, strict=True))) for own in parts)
        print(f"Medians of the second third: {middle}\nMedians of the last third:   {end}")
        is_flat = all(new - old <= most for old, new, most in zip(middle, end, LEEWAY, strict=True))
        return is_flat and self.done["lost events"] + self.done["faults"] == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--minutes", type=float, default=30)
    options = parser.parse_args()
    # Each client that has vanished would complain.
    logging.disable(logging.ERROR)
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        project, store, log = (Path(name, own) for own in ("project", "store", "log"))
        urls = prepare(project)
        isolate(store)
        stack.callback(subprocess.call, ["umount", str(store)])
        command = [options.binary, "run", project, "--state", store, "--no-auth"]
        errors = stack.enter_context(log.open("w"))
        process = stack.enter_context(subprocess.Popen(command, stderr=errors))
        stack.callback(process.terminate)
        while " ready\n" not in log.read_text():
            if process.poll() is not None:
                raise SystemExit(log.read_text())
            time.sleep(0.1)
        has_passed = asyncio.run(Soak(project, store, urls, process.pid).run(60 * options.minutes))
        print(f"{log.read_text().count('the agent has switched'):10,} switches of mode")
    if not has_passed:
        raise SystemExit("the soak has failed")


if __name__ == "__main__":
    main()
