"""A device with accounts, and the clients that it trusts."""

from __future__ import annotations

import contextlib
import json
import os
import re
import subprocess
import urllib.error
import urllib.request
from base64 import b64encode
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from asyncua.crypto import cert_gen
from asyncua.sync import Client
from conftest import BINARY, PATIENCE, Device, launched, leave, patient
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

ROLES = ["viewer", "operator", "engineer"]

COUNTER = """FUNCTION_BLOCK Counter
EVENT_INPUT REQ WITH Step, Limit; CLEAR; END_EVENT
VAR_INPUT Step : DINT; Limit : DINT; END_VAR
VAR Total : DINT; Version : DINT; END_VAR
ALGORITHM REQ Total := Total + Step; Version := 1; END_ALGORITHM
ALGORITHM CLEAR Total := 0; END_ALGORITHM
END_FUNCTION_BLOCK"""

PROJECT = """Project(format: 1, probation: (window: "T#0s"),
    writable: ["Main.Count.Step", "Main.Count.CLEAR"],
    containers: {"Main": (
        blocks: {"Clock": ("E_CYCLE", {"DT": "T#10ms"}), "Count": ("Counter", {"Step": "1"})},
        connections: ["START.COLD -> Clock.START", "Clock.EO -> Count.REQ"],
    )})"""

FILES = {"project.ron": PROJECT, "counter.st": COUNTER}
UPGRADED = FILES | {"counter.st": COUNTER.replace("Version := 1", "Version := 2")}


def bundle(files: dict[str, str]) -> str:
    return json.dumps({"format": 1, "project": "project.ron", "files": files})


def password(name: str) -> str:
    return f"horse battery {name} ü"


class Identity:
    """A certificate and its key, as files."""

    def __init__(self, folder: Path, name: str, days: int = 30) -> None:
        self.uri = f"urn:test:{name}"
        self.certificate, self.key = folder / f"{name}-certificate.pem", folder / f"{name}-key.pem"
        key, names = cert_gen.generate_private_key(), [x509.UniformResourceIdentifier(self.uri)]
        uses = [x509.ExtendedKeyUsageOID.CLIENT_AUTH]
        made = cert_gen.generate_self_signed_app_certificate(key, name, {}, [*names], uses, days)
        self.thumbprint = made.fingerprint(hashes.SHA1()).hex()
        self.certificate.write_bytes(made.public_bytes(serialization.Encoding.PEM))
        self.key.write_bytes(cert_gen.dump_private_key_as_pem(key))


class Site:
    """The folder in which a device runs. Each role has an account of its name."""

    def __init__(self, folder: Path, stack: contextlib.ExitStack) -> None:
        self.folder, self.stack = folder, stack
        self.store, self.log = folder / ".bumpless", folder / "log"
        self.identity = Identity(folder, "panel")

    def run(self, *arguments: str, typed: str = "", code: int = 0) -> str:
        """Standard output of a command, and standard error too if it must fail."""
        done = subprocess.run(
            [BINARY, *arguments],
            cwd=self.folder,
            env=os.environ | {"XDG_CONFIG_HOME": str(self.folder / "config")},
            input=typed,
            capture_output=True,
            text=True,
            timeout=180,
        )
        assert done.returncode == code, done.stdout + done.stderr
        return done.stdout + (done.stderr if code else "")

    def save(self, name: str, files: dict[str, str]) -> str:
        (self.folder / name).mkdir(exist_ok=True)
        for file, text in files.items():
            (self.folder / name / file).write_text(text, encoding="utf-8")
        return name

    def start(self, *flags: str, roles: list[str] = ROLES, files: dict[str, str] = FILES) -> Site:
        for role in roles:
            self.run("user", "add", role, "--role", role, typed=password(role))
        self.run("trust", "add", str(self.identity.certificate))
        arguments = [self.save("project", files), "--http", "127.0.0.1:0", *flags]
        self.process, self.url = self.stack.enter_context(launched(arguments, self.log))
        (self.web,) = re.findall(r"metrics on (http://[\d.:]+)", self.log.read_text())
        self.secure_web = self.web.replace("http:", "https:") + "/"
        self.thumbprint = "".join(re.findall(r"has the thumbprint (\w+)", self.log.read_text()))
        return self

    def client(self, identity: Identity | None = None, security: str = "") -> Client:
        own, client = identity or self.identity, patient(self.url)
        self.stack.callback(leave, client)
        client.application_uri = own.uri
        security = security or "Basic256Sha256,SignAndEncrypt"
        client.set_security_string(f"{security},{own.certificate},{own.key}")
        return client

    def log_in(self, name: str, secret: str = "", client: Client | None = None) -> Device:
        client = client or self.client()
        client.set_user(name)
        client.set_password(secret or password(name))
        client.connect()
        return Device(self.process, self.url, client)

    def remote(self, *arguments: str, user: str = "engineer", code: int = 0) -> str:
        login = ["--to", self.url, "--thumbprint", self.thumbprint, "--user", user]
        return self.run(*arguments, *login, typed=password(user), code=code)

    def trust_the_command_line(self) -> None:
        (advice,) = re.findall(r"on the device: bumpless (.*)", self.remote("status", code=1))
        self.run(*advice.split())

    def fetch(self, route: str, authorization: str = "", **more: Any) -> tuple[int, str]:
        request = urllib.request.Request(self.web + route, **more)
        if authorization:
            request.add_header("Authorization", authorization)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(request, timeout=PATIENCE) as response:
                return response.status, response.read().decode(errors="replace")
        except urllib.error.HTTPError as refusal:
            return refusal.code, refusal.read().decode()

    def ask(
        self, route: str, authorization: str, body: Any = None, **headers: str
    ) -> tuple[int, str]:
        """As the console does. With a body, it is a POST."""
        data = None if body is None else json.dumps(body).encode()
        headers = {"Content-Type": "application/json", **headers}
        return self.fetch(route, authorization, data=data, headers=headers)

    def session(self, name: str) -> str:
        _, text = self.ask("/api/login", "", {"name": name, "password": password(name)})
        return "Session " + json.loads(text)["session"]

    def audit(self, **wanted: object) -> list[Any]:
        entries = map(json.loads, (self.store / "audit.jsonl").read_text().splitlines())
        return [own for own in entries if wanted.items() <= own.items()]


def basic(name: str) -> str:
    return "Basic " + b64encode(f"{name}:{password(name)}".encode()).decode()


@contextlib.contextmanager
def site_in(folder: Path) -> Iterator[Site]:
    with contextlib.ExitStack() as stack:
        yield Site(folder, stack)
