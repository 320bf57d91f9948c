#!/usr/bin/env python3
"""Measure what an event costs in a plugin's function block, and in the same block in ST.

    tools/bench/plugins.py target/release/bumpless

A ring of such blocks runs on a device without a pause. It needs a C compiler.
"""

import argparse
import json
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from changes import device

BLOCKS = 500
HERE = Path(__file__).resolve().parent

NATIVE = """FUNCTION_BLOCK NativeAdder
EVENT_INPUT REQ WITH IN; END_EVENT EVENT_OUTPUT CNF WITH OUT; END_EVENT
VAR_INPUT IN : UDINT; END_VAR VAR_OUTPUT OUT : UDINT; END_VAR
ALGORITHM REQ OUT := 3 * IN + 1; END_ALGORITHM END_FUNCTION_BLOCK"""


def ring(kind: str, library: Path) -> str:
    """The gate makes it a loop that could end, which a device accepts."""
    blocks = [f'"B{at}": "{kind}"' for at in range(BLOCKS)]
    wires = ["START.COLD -> B0.REQ", f"B{BLOCKS - 1}.CNF -> Gate.EI", "Gate.EO -> B0.REQ"]
    wires += [f"B{at}.CNF -> B{at + 1}.REQ" for at in range(BLOCKS - 1)]
    wires += [f"B{at}.OUT -> B{(at + 1) % BLOCKS}.IN" for at in range(BLOCKS)]
    return f"""Project(format: 1, plugins: ["{library}"], containers: {{"C": (
        blocks: {{"Gate": ("E_PERMIT", {{"PERMIT": true}}), {", ".join(blocks)}}},
        connections: {json.dumps(wires)})}})"""


def measure(binary: Path, kind: str, library: Path) -> float:
    """Nanoseconds for each event, by the device's own counter and clock."""
    with device(binary, {"project.ron": ring(kind, library), "adder.st": NATIVE}) as (_, call):
        time.sleep(0.5)
        before = call("status")
        time.sleep(1)
        after = call("status")
    first, last = (own["containers"][0]["counters"]["events"] for own in (before, after))
    return float((after["uptime_ns"] - before["uptime_ns"]) / (last - first))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--runs", type=int, default=5)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "adder.so")
        flags = ["-O2", "-shared", "-fPIC", f"-I{HERE.parents[1]}/plugins/sdk/include"]
        subprocess.run(["cc", *flags, HERE / "plugin_block.c", "-o", library], check=True)
        kinds = ["NativeAdder", "PluginAdder"] * options.runs
        times = [measure(options.binary.resolve(), kind, library) for kind in kinds]
    native, plugin = statistics.median(times[::2]), statistics.median(times[1::2])
    print(
        f"ns for each event: native {native:.1f}, plugin {plugin:.1f}, {plugin - native:.1f} more"
    )


if __name__ == "__main__":
    main()
