"""Every method, write and route, with every role and with none."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any

import pytest
from asyncua import ua
from asyncua.sync import Client
from conftest import PATIENCE, ROOT, Change, Device, leave, patient
from secured import FILES, ROLES, UPGRADED, Site, basic, bundle, site_in

MANAGER, DEVICE, RESOURCE = "ns=2;s=Manager", "ns=1;s=IEC61499Mgmt", "ns=1;s=IEC61499Mgmt.Extra"
VIEWER, OPERATOR, ENGINEER = ROLES
SMALL = bundle(FILES).encode()
ADDITION = Change("Main").create("Added", "E_SR").text
UPLOAD = ua.Variant(1, ua.VariantType.UInt32)

# The object, the method, the least role and the inputs. In this order, all calls work.
CALLS: list[tuple[str, str, str, list[Any]]] = [
    (MANAGER, "Read", VIEWER, [["Main.Count.Total"]]),
    (MANAGER, "QueryBlocks", VIEWER, ["Main"]),
    (MANAGER, "QueryConnections", VIEWER, ["Main"]),
    (MANAGER, "QueryTypes", VIEWER, []),
    (MANAGER, "History", OPERATOR, [5]),
    (MANAGER, "SelectMode", OPERATOR, [""]),
    (MANAGER, "Trigger", OPERATOR, ["Main.Count.CLEAR"]),
    (MANAGER, "Trigger", ENGINEER, ["Main.Count.REQ"]),
    (MANAGER, "Verify", ENGINEER, [ADDITION]),
    (MANAGER, "Apply", ENGINEER, [ADDITION]),
    (MANAGER, "Rollback", ENGINEER, []),
    (MANAGER, "Plan", ENGINEER, [bundle(UPGRADED)]),
    (MANAGER, "Swap", ENGINEER, [bundle(UPGRADED), ""]),
    (MANAGER, "Edit", ENGINEER, ["Main.Count", ""]),
    (MANAGER, "Cancel", ENGINEER, []),
    (MANAGER, "Create", ENGINEER, ["Main.Latch", "E_SR"]),
    (MANAGER, "Connect", ENGINEER, ["Main.Clock.EO", "Main.Latch.S"]),
    (MANAGER, "Disconnect", ENGINEER, ["Main.Clock.EO", "Main.Latch.S"]),
    (MANAGER, "Stop", ENGINEER, ["Main.Latch"]),
    (MANAGER, "Start", ENGINEER, ["Main.Latch"]),
    (MANAGER, "Kill", ENGINEER, ["Main.Latch"]),
    (MANAGER, "Reset", ENGINEER, ["Main.Latch"]),
    (MANAGER, "Delete", ENGINEER, ["Main.Latch"]),
    (MANAGER, "Write", ENGINEER, ["Main.Count.Step", "2"]),
    (MANAGER, "Force", ENGINEER, ["Main.Count.Step", "0"]),
    (MANAGER, "ClearForce", ENGINEER, ["Main.Count.Step"]),
    (MANAGER, "BeginUpload", ENGINEER, [len(SMALL)]),
    (MANAGER, "Upload", ENGINEER, [UPLOAD, 0, SMALL]),
    (MANAGER, "PlanUpload", ENGINEER, [UPLOAD]),
    (MANAGER, "Outcome", ENGINEER, [UPLOAD]),
    (MANAGER, "SwapUpload", ENGINEER, [UPLOAD, ""]),
    (MANAGER, "Outcome", ENGINEER, [UPLOAD]),
    (MANAGER, "Lease", ENGINEER, [0]),
    (MANAGER, "EndUpload", ENGINEER, [UPLOAD]),
    (DEVICE, "queryResources", VIEWER, []),
    (DEVICE, "readWatches", VIEWER, []),
    (DEVICE, "createResource", ENGINEER, ["Extra", "Config_EMB_RES"]),
    (DEVICE, "writeResource", ENGINEER, ["Extra", '"urn:extra"']),
    (DEVICE, "writeDevice", ENGINEER, ['"localhost:61499"']),
    (RESOURCE, "createFB", ENGINEER, ["Up", "E_CTU"]),
    (RESOURCE, "writeFB", ENGINEER, ["Up.PV", "3"]),
    (RESOURCE, "createConnection", ENGINEER, ["START.COLD", "Up.CU"]),
    (DEVICE, "startResource", ENGINEER, ["Extra"]),
    (RESOURCE, "addWatch", ENGINEER, ["Up.CV"]),
    (RESOURCE, "removeWatch", ENGINEER, ["Up.CV"]),
    (RESOURCE, "triggerEvent", ENGINEER, ["Up.CU"]),
    (RESOURCE, "forceValue", ENGINEER, ["Up.PV", "4"]),
    (RESOURCE, "clearForce", ENGINEER, ["Up.PV"]),
    (RESOURCE, "deleteConnection", ENGINEER, ["START.COLD", "Up.CU"]),
    (RESOURCE, "stopFB", ENGINEER, ["Up"]),
    (RESOURCE, "startFB", ENGINEER, ["Up"]),
    (RESOURCE, "killFB", ENGINEER, ["Up"]),
    (RESOURCE, "resetFB", ENGINEER, ["Up"]),
    (RESOURCE, "deleteFB", ENGINEER, ["Up"]),
    (DEVICE, "stopResource", ENGINEER, ["Extra"]),
    (DEVICE, "resetResource", ENGINEER, ["Extra"]),
    (DEVICE, "startResource", ENGINEER, ["Extra"]),
    (DEVICE, "killResource", ENGINEER, ["Extra"]),
    (DEVICE, "deleteResource", ENGINEER, ["Extra"]),
    (DEVICE, "stopDevice", ENGINEER, []),
    (DEVICE, "resetDevice", ENGINEER, []),
    (DEVICE, "startDevice", ENGINEER, []),
    (DEVICE, "killDevice", ENGINEER, []),
]
# The project has no agent and no reconfigurable block, so these reach the device and it says no.
WITHOUT_AN_OBJECT = {"SelectMode", "Edit"}

# The least role, or none.
WRITES = {
    "ns=2;s=Main.Count.Step": OPERATOR,
    "ns=2;s=Main.Count.Limit": ENGINEER,
    "ns=2;s=Main.Count.Total": ENGINEER,
    "ns=2;s=Main.Count.CLEAR": None,
    "ns=2;s=Manager.Version": None,
    f"i={ua.ObjectIds.Server_ServerStatus_State}": None,
}
# The route, the least role and the body.
ROUTES: list[tuple[str, str, Any]] = [
    ("/metrics", VIEWER, None),
    ("/api/session", VIEWER, None),
    ("/api/status", VIEWER, None),
    ("/api/diagram", VIEWER, None),
    ("/api/schedule", VIEWER, None),
    ("/api/requests", VIEWER, None),
    ("/api/points", VIEWER, None),
    ("/api/read", VIEWER, ["Main.Count.Total"]),
    ("/api/audit", OPERATOR, None),
    ("/api/mode", OPERATOR, "Base"),
    ("/api/set", OPERATOR, {"pin": "Main.Count.Step", "value": "1"}),
    ("/api/set", OPERATOR, {"pin": "Main.Count.CLEAR"}),
    ("/api/set", ENGINEER, {"pin": "Main.Count.Total", "value": "1"}),
    ("/api/set", ENGINEER, {"pin": "Main.Count.REQ"}),
    ("/api/force", ENGINEER, {"pin": "Main.Count.Step"}),
    ("/api/project", ENGINEER, None),
    ("/api/archive", ENGINEER, json.loads(bundle(UPGRADED))),
    ("/api/plan", ENGINEER, json.loads(bundle(UPGRADED))),
    ("/api/swap", ENGINEER, {"bundle": "", "bases": [{"version": 0, "run": "", "types": {}}]}),
    ("/api/rollback", ENGINEER, {}),
    ("/api/cancel", ENGINEER, {}),
]


def may(role: str | None, least: str | None) -> bool:
    return role in ROLES and least in ROLES and ROLES.index(role) >= ROLES.index(least)


@pytest.fixture
def site(tmp_path: Any) -> Iterator[Site]:
    with site_in(tmp_path) as own:
        yield own.start()


def method_id(owner: str, name: str) -> str:
    return f"{MANAGER}.{name}" if owner == MANAGER else f"ns=1;s={name}"


def attempt(client: Client, owner: str, name: str, inputs: list[Any]) -> str:
    try:
        method = ua.NodeId.from_string(method_id(owner, name))
        outputs = client.get_node(owner).call_method(method, *inputs)
    except ua.UaStatusCodeError as error:
        return type(error).__name__
    if name == "Outcome" and not outputs[0]:
        return attempt(client, owner, name, inputs)
    is_refused = isinstance(outputs, list) and False in outputs and name not in WITHOUT_AN_OBJECT
    return outputs[-1] if is_refused else "Good"


def writes(client: Client) -> dict[str, bool]:
    def succeeds(node: str) -> bool:
        try:
            client.get_node(node).write_value(ua.Variant(1, ua.VariantType.Int32))
        except ua.UaStatusCodeError:
            return False
        return True

    return {node: succeeds(node) for node in WRITES}


def test_the_table_has_every_method(site: Site) -> None:
    client = site.log_in(VIEWER).client
    for owner in (MANAGER, DEVICE, RESOURCE):
        methods = client.get_node(owner.replace("Extra", "Main")).get_methods()
        listed = {method_id(owner, row[1]) for row in CALLS if row[0] == owner}
        assert {own.nodeid.to_string() for own in methods} == listed


@pytest.mark.parametrize("role", ROLES)
def test_a_role_may_do_what_the_table_says_and_no_more(site: Site, role: str) -> None:
    device = site.log_in(role)
    allowed = {node: may(role, least) for node, least in WRITES.items()}
    assert writes(device.client) == allowed
    for node, is_allowed in allowed.items():
        levels = device.client.get_node(node).get_user_access_level()
        assert (ua.AccessLevel.CurrentWrite in levels) == is_allowed, node

    version = device.read("Manager.Version")
    found = [(name, attempt(device.client, owner, name, given)) for owner, name, _, given in CALLS]
    verdicts = {True: "Good", False: "BadUserAccessDenied"}
    assert found == [(name, verdicts[may(role, least)]) for _, name, least, _ in CALLS]
    refusals = site.audit(action="access", user=role, accepted=False)
    assert len(refusals) == sum(verdict != "Good" for _, verdict in found)
    if role == ENGINEER:
        assert site.process.wait(PATIENCE) == 0
    else:
        assert device.read("Manager.Version") == version


def test_the_table_has_every_route() -> None:
    source = (ROOT / "runtime/access/src/http/api.rs").read_text()
    assert set(re.findall(r'"(/[a-z/]+)"', source)) == {route for route, _, _ in ROUTES}


def test_a_role_may_use_the_routes_that_the_table_says_and_no_more(site: Site) -> None:
    for role in ROLES:
        session = site.session(role)
        found = [(route, site.ask(route, session, body)[0]) for route, _, body in ROUTES]
        assert found == [(route, 200 if may(role, least) else 403) for route, least, _ in ROUTES]
        refusals = site.audit(action="access", user=role, accepted=False)
        assert len(refusals) == sum(status != 200 for _, status in found)
        assert site.fetch("/api/status", basic(role))[0] == 200
        site.ask("/api/logout", session, {})
        assert site.ask("/api/status", session)[0] == 401


def stranger(site: Site, is_encrypted: bool) -> Client:
    """It has a channel, and a session only as far as the server has let it go."""
    client = site.client() if is_encrypted else patient(site.url)
    if not is_encrypted:
        site.stack.callback(leave, client)
    client.connect_sessionless()
    if is_encrypted:
        client.tloop.post(client.aio_obj.create_session())
    return client


def test_without_a_login_nothing_succeeds(site: Site) -> None:
    engineer: Device = site.log_in(ENGINEER)
    version = engineer.read("Manager.Version")
    for proof in ("", "Session 0"):
        assert {site.ask(route, proof, body)[0] for route, _, body in ROUTES} == {401}
    assert site.fetch("/metrics", "Bearer 0")[0] == 401

    client = stranger(site, is_encrypted=True)
    with pytest.raises(ua.UaError):
        client.tloop.post(client.aio_obj.activate_session())
    found = {attempt(client, owner, name, given) for owner, name, _, given in CALLS}
    assert found == {"BadSessionNotActivated"} and not any(writes(client).values())
    with pytest.raises(ua.uaerrors.BadSessionNotActivated):
        client.get_node(f"{MANAGER}.Status").read_value()

    # Without encryption, a channel serves discovery and ends at any other request.
    plain = stranger(site, is_encrypted=False)
    with pytest.raises((ua.UaError, ConnectionError)):
        plain.get_node(MANAGER).call_method(ua.NodeId.from_string(f"{MANAGER}.Rollback"))
    assert "signed and encrypted" in site.audit(action="access")[-1]["details"][0]
    assert engineer.read("Manager.Version") == version
