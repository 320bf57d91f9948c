"""The tutorial of docs/reconfiguring.md, as it is written."""

import re
import subprocess
import sys
from pathlib import Path

from conftest import BINARY, ROOT, eventually

MANUAL = (ROOT / "docs/reconfiguring.md").read_text()


def test_the_tutorial_runs(tmp_path: Path) -> None:
    lines = re.findall(r"```sh\n(.*?)```", MANUAL, re.DOTALL)[0].replace(":4840", ":0")
    make, run = ([BINARY, *line.split()[1:]] for line in lines.splitlines())
    subprocess.run(make, cwd=tmp_path, check=True)
    log = tmp_path / "log"
    with log.open("w") as sink, subprocess.Popen(run, cwd=tmp_path, stderr=sink) as device:
        try:
            eventually(lambda: " ready\n" in log.read_text(), "the device")
            url = re.findall(r"opc\.tcp://\S+", log.read_text())[0]
            script = "".join(re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL))
            script = script.replace("opc.tcp://127.0.0.1:4840", url)
            printed = subprocess.check_output(
                [sys.executable, "-c", script], cwd=tmp_path, text=True, timeout=120
            )
        finally:
            device.kill()
    assert "Lamp.TICK" in printed and "It would change: ['Main.Lamp" in printed
