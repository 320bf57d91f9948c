"""FORTE's `opc_ua[...]` IDs on the device's own server, seen by an asyncua client."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pytest
from asyncua import ua
from conftest import Change, Device, eventually
from running import bumpless, linked, project, running
from secured import site_in

INT, TEXT = ua.VariantType.Int16, ua.VariantType.String


def own(kind: str, parameters: str, **pins: str) -> tuple[str, dict[str, str]]:
    return linked(kind, f"opc_ua[{parameters}]", **pins)


def find(device: Device, path: str) -> Any:
    return device.client.nodes.objects.get_child([f"1:{name}" for name in path.split("/")])


def write(device: Device, **values: ua.Variant) -> list[str]:
    """One request for variables of the folder Line."""
    nodes = [find(device, f"Line/{name}") for name in values]
    statuses = device.client.write_values(nodes, values.values(), raise_on_partial_error=False)
    return [status.name for status in statuses]


def names(node: Any) -> list[str]:
    return [child.read_browse_name().Name for child in node.get_children()]


VARIABLES = {
    "Out": own(
        "PUBLISH_2",
        "WRITE;/Objects/1:Line/1:Speed,1:s=speed;/Objects/Line/Label",
        SD_1="REAL#1.5",
        SD_2="'Größe'",
    ),
    "In": own("SUBSCRIBE_2", "READ;/Objects/Line/Count,1:i=7;/Objects/Line/Name"),
    "Count": "INT2INT",
    "Name": "STRING2STRING",
}
WIRES = ["In.RD_1 -> Count.IN", "In.RD_2 -> Name.IN"]


def test_variables_go_both_ways_and_no_dropped_write_is_good(tmp_path: Path) -> None:
    """U2"""
    with running(tmp_path, project(VARIABLES, WIRES)) as device:
        device.expect("In.QO", True)
        speed, seen = device.client.get_node("ns=1;s=speed"), []
        assert find(device, "Line/Speed") == speed
        assert names(find(device, "Line")) == ["Speed", "Label", "Count", "Name"]
        assert speed.read_data_type_as_variant_type() == ua.VariantType.Float
        assert speed.read_data_value(False).StatusCode.name == "UncertainInitialValue"

        class Handler:
            def datachange_notification(self, _: Any, value: Any, data: Any) -> None:
                seen.append(value)

        device.client.create_subscription(50, Handler()).subscribe_data_change(speed)
        device.fire("Out.REQ")
        device.expect("Out.STATUS", "OK")
        eventually(lambda: 1.5 in seen, "the subscription")
        assert find(device, "Line/Label").read_value() == "Größe"

        good = write(device, Count=ua.Variant(-3, INT), Name=ua.Variant("Tänk", TEXT))
        device.expect("In.RD_1", -3)
        assert (good, device.get("In.RD_2"), device.count("In.IND")) == (["Good"] * 2, "Tänk", 1)
        for name, value, status in [
            ("Count", ua.Variant("1", TEXT), "BadTypeMismatch"),
            ("Count", ua.Variant(), "BadTypeMismatch"),
            ("Count", ua.Variant(70_000, ua.VariantType.Int32), "BadOutOfRange"),
            ("Name", ua.Variant("x" * 255, TEXT), "BadOutOfRange"),
            ("Label", ua.Variant("x", TEXT), "BadNotWritable"),
        ]:
            assert write(device, **{name: value}) == [status]
        device.apply(Change("Main")._add("STOP", "FB", Name="In", Type=""))
        assert write(device, Count=ua.Variant(4, INT)) == ["BadOutOfService"]
        assert (device.client.get_node("ns=1;i=7").read_value(), device.count("In.IND")) == (-3, 1)
        history = str(device.command("history"))
        assert "ns=1;i=7 := -3" in history and "ns=1;i=7: BadOutOfService" in history


def test_nodes_outlast_a_swap_and_go_with_their_last_block(tmp_path: Path) -> None:
    with running(tmp_path, project(VARIABLES, WIRES)) as device:
        device.expect("In.QO", True)
        write(device, Name=ua.Variant("kept", TEXT))
        device.swap(
            project({**VARIABLES, "Set": own("PUBLISH_1", "WRITE;,1:i=7", SD_1="INT#9")}, WIRES)
        )
        device.fire("Set.INIT")
        device.fire("Set.REQ")
        device.expect("In.RD_1", 9)
        assert device.get("In.RD_2") == "kept"
        for block, left in [("Out", ["Count", "Name"]), ("In", ["Count"])]:
            device.fire(f"{block}.INIT", QI="FALSE")
            eventually(lambda: names(find(device, "Line")) == left, f"{left}")  # noqa: B023
        assert write(device, Count=ua.Variant(4, INT)) == ["BadNotWritable"]
        device.fire("Set.INIT", QI="FALSE")
        eventually(lambda: "Line" not in names(device.client.nodes.objects), "the folder to go")


def test_a_server_block_is_a_method_that_outlasts_a_late_response(
    tmp_path: Path,
) -> None:
    blocks = {
        "S": own("SERVER_1_2", "CREATE_METHOD;/Objects/Line/Add,1:i=5"),
        "A": "INT2INT",
        "B": "INT2INT",
        "Sum": "F_ADD",
        "Gate": ("E_PERMIT", {"PERMIT": "TRUE"}),
    }
    wires = ["S.IND -> A.REQ", "A.CNF -> B.REQ", "B.CNF -> Sum.REQ", "Sum.CNF -> Gate.EI"]
    wires += ["Gate.EO -> S.RSP", "S.RD_1 -> A.IN", "S.RD_2 -> B.IN", "Sum.OUT -> S.SD_1"]
    wires += ["A.OUT -> Sum.IN1", "B.OUT -> Sum.IN2"]
    with running(tmp_path, project(blocks, wires)) as device:
        device.expect("S.QO", True)
        line = find(device, "Line")
        inputs = find(device, "Line/Add").get_child("0:InputArguments").read_value()
        assert [(it.Name, it.DataType.Identifier) for it in inputs] == [("RD_1", 4), ("RD_2", 4)]
        assert line.call_method("1:Add", 2, 3) == 5
        with pytest.raises(ua.UaStatusCodeError, match="BadArgumentsMissing"):
            line.call_method("1:Add", 2)
        with pytest.raises(ua.UaStatusCodeError, match="BadInvalidArgument"):
            line.call_method("1:Add", 2, "3")
        device.apply(Change("Main").write("Gate.PERMIT", "FALSE"))
        with pytest.raises(ua.UaStatusCodeError, match="BadTimeout"):
            line.call_method("1:Add", 100, 100)
        device.fire("Gate.EI", PERMIT="TRUE")
        assert line.call_method("1:Add", 4, 5) == 9


def test_objects_and_variables_are_created_and_deleted(tmp_path: Path) -> None:
    blocks = {
        "Cell": own("PUBLISH_0", "CREATE_OBJECT;,0:i=58;/Objects/Line"),
        "Make": own("PUBLISH_0", "CREATE_VARIABLE;,0:i=63;,0:i=4;/Objects/Line/Free"),
        "Drop": own("PUBLISH_0", "DELETE_VARIABLE;/Objects/Line/Free"),
        "Clear": own("PUBLISH_0", "DELETE_OBJECT;/Objects/Line"),
    }
    with running(tmp_path, project(blocks)) as device:

        def request(block: str) -> Any:
            before = device.count(f"{block}.CNF")
            device.fire(f"{block}.REQ")
            eventually(lambda: device.count(f"{block}.CNF") > before, "the confirmation")
            return device.get(f"{block}.QO")

        assert list(map(request, ["Cell", "Cell", "Make", "Clear"])) == [True, False, True, False]
        assert write(device, Free=ua.Variant(8, INT)) == ["Good"]
        assert find(device, "Line/Free").read_value() == 8
        assert list(map(request, ["Drop", "Drop", "Clear"])) == [True, False, True]
        assert "Line" not in names(device.client.nodes.objects)


def test_an_id_that_cannot_work_is_refused_with_its_reason(tmp_path: Path) -> None:
    cases = {
        "is a Float, and the pin a Int16": "WRITE;,1:s=speed",
        "does not exist yet": "WRITE;,1:s=absent",
        "/Objects/Line/Speed is no object": "WRITE;/Objects/Line/Speed/Below",
        "are not of one node": "WRITE;/Objects/Other,1:s=speed",
        "a free one of namespace 1": "WRITE;/Objects/Other,2:s=Manager",
        "a path must be /Objects": "WRITE;/Objects/IEC61499Mgmt/Other",
        "needs a SUBSCRIBE_n": "READ;/Objects/Other",
    }
    blocks = {f"B{at}": own("PUBLISH_1", it, SD_1="INT#1") for at, it in enumerate(cases.values())}
    blocks["Second"] = own("SUBSCRIBE_1", "READ;,1:i=7")
    blocks["Struct"] = own("PUBLISH_1", "WRITE;/Objects/Other", SD_1="Axis#Left")
    (tmp_path / "axis.st").write_text("TYPE Axis : (Left, Right); END_TYPE")
    text = project({**VARIABLES, **blocks}, [*WIRES, "Second.RD_1 -> Sink.IN"])
    text = text.replace('"Count":', '"Sink": "INT2INT", "Count":')
    with running(tmp_path, text) as device:
        for block in blocks:
            device.expect(f"{block}.STATUS", "INVALID_ID")
        for reason in [*cases, "read by another pin", "cannot carry a Axis"]:
            assert reason in device.log()
        assert "Other" not in names(device.client.nodes.objects)
    assert "start it with --opcua" in bumpless(tmp_path, "run", ".", "--for", "2s")


def test_writes_and_calls_take_an_operator(tmp_path: Path) -> None:
    blocks = {**VARIABLES, "S": own("SERVER_0", "CREATE_METHOD;/Objects/Line/Go")}
    with site_in(tmp_path) as site:
        files = {"project.ron": project(blocks, [*WIRES, "S.IND -> S.RSP"])}
        site.start(roles=["viewer", "operator"], files=files)
        viewer, operator = site.log_in("viewer"), site.log_in("operator")
        eventually(lambda: viewer.read("Main.S.QO"), "the blocks")
        assert write(viewer, Count=ua.Variant(1, INT)) == ["BadUserAccessDenied"]
        with pytest.raises(ua.UaStatusCodeError, match="BadUserAccessDenied"):
            find(viewer, "Line").call_method("1:Go")
        assert write(operator, Count=ua.Variant(2, INT)) == ["Good"]
        find(operator, "Line").call_method("1:Go")
        assert [viewer.read(f"Main.{pin}") for pin in ("In.IND", "S.IND")] == [1, 1]
        for user, accepted, actions in [
            ("viewer", False, ["write", "access"]),
            ("operator", True, ["login", "write", "call"]),
        ]:
            assert [it["action"] for it in site.audit(user=user, accepted=accepted)] == actions
