"""Input past each limit is refused, and other clients are served meanwhile."""

from __future__ import annotations

import asyncio
import contextlib
import json
import select
import socket
import struct

import asyncua
import pytest
from asyncua import ua
from conftest import PATIENCE, Device, Start, eventually, leave, patient
from secured import COUNTER, FILES


@pytest.fixture
def device(start: Start) -> Device:
    large = COUNTER.replace("VAR Total", "VAR Table : ARRAY[1..2000] OF LINT; Total")
    return start(FILES | {"counter.st": large})


def connection(device: Device) -> socket.socket:
    return socket.create_connection(("127.0.0.1", int(device.url.rpartition(":")[2])), PATIENCE)


def farewell(own: socket.socket) -> str:
    kind, _, status = struct.unpack_from("<4sII", own.recv(1000))
    assert kind == b"ERRF"
    return str(ua.StatusCode(status).name)


def refusals(device: Device) -> str:
    return str([own for own in json.loads(device.call("History", 100)) if not own["accepted"]])


def test_sessions_past_the_limit_are_refused_until_one_ends(device: Device) -> None:
    async def fill() -> None:
        *others, late = (asyncua.Client(device.url, PATIENCE, 3600) for _ in range(100))
        await asyncio.gather(*(own.connect() for own in others))
        with pytest.raises(ua.uaerrors.BadTooManySessions):
            await late.connect()
        await others.pop().disconnect()
        async with asyncua.Client(device.url, PATIENCE):
            await asyncio.gather(*(own.disconnect() for own in others))

    asyncio.run(fill())


def test_connections_past_the_limit_are_refused(device: Device) -> None:
    with contextlib.ExitStack() as stack:
        connections = [stack.enter_context(connection(device)) for _ in range(128)]
        (refused,), _, _ = select.select(connections, [], [], PATIENCE)
        assert farewell(refused) == "BadTcpServerTooBusy"
        assert "too many connections" in refusals(device)


@pytest.mark.parametrize(
    ("start_of_chunk", "status"),
    [
        (b"HELF\xff\xff\xff\x7f", "BadTcpMessageTooLarge"),
        (b"GET / HTTP/1.1\r\n\r\n", "BadTcpMessageTooLarge"),
        (b"MSGF\x0c\0\0\0\0\0\0\0", "BadTcpSecureChannelUnknown"),
        (b"OPNF\x10\0\0\0\0\0\0\0\xff\xff\xff\x7f", "BadDecodingError"),
    ],
)
def test_a_malformed_chunk_ends_its_connection(
    device: Device, start_of_chunk: bytes, status: str
) -> None:
    with connection(device) as own:
        own.sendall(start_of_chunk)
        assert farewell(own) == status
    assert device.read("Manager.Version") == 1


def test_what_is_too_large_or_too_deep_is_refused(device: Device) -> None:
    with pytest.raises(ua.uaerrors.BadRequestTooLarge):
        device.call("BeginUpload", (128 << 20) + 1)
    for _ in range(2):
        device.call("BeginUpload", 128 << 20)
    with pytest.raises(ua.uaerrors.BadResourceUnavailable):
        device.call("BeginUpload", 1)
    assert refusals(device).count("an upload of") == 2
    assert not device.call("Swap", '{"files": ' + "[" * 100_000, "")[0]

    nested = ua.Variant(1)
    for _ in range(100):
        nested = ua.Variant([nested], ua.VariantType.Variant)
    for value in (nested, ua.Variant("x" * (34 << 20))):
        client = patient(device.url)
        client.connect()
        with pytest.raises((ua.UaError, ConnectionError)) as refusal:
            Device(device.process, device.url, client).call("Apply", value)
        leave(client)
        assert not isinstance(refusal.value, ua.uaerrors.BadInvalidArgument), "it was decoded"
    assert "larger than 32 MiB" in refusals(device)


def test_a_client_that_stops_reading_is_dropped_and_harms_nobody(device: Device) -> None:
    totals = device.subscribe("Main.Count.Total").seen
    table = ua.ReadValueId(device.node("Main.Count.Table").nodeid, ua.AttributeIds.Value)
    request = ua.ReadRequest(Parameters=ua.ReadParameters(NodesToRead=[table] * 10))

    async def stall() -> None:
        client = asyncua.Client(device.url, PATIENCE, 3600)
        await client.connect()
        protocol = client.uaclient.protocol
        assert protocol and protocol.transport
        protocol.transport.pause_reading()
        for _ in range(500):
            protocol._send_request(request, 0)
        await asyncio.sleep(1)
        count = len(totals)
        eventually(lambda: len(totals) > count + 5, "values for the other client")
        eventually(lambda: "read nothing" in refusals(device), "the end of the connection")
        client.disconnect_socket()

    asyncio.run(stall())
    assert totals == sorted(totals)
