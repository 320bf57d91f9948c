"""What guards the console: other sites, other machines, certificates and sizes."""

from __future__ import annotations

import http.client
import json
import ssl
import subprocess
import sys
from pathlib import Path

from conftest import BINARY, PATIENCE
from secured import site_in

FORCE = {"pin": "Main.Count.Step", "value": "5"}

# It runs in a network of its own, whose loopback device also has an ordinary address.
FROM_AFAR = """
import http.client, json, ssl, subprocess, sys
subprocess.run("ip link set lo up && ip address add 192.0.2.1/32 dev lo", shell=True, check=True)
device = subprocess.Popen([sys.argv[1], "run", "--http", "192.0.2.1:8080"], stderr=subprocess.PIPE)
try:
    next(line for line in device.stderr if line.endswith(b"ready\\n"))
    def ask(kind, method, path, body=None, **options):
        link = kind("192.0.2.1", 8080, timeout=30, **options)
        link.request(method, path, body, {"Content-Type": "application/json"})
        answer = link.getresponse()
        return answer.status, answer.getheader("Location")
    login = json.dumps({"name": "viewer", "password": "long enough"})
    context = ssl._create_unverified_context()
    print(json.dumps([
        ask(http.client.HTTPConnection, "GET", "/"),
        ask(http.client.HTTPConnection, "POST", "/api/login", login),
        ask(http.client.HTTPSConnection, "GET", "/", context=context),
        ask(http.client.HTTPSConnection, "POST", "/api/login", login, context=context),
    ]))
finally:
    device.kill()
"""


def test_a_page_of_another_site_gets_nowhere(tmp_path: Path) -> None:
    with site_in(tmp_path) as site:
        site.start("--no-auth", roles=[])
        foreign = [
            {"Origin": "http://example.org"},
            {"Origin": "null"},
            {"Origin": "http://127.0.0.1:1"},
            {"Sec-Fetch-Site": "same-site"},
            {"Content-Type": "text/plain"},
        ]
        assert {site.ask("/api/force", "", FORCE, **own)[0] for own in foreign} == {403}
        assert site.ask("/api/force", "", FORCE, Host="example.org")[0] == 401
        assert site.fetch("/api/force")[0] == 405
        assert json.loads(site.fetch("/api/status")[1])[0]["containers"][0]["forced"] == []
        assert site.ask("/api/force", "", FORCE, Origin=site.web)[0] == 200

        link = http.client.HTTPConnection(site.web.removeprefix("http://"), timeout=PATIENCE)
        link.request("GET", "/")
        answer = link.getresponse()
        assert "frame-ancestors 'none'" in answer.headers["Content-Security-Policy"]
        answer.read()
        link.request(
            "POST",
            "/api/read",
            None,
            {"Content-Type": "application/json", "Content-Length": "2000000"},
        )
        assert link.getresponse().status == 413
        assert site.ask("/api/read", "", {"not": "a list"})[0] == 400
        assert site.fetch("/../Cargo.toml")[0] == site.fetch("/api/status?device=Other")[0] == 404


def test_from_another_machine_the_console_needs_tls(tmp_path: Path) -> None:
    with site_in(tmp_path) as site:
        site.run("user", "add", "viewer", "--role", "viewer", typed="long enough")
    command = ["unshare", "--net", sys.executable, "-c", FROM_AFAR, BINARY]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=180)
    assert done.returncode == 0, done.stderr
    onward = [308, "https://192.0.2.1:8080/"]
    assert json.loads(done.stdout) == [onward, [403, None], [200, None], [200, None]]


def test_a_site_may_bring_its_own_certificate(tmp_path: Path) -> None:
    with site_in(tmp_path) as site:
        site.run("user", "list")
        chain, key = (site.store / f"security/https-{own}.pem" for own in ("chain", "key"))
        chain.parent.mkdir(parents=True, exist_ok=True)
        make = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=plc"
        names = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", chain, "-keyout", key]
        subprocess.run([*make.split(), *names], check=True, capture_output=True)
        context, whole = ssl.create_default_context(cafile=chain), key.read_text()
        key.write_text("")
        assert "https-key.pem" in site.run("run", "--http", "0", code=2)

        key.write_text(whole, encoding="utf-16", newline="\r\n")
        address = site.start(roles=[]).web.removeprefix("http://")
        link = http.client.HTTPSConnection(address, timeout=PATIENCE, context=context)
        link.request("GET", "/")
        assert b"<title>Bumpless" in link.getresponse().read()
