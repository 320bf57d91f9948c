"""Real NATS servers on loopback, with TLS and a password, and a cable that can be pulled."""

from __future__ import annotations

import contextlib
import http.client
import os
import socket
import subprocess
import threading
from collections.abc import Iterator
from pathlib import Path

from conftest import eventually
from running import free_port

SERVER = os.environ.get("NATS_SERVER", "nats-server")


def make_certificate(folder: Path, name: str) -> Path:
    """Makes NAME.pem and NAME.key for 127.0.0.1, and returns the certificate that signs them."""

    def request(stem: str, *more: str) -> None:
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
        files = ["-subj", f"/CN={stem}", "-keyout", f"{stem}.key", "-out", f"{stem}.pem"]
        command = ["openssl", "req", "-x509", *key, *files, *more]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    request(f"{name}-ca")
    signer = ["-CA", f"{name}-ca.pem", "-CAkey", f"{name}-ca.key"]
    leaf = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
    request(name, *signer, *leaf)
    return folder / f"{name}-ca.pem"


class Cluster:
    def __init__(self, folder: Path, size: int, stack: contextlib.ExitStack) -> None:
        self.folder, self.stack = folder, stack
        self.ports = [free_port() for _ in range(size)]
        self.routes = [free_port() for _ in range(size)]
        self.monitors = [free_port() for _ in range(size)]
        self.authority = make_certificate(folder, "nats")
        self.credentials = folder / "login"
        self.credentials.write_bytes(b"\xef\xbb\xbfplc:pass:word\r\n")
        self.credentials.chmod(0o600)
        self.servers = [self.start(index) for index in range(size)]

    def start(self, index: int) -> subprocess.Popen[bytes]:
        routes = ", ".join(f'"nats://127.0.0.1:{port}"' for port in self.routes)
        cluster = f"cluster {{name: c, listen: 127.0.0.1:{self.routes[index]}, routes: [{routes}]}}"
        (self.folder / f"{index}.conf").write_text(f"""
            server_name: n{index}
            listen: 127.0.0.1:{self.ports[index]}
            http: 127.0.0.1:{self.monitors[index]}
            jetstream {{store_dir: "store{index}"}}
            tls {{cert_file: "nats.pem", key_file: "nats.key"}}
            authorization {{user: plc, password: "pass:word"}}
            {cluster if len(self.ports) > 1 else ""}""")
        log = self.folder / f"{index}.log"
        output = self.stack.enter_context(log.open("w"))
        process = subprocess.Popen([SERVER, "-c", f"{index}.conf"], cwd=self.folder, stderr=output)
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        eventually(lambda: "Server is ready" in log.read_text(), "NATS")
        return process

    def is_healthy(self) -> bool:
        """Whether every server has caught up, so that the cluster can spare one."""

        def is_current(port: int) -> bool:
            with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as own:
                own.request("GET", "/healthz")
                return own.getresponse().status == http.HTTPStatus.OK

        return all(map(is_current, self.monitors))

    def flags(self, ports: list[int] | None = None) -> list[str]:
        servers = ",".join(f"tls://127.0.0.1:{port}" for port in ports or self.ports)
        login = ["--nats-ca", str(self.authority), "--nats-credentials", str(self.credentials)]
        return ["--nats", servers, "--system", "test", *login]


@contextlib.contextmanager
def cluster(folder: Path, size: int) -> Iterator[Cluster]:
    folder.mkdir()
    with contextlib.ExitStack() as stack:
        yield Cluster(folder, size, stack)


class Cable:
    """Forwards ports. While it is pulled nothing passes, and nothing is closed."""

    def __init__(self, targets: list[int]) -> None:
        self.plugged = threading.Event()
        self.plugged.set()
        self.listeners = [socket.create_server(("127.0.0.1", 0)) for _ in targets]
        self.ports = [own.getsockname()[1] for own in self.listeners]
        for pair in zip(self.listeners, targets, strict=True):
            threading.Thread(target=self.accept, args=pair, daemon=True).start()

    def accept(self, listener: socket.socket, target: int) -> None:
        with contextlib.suppress(OSError):
            while True:
                near, _ = listener.accept()
                try:
                    far = socket.create_connection(("127.0.0.1", target))
                except ConnectionRefusedError:
                    near.close()
                    continue
                for ends in [(near, far), (far, near)]:
                    threading.Thread(target=self.carry, args=ends, daemon=True).start()

    def carry(self, source: socket.socket, sink: socket.socket) -> None:
        with contextlib.suppress(OSError), source:
            while data := source.recv(65536):
                self.plugged.wait()
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self.plugged.set()
        for listener in self.listeners:
            listener.shutdown(socket.SHUT_RDWR)
            listener.close()
