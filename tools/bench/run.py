#!/usr/bin/env python3
"""Build for release, and print all the figures of docs/performance.md.

    tools/bench/run.py [--forte path/to/forte] [--only NAME..]

Every executable script in this folder is a benchmark, and takes the path of `bumpless`. Run this as
root on an idle machine. It takes some minutes.
"""

import argparse
import ast
import os
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
ROOT = FOLDER.parent.parent
IN_PROCESS = {
    "tiers": "Measure what an event costs in the general and the fused tier.",
    "algorithms": "Measure Structured Text beside the same algorithms in plain Rust.",
}


def benchmarks(binaries: Path, forte: Path | None) -> dict[str, tuple[str, list[str]]]:
    """By name: the heading and the command."""
    found = {
        name: (heading, [str(binaries / "bumpless-bench"), name])
        for name, heading in IN_PROCESS.items()
    }
    for script in sorted(FOLDER.glob("*.py")):
        if os.access(script, os.X_OK) and not script.samefile(__file__):
            text = ast.get_docstring(ast.parse(script.read_text())) or script.stem
            command = [sys.executable, "-B", str(script), str(binaries / "bumpless")]
            found[script.stem] = (text.splitlines()[0], command)
    found["events"][1].extend(["--forte", str(forte)] if forte else [])
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--forte", type=Path, help="a build of 4diac FORTE to compare with")
    parser.add_argument("--binaries", type=Path, help="the folder of a finished release build")
    parser.add_argument("--only", nargs="+", choices=benchmarks(ROOT, None))
    options = parser.parse_args()
    if options.forte and not (options.forte.is_file() and os.access(options.forte, os.X_OK)):
        parser.error(f"{options.forte} is no program")
    binaries = options.binaries or ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "release"
    build = ["cargo", "build", "--release", "-p", "bumpless", "-p", "bumpless-bench"]
    if not options.binaries and subprocess.call(build, cwd=ROOT) != 0:
        raise SystemExit("the build has failed")
    for program in (binaries / "bumpless", binaries / "bumpless-bench"):
        if not program.is_file():
            parser.error(f"{program} is missing")
    failed = []
    for name, (heading, command) in benchmarks(binaries.resolve(), options.forte).items():
        if name in (options.only or [name]):
            print(f"\n== {name}: {heading}", flush=True)
            failed += [name] if subprocess.call(command) != 0 else []
    if failed:
        raise SystemExit(f"\nfailed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
