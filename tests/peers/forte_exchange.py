#!/usr/bin/env python3
"""Bumpless and a real 4diac FORTE exchange a value of each type, in both directions.

Both run the same blocks, with the same literal as the parameter of each sender. A value has
arrived if the receiver shows it just as it shows its own literal. Both also publish to this script,
and must send the same bytes. Arrays and structs are left out: a stock FORTE has no struct type, and
its array blocks crash it.

FORTE listens on every interface, so all this runs in a network of its own that has only loopback.
That needs root, or `unshare -r`.
"""

from __future__ import annotations

import argparse
import contextlib
import ctypes
import fcntl
import itertools
import socket
import struct
import subprocess
import sys
import tempfile
import time
import xml.etree.ElementTree as ET
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.sax.saxutils import escape

RESOURCE = "Exchange"
PATIENCE = 10.0
PORTS = itertools.count(20000)
NAMES = (f"B{number}" for number in itertools.count())


@dataclass(frozen=True)
class Case:
    """Without a type, an event with no data. `blank` is some other value of the type."""

    type_name: str
    value: str
    blank: str = "0"
    forte_sends: bool = True

    @property
    def literal(self) -> str:
        return f"{self.type_name}#{self.value}" if self.type_name else ""

    def __str__(self) -> str:
        return self.type_name or "NONE"


CASES = [
    Case("", ""),
    Case("BOOL", "TRUE"),
    Case("SINT", "-128"),
    Case("INT", "-2"),
    Case("DINT", "-123456789"),
    Case("LINT", "-1234567890123456789"),
    Case("USINT", "255"),
    Case("UINT", "300"),
    Case("UDINT", "4000000000"),
    Case("ULINT", "18000000000000000001"),
    Case("BYTE", "16#A5"),
    Case("WORD", "16#ABCD"),
    Case("DWORD", "16#89ABCDEF"),
    Case("LWORD", "16#0123456789ABCDEF"),
    Case("REAL", "1.5"),
    Case("LREAL", "-2.25E100"),
    Case("TIME", "-1500ms", "0s"),
    Case("DATE", "2024-02-29", "2000-01-01"),
    Case("TIME_OF_DAY", "12:34:56.789", "01:00:00"),
    Case("DATE_AND_TIME", "2024-02-29-12:34:56.789", "2000-01-01-01:00:00"),
    Case("STRING", "'Hi there'", "'-'"),
    Case("WSTRING", '"F$00FCll $20AC"', '"-"'),
    Case("CHAR", "'x'", "'-'", forte_sends=False),
    Case("WCHAR", '"$20AC"', '"$002D"', forte_sends=False),
    Case("LTIME", "1500ms", "0s", forte_sends=False),
    Case("LDATE", "2024-02-29", "2000-01-01", forte_sends=False),
    Case("LTIME_OF_DAY", "12:34:56.789", "01:00:00", forte_sends=False),
    Case("LDATE_AND_TIME", "2024-02-29-12:34:56.789", "2000-01-01-01:00:00", forte_sends=False),
]


class Mismatch(Exception):
    """A runtime did not do what was expected."""


def enter_private_network() -> None:
    new_network, set_interface_flags, up = 0x4000_0000, 0x8914, 1
    if ctypes.CDLL(None).unshare(new_network) != 0:
        sys.exit("cannot make a private network: run as root, or under `unshare -r`")
    with socket.socket() as control:
        fcntl.ioctl(control, set_interface_flags, struct.pack("16sH22x", b"lo", up))


def await_that(holds: Callable[[], bool], what: Callable[[], str]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not holds():
        if time.monotonic() > deadline:
            raise Mismatch(what())
        time.sleep(0.005)


class Runtime:
    """A running device, driven through the management protocol."""

    def __init__(self, name: str, link: socket.socket) -> None:
        self.name = name
        self._link = link
        self._replies = link.makefile("rb")
        self._request("CREATE", f'<FB Name="{RESOURCE}" Type="EMB_RES" />', resource="")
        self._request("START", "")

    def _request(self, action: str, body: str, resource: str = RESOURCE) -> ET.Element:
        texts = [resource.encode(), f'<Request ID="1" Action="{action}">{body}</Request>'.encode()]
        self._link.sendall(b"".join(struct.pack(">BH", 0x50, len(own)) + own for own in texts))
        _, length = struct.unpack(">BH", self._replies.read(3))
        reply = ET.fromstring(self._replies.read(length))
        if "Reason" in reply.attrib:
            raise Mismatch(f"{self.name} answers {reply.get('Reason')} to {action} {body}")
        return reply

    def _connection(self, action: str, source: str, destination: str) -> None:
        # FORTE reads only attributes in double quotes.
        source = escape(source, {'"': "&quot;"})
        self._request(action, f'<Connection Source="{source}" Destination="{destination}" />')

    def connect(self, source: str, destination: str) -> None:
        self._connection("CREATE", source, destination)

    def write(self, pin: str, literal: str) -> None:
        self._connection("WRITE", literal, pin)

    def trigger(self, pin: str) -> None:
        self.write(pin, "$e")

    def create(self, type_name: str, **parameters: str) -> str:
        name = next(NAMES)
        self._request("CREATE", f'<FB Name="{name}" Type="{type_name}" />')
        for pin, literal in parameters.items():
            self.write(f"{name}.{pin}", literal)
        return name

    def start(self, block: str) -> None:
        self._request("START", f'<FB Name="{block}" Type="" />')

    def read(self, pin: str) -> str:
        watch = f'<Watch Source="{pin}" Destination="*" />'
        self._request("CREATE", watch)
        data = self._request("READ", "<Watches/>", resource="").find(".//Data")
        self._request("DELETE", watch)
        return "" if data is None else data.attrib["value"]

    def expect(self, pin: str, shown: str) -> None:
        await_that(
            lambda: self.read(pin) == shown,
            lambda: f"{self.name} shows {self.read(pin)} at {pin}, not {shown}",
        )


class End:
    """An open communication block that sends the case's literal and receives its type."""

    def __init__(self, runtime: Runtime, family: str, address: str, case: Case) -> None:
        self.runtime = runtime
        self._case = case
        block = runtime.create(f"{family}_{int(bool(case.type_name))}", QI="TRUE", ID=address)
        self._block = block
        self._arrival = f"{block}.{'CNF' if family == 'CLIENT' else 'IND'}"
        if case.type_name:
            self._wire(sends=family != "SUBSCRIBE", receives=family != "PUBLISH")
        if family == "SERVER" and case.forte_sends:
            runtime.connect(f"{block}.IND", f"{block}.RSP")
        runtime.start(block)
        runtime.trigger(f"{block}.INIT")
        runtime.expect(f"{block}.QO", "TRUE")

    def _wire(self, sends: bool, receives: bool) -> None:
        runtime, block, case = self.runtime, self._block, self._case
        if sends:
            runtime.write(f"{block}.SD_1", case.literal)
        if receives and runtime.name == "FORTE":
            # It has no block with an input of some of the types, but a literal types a pin as well.
            runtime.write(f"{block}.RD_1", f"{case.type_name}#{case.blank}")
        elif receives:
            sink = runtime.create(f"VALUES2ARRAY_2_{case.type_name}")
            runtime.connect(f"{block}.RD_1", f"{sink}.IN_1")

    def send(self) -> None:
        self.runtime.trigger(f"{self._block}.REQ")

    @contextlib.contextmanager
    def expecting(self) -> Iterator[None]:
        """The value must not be there before the body, and must come after it."""
        runtime, pin, shown = self.runtime, self._arrival, "1"
        if self._case.type_name:
            sample = runtime.create("PUBLISH_1", SD_1=self._case.literal)
            pin, shown = f"{self._block}.RD_1", runtime.read(f"{sample}.SD_1")
        if runtime.read(pin) == shown:
            raise Mismatch(f"{runtime.name} shows {shown} before it has come")
        yield
        runtime.expect(pin, shown)
        runtime.expect(self._arrival, "1")


@contextlib.contextmanager
def running(name: str, command: list[str]) -> Iterator[Runtime]:
    """`command` lacks only the address of the management protocol."""
    port = next(PORTS)
    with tempfile.TemporaryDirectory() as folder, socket.socket() as link:
        process = subprocess.Popen(
            [*command, f"127.0.0.1:{port}"],
            cwd=folder,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        try:
            await_that(lambda: link.connect_ex(("127.0.0.1", port)) == 0, lambda: f"no {name}")
            link.settimeout(PATIENCE)
            yield Runtime(name, link)
        finally:
            process.kill()
            process.wait()


def published_bytes(runtime: Runtime, case: Case) -> bytes:
    port = next(PORTS)
    with socket.socket(type=socket.SOCK_DGRAM) as tap:
        tap.bind(("127.0.0.1", port))
        tap.settimeout(PATIENCE)
        End(runtime, "PUBLISH", f"127.0.0.1:{port}", case).send()
        return tap.recv(65536)


def exchange(sender: Runtime, receiver: Runtime, case: Case) -> None:
    for address in (f"127.0.0.1:{next(PORTS)}", f"239.0.0.1:{next(PORTS)}@127.0.0.1"):
        with End(receiver, "SUBSCRIBE", address, case).expecting():
            End(sender, "PUBLISH", address, case).send()
    address = f"127.0.0.1:{next(PORTS)}"
    server = End(receiver, "SERVER", address, case)
    client = End(sender, "CLIENT", address, case)
    with server.expecting(), client.expecting() if case.forte_sends else contextlib.nullcontext():
        client.send()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bumpless", type=Path)
    parser.add_argument("forte", type=Path)
    parser.add_argument("--record", type=Path, help="write the bytes that FORTE sent to this file")
    arguments = parser.parse_args()
    enter_private_network()
    passed, recorded = 0, ["# Datagrams that 4diac FORTE published: type, value and bytes."]
    for case in CASES:
        try:
            with (
                running("Bumpless", [str(arguments.bumpless.resolve()), "run", "--mgmt"]) as ours,
                running("FORTE", [str(arguments.forte.resolve()), "-c"]) as forte,
            ):
                exchange(ours, forte, case)
                if case.forte_sends:
                    exchange(forte, ours, case)
                    theirs, own = published_bytes(forte, case), published_bytes(ours, case)
                    recorded.append(f"{case}\t{case.literal}\t{theirs.hex(' ')}")
                    if own != theirs:
                        raise Mismatch(f"FORTE sends {theirs.hex(' ')}, Bumpless {own.hex(' ')}")
        except (Mismatch, OSError, struct.error) as error:
            print(f"FAIL {case}: {error}")
            continue
        print(f"ok   {case}{'' if case.forte_sends else ' (only to FORTE, which cannot send it)'}")
        passed += 1
    if arguments.record:
        arguments.record.write_text("\n".join(recorded) + "\n", encoding="utf-8")
    print(f"{passed} of {len(CASES)} types")
    return int(passed < len(CASES))


if __name__ == "__main__":
    sys.exit(main())
