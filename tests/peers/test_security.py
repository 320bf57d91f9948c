"""Trust, logins, signatures, secrets and the audit log."""

from __future__ import annotations

import json
import shutil
import subprocess
import time
from base64 import b64encode
from collections.abc import Iterator
from pathlib import Path

import pytest
from asyncua import ua
from conftest import Device, eventually, leave, patient
from running import build, project
from secured import FILES, ROLES, UPGRADED, Identity, Site, basic, bundle, password, site_in

REFUSED = (ua.UaError, ConnectionError)
SEVEN = ua.Variant(7, ua.VariantType.Int32)


@pytest.fixture
def site(tmp_path: Path) -> Iterator[Site]:
    with site_in(tmp_path) as own:
        yield own


def is_served(device: Device) -> bool:
    try:
        return bool(device.read("Manager.Version"))
    except REFUSED:
        return False


def test_a_device_without_accounts_lets_nobody_in(site: Site) -> None:
    site.start(roles=[])
    assert "nobody can log in" in site.log.read_text()
    plain = patient(site.url)
    site.stack.callback(leave, plain)
    endpoints = plain.connect_and_get_server_endpoints()
    assert {own.SecurityMode.name for own in endpoints} == {"SignAndEncrypt"}
    tokens = {token.TokenType.name for own in endpoints for token in own.UserIdentityTokens}
    assert tokens == {"UserName", "Certificate"}
    for anonymous in (plain, site.client()):
        with pytest.raises(REFUSED):
            anonymous.connect()
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        site.log_in("admin", "admin")
    assert site.fetch("/metrics")[0] == 401
    assert [own["action"] for own in site.audit(accepted=False)] == ["access", "login", "access"]


def test_a_channel_that_is_only_signed_carries_no_session(site: Site) -> None:
    site.start(roles=["engineer"])
    client = site.client()
    client.aio_obj.security_policy.Mode = ua.MessageSecurityMode.Sign
    with pytest.raises(REFUSED):
        site.log_in("engineer", client=client)
    assert not site.audit(action="login")


def test_a_client_is_served_only_while_its_certificate_is_trusted(site: Site) -> None:
    site.start(roles=["viewer"])
    new = Identity(site.folder, "new")
    with pytest.raises(REFUSED):
        site.log_in("viewer", client=site.client(new))
    listed = json.loads(site.run("trust", "list", "--json"))["certificates"]
    assert {own["list"]: own["thumbprint"] for own in listed} == {
        "device": site.thumbprint,
        "trusted": site.identity.thumbprint,
        "rejected": new.thumbprint,
    }
    site.run("trust", "add", new.thumbprint.upper())
    device = site.log_in("viewer", client=site.client(new))
    assert is_served(device)
    site.run("trust", "remove", new.thumbprint)
    eventually(lambda: not is_served(device), "the session to end")

    expired = Identity(site.folder, "expired", days=0)
    site.run("trust", "add", str(expired.certificate))
    with pytest.raises(REFUSED):
        site.log_in("viewer", client=site.client(expired))
    assert "has expired" in site.audit(action="access")[-1]["details"][0]


def test_an_account_logs_in_by_certificate_and_only_with_its_key(site: Site) -> None:
    site.start(roles=[])
    ada, other = Identity(site.folder, "ada"), Identity(site.folder, "other")
    site.run("user", "add", "ada", "--role", "operator", "--certificate", str(ada.certificate))

    def log_in(certificate: Identity, key: Identity) -> Device:
        client = site.client()
        client.load_client_certificate(str(certificate.certificate))
        client.load_private_key(str(key.key))
        client.connect()
        return Device(site.process, site.url, client)

    for pair in [(other, other), (ada, other)]:
        with pytest.raises(REFUSED):
            log_in(*pair)
    log_in(ada, ada).node("Main.Count.Step").write_value(SEVEN)
    assert site.audit(action="write", user="ada")[0]["details"] == ["Main.Count.Step := 7"]


def test_a_change_of_an_account_reaches_its_sessions(site: Site) -> None:
    site.start(roles=["engineer"])
    device = site.log_in("engineer")
    site.run("user", "set", "engineer", "--role", "viewer")
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        device.call("Rollback")
    assert is_served(device)
    site.run("user", "set", "engineer", "--password", typed="another password\r\n")
    assert not is_served(device)
    eventually(lambda: "has lapsed" in str(site.audit(action="access")), "the connection to end")
    device = site.log_in("engineer", "another password")
    site.run("user", "remove", "engineer")
    assert not is_served(device)


def test_failed_logins_are_slowed_and_lock_nobody_out(site: Site) -> None:
    site.start(roles=["operator"])
    for least in (0.5, 1.0):
        client, began = site.client(), time.monotonic()
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            site.log_in("operator", "a guess", client)
        assert time.monotonic() - began >= least
    assert is_served(site.log_in("operator"))
    assert [own["accepted"] for own in site.audit(action="login")] == [False, False, True]


def test_secrets_are_in_no_log_and_no_file_that_others_can_read(
    site: Site, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setenv("BUMPLESS_LOG", "bumpless=trace,opcua=trace,info")
    token = site.run("user", "add", "scraper", "--role", "viewer", "--token").strip()
    site.start("--log-format", "json").trust_the_command_line()
    site.remote("status")
    assert site.fetch("/metrics", f"Bearer {token}")[0] == 200
    assert site.fetch("/metrics", basic("viewer"))[0] == 200
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        site.log_in(password("operator"), "typed in the wrong field")

    kept = [own for root in (site.store, site.folder / "config") for own in root.rglob("*")]
    files = [own for own in kept if own.is_file() and own.suffix != ".der"]
    assert [own for own in files if own.stat().st_mode & 0o077] == []
    key = (site.store / "security/private/private.pem").read_text().splitlines()[1]
    assert key not in site.log.read_text()
    everything = b"".join(own.read_bytes() for own in [site.log, *files])
    for secret in [token, "wrong field", basic("viewer"), *map(password, ROLES)]:
        assert secret.encode() not in everything


def test_the_audit_log_names_who_changed_forced_and_was_refused(site: Site) -> None:
    site.start().trust_the_command_line()
    known = len(site.audit())
    operator = site.log_in("operator")
    operator.node("Main.Count.Step").write_value(SEVEN)
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        operator.node("Main.Count.Limit").write_value(SEVEN)
    site.remote("force", "Main.Count.Step", "0")
    site.remote("swap", site.save("next", UPGRADED))
    renamed = FILES | {"counter.st": FILES["counter.st"].replace("Total", "Sum")}
    site.remote("swap", site.save("lossy", renamed), code=1)
    assert "does not allow" in site.remote("rollback", user="viewer", code=1)

    entries = [own for own in site.audit()[known:] if own["action"] not in ("login", "probation")]
    assert [(own["user"], own["action"], own["accepted"]) for own in entries] == [
        ("operator", "write", True),
        ("operator", "write", False),
        ("engineer", "apply", True),
        ("engineer", "swap", True),
        ("engineer", "plan", False),
        ("viewer", "access", False),
    ]
    assert all(own["via"].startswith("opcua 127.0.0.1:") for own in entries)
    assert "force Main.Count.Step" in entries[2]["details"][0]
    assert "viewer" in site.remote("history")


def test_the_command_line_gives_its_password_only_to_the_device_that_it_knows(site: Site) -> None:
    site.start(roles=["engineer"])
    login, typed = ["status", "--to", site.url, "--user", "engineer"], password("engineer")
    assert "not yet trusted" in site.run(*login, typed=typed, code=2)
    assert "not yet trusted" in site.run(*login, "--thumbprint", "0" * 40, typed=typed, code=2)
    site.trust_the_command_line()
    assert "Main" in site.run(*login, typed=typed)
    (known,) = (site.folder / "config/bumpless/devices").iterdir()
    shutil.copy(site.folder / "config/bumpless/own/cert.der", known)
    assert "CHANGED" in site.run(*login, typed=typed, code=2)
    assert len(site.audit(action="login")) == 1


def test_a_plugin_from_the_network_runs_only_with_a_trusted_signature(site: Site) -> None:
    site.start(roles=["engineer"]).trust_the_command_line()
    text = project({"B": "Flawed"}, rest='plugins: ["flawed.so"],')
    library, mark = site.folder / site.save("next", {"project.ron": text}) / "flawed.so", "loaded"
    (site.folder / "mark.c").write_text(
        "#include <stdio.h>\n__attribute__((constructor)) static void mark(void) {"
        f'fclose(fopen("{site.folder / mark}", "w")); }}'
    )
    build("tests/peers/plugins/flawed.c", library, str(site.folder / "mark.c"))
    signer, stranger = Identity(site.folder, "signer"), Identity(site.folder, "stranger")
    site.run("trust", "add", "--signer", str(signer.certificate))
    engineer = site.log_in("engineer")

    def refusal() -> str:
        files = {own.name: own for own in library.parent.glob("flawed.so*")}
        encoded = {name: b64encode(own.read_bytes()).decode() for name, own in files.items()}
        accepted, report = engineer.call("Swap", bundle({"project.ron": text} | encoded), "")
        assert not accepted and not (site.folder / mark).exists()
        return str(json.loads(report)["diagnostics"][0]["message"])

    assert "has no signature" in refusal()
    # A client's certificate is trusted to connect, and not to sign.
    for untrusted in (stranger, site.identity):
        site.run("trust", "sign", str(library), "--key", str(untrusted.key))
        assert "not signed by a key that the device trusts" in refusal()
    sign = ["openssl", "dgst", "-sha256", "-sign", str(signer.key), "-out", f"{library}.sig"]
    subprocess.run([*sign, library], check=True)
    original = library.read_bytes()
    library.write_bytes(original + b"\0")
    assert "not signed by a key that the device trusts" in refusal()
    library.write_bytes(original)
    site.remote("swap", "next")
    assert (site.folder / mark).exists() and engineer.read("Main.B.Sum") == 0
    assert "flawed" in site.remote("plugin", "list")


def test_an_uploaded_project_writes_nothing_outside_the_store(site: Site) -> None:
    site.start(roles=["engineer"])
    device, before = site.log_in("engineer"), set(site.folder.iterdir())
    targets = [str(site.folder / "absolute.csv"), "../../relative.csv", "../security/x", "fine.csv"]
    blocks = {
        f"W{number}": ("CSV_WRITER_1", {"QI": "TRUE", "FILE_NAME": f"'{name}'", "SD_1": "INT#1"})
        for number, name in enumerate(targets)
    }
    strays = {"../stray.st": "", str(site.folder / "stray.st"): ""}
    assert device.call("Swap", bundle({"project.ron": project(blocks)} | strays), "")[0]
    eventually(lambda: all(device.read(f"Main.{own}.INITO") for own in blocks), "the writers")
    assert [device.read(f"Main.{own}.QO") for own in blocks] == [False, False, False, True]
    assert set(site.folder.iterdir()) == before and not (site.store / "security/x").exists()
    assert [own.name for own in (site.store / "files").iterdir()] == ["fine.csv"]


def test_bad_accounts_are_refused(site: Site) -> None:
    add = ["user", "add", "ada", "--role", "viewer"]
    assert "too short" in site.run(*add, typed="short", code=2)
    assert "too short" in site.run(*add, code=2)
    assert "cannot be an account's name" in site.run(*add[:2], "a:b", *add[3:], "--token", code=2)
    assert "only be a viewer" in site.run(*add[:4], "engineer", "--token", code=2)
    site.run(*add, typed=password("ada"))
    assert "already is an account" in site.run(*add, "--token", code=2)
    assert site.run("user", "list").split() == ["ada", "viewer", "password"]
    (site.store / "security/accounts.json").write_text('{"format": 2}')
    assert "format 2" in site.run("run", "--opcua", "127.0.0.1:0", "--for", "1s", code=2)
