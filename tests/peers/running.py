"""A project in a folder that a test may change and swap in, and what such tests share."""

from __future__ import annotations

import contextlib
import json
import socket
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from conftest import BINARY, PATIENCE, ROOT, Change, Device, eventually, launched, leave, patient


def bumpless(folder: Path, *arguments: str, code: int = 0) -> str:
    """Both outputs of a command that must end with this code."""
    done = subprocess.run(
        [BINARY, *arguments], cwd=folder, capture_output=True, text=True, timeout=180
    )
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout if "--json" in arguments else done.stdout + done.stderr


def build(source: str, library: Path, *flags: str) -> None:
    """`source` is a C file of this checkout."""
    include = f"-I{ROOT}/plugins/sdk/include"
    command = ["cc", "-O1", "-shared", "-fPIC", "-pthread", include, *flags, str(ROOT / source)]
    subprocess.run([*command, "-lm", "-o", str(library)], check=True)


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def project(
    blocks: dict[str, Any], connections: list[str] | None = None, rest: str = "", settings: str = ""
) -> str:
    """One container, `Main`. A block is a type, or that and parameters. QI earns it an INIT."""
    entries, wires = [], []
    for name, block in blocks.items():
        kind, parameters = (block, {}) if isinstance(block, str) else block
        entries.append(f'"{name}": ("{kind}", {json.dumps(parameters, ensure_ascii=False)})')
        if "QI" in parameters:
            wires.append(f"START.COLD -> {name}.INIT")
    listed = ",\n".join(entries)
    wired = json.dumps(wires + (connections or []))
    return f"""Project(format: 1, probation: (window: "T#0s"), {rest}
        containers: {{"Main": ({settings} blocks: {{{listed}}}, connections: {wired})}})"""


def bound(kind: str, points: str, **parameters: str) -> tuple[str, dict[str, str]]:
    return kind, {"QI": "TRUE", "PARAMS": f"'{points}'", **parameters}


def linked(kind: str, address: str, **parameters: str) -> tuple[str, dict[str, str]]:
    return kind, {"QI": "TRUE", "ID": f'"{address}"', **parameters}


class Running(Device):
    folder: Path

    def log(self) -> str:
        return (self.folder / "run.log").read_text()

    def command(self, *arguments: str, code: int = 0) -> Any:
        return json.loads(bumpless(self.folder, *arguments, "--to", self.url, "--json", code=code))

    def swap(self, text: str | None = None, code: int = 0) -> Any:
        if text is not None:
            (self.folder / "project.ron").write_text(text)
        return self.command("swap", ".", "--no-wait", code=code)

    def get(self, pin: str) -> Any:
        """Also the uncertain value of an input that is cut off."""
        read = self.node(f"Main.{pin}").read_data_value(False)
        assert not read.StatusCode.is_bad(), f"{pin}: {read.StatusCode.name}"
        return read.Value.Value

    def count(self, event: str) -> int:
        (literal,) = self.call("Read", [f"Main.{event}"])
        return int(literal)

    def expect(self, pin: str, value: object) -> None:
        eventually(lambda: self.get(pin) == value, f"{pin} to be {value!r}")

    def fire(self, event: str, **pins: str) -> None:
        """Writes inputs of the event's block, and then triggers it."""
        change = Change("Main")
        for pin, value in pins.items():
            change.write(f"{event.rpartition('.')[0]}.{pin}", value)
        self.apply(change.write(event, "$e"))

    def counters(self) -> Any:
        return self.status()["containers"][0]["counters"]


@contextlib.contextmanager
def running(folder: Path, text: str | None = None, *arguments: str) -> Iterator[Running]:
    if text is not None:
        (folder / "project.ron").write_text(text, encoding="utf-8")
    with contextlib.ExitStack() as stack:
        start = launched([".", "--no-auth", *arguments], folder / "run.log")
        process, url = stack.enter_context(start)
        client = patient(url)
        stack.callback(leave, client)
        client.connect()
        device = Running(process, url, client)
        device.folder = folder
        yield device


def stop(device: Running) -> None:
    device.process.terminate()
    assert device.process.wait(PATIENCE) == 0
