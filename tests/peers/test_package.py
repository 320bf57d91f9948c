"""The package and the tarball, under a real systemd on a throwaway root."""

from __future__ import annotations

import contextlib
import json
import os
import re
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest
from conftest import BINARY, ROOT, eventually

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="namespaces and mounts need root")

NAMESPACES = ["--mount", "--pid", "--net", "--ipc", "--uts", "--cgroup"]
# The machine has it, in its own network.
ADDRESS = "192.0.2.7"
LOGIN = f"--to opc.tcp://{ADDRESS}:4840 --user ada"
STORE = "--state /var/lib/bumpless"
TIMED = 'timing: (period: "T#500ms", budget: "T#5ms"), blocks:'


class Machine:
    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self.process = process

    def attempt(self, script: str) -> subprocess.CompletedProcess[str]:
        children = Path(f"/proc/{self.process.pid}/task/{self.process.pid}/children")
        (init,) = children.read_text().split()
        # Never before systemd runs: until then, the root is the real one.
        assert Path(f"/proc/{init}/comm").read_text() == "systemd\n"
        return subprocess.run(
            ["nsenter", "--target", init, *NAMESPACES, "--root", "--wd", "sh", "-ec", script],
            env={"PATH": "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "HOME": "/tmp"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=180,
        )

    def is_up(self) -> bool:
        assert self.process.poll() is None, "the machine has not booted"
        with contextlib.suppress(AssertionError, ValueError):
            return self.attempt("systemctl is-active multi-user.target").returncode == 0
        return False

    def run(self, script: str) -> str:
        done = self.attempt(script)
        assert done.returncode == 0, done.stdout + self.attempt("journalctl -n 40").stdout
        return done.stdout.strip()

    def service(self, name: str) -> str:
        return self.run(f"systemctl show bumpless --value --property {name}")

    def remote(self, command: str) -> Any:
        script = f"BUMPLESS_PASSWORD='long enough' bumpless {command} {LOGIN} --json 2>/dev/null"
        return json.loads(self.run(script))


@contextlib.contextmanager
def control_group() -> Iterator[Path]:
    """A new one below ours, for systemd to rule."""
    mount = re.findall(r" (\S+) cgroup2 ", Path("/proc/mounts").read_text())[0]
    (ours,) = re.findall(r"^0::(.*)", Path("/proc/self/cgroup").read_text(), re.MULTILINE)
    group = Path(mount + ours) / f"bumpless-test-{os.getpid()}"
    group.mkdir()
    try:
        yield group
    finally:
        eventually(lambda: "populated 0" in (group / "cgroup.events").read_text(), "its end")
        for folder, _, _ in os.walk(group, topdown=False):
            os.rmdir(folder)


@pytest.fixture(scope="module")
def dist(tmp_path_factory: pytest.TempPathFactory) -> Path:
    folder = tmp_path_factory.mktemp("dist")
    command: list[str | Path] = [
        Path(BINARY).with_name("xtask"),
        "dist",
        "--binary",
        BINARY,
        "--into",
        folder,
    ]
    quick = {"DPKG_DEB_COMPRESSOR_TYPE": "none", "GZIP": "-1"}
    checkout = {"CARGO_MANIFEST_DIR": str(ROOT / "tools/xtask")}
    subprocess.run(command, env=os.environ | quick | checkout, check=True)
    return folder


@pytest.fixture
def machine(dist: Path, tmp_path: Path) -> Iterator[Machine]:
    script = Path(__file__).with_name("private_machine.sh")
    with control_group() as group:
        enter = ["sh", "-ec", 'echo $$ >"$0"; exec "$@"', f"{group}/cgroup.procs"]
        isolate = ["unshare", *NAMESPACES, "--kill-child", "--propagation=private"]
        with subprocess.Popen([*enter, *isolate, script, tmp_path, dist]) as process:
            try:
                own = Machine(process)
                eventually(own.is_up, "systemd")
                own.run("systemctl start systemd-journald.service")
                yield own
            finally:
                process.kill()


def test_the_package_is_installed_secured_upgraded_and_removed(machine: Machine) -> None:
    installed = machine.run("dpkg --install /mnt/*.deb")
    assert machine.run("systemd-analyze verify bumpless.service") == ""
    assert "has not started" not in installed, machine.run("journalctl -n 20")
    assert (machine.service("ActiveState"), machine.service("UnitFileState")) == (
        "active",
        "enabled",
    )
    first = machine.service("MainPID")
    assert machine.run(f"stat --format %U /proc/{first} /var/lib/bumpless") == "bumpless\nbumpless"
    assert f"CapBnd:\t{1 << 23:016x}" in machine.run(f"cat /proc/{first}/status")
    assert "--opcua" in machine.run("zcat /usr/share/man/man1/bumpless-run.1.gz").replace("\\", "")
    machine.run("bash -c '. /usr/share/bash-completion/completions/bumpless; complete -p bumpless'")

    # The demo, in a unit that differs from the service's only in what it runs.
    machine.run(
        "sed -e 's/^Type=.*/Type=oneshot/' -e '/^Restart\\|^Watchdog/d'"
        " -e 's|^ExecStart=.*|ExecStart=/usr/bin/bumpless demo --phase 500ms|'"
        " /lib/systemd/system/bumpless.service >/run/systemd/system/demo.service\n"
        "systemctl start demo; journalctl --sync"
    )
    shown = machine.run("journalctl _UID=$(id -u bumpless)")
    assert "PID takes over" in shown and "its safe value" in shown

    # The steps of docs/deployment.md.
    machine.run(f"echo 'long enough' | bumpless user add ada --role engineer {STORE}")
    machine.run(
        f"ip address add {ADDRESS} dev lo; sed -i s/127.0.0.1/{ADDRESS}/ /etc/default/bumpless\n"
        "rm /var/lib/bumpless/security/own/cert.der; systemctl restart bumpless"
    )
    first, fed = machine.service("MainPID"), machine.service("WatchdogTimestampMonotonic")
    thumbprint = machine.run(f"bumpless trust list {STORE}").split()[1]
    refusal = machine.attempt(f"echo | bumpless status {LOGIN} --thumbprint {thumbprint}").stdout
    machine.run(f"{refusal.partition('on the device: ')[2].strip()} {STORE}")
    machine.run(f"bumpless new /tmp/lamp; sed -i 's/blocks:/{TIMED}/' /tmp/lamp/project.ron")
    version = machine.remote("swap /tmp/lamp --no-wait")["version"]
    (container,) = machine.remote("status")["containers"]
    assert container["actual_policy"].startswith(("SCHED_DEADLINE", "SCHED_FIFO"))
    assert machine.run("find /var/lib/bumpless -perm /077 -o ! -user bumpless") == ""
    eventually(lambda: machine.service("WatchdogTimestampMonotonic") != fed, "the watchdog's food")

    machine.run("echo '# Kept.' >>/etc/default/bumpless")
    assert "still runs its old release" in machine.run(
        "cd /tmp; dpkg-deb --raw-extract /mnt/*.deb next\n"
        "sed -i '/^Version/s/$/.1/' next/DEBIAN/control\n"
        "dpkg-deb -Znone --build next; dpkg --install next.deb"
    )
    assert machine.service("MainPID") == first
    machine.run("sed -i s/500ms/400ms/ /tmp/lamp/project.ron")
    assert machine.remote("swap /tmp/lamp --no-wait")["version"] == version + 1
    machine.run("systemctl restart bumpless; grep Kept /etc/default/bumpless")
    status = machine.remote("status")
    assert machine.service("MainPID") != first
    assert (status["version"], status["containers"][0]["state"]) == (version + 1, "running")

    machine.run(
        "tar -C /var/lib -czf /tmp/plc.tar.gz bumpless; systemctl stop bumpless\n"
        "rm -r /var/lib/bumpless; tar -C /var/lib -xzf /tmp/plc.tar.gz; systemctl start bumpless"
    )
    assert machine.remote("status")["version"] == version + 1

    machine.run("dpkg --remove bumpless; test -f /var/lib/bumpless/head")
    assert machine.service("ActiveState") == "inactive"
    machine.run("dpkg --purge bumpless")
    assert (
        machine.run("find /etc /usr/bin /usr/lib/[su]* /usr/share /var/lib -name '*bumpless*'")
        == ""
    )


def test_the_tarball_installs_a_service_that_starts(machine: Machine) -> None:
    machine.run("cd /tmp; tar -xzf /mnt/*.tar.gz; bumpless-*/install.sh")
    machine.run("systemctl enable --now bumpless; /tmp/bumpless-*/install.sh")
    assert machine.run("systemd-analyze verify bumpless.service") == ""
    assert machine.service("ActiveState") == "active"
