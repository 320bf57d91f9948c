"""Starts the built binary, and connects Python's asyncua to it."""

from __future__ import annotations

import contextlib
import json
import os
import re
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import pytest
from asyncua import ua
from asyncua.common.events import get_filter_from_event_type
from asyncua.sync import Client, SyncNode

ROOT = Path(__file__).resolve().parents[2]
BINARY = os.environ.get("BUMPLESS", str(ROOT / "target/debug/bumpless"))
PATIENCE = 30.0


def eventually(condition: Callable[[], object], what: str, patience: float = PATIENCE) -> None:
    deadline = time.monotonic() + patience
    while not condition():
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.01)


class Change:
    """Lines of a boot file for one resource."""

    def __init__(self, resource: str = "Control") -> None:
        self.resource = resource
        self.text = ""

    def _add(self, action: str, element: str, **attributes: str) -> Change:
        spelled = " ".join(f"{key}={quoteattr(value)}" for key, value in attributes.items())
        request = f'<Request ID="1" Action="{action}"><{element} {spelled} /></Request>'
        self.text += f"{self.resource};{request}\n"
        return self

    def create(self, name: str, type_name: str) -> Change:
        return self._add("CREATE", "FB", Name=name, Type=type_name)

    def delete(self, name: str) -> Change:
        return self._add("DELETE", "FB", Name=name, Type="")

    def connect(self, source: str, destination: str) -> Change:
        return self._add("CREATE", "Connection", Source=source, Destination=destination)

    def disconnect(self, source: str, destination: str) -> Change:
        return self._add("DELETE", "Connection", Source=source, Destination=destination)

    def write(self, pin: str, value: str, **more: str) -> Change:
        return self._add("WRITE", "Connection", Source=value, Destination=pin, **more)


class Watcher:
    """Collects events, good values, and the names of other statuses."""

    def __init__(self, client: Client) -> None:
        self.seen: list[Any] = []
        self.samples: list[Any] = []
        self.events: list[Any] = []
        self.subscription = client.create_subscription(50, self)

    def datachange_notification(self, _node: object, value: object, data: Any) -> None:
        self.samples.append(data.monitored_item.Value)
        status = self.samples[-1].StatusCode
        self.seen.append(value if status.is_good() else status.name)

    def event_notification(self, event: object) -> None:
        self.events.append(event)


class Device:
    def __init__(self, process: subprocess.Popen[bytes], url: str, client: Client) -> None:
        self.process = process
        self.url = url
        self.client = client
        self.namespace: int = client.get_namespace_index("urn:bumpless")

    def node(self, path: str) -> SyncNode:
        return self.client.get_node(f"ns={self.namespace};s={path}")

    def read(self, path: str) -> Any:
        return self.node(path).read_value()

    def status(self) -> Any:
        return json.loads(self.read("Manager.Status"))

    def call(self, method: str, *inputs: object) -> Any:
        return self.node("Manager").call_method(self.node(f"Manager.{method}").nodeid, *inputs)

    def transact(self, method: str, *changes: Change) -> Any:
        """The report of Apply, Verify or Rollback."""
        accepted, text = self.call(method, *(change.text for change in changes))
        report = json.loads(text)
        assert accepted is report["accepted"]
        return report

    def subscribe(self, *paths: str) -> Watcher:
        watcher = Watcher(self.client)
        watcher.subscription.subscribe_data_change([self.node(own) for own in paths], queuesize=100)
        return watcher

    def events(self, type_id: str) -> list[Any]:
        """The list to which the server's events of one type are added."""
        watcher, kind = Watcher(self.client), self.client.get_node(type_id)
        wanted = self.client.tloop.post(get_filter_from_event_type([kind.aio_obj]))
        operand = ua.LiteralOperand(ua.Variant(kind.nodeid))
        wanted.WhereClause.Elements = [ua.ContentFilterElement(ua.FilterOperator.OfType, [operand])]
        watcher.subscription.subscribe_events(evfilter=wanted, queuesize=100)
        return watcher.events

    def apply(self, change: Change) -> Any:
        report = self.transact("Apply", change)
        assert report["accepted"], report["diagnostics"]
        return report


@contextlib.contextmanager
def launched(arguments: list[str], log: Path) -> Iterator[tuple[subprocess.Popen[bytes], str]]:
    """`bumpless run` in the log's folder, and the URL of its OPC UA server."""
    command = [BINARY, "run", *arguments, "--opcua", "127.0.0.1:0"]
    with log.open("w") as errors, subprocess.Popen(command, cwd=log.parent, stderr=errors) as own:

        def is_ready() -> bool:
            assert own.poll() is None, "the device ended"
            return re.search(r'\bready("})?$', log.read_text(), re.MULTILINE) is not None

        try:
            eventually(is_ready, "the device to be ready")
            yield own, re.findall(r"OPC UA on (opc\.tcp://[\d.:]+)", log.read_text())[0]
        finally:
            own.kill()
            print(log.read_text())


Start = Callable[[dict[str, str]], Device]


@pytest.fixture
def start(tmp_path: Path) -> Iterator[Start]:
    """Runs the project that the given files make."""
    log = tmp_path / "log"

    def run(files: dict[str, str]) -> Device:
        project = tmp_path / "project"
        project.mkdir()
        for name, text in files.items():
            (project / name).write_text(text, encoding="utf-8")
        process, url = stack.enter_context(launched([str(project), "--no-auth"], log))
        client = patient(url)
        stack.callback(leave, client)
        client.connect()
        return Device(process, url, client)

    with contextlib.ExitStack() as stack:
        yield run


def patient(url: str) -> Client:
    """By default, asyncua gives up on a server that takes a second to answer."""
    return Client(url, timeout=PATIENCE, watchdog_intervall=PATIENCE)


def leave(client: Client) -> None:
    # A test may have ended the device.
    with contextlib.suppress(OSError, ua.UaError):
        client.disconnect()
