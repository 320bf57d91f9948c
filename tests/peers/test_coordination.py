"""Devices in processes of their own, over a real NATS cluster."""

from __future__ import annotations

import contextlib
import json
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest
from cluster import Cable, Cluster, cluster, make_certificate
from conftest import BINARY, eventually
from running import Running, bumpless, free_port, running, stop

NAMES = "ABC"


def device(when: str = "") -> str:
    return f"""(containers: {{"Main": (
        blocks: {{"Clock": ("E_CYCLE", {{"DT": "T#20ms"}}), "Wish": "E_SR", "Alarm": "E_SR"}},
        connections: ["START.COLD -> Clock.START"])}},
        agent: (dwell: "T#0s", data: {{"Slow": (), "Fast": ({when}),
            "Safe": (when: "Main.Alarm.Q", protective: true)}}))"""


PROJECT = f"""Project(format: 1,
    coordination: (timeout: "T#20s", lease: "T#2s", recall_after: "T#1s", matrices: {{
        "Slow": (priority: 0, asked_by: ["A"], modes: {{"A": "Slow", "B": "Slow", "C": "Slow"}}),
        "Fast": (priority: 1, asked_by: ["A"], modes: {{"A": "Fast", "B": "Fast", "C": "Fast"}}),
    }}),
    devices: {{"A": {device('when: "Main.Wish.Q"')}, "B": {device()}, "C": {device()}}})"""


class System:
    """Two coordinators, and three devices, of which C is on a cable."""

    def __init__(self, folder: Path, nats: Cluster, stack: contextlib.ExitStack) -> None:
        self.folder, self.nats, self.stack = folder, nats, stack
        self.cable = stack.enter_context(contextlib.closing(Cable(nats.ports)))
        for name in NAMES:
            (folder / name).mkdir()
            (folder / name / "project.ron").write_text(PROJECT)
        self.coordinators = [self.start_coordinator(index) for index in range(2)]
        self.devices = {name: self.start_device(name) for name in NAMES}

    def start_coordinator(self, index: int) -> subprocess.Popen[bytes]:
        log = self.folder / f"coordinator{index}.log"
        command = [BINARY, "coordinate", "A", *self.nats.flags()]
        output = self.stack.enter_context(log.open("w"))
        process = subprocess.Popen(command, cwd=self.folder, stderr=output)
        self.stack.callback(lambda: print(log.read_text()))
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        return process

    def start_device(self, name: str) -> Running:
        flags = self.nats.flags(self.cable.ports if name == "C" else None)
        own = running(self.folder / name, None, "--device", name, "--no-coordinator", *flags)
        return self.stack.enter_context(own)

    def ledger(self) -> Any:
        return json.loads(bumpless(self.folder, "coordinate", "--json", *self.nats.flags()))

    def mode(self, name: str) -> str:
        return str(self.devices[name].status()["agent"]["mode"])

    def standing(self, name: str) -> Any:
        return self.devices[name].status()["coordination"]

    def agrees_on(self, mode: str) -> None:
        def is_agreed() -> bool:
            return all(self.mode(x) == mode and not self.standing(x)["in_doubt"] for x in NAMES)

        eventually(is_agreed, f"all to be in {mode}", patience=90)
        assert len({self.standing(name)["assignment"]["decision"] for name in NAMES}) == 1

    def keeps_control(self) -> None:
        for own in self.devices.values():
            target = own.count("Clock.EO") + 5
            eventually(lambda x=own, n=target: x.count("Clock.EO") > n, "cycles")
            assert own.counters()["faults"] == 0


@pytest.fixture
def system(tmp_path: Path) -> Iterator[System]:
    with cluster(tmp_path / "nats", 3) as nats, contextlib.ExitStack() as stack:
        own = System(tmp_path, nats, stack)
        own.agrees_on("Slow")
        yield own


def test_a_standby_finishes_what_a_coordinator_was_killed_in(system: System) -> None:
    system.cable.plugged.clear()
    system.devices["A"].fire("Wish.S")
    eventually(lambda: system.standing("B")["in_doubt"], "B's vote")
    before = system.ledger()
    (leader,) = [x for x in system.coordinators if before["holder"].endswith(f":{x.pid}")]
    leader.kill()
    leader.wait()
    system.keeps_control()
    assert [system.mode(name) for name in NAMES] == ["Slow"] * 3

    system.cable.plugged.set()
    system.agrees_on("Fast")
    after = system.ledger()
    assert after["term"] > before["term"] and after["holder"] != before["holder"]
    assert "A asks for Fast: decision" in bumpless(
        system.folder, "coordinate", *system.nats.flags()
    )


def test_each_server_can_be_killed(system: System) -> None:
    for index, (event, mode) in enumerate([("S", "Fast"), ("R", "Slow"), ("S", "Fast")]):
        eventually(system.nats.is_healthy, "all servers to catch up", patience=90)
        system.nats.servers[index].kill()
        system.nats.servers[index].wait()
        system.devices["A"].fire(f"Wish.{event}")
        system.keeps_control()
        system.agrees_on(mode)
        system.nats.servers[index] = system.nats.start(index)


def test_a_device_that_is_cut_off_controls_protects_restarts_and_rejoins(system: System) -> None:
    system.cable.plugged.clear()
    eventually(lambda: not system.standing("C")["connected"], "C to notice")
    assert "CUT OFF" in bumpless(system.folder, "status", "--to", system.devices["C"].url)
    system.devices["A"].fire("Wish.S")
    system.devices["C"].fire("Alarm.S")
    eventually(lambda: system.mode("C") == "Safe", "the protective mode")
    system.keeps_control()
    assert [system.mode(name) for name in "AB"] == ["Slow"] * 2

    system.devices["C"].process.kill()
    system.devices["C"].process.wait()
    system.devices["C"] = system.start_device("C")
    eventually(lambda: system.mode("C") == "Slow", "the remembered mode")
    assert "IN DOUBT" in bumpless(system.folder, "status", "--to", system.devices["C"].url)
    system.cable.plugged.set()
    system.agrees_on("Fast")


def test_a_wrong_login_or_certificate_gets_no_ledger(tmp_path: Path) -> None:
    (tmp_path / "project.ron").write_text(PROJECT)
    with cluster(tmp_path / "nats", 1) as nats:

        def refusal() -> str:
            return bumpless(tmp_path, "coordinate", *nats.flags(), code=2)

        assert "no stream bumpless-test" in refusal()
        nats.credentials.write_text("plc:guess")
        assert "authorization" in refusal().lower() and "guess" not in refusal()
        nats.credentials.chmod(0o644)
        assert "chmod" in refusal()
        nats.credentials.chmod(0o600)
        nats.authority = make_certificate(tmp_path, "other")
        assert "certificate" in refusal()
    assert "--nats" in bumpless(tmp_path, "run", ".", "--device", "A", code=2)


def test_a_connection_between_two_processes_carries_its_event_and_data(tmp_path: Path) -> None:
    text = f"""Project(format: 1,
        connections: ["A.Main.Count.CUO -> B.Main.Copy.REQ", "A.Main.Count.CV -> B.Main.Copy.IN"],
        devices: {{"A": (containers: {{"Main": (blocks: {{"Count": "E_CTU"}})}}),
            "B": (receives: "127.0.0.1:{free_port() % 10000 + 20000}",
                containers: {{"Main": (blocks: {{"Copy": "UINT2UINT"}})}})}})"""
    for name in "AB":
        (tmp_path / name).mkdir()
    with (
        running(tmp_path / "B", text, "--device", "B") as receiver,
        running(tmp_path / "A", text, "--device", "A") as sender,
    ):
        for count in (1, 2, 3):
            sender.fire("Count.CU")
            receiver.expect("Copy.OUT", count)
        assert receiver.count("Copy.REQ") == 3
        stop(sender)
