#!/usr/bin/env python3
"""Measure what OPC UA clients cost a 1 ms container.

    tools/bench/clients.py target/release/bumpless

Each client has an encrypted session, and watches 1,000 values of that container every 100 ms. The
container times its own cycles. Run it as root on an idle machine, for real-time scheduling.
"""

import argparse
import asyncio
import contextlib
import importlib.util
import itertools
import json
import logging
import os
import re
import socket
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

# `cargo xtask test` has installed asyncua there.
PEERS = Path(os.environ.get("CARGO_TARGET_DIR", Path(__file__).parents[2] / "target")) / "venv"
is_inside = Path(sys.prefix).resolve() == PEERS.resolve()
if not importlib.util.find_spec("asyncua") and PEERS.exists() and not is_inside:
    os.execv(PEERS / "bin/python", [str(PEERS / "bin/python"), *sys.argv])

from asyncua import Client, ua  # noqa: E402
from asyncua.crypto.cert_gen import setup_self_signed_certificate  # noqa: E402
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary  # noqa: E402

VALUES, INTERVAL_MS, CYCLE_US = 1000, 100, 1000
URI, USER, PASSWORD = "urn:bench", "bench", "only a benchmark"

# The clock never drifts, so each start tells its own lateness. The clock starts between INIT and
# STARTED; their distance is taken off, since a constant error would flatter the ratio.
PROBE = f"""FUNCTION_BLOCK Probe
EVENT_INPUT INIT; STARTED; REQ; END_EVENT
VAR Starts : ARRAY[0..{CYCLE_US - 1}] OF UDINT; Values : ARRAY[1..{VALUES}] OF DINT;
    Origin : TIME; Doubt : TIME; i : INT; END_VAR
ALGORITHM INIT Origin := NOW_MONOTONIC(); END_ALGORITHM
ALGORITHM STARTED Doubt := NOW_MONOTONIC() - Origin; END_ALGORITHM
ALGORITHM REQ
    i := LINT_TO_INT(TIME_TO_LINT((NOW_MONOTONIC() - Origin) * 1000) MOD {CYCLE_US});
    Starts[i] := Starts[i] + 1;
    FOR i := 1 TO {VALUES} DO Values[i] := Values[i] + 1; END_FOR;
END_ALGORITHM END_FUNCTION_BLOCK"""

PROJECT = """Project(format: 1, containers: {"C": (timing: (period: "T#1ms", budget: "T#300us"),
    blocks: {"Clock": ("E_CYCLE", {"DT": "T#1ms"}), "Probe": "Probe"},
    connections: ["START.COLD -> Probe.INIT", "START.COLD -> Clock.START",
        "START.COLD -> Probe.STARTED", "Clock.EO -> Probe.REQ"])})"""


def value_of(path: str) -> ua.ReadValueId:
    return ua.ReadValueId(ua.NodeId.from_string(f"ns=2;s={path}"), ua.AttributeIds.Value)


class Watcher:
    """It counts the values that it gets without decoding them, for which Python is too slow."""

    def __init__(self, client: Client) -> None:
        self.client, self.count = client, 0

    async def subscribe(self) -> None:
        creation = ua.CreateSubscriptionRequest()
        creation.Parameters = ua.CreateSubscriptionParameters(INTERVAL_MS, 10_000, 10, 0, True)
        answer = await self.client.uaclient._send_request(creation)
        made = struct_from_binary(ua.CreateSubscriptionResponse, answer)
        self.subscription = made.Parameters.SubscriptionId
        items = [
            ua.MonitoredItemCreateRequest(
                value_of(f"C.Probe.Values[{index}]"),
                ua.MonitoringMode.Reporting,
                ua.MonitoringParameters(index, INTERVAL_MS, QueueSize=2, DiscardOldest=True),
            )
            for index in range(1, VALUES + 1)
        ]
        wanted = ua.CreateMonitoredItemsParameters(
            self.subscription, ua.TimestampsToReturn.Both, items
        )
        for result in await self.client.uaclient.create_monitored_items(wanted):
            result.StatusCode.check()

    async def receive(self) -> None:
        request = ua.PublishRequest()
        while True:
            answer = await self.client.uaclient._send_request(request, 0)
            nodeid_from_binary(answer)
            struct_from_binary(ua.ResponseHeader, answer)
            _, available = struct.unpack("<Ii", answer.read(8))
            answer.skip(4 * max(available, 0))
            _, sequence, _, parts = struct.unpack("<?Iqi", answer.read(17))
            done = [ua.SubscriptionAcknowledgement(self.subscription, sequence)]
            request.Parameters.SubscriptionAcknowledgements = done if parts > 0 else []
            if parts > 0:
                nodeid_from_binary(answer)
                self.count += struct.unpack("<bii", answer.read(9))[2]


class Device:
    def __init__(self, folder: Path, log: str, process: int) -> None:
        self.folder, self.process = folder, process
        self.url, self.console = (
            re.findall(f"{own}://\\S+", log)[0] for own in ("opc.tcp", "http")
        )

    async def connect(self) -> Client:
        client = Client(self.url, timeout=60, watchdog_intervall=3600)
        client.application_uri, client.session_timeout = URI, 60_000
        client.set_user(USER)
        client.set_password(PASSWORD)
        files = f"{self.folder}/client.der,{self.folder}/client.pem"
        await client.set_security_string(f"Basic256Sha256,SignAndEncrypt,{files}")
        await client.connect()
        return client

    def processor_time(self) -> float:
        fields = Path(f"/proc/{self.process}/stat").read_text().split()
        return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


@contextlib.asynccontextmanager
async def device(binary: Path) -> AsyncIterator[Device]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "project.ron").write_text(PROJECT)
        (folder / "probe.st").write_text(PROBE)
        await setup_self_signed_certificate(
            folder / "client.pem", folder / "client.der", URI, socket.gethostname(), [], {}
        )
        for command in (f"user add {USER} --role viewer", "trust add client.der"):
            words = [str(binary), *command.split()]
            subprocess.run(words, cwd=folder, input=PASSWORD.encode(), capture_output=True)
        log = folder / "log"
        words = [str(binary), "run", ".", "--opcua", "127.0.0.1:0", "--http", "127.0.0.1:0"]
        with log.open("w") as errors, subprocess.Popen(words, cwd=folder, stderr=errors) as process:
            try:
                while " ready\n" not in log.read_text():
                    if process.poll() is not None:
                        raise SystemExit(log.read_text())
                    await asyncio.sleep(0.01)
                yield Device(folder, log.read_text(), process.pid)
            finally:
                process.kill()


async def look(client: Client) -> tuple[list[int], Any]:
    nodes = [client.get_node(f"ns=2;s={own}") for own in ("C.Probe.Starts", "Manager.Status")]
    starts, status = await client.read_values(nodes)
    return starts, json.loads(status)["containers"][0]


async def measure(own: Device, observer: Client, clients: int, stalled: int, seconds: float) -> Any:
    watchers = [Watcher(await own.connect()) for _ in range(clients + stalled)]
    for watcher in watchers:
        await watcher.subscribe()
    tasks: list[asyncio.Task[Any]] = [
        asyncio.create_task(watcher.receive()) for watcher in watchers for _ in range(2)
    ]
    for watcher in watchers[clients:]:
        protocol: Any = watcher.client.uaclient.protocol
        protocol.transport.pause_reading()
        # Far more than the sockets can hold.
        reads = ua.ReadParameters(NodesToRead=[value_of("C.Probe.Values")] * 100)
        tasks += [asyncio.create_task(watcher.client.uaclient.read(reads)) for _ in range(200)]
    await asyncio.sleep(0.5)

    counts, used = [watcher.count for watcher in watchers], own.processor_time()
    (earlier, before), began = await look(observer), time.monotonic()
    await asyncio.sleep(seconds)
    (later, after), elapsed = await look(observer), time.monotonic() - began
    rates = [(watcher.count - old) / elapsed for watcher, old in zip(watchers, counts, strict=True)]
    load = (own.processor_time() - used) / elapsed

    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
    for watcher in watchers[:clients]:
        await watcher.client.disconnect()
    for watcher in watchers[clients:]:
        watcher.client.disconnect_socket()
    return {
        "starts": [new - old for new, old in zip(later, earlier, strict=True)],
        "missed": after["counters"]["missed_cycles"] - before["counters"]["missed_cycles"],
        "rate": min(rates[:clients], default=0),
        "load": load,
        "policy": after["actual_policy"],
    }


def percentile(rounds: list[Any], share: float, doubt: int) -> int:
    """In microseconds. A cycle that was missed counts as a whole cycle late."""
    counts = [sum(column) for column in zip(*(own["starts"] for own in rounds), strict=True)]
    totals = list(itertools.accumulate([*counts, sum(own["missed"] for own in rounds)]))
    found = next(micros for micros, total in enumerate(totals) if total >= share * totals[-1])
    return max(found - doubt, 1)


async def print_lateness(observer: Client, found: dict[str, list[Any]]) -> None:
    doubt = round(1000 * await observer.get_node("ns=2;s=C.Probe.Doubt").read_value())
    print(f"Lateness of a cycle under {found['idle'][0]['policy']}, in us, -0/+{doubt}")
    print(f"{'':18}  median   p99  ratio  p99.9  missed  values/s, worst client  processors")
    idle = percentile(found["idle"], 0.99, doubt)
    for name, own_rounds in found.items():
        median, p99, p999 = (percentile(own_rounds, share, doubt) for share in (0.5, 0.99, 0.999))
        print(
            f"{name:18}{median:8}{p99:6}{p99 / idle:7.2f}{p999:7}"
            f"{sum(own['missed'] for own in own_rounds):8}"
            f"{min(own['rate'] for own in own_rounds):24.0f}"
            f"{sum(own['load'] for own in own_rounds) / len(own_rounds):12.2f}"
        )


async def compare(binary: Path, clients: int, seconds: float, rounds: int) -> None:
    cases = {"idle": (0, 0), f"{clients} clients": (clients, 0), "and 1 not reading": (clients, 1)}
    found: dict[str, list[Any]] = {name: [] for name in cases}
    async with device(binary) as own:
        observer = await own.connect()
        # In turns, so that a change in the machine meets all cases alike.
        for _, (name, case) in itertools.product(range(rounds), cases.items()):
            found[name].append(await measure(own, observer, *case, seconds))
        await print_lateness(observer, found)
        await observer.disconnect()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--clients", type=int, default=20)
    parser.add_argument("--seconds", type=float, default=5, help="of each case in each round")
    parser.add_argument("--rounds", type=int, default=2)
    options = parser.parse_args()
    # asyncua complains of each answer to a request that was given up.
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    asyncio.run(compare(options.binary.resolve(), options.clients, options.seconds, options.rounds))


if __name__ == "__main__":
    main()
