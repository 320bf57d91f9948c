"""The address space, as asyncua sees it."""

from __future__ import annotations

import json
import re
from datetime import UTC, datetime
from typing import Any

import pytest
from asyncua import ua
from conftest import Change, Device, Start, eventually

# A variable's type and initial value, and the OPC UA type and value that they must show as.
VALUES: list[tuple[str, str, str, object]] = [
    ("BOOL", "TRUE", "Boolean", True),
    ("SINT", "-128", "SByte", -128),
    ("INT", "-300", "Int16", -300),
    ("DINT", "-70000", "Int32", -70000),
    ("LINT", "-5000000000", "Int64", -5_000_000_000),
    ("USINT", "255", "Byte", 255),
    ("UINT", "65535", "UInt16", 65535),
    ("UDINT", "4000000000", "UInt32", 4_000_000_000),
    ("ULINT", "18446744073709551615", "UInt64", 2**64 - 1),
    ("WORD", "16#ABCD", "UInt16", 0xABCD),
    ("REAL", "1.5", "Float", 1.5),
    ("LREAL", "0.1", "Double", 0.1),
    ("TIME", "T#1s500us", "Duration", 1000.5),
    ("TOD", "TOD#00:01:00", "Duration", 60_000.0),
    ("DT", "DT#2024-02-29-12:30:00", "DateTime", datetime(2024, 2, 29, 12, 30, tzinfo=UTC)),
    ("STRING", "'Füll <&>'", "String", "Füll <&>"),
    ("WSTRING", '"€ 😀"', "String", "€ 😀"),
    ("ARRAY[1..3] OF INT", "[1, 2, 3]", "Int16", [1, 2, 3]),
    ("ARRAY[0..1, 0..2] OF BYTE", "[1, 2, 3, 4, 5, 6]", "Byte", [[1, 2, 3], [4, 5, 6]]),
]

VARIABLES = "\n".join(f"V{n} : {row[0]} := {row[1]};" for n, row in enumerate(VALUES))
TYPES = f"""
TYPE Phase : (Fill, Drain); END_TYPE
TYPE Point : STRUCT x : INT := 4; y : REAL := 0.5; END_STRUCT; END_TYPE
TYPE Order : STRUCT
    name : STRING := 'Füll'; step : Phase := Phase#Drain; goal : Point; sizes : ARRAY[1..2] OF INT;
END_STRUCT; END_TYPE
FUNCTION_BLOCK Shelf
EVENT_INPUT REQ; END_EVENT
EVENT_OUTPUT CNF; END_EVENT
VAR {VARIABLES} Spot : Point; Route : ARRAY[1..2] OF Point; Job : Order; Step : Phase; END_VAR
ALGORITHM REQ Spot.x := Spot.x + 1; END_ALGORITHM
END_FUNCTION_BLOCK
"""

PROJECT = """Project(format: 1, containers: {"Control": (
    blocks: {"All": ("Shelf", {}), "Count": ("E_CTU", {"PV": "5"})},
    connections: [],
)})
"""


@pytest.fixture
def device(start: Start) -> Device:
    return start({"project.ron": PROJECT, "shelf.st": TYPES})


def names(node: Any) -> list[str]:
    return [reference.BrowseName.Name for reference in node.get_children_descriptions()]


def test_variables_have_their_natural_types(device: Device) -> None:
    for number, (iec_type, _, opcua_type, value) in enumerate(VALUES):
        node = device.node(f"Control.All.V{number}")
        found = node.read_attribute(ua.AttributeIds.DataType).Value.Value.Identifier
        assert (found, node.read_value()) == (getattr(ua.ObjectIds, opcua_type), value), iec_type


def test_members_and_elements_are_nodes(device: Device) -> None:
    assert names(device.node("Control.All.Route")) == ["[1]", "[2]"]
    assert names(device.node("Control.All.Route[2]")) == ["x", "y"]
    assert device.read("Control.All.Route[2].y") == 0.5
    for path in ["Control.All.Route[3]", "Control.All.Spot.z", "Control.None.Q", "Control.", "."]:
        with pytest.raises(ua.uaerrors.BadNodeIdUnknown):
            device.read(path)


def test_browsing_leads_from_the_root_to_a_variable_and_back(device: Device) -> None:
    assert {"Manager", "Control"} <= set(names(device.client.nodes.objects))
    assert {"PV", "Q", "CV"} <= set(names(device.node("Control.Count")))
    steps = [f"{device.namespace}:{name}" for name in ("Control", "Count", "PV")]
    node = device.client.nodes.root.get_child(["0:Objects", *steps])
    assert node.read_value() == 5
    assert node.get_parent().get_parent().get_parent() == device.client.nodes.objects
    outputs = device.node("Manager.Apply").get_child("0:OutputArguments").read_value()
    assert [argument.Name for argument in outputs] == ["accepted", "report"]


def test_a_long_list_of_blocks_is_browsed_in_pages(device: Device) -> None:
    change = Change()
    for number in range(2500):
        change.create(f"Many.B{number}", "E_SR")
    device.apply(change)
    assert names(device.node("Control.Many")) == [f"B{number}" for number in range(2500)]
    assert "Control.Many.B2499.Q" in device.read("Manager.Variables")


def test_every_type_is_written_as_it_is_read(start: Start) -> None:
    paths = [f"Control.All.V{number}" for number in range(len(VALUES))]
    zeroed = TYPES.replace(VARIABLES, re.sub(r" := .*;", ";", VARIABLES))
    # Half of them go the operator's way, and the others through a transaction.
    marked = PROJECT.replace("containers:", f"writable: {json.dumps(paths[::2])}, containers:")
    device = start({"project.ron": marked, "shelf.st": zeroed})
    for path, (iec_type, _, opcua_type, value) in zip(paths, VALUES, strict=True):
        assert device.read(path) != value
        built_in = ua.VariantType[opcua_type.replace("Duration", "Double")]
        device.node(path).write_value(ua.Variant(value, built_in))
        assert device.read(path) == value, iec_type


def test_structs_and_enums_have_types_of_their_own(device: Device) -> None:
    types = device.client.load_data_type_definitions(overwrite_existing=True)
    job = device.read("Control.All.Job")
    assert (job.name, job.step.name, job.goal.y, job.sizes) == ("Füll", "Drain", 0.5, [0, 0])
    job.step, job.goal.x, job.sizes = types["Phase"].Fill, -7, [8, 9]
    device.node("Control.All.Job").write_value(job)
    assert device.call("Read", ["Control.All.Job"]) == [
        "(name:='Füll',step:=Phase#Fill,goal:=(x:=-7,y:=0.5),sizes:=[8,9])"
    ]
    assert [point.x for point in device.read("Control.All.Route")] == [4, 4]
    step = device.node("Control.All.Step")
    values = device.client.get_node(step.read_data_type()).get_child("0:EnumValues").read_value()
    assert [(own.Value, own.DisplayName.Text) for own in values] == [(0, "Fill"), (1, "Drain")]
    with pytest.raises(ua.uaerrors.BadOutOfRange):
        step.write_value(ua.Variant(2, ua.VariantType.Int32))
    with pytest.raises(ua.uaerrors.BadTypeMismatch):
        device.node("Control.All.Spot").write_value(job)


def test_a_value_has_timestamps_and_is_uncertain_while_stopped(device: Device) -> None:
    before = datetime.now(UTC)
    read = device.node("Control.Count.PV").read_data_value()
    assert before <= read.SourceTimestamp <= datetime.now(UTC) and read.StatusCode.is_good()
    seen = device.subscribe("Control.Count.PV").seen
    eventually(lambda: seen == [5], "the first value")
    assert device.call("Stop", "Control")[0]
    eventually(lambda: seen[-1] == "UncertainLastUsableValue", "the new quality")
    assert device.read("Manager.Containers.Control.State") == "stopped"
    assert device.call("Start", "Control")[0]
    eventually(lambda: seen[-1] == 5, "the old quality")


def test_a_forced_variable_says_so(device: Device) -> None:
    device.apply(Change().write("Count.PV", "9", force="true"))
    read = device.node("Control.Count.PV").read_data_value()
    assert (read.Value.Value, read.StatusCode.name) == (9, "GoodLocalOverride")


def test_a_subscription_follows_its_variable_through_swaps(device: Device) -> None:
    seen = device.subscribe("Control.Count.PV").seen
    expected: list[object] = [5]
    eventually(lambda: seen == expected, "the first value")
    for change, news in [
        (Change().create("Other", "E_SR").write("Count.PV", "6"), 6),
        (Change().delete("Count"), "BadNodeIdUnknown"),
        (Change().create("Count", "E_CTUD_UDINT").write("Count.PV", "70000"), 70000),
    ]:
        device.apply(change)
        expected.append(news)
        eventually(lambda: seen == expected, str(news))


def test_bad_calls_are_refused(device: Device) -> None:
    errors = ua.uaerrors
    calls: list[tuple[str, list[object], type[Exception]]] = [
        ("Apply", [], errors.BadArgumentsMissing),
        ("Apply", [5], errors.BadInvalidArgument),
        ("Rollback", ["now"], errors.BadTooManyArguments),
        ("Status", [], errors.BadMethodInvalid),
    ]
    for method, inputs, error in calls:
        with pytest.raises(error):
            device.call(method, *inputs)
    assert not device.transact("Apply", Change())["accepted"]
