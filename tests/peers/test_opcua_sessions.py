"""Two independent clients, each through a whole encrypted session."""

from __future__ import annotations

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path

import pytest
from asyncua import ua
from conftest import eventually
from secured import COUNTER, FILES, UPGRADED, Site, bundle, password, site_in


@pytest.fixture
def site(tmp_path: Path) -> Iterator[Site]:
    with site_in(tmp_path) as own:
        yield own.start(roles=["engineer"])


def assert_unbroken(totals: list[int], versions: list[int]) -> None:
    assert totals == sorted(set(totals)), "the total was reset, or its quality was lost"
    assert [own for own in versions if own] == [1, 2]


@pytest.mark.parametrize("policy", ["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"])
def test_asyncua_browses_subscribes_writes_and_swaps(site: Site, policy: str) -> None:
    device = site.log_in("engineer", client=site.client(security=f"{policy},SignAndEncrypt"))
    steps = [f"{device.namespace}:{name}" for name in ("Device", "Main", "Count", "Step")]
    step = device.client.nodes.objects.get_child(steps)
    step.write_value(ua.Variant(3, ua.VariantType.Int32))
    totals, versions = (device.subscribe(f"Main.Count.{own}").seen for own in ("Total", "Version"))
    eventually(lambda: totals and 1 in versions, "the first values")
    assert device.call("Swap", bundle(UPGRADED), "")[0]
    eventually(lambda: 2 in versions, "the new version")
    swapped = device.read("Main.Count.Total")
    eventually(lambda: totals[-1] > swapped, "a later total")
    assert_unbroken(totals, versions)
    assert step.read_value() == 3


def test_node_opcua_browses_subscribes_writes_and_swaps(site: Site) -> None:
    point = "TYPE Point : STRUCT x : INT := 4; tags : ARRAY[1..2] OF STRING; END_STRUCT; END_TYPE"
    counter = UPGRADED["counter.st"].replace("VAR Total", "VAR Spot : Point; Total")
    assert counter != COUNTER
    job = {
        "url": site.url,
        "folder": str(site.folder / "node"),
        "uri": site.identity.uri,
        "certificate": str(site.identity.certificate),
        "key": str(site.identity.key),
        "user": "engineer",
        "password": password("engineer"),
        "bundle": bundle(FILES | {"counter.st": point + "\n" + counter}),
    }
    script = Path(__file__).with_name("session.cjs")
    done = subprocess.run(
        ["node", script], input=json.dumps(job), capture_output=True, text=True, timeout=180
    )
    assert done.returncode == 0, done.stdout + done.stderr
    seen = json.loads(done.stdout.splitlines()[-1])
    assert {"Step", "Total", "REQ"} <= set(seen["pins"])
    assert (seen["written"], seen["mistyped"], seen["step"]) == ("Good", "BadTypeMismatch", 3)
    assert_unbroken(seen["totals"], seen["versions"])
    assert seen["spot"] == {"x": 4, "tags": ["", ""]}
    assert site.audit(action="swap", user="engineer", accepted=True)
