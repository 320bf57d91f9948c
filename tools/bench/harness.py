"""What the benchmarks share: applications as management requests, and a runtime to send them to."""

import ctypes
import fcntl
import random
import socket
import struct
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

RESOURCE = "Bench"
PORT = 61499
PATIENCE = 60

# The type, its event input, its event output and its parameters.
ROUTERS = [
    ("E_PERMIT", "EI", "EO", {"PERMIT": "TRUE"}),
    ("E_T_FF", "CLK", "EO", {}),
    ("E_SWITCH", "EI", "EO0", {"G": "FALSE"}),
    ("E_MERGE", "EI2", "EO", {}),
    ("E_SPLIT", "EI", "EO1", {}),
]


def leave_the_network() -> None:
    """Keep only loopback, for this process and its children. FORTE listens on every interface."""
    new_network, set_interface_flags, is_up = 0x4000_0000, 0x8914, 1
    if ctypes.CDLL(None).unshare(new_network) < 0:
        raise SystemExit("this needs a network of its own: run it as root, or under `unshare -r`")
    with socket.socket() as any_socket:
        fcntl.ioctl(any_socket, set_interface_flags, struct.pack("16sH22x", b"lo", is_up))


def wire(source: str, destination: str) -> str:
    return f'<Connection Source="{source}" Destination="{destination}"/>'


class Application:
    """The requests that make one resource and start it."""

    def __init__(self) -> None:
        self.steps = [("", "CREATE", f'<FB Name="{RESOURCE}" Type="EMB_RES"/>')]
        self.blocks = 0

    def add(self, name: str, type_name: str, parameters: dict[str, str] | None = None) -> None:
        self.blocks += 1
        self.steps.append((RESOURCE, "CREATE", f'<FB Name="{name}" Type="{type_name}"/>'))
        for pin, value in (parameters or {}).items():
            self.steps.append((RESOURCE, "WRITE", wire(value, f"{name}.{pin}")))

    def connect(self, *connections: str) -> None:
        """Each is `source -> destination`."""
        self.steps += [(RESOURCE, "CREATE", wire(*own.split(" -> "))) for own in connections]

    def requests(self) -> list[tuple[str, str, str]]:
        return [*self.steps, (RESOURCE, "START", "")]

    def boot_file(self) -> str:
        return "".join(
            f'{resource};<Request ID="{number}" Action="{action}">{body}</Request>\n'
            for number, (resource, action, body) in enumerate(self.requests())
        )


def ring(blocks: int, arithmetic: float, laps: int, seed: int) -> Application:
    """Random blocks in a circle, which an event at `Entry.EI1` goes round until `Laps.Q` holds.

    `arithmetic` is the share of the stages that compute. They pass a number on, back to `Value`.
    """
    application, chance = Application(), random.Random(seed)
    application.add("Entry", "E_MERGE")
    application.add("Laps", "E_CTU", {"PV": str(laps)})
    application.add("Done", "E_SWITCH")
    application.add("Value", "UDINT2UDINT")
    application.connect("Entry.EO -> Value.REQ", "Laps.CUO -> Done.EI", "Laps.Q -> Done.G")
    event, number = "Value.CNF", "Value.OUT"
    while application.blocks < blocks:
        name = f"N{application.blocks}"
        if chance.random() < arithmetic:
            operand = {"IN2": f"UDINT#{2 * chance.randrange(1, 500) + 1}"}
            application.add(name, chance.choice(["F_MUL", "F_ADD", "F_SUB"]), operand)
            # FORTE gives a generic output its type only through a typed block.
            application.add(f"{name}T", "UDINT2UDINT")
            application.connect(f"{event} -> {name}.REQ", f"{name}.CNF -> {name}T.REQ")
            application.connect(f"{number} -> {name}.IN1", f"{name}.OUT -> {name}T.IN")
            event, number = f"{name}T.CNF", f"{name}T.OUT"
        else:
            type_name, inward, outward, parameters = chance.choice(ROUTERS)
            application.add(name, type_name, parameters)
            application.connect(f"{event} -> {name}.{inward}")
            event = f"{name}.{outward}"
    application.connect(f"{event} -> Laps.CU", "Done.EO0 -> Entry.EI2")
    if number != "Value.OUT":
        application.connect(f"{number} -> Value.IN")
    return application


class Runtime:
    """A process that speaks the management protocol."""

    def __init__(self, process: subprocess.Popen[bytes], link: socket.socket) -> None:
        self.process, self.link = process, link
        self.watched: set[str] = set()

    def ask(self, resource: str, action: str, body: str) -> ElementTree.Element:
        request = f'<Request ID="0" Action="{action}">{body}</Request>'
        texts = [resource.encode(), request.encode()]
        self.link.sendall(b"".join(struct.pack(">BH", 0x50, len(own)) + own for own in texts))
        _, length = struct.unpack(">BH", self.link.recv(3, socket.MSG_WAITALL))
        answer = b""
        while len(answer) < length and (more := self.link.recv(length - len(answer))):
            answer += more
        response = ElementTree.fromstring(answer)
        if response.get("Reason", "RDY") != "RDY":
            raise SystemExit(f"{request} was answered with {response.get('Reason')}")
        return response

    def deploy(self, application: Application) -> None:
        for request in application.requests():
            self.ask(*request)

    def write(self, pin: str, value: str) -> None:
        self.ask(RESOURCE, "WRITE", wire(value, pin))

    def value(self, pin: str) -> str:
        """Without the name of its type. Only a watch gets every value out of FORTE."""
        if pin not in self.watched:
            self.ask(RESOURCE, "CREATE", f'<Watch Source="{pin}" Destination="*"/>')
            self.watched.add(pin)
        block, port = pin.split(".")
        watches = self.ask("", "READ", "<Watches/>")
        found = watches.findall(f".//FB[@name='{block}']/Port[@name='{port}']/Data")
        return found[0].attrib["value"].split("#")[-1]

    def await_true(self, pin: str) -> None:
        end = time.monotonic() + PATIENCE
        while self.value(pin) != "TRUE":
            if time.monotonic() > end:
                raise SystemExit(f"{pin} is still not TRUE after {PATIENCE} s")
            time.sleep(0.001)

    def resident_mib(self) -> float:
        pages = Path(f"/proc/{self.process.pid}/smaps_rollup").read_text().split("Rss:")[1]
        return int(pages.split()[0]) / 1024


def bumpless(binary: Path, *arguments: str) -> list[str]:
    return [str(binary.resolve()), "run", *arguments, "--mgmt", f"127.0.0.1:{PORT}"]


@contextmanager
def running(command: Sequence[str], files: dict[str, str] | None = None) -> Iterator[Runtime]:
    """Runs a command that listens on `PORT`, in a folder with these files."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        for name, text in (files or {}).items():
            Path(folder, name).write_text(text)
        with subprocess.Popen(command, cwd=folder, stdout=log, stderr=log) as process:
            try:
                end = time.monotonic() + PATIENCE
                while (link := socket.socket()).connect_ex(("127.0.0.1", PORT)) != 0:
                    link.close()
                    if process.poll() is not None or time.monotonic() > end:
                        log.seek(0)
                        raise SystemExit(f"{command[0]} does not listen:\n{log.read()}")
                    time.sleep(0.002)
                with link:
                    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
                    link.settimeout(PATIENCE)
                    yield Runtime(process, link)
            except OSError as error:
                time.sleep(0.1)
                log.seek(0)
                status = f"exit status {process.poll()}"
                raise SystemExit(f"{command[0]}: {error} ({status}):\n{log.read()}") from None
            finally:
                process.kill()
