"""Writes, events, figures, uploads and 4diac IDE's calls."""

from __future__ import annotations

import json
import signal
import time
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

import pytest
from asyncua import ua
from conftest import ROOT, Change, Device, Start, Watcher, eventually
from secured import FILES, UPGRADED, bundle

# It runs flat out, and spends nearly all of its time between its two looks at the variable.
CHECKER = """FUNCTION_BLOCK Checker
EVENT_INPUT REQ; END_EVENT EVENT_OUTPUT CNF; END_EVENT
VAR Row : ARRAY[0..4095] OF DINT; First : DINT; Torn : DINT; i : INT; END_VAR
ALGORITHM REQ
    First := Row[0];
    FOR i := 0 TO 4095 DO IF Row[i] <> First THEN Torn := Torn + 1; END_IF; END_FOR;
END_ALGORITHM END_FUNCTION_BLOCK"""

BUSY = """Project(format: 1, writable: ["Main.Check.Row"], containers: {"Main": (
    blocks: {"Check": "Checker", "Gate": ("E_PERMIT", {"PERMIT": "TRUE"})},
    connections: ["START.COLD -> Check.REQ", "Check.CNF -> Gate.EI", "Gate.EO -> Check.REQ"],
)})"""


@pytest.fixture
def device(start: Start) -> Device:
    return start(FILES)


def dint(value: int | list[int]) -> ua.Variant:
    return ua.Variant(value, ua.VariantType.Int32)


def test_a_write_takes_effect_whole_and_between_executions(start: Start) -> None:
    device = start({"project.ron": BUSY, "checker.st": CHECKER})
    for value in range(1, 21):
        device.node("Main.Check.Row").write_value(dint([value] * 4096))
    eventually(lambda: device.read("Main.Check.First") == 20, "the last write to be used")
    assert device.read("Main.Check.Torn") == 0
    device.node("Main.Check.Row[7]").write_value(dint(0))
    eventually(lambda: device.read("Main.Check.Torn") > 0, "a row that does differ to be noticed")


@pytest.mark.parametrize("pin", ["Main.Count.Step", "Main.Count.Limit"])
def test_a_force_wins_over_a_write_until_it_is_released(device: Device, pin: str) -> None:
    assert device.call("Force", pin, "0")[0]
    with pytest.raises(ua.uaerrors.BadRequestNotAllowed):
        device.node(pin).write_value(dint(5))
    assert device.read(pin) == 0
    assert device.call("ClearForce", pin)[0]
    device.node(pin).write_value(dint(5))
    runs = device.read("Main.Count.REQ")
    eventually(lambda: device.read("Main.Count.REQ") > runs + 1, "the block to sample its inputs")
    assert device.read(pin) == 5


def test_a_value_of_another_type_is_refused_and_changes_nothing(device: Device) -> None:
    values = [ua.Variant(own) for own in ("7", "", None, True, 7.0, 7, b"\7\0\0\0")]
    for pin, kept in [("Main.Count.Step", 1), ("Main.Count.Limit", 0)]:
        for value in [*values, dint([7]), dint([])]:
            with pytest.raises(ua.uaerrors.BadTypeMismatch):
                device.node(pin).write_value(ua.DataValue(value))
        assert device.read(pin) == kept


@pytest.mark.parametrize("interval", [-1, 0, 120, 700])
def test_the_last_value_is_reported_whatever_the_sampling(device: Device, interval: int) -> None:
    watcher, pin = Watcher(device.client), device.node("Main.Count.Step")
    watcher.subscription.subscribe_data_change(pin, sampling_interval=interval)

    def ends_with(value: int) -> bool:
        return watcher.seen[-1:] == [value]

    for values in ([2], [3, 4, 5], [6]):
        began = datetime.now(UTC) - timedelta(milliseconds=50)
        for value in values:
            pin.write_value(dint(value))
        eventually(partial(ends_with, values[-1]), "the last value")
        sample = watcher.samples[-1]
        if interval >= 0:
            assert sample.SourceTimestamp <= sample.ServerTimestamp
        assert began <= sample.ServerTimestamp <= datetime.now(UTC)


def test_changes_are_announced(device: Device) -> None:
    changes = device.events("ns=2;s=ObjectType:ChangeEventType")
    model = device.events(f"i={ua.ObjectIds.GeneralModelChangeEventType}")
    counter = UPGRADED["counter.st"].replace("VAR Total", "VAR Extra : INT; Total")
    assert device.call("Swap", bundle(FILES | {"counter.st": counter}), "")[0]
    eventually(lambda: changes and model, "both events")
    assert (changes[0].Action, changes[0].Accepted, changes[0].Version) == ("swap", True, 2)
    device.apply(Change("Main").disconnect("Clock.EO", "Count.REQ").delete("Count"))
    eventually(lambda: len(model) == 2, "the second change")
    found = [(own.Affected.Identifier, own.Verb) for event in model for own in event.Changes]
    verbs = ua.ModelChangeStructureVerbMask
    assert found == [("Main.Count.Extra", verbs.NodeAdded), ("Main.Count", verbs.NodeDeleted)]


def test_faults_and_misses_are_announced_and_counted(device: Device) -> None:
    faults, misses = (
        device.events(f"ns=2;s=ObjectType:{own}EventType") for own in ("Fault", "Miss")
    )
    device.process.send_signal(signal.SIGSTOP)
    time.sleep(0.1)
    device.process.send_signal(signal.SIGCONT)
    eventually(lambda: sum(own.MissedCycles for own in misses) >= 5, "the cycles that were missed")
    counter = FILES["counter.st"].replace("Total + Step", "Total / Limit")
    assert device.call("Swap", bundle(FILES | {"counter.st": counter}), "")[0]
    eventually(lambda: faults, "the fault")
    assert (faults[0].SourceName, faults[0].Faults) == ("Main", 1)
    assert "Main.Count" in faults[0].Message.Text

    def figure(name: str) -> Any:
        return device.read(f"Manager.Containers.Main.{name}")

    assert (figure("State"), figure("Faults"), device.read("Manager.Version")) == ("stopped", 1, 2)
    assert figure("MissedCycles") >= 5 and figure("Latency.Max") >= 50
    assert 0 < figure("Execution.Median") <= figure("Execution.P99") <= figure("Execution.Max")


def test_the_mode_and_the_scenario_are_nodes(start: Start) -> None:
    folder = ROOT / "configs/conveyor"
    files = {own.name: own.read_text() for own in [*folder.glob("*.ron"), *folder.glob("types/*")]}
    agent = 'agent: (architectures: {"Night": (when: "FALSE", add: {"Line.Lamp": "E_SR"})}),'
    files["project.ron"] = files["project.ron"].replace("containers:", agent + " containers:")
    device = start(files)
    seen = device.subscribe("Manager.Mode.Active").seen
    eventually(lambda: seen == ["Base"], "the first mode")
    assert device.call("SelectMode", "Night")[0]
    eventually(lambda: seen == ["Base", "Night"], "the other mode")
    assert device.read("Manager.Mode.Manual")
    scenario = device.node("Line.Router").get_child("2:!Active")
    known = device.client.get_node(scenario.read_data_type()).get_child("0:EnumValues").read_value()
    (name,) = [own.DisplayName.Text for own in known if own.Value == scenario.read_value()]
    assert device.call("Read", ["Line.Router.!Active"])[0].endswith(name)


def test_a_project_larger_than_a_message_is_uploaded_in_pieces(device: Device) -> None:
    data, piece = bundle(UPGRADED).encode().ljust(33 << 20), 4 << 20
    upload = device.call("BeginUpload", len(data))
    with pytest.raises(ua.uaerrors.BadOutOfRange):
        device.call("Upload", upload, 1, b" ")
    for offset in [0, *range(0, len(data), piece)]:
        with pytest.raises(ua.uaerrors.BadInvalidState):
            device.call("SwapUpload", upload, "")
        device.call("Upload", upload, offset, data[offset : offset + piece])
    device.call("SwapUpload", upload, "")
    eventually(lambda: device.call("Outcome", upload)[0], "the swap")
    assert json.loads(device.call("Outcome", upload)[2])["version"] == 2
    device.call("EndUpload", upload)
    with pytest.raises(ua.uaerrors.BadNotFound):
        device.call("Outcome", upload)


def test_4diac_ide_deploys_with_one_request_and_watches(device: Device) -> None:
    def local(name: str) -> ua.NodeId:
        return ua.NodeId.from_string(f"ns=1;s={name}")

    def request(owner: ua.NodeId, name: str, *inputs: str) -> ua.CallMethodRequest:
        return ua.CallMethodRequest(owner, local(name), [ua.Variant(own) for own in inputs])

    def call(*requests: ua.CallMethodRequest) -> Any:
        return device.client.tloop.post(device.client.aio_obj.uaclient.call(list(requests)))

    def output(name: str, *inputs: str) -> Any:
        return call(request(top, name, *inputs))[0].OutputArguments[0].Value

    top = local("IEC61499Mgmt")
    assert output("queryResources") == '<FB name="Main" type="EMB_RES"/>'
    resource = output("createResource", "RES", "EMB_RES")
    results = call(
        request(resource, "createFB", "App.Up", "E_CTU"),
        request(resource, "createFB", "App.Other", "NO_SUCH_TYPE"),
        request(resource, "writeFB", "App.Up.PV", "1"),
        request(resource, "writeFB", "App.Up.PV", "one"),
        request(resource, "createConnection", "START.COLD", "App.Up.CU"),
        request(resource, "createConnection", "START.COLD", "App.None.CU"),
        request(top, "startResource", "RES"),
        request(top, "startResource", "RES"),
    )
    assert [own.StatusCode.name for own in results[::2]] == ["Good"] * 4
    assert [own.StatusCode.name for own in results[1::2]] == [
        "BadDataTypeIdUnknown",
        "BadInvalidArgument",
        "BadNotFound",
        "BadInvalidState",
    ]
    assert device.client.get_node(top).get_child("1:RES").nodeid == resource
    call(request(resource, "addWatch", "App.Up.Q"))
    eventually(lambda: 'value="TRUE"' in output("readWatches"), "the watched value")
    assert output("readWatches").startswith('<Resource name="RES">')
