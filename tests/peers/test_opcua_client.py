"""Our OPC UA client against an asyncua server."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterator
from ipaddress import ip_address
from pathlib import Path
from typing import Any

import pytest
from asyncua import ua
from asyncua.crypto import cert_gen
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.user_managers import UserManager
from asyncua.sync import Server
from conftest import eventually
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID
from running import bound, free_port, linked, project, running, stop

URI = "urn:example:plant"
VALUES = {
    "Level": ua.Variant(1.5, ua.VariantType.Double),
    "Count": ua.Variant(5, ua.VariantType.Int32),
    "Name": ua.Variant("Tänk", ua.VariantType.String),
    "Speed": ua.Variant(0, ua.VariantType.Int16),
    "Label": ua.Variant("", ua.VariantType.String),
}


class Accounts(UserManager):
    def get_user(
        self,
        iserver: Any,
        username: str | None = None,
        password: str | None = None,
        certificate: Any = None,
    ) -> User | None:
        return User(role=UserRole.User) if (username, password) == ("plc", "sésame") else None


@contextlib.contextmanager
def plant(port: int, keys: Path | None = None, **changed: Any) -> Iterator[dict[str, Any]]:
    """The server's variables, by name. With keys, it takes only encrypted sessions with a login."""
    server = Server()
    try:
        server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
        server.set_security_policy(
            [
                ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt
                if keys
                else ua.SecurityPolicyType.NoSecurity
            ]
        )
        if keys:
            server.tloop.post(server.aio_obj.set_application_uri(URI + ":server"))
            server.tloop.post(server.aio_obj.load_certificate(str(keys / "cert.der")))
            server.tloop.post(server.aio_obj.load_private_key(str(keys / "key.pem")))
            server.aio_obj.iserver.set_user_manager(Accounts())
        index = server.register_namespace(URI)
        tank = server.nodes.objects.add_object(index, "Tank")
        nodes = {}
        for name, value in VALUES.items():
            initial = ua.Variant(changed.get(name, value.Value), value.VariantType)
            nodes[name] = tank.add_variable(f"ns={index};s={name}", f"{index}:{name}", initial)
            nodes[name].set_writable()

        def twice(_: Any, number: ua.Variant) -> list[ua.Variant]:
            return [ua.Variant(2 * number.Value, ua.VariantType.Int32)]

        tank.add_method(index, "Twice", twice, [ua.VariantType.Int32], [ua.VariantType.Int32])
        server.start()
        yield nodes
    finally:
        server.stop()


def driver(port: int, more: str = "", **settings: str) -> str:
    listed = json.dumps(
        {
            "endpoint": f"opc.tcp://127.0.0.1:{port}",
            "poll": "T#50ms",
            "timeout": "T#10s",
            **settings,
        }
    )
    return f"""io: {{"Plant": (driver: "opcua", settings: {listed},
        inputs: {{"Level": (type: "LREAL", address: "nsu={URI};s=Level", on_loss: "-1.0"),
            "Count": (type: "DINT", address: "/Objects/2:Tank/2:Count"), {more}}},
        outputs: {{"Speed": (type: "INT", address: "ns=2;s=Speed", safe: "-3")}})}},"""


POINTS = {
    "Level": bound("I_LREAL", "Level"),
    "Count": bound("I_DINT", "Count"),
    "Speed": bound("Q_INT", "Speed"),
}


@pytest.mark.parametrize("read", ["subscribe", "poll"])
def test_points_follow_a_server_that_comes_late_and_restarts(tmp_path: Path, read: str) -> None:
    """U1"""
    port = free_port()
    odd = """"Text": (type: "DINT", address: "ns=2;s=Name"),
        "Absent": (type: "DINT", address: "ns=2;s=Absent")"""
    blocks = {**POINTS, "Text": bound("I_DINT", "Text"), "Absent": bound("I_DINT", "Absent")}
    with running(
        tmp_path, project(blocks, rest=driver(port, odd, security="None", read=read))
    ) as device:
        device.expect("Level.IN", -1.0)
        with plant(port) as nodes:
            device.expect("Level.IN", 1.5)
            nodes["Count"].write_value(ua.Variant(6, ua.VariantType.Int32))
            device.expect("Count.IN", 6)
            device.fire("Speed.REQ", OUT="40")
            eventually(lambda: nodes["Speed"].read_value() == 40, "the output")
            assert [device.get(f"{name}.STATUS") for name in ("Text", "Absent")] == [
                "BAD_QUALITY"
            ] * 2
            assert "ns=2;s=Name: BadTypeMismatch" in device.status()["io"][0]["detail"]
        device.expect("Count.STATUS", "BAD_QUALITY")
        device.expect("Level.IN", -1.0)
        assert device.get("Count.IN") == 6
        with plant(port, Level=2.5) as nodes:
            device.expect("Level.IN", 2.5)
            eventually(lambda: nodes["Speed"].read_value() == 40, "the output to be restored")
            nodes["Level"].write_value(3.5)
            device.expect("Level.IN", 3.5)
            stop(device)
            assert nodes["Speed"].read_value() == -3


def test_fortes_ids_read_write_call_and_subscribe_through_a_restart(tmp_path: Path) -> None:
    """U1, U2"""
    port = free_port()

    def remote(kind: str, action: str, pairs: str, **parameters: str) -> tuple[str, dict[str, str]]:
        return linked(
            kind, f"opc_ua[{action};opc.tcp://127.0.0.1:{port}?timeout=10s#;{pairs}]", **parameters
        )

    blocks = {
        "Read": remote("CLIENT_0_2", "READ", "/Objects/2:Tank/2:Name;,2:s=Level"),
        "Write": remote(
            "CLIENT_2_0", "WRITE", ",2:s=Label;,2:s=Speed", SD_1="'Größe'", SD_2="INT#-9"
        ),
        "Wrong": remote("CLIENT_1_0", "WRITE", ",2:s=Count", SD_1="'text'"),
        "Call": remote("CLIENT_1_1", "CALL_METHOD", "/Objects/2:Tank/2:Twice", SD_1="DINT#21"),
        "Follow": remote("SUBSCRIBE_1", "SUBSCRIBE", "/Objects/2:Tank/2:Count,2:s=Count"),
        "Misused": remote("PUBLISH_1", "WRITE", ",2:s=Count", SD_1="DINT#1"),
        "Text": "STRING2STRING",
        "Real": "LREAL2LREAL",
        "A": "DINT2DINT",
        "B": "DINT2DINT",
    }
    wires = [
        "Read.RD_1 -> Text.IN",
        "Read.RD_2 -> Real.IN",
        "Call.RD_1 -> A.IN",
        "Follow.RD_1 -> B.IN",
    ]
    with running(tmp_path, project(blocks, wires)) as device:
        device.expect("Misused.STATUS", "INVALID_ID")
        for count in (5, 8):
            device.expect("Follow.STATUS", "RECV_FAILED")
            device.fire("Write.REQ")
            device.expect("Write.STATUS", "SEND_FAILED")
            with plant(port, Count=count, Level=count / 2) as nodes:
                device.expect("Follow.RD_1", count)
                assert nodes["Speed"].read_value() == 0, "a write that failed is not repeated"
                for name in ("Read", "Write", "Wrong"):
                    device.fire(f"{name}.REQ")
                device.fire("Call.REQ", SD_1=f"DINT#{count}")
                device.expect("Read.RD_2", count / 2)
                device.expect("Call.RD_1", 2 * count)
                device.expect("Write.STATUS", "OK")
                device.expect("Wrong.STATUS", "SEND_FAILED")
                assert device.get("Read.RD_1") == "Tänk"
                assert [nodes[name].read_value() for name in ("Label", "Speed", "Count")] == [
                    "Größe",
                    -9,
                    count,
                ]


def test_an_encrypted_session_needs_trust_and_the_right_password(tmp_path: Path) -> None:
    key = cert_gen.generate_private_key()
    names = [
        x509.UniformResourceIdentifier(URI + ":server"),
        x509.IPAddress(ip_address("127.0.0.1")),
    ]
    certificate = cert_gen.generate_self_signed_app_certificate(
        key, "Plant", {}, names, [ExtendedKeyUsageOID.SERVER_AUTH], days=2
    )
    (tmp_path / "key.pem").write_bytes(cert_gen.dump_private_key_as_pem(key))
    (tmp_path / "cert.der").write_bytes(certificate.public_bytes(Encoding.DER))
    port, store = free_port(), tmp_path / ".bumpless/opcua-client"
    with (
        plant(port, tmp_path) as nodes,
        running(tmp_path, project(POINTS, rest=driver(port, user="plc"))) as device,
    ):

        def await_trouble(text: str) -> None:
            eventually(lambda: text in device.status()["io"][0]["detail"], text)
            assert not device.get("Level.QO")

        await_trouble("cannot read the password")
        password = store / f"passwords/plc@127.0.0.1:{port}"
        password.touch(0o600)
        password.write_text("guess\n")
        await_trouble("move it to")
        (rejected,) = (store / "rejected").iterdir()
        rejected.rename(store / "trusted" / rejected.name)
        await_trouble("BadUserAccessDenied")
        password.write_bytes("\ufeffsésame\r\n".encode())
        device.expect("Level.IN", 1.5)
        eventually(lambda: nodes["Speed"].read_value() == -3, "the output")
        assert (
            "sésame" not in device.log()
            and (store / "private/private.pem").stat().st_mode & 0o077 == 0
        )
