"""Metrics, logs, the doctor, and where a device may listen."""

from __future__ import annotations

import json
import os
import re
import subprocess
from collections.abc import Iterator
from pathlib import Path

import pytest
from conftest import BINARY, ROOT, eventually
from prometheus_client.parser import text_string_to_metric_families
from running import project, running
from secured import FILES, Site, basic, bundle, site_in


@pytest.fixture
def site(tmp_path: Path) -> Iterator[Site]:
    with site_in(tmp_path) as own:
        yield own


@pytest.mark.skipif(os.geteuid() != 0, reason="locking all memory needs root")
@pytest.mark.parametrize("timing", ["", 'timing: (period: "T#100ms", budget: "T#1ms"),'])
def test_only_a_timed_device_has_its_memory_locked(tmp_path: Path, timing: str) -> None:
    with running(tmp_path, project({"Count": "E_CTU"}, settings=timing)) as device:
        status = Path(f"/proc/{device.process.pid}/status").read_text()
        is_locked = int(status.split("VmLck:")[1].split()[0]) > 0
        assert is_locked == (bool(timing) and "memory is not locked" not in device.log())


def test_prometheus_reads_the_metrics(site: Site) -> None:
    token = site.run("user", "add", "scraper", "--role", "viewer", "--token").strip()
    device = site.start(roles=["engineer"]).log_in("engineer")
    assert site.fetch("/metrics", basic("nobody"))[0] == 401
    eventually(lambda: device.read("Main.Count.Total") > 5, "some cycles")
    assert device.call("Stop", "Main")[0]
    status, text = site.fetch("/metrics", f"Bearer {token}")
    samples = [own for family in text_string_to_metric_families(text) for own in family.samples]
    values = {own.name.removeprefix("bumpless_"): own.value for own in samples}
    counters = device.status()["containers"][0]["counters"]
    assert status == 200 and values["container_cycles_total"] == counters["cycles"] > 5
    assert (values["container_running"], values["failed_logins_total"]) == (0, 1)
    buckets = [own.value for own in samples if own.name.endswith("latency_seconds_bucket")]
    assert buckets == sorted(buckets) and buckets[-1] == values["container_latency_seconds_count"]
    assert site.fetch("/other", f"Bearer {token}")[0] == 404
    assert site.fetch("/metrics", f"Bearer {token}", method="POST")[0] == 405


def test_the_health_of_io_is_in_nodes_qualities_and_metrics(site: Site) -> None:
    plant = subprocess.Popen([BINARY, "demo", "--plant", "127.0.0.1:0"], stdout=subprocess.PIPE)
    site.stack.enter_context(plant)
    site.stack.callback(plant.kill)
    assert plant.stdout
    address, tank = plant.stdout.readline().decode().split()[-1], ROOT / "configs/tank"
    files = {own.name: own.read_text() for own in [*tank.glob("*.ron"), *tank.glob("types/*")]}
    settings = re.sub(r"127\.0\.0\.1:\d+", address, files["project.ron"])
    files["project.ron"] = re.sub(r"timing: .*", "", settings)
    device = site.start(roles=["engineer"]).log_in("engineer")
    assert device.call("Swap", bundle(files), "")[0]
    healthy = device.subscribe("Manager.IO.Plant.Healthy").seen
    levels = [
        device.subscribe(own).seen for own in ("Control.Level.IN", "Manager.IO.Plant.Points.Level")
    ]

    def all_are(kind: type) -> bool:
        return all(own and isinstance(own[-1], kind) for own in levels)

    eventually(lambda: healthy[-1:] == [True] and all_are(int), "good values")
    plant.kill()
    eventually(lambda: healthy[-1:] == [False] and all_are(str), "uncertain values")
    assert {own[-1] for own in levels} == {"UncertainNoCommunicationLastUsableValue"}
    assert 'bumpless_io_healthy{io="Plant"} 0' in site.fetch("/metrics", basic("engineer"))[1]


def test_each_line_of_the_structured_log_is_one_object(site: Site) -> None:
    device = site.start("--log-format", "json", roles=["engineer"]).log_in("engineer")
    assert not device.call("Create", 'Main.a\n"b"', "No\nType")[0]
    assert device.call("Swap", bundle(FILES), "")[0]
    lines = [json.loads(own) for own in site.log.read_text().splitlines()]
    assert all({"format", "time", "level", "source", "message"} <= set(own) for own in lines)
    audit = [own["audit"] for own in lines if "audit" in own]
    assert audit[-2:] == site.audit(user="engineer")[-2:]


def test_the_doctor_reports_what_the_kernel_says() -> None:
    done = subprocess.run([BINARY, "doctor", "--for", "100ms", "--json"], capture_output=True)
    findings = {own["check"]: own for own in json.loads(done.stdout)["findings"]}
    assert done.returncode == any(own["grade"] == "problem" for own in findings.values())
    assert all(own["fix"] for own in findings.values() if own["grade"] in ("warning", "problem"))
    assert (findings["preemption"]["grade"] == "ok") == ("PREEMPT_RT" in os.uname().version)
    isolated = Path("/sys/devices/system/cpu/isolated").read_text().strip()
    assert (findings["isolation"]["grade"] == "ok") == bool(isolated)
    assert "of 400 wake-ups" in findings["latency"]["found"]

    bare = ["prlimit", "--rtprio=0", "--memlock=0", "unshare", "--user", BINARY, "doctor"]
    text = subprocess.run([*bare, "--for", "100ms"], capture_output=True, text=True)
    assert text.returncode == 1 and "PROBLEM  privileges" in text.stdout, text.stdout + text.stderr
    assert "WARNING  memory" in text.stdout


def test_beyond_loopback_nothing_is_open_by_default(tmp_path: Path) -> None:
    for flags, advice in [
        (["--mgmt", "0.0.0.0:61499"], "--mgmt-allow"),
        (["--opcua", "0.0.0.0:4840", "--no-auth"], "only on loopback"),
        (["--http", "0.0.0.0:9464", "--no-auth"], "only on loopback"),
    ]:
        command = ["unshare", "--map-root-user", "--net", BINARY, "run", *flags, "--for", "1ms"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 2 and advice in done.stderr


def test_only_the_ports_that_were_asked_for_are_open(site: Site) -> None:
    site.start(roles=["viewer"]).log_in("viewer")
    sockets = subprocess.check_output(["ss", "-Hlnptu"], text=True).splitlines()
    found = {own.split()[4] for own in sockets if f"pid={site.process.pid}," in own}
    assert found == {url.partition("//")[2] for url in (site.url, site.web)}
