#!/usr/bin/env python3
"""Measure how time and memory grow when each kind of input is made ten times as large.

    tools/bench/growth.py target/release/bumpless

Each command must accept its input. What the command takes for the smallest input is taken off both
figures, so a ratio of 10 is growth in proportion.
"""

import argparse
import multiprocessing
import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from changes import STAGE, project
from harness import ring, wire
from verifier import median, run

Files = dict[str, str]
SMALLEST = 4
CHECK = ["check", "."]


class Input(NamedTuple):
    what: str
    size: int
    files: Callable[[int], Files]
    command: list[str]


def times(count: int, pattern: str) -> str:
    """A line for each number, which `@` stands for. `^` stands for the next."""
    lines = (pattern.replace("@", str(own)).replace("^", str(own + 1)) for own in range(count))
    return "\n".join(lines)


def block(name: str, variables: str, body: str) -> str:
    return f"""FUNCTION_BLOCK {name} EVENT_INPUT REQ; END_EVENT EVENT_OUTPUT CNF; END_EVENT
        VAR Sum : DINT; {variables} END_VAR {body} END_FUNCTION_BLOCK"""


def algorithm(name: str, variables: str, statements: str) -> str:
    return block(name, variables, f"ALGORITHM REQ {statements} END_ALGORITHM")


def alone(types: str) -> Files:
    return {"project.ron": project(3, "Stage"), "stage.st": types}


def statements(count: int) -> Files:
    return alone(algorithm("Stage", "", times(count, "IF Sum > @ THEN Sum := Sum - ^; END_IF;")))


def variables(count: int) -> Files:
    return alone(algorithm("Stage", times(count, "V@ : DINT := @;"), times(count, "Sum := V@;")))


def elements(count: int) -> Files:
    values = ", ".join(map(str, range(count)))
    table = f"Table : ARRAY[1..{count}] OF DINT := [{values}];"
    return alone(algorithm("Stage", table, "Sum := Table[1];"))


def states(count: int) -> Files:
    chart = f"""EC_STATES {times(count + 1, "S@ : -> CNF;")} END_STATES
        EC_TRANSITIONS {times(count, "S@ TO S^ := REQ[Sum < ^];")} END_TRANSITIONS"""
    return alone(block("Stage", "", chart))


def types(count: int) -> Files:
    return {"types.st": times(count, algorithm("T@", "", "Sum := Sum + @;"))}


def xml_files(count: int) -> Files:
    text = """<FBType Name="T@"><InterfaceList><EventInputs><Event Name="REQ"/></EventInputs>
        <EventOutputs><Event Name="CNF"/></EventOutputs></InterfaceList><SimpleFB>
        <InternalVars><VarDeclaration Name="Sum" Type="DINT"/></InternalVars>
        <Algorithm Name="REQ"><ST Text="Sum := Sum + @;"/></Algorithm></SimpleFB></FBType>"""
    return {f"T{own}.fbt": text.replace("@", str(own)) for own in range(count)}


def network(count: int) -> Files:
    return {"project.ron": project(count, "Stage"), "stage.st": STAGE.format(version=0)}


def system(count: int) -> Files:
    blocks = times(count + 1, '<FB Name="B@" Type="E_T_FF"/>')
    text = f"""<System Name="Line"><Application Name="App"><SubAppNetwork>{blocks}
        <EventConnections>{times(count, wire("B@.EO", "B^.CLK"))}</EventConnections>
        </SubAppNetwork></Application></System>"""
    return {"Line.sys": text}


def boot_file(count: int) -> Files:
    return {"ring.fboot": ring(count, 0.5, 10, 0).boot_file()}


def properties(count: int) -> Files:
    text = f"""Project(format: 1,
        containers: {{"C": (blocks: {{{times(count, '"B@": "E_SR",')}}})}},
        verify: (arrivals: BetweenChains, inputs: {{{times(count, '"C.B@.S": "free",')}}},
            properties: {{{times(count, '"P@": "AG EF C.B@.Q",')}}}))"""
    return {"project.ron": text}


def tests(count: int) -> Files:
    steps = times(count, "    wait 10ms\n    expect C.Stage.Sum > 0")
    text = f"format 1\ntest It counts\n    wait 10ms\n{steps}\n"
    return {**alone(STAGE.format(version=1)), "tests/long.test": text}


def tasks(count: int) -> Files:
    rows = (f"T{own},1,{2 * count + own},{count + own}" for own in range(count))
    return {"tasks.csv": "\n".join(["name,wcet,period,deadline", *rows])}


SIMULATE = ["sim", ".", "--for", "20ms"]
INPUTS = [
    Input("Statements of an algorithm", 1000, statements, SIMULATE),
    Input("Variables of a block", 1000, variables, SIMULATE),
    Input("Initial values of an array", 20_000, elements, SIMULATE),
    Input("States of a chart", 400, states, SIMULATE),
    Input("Types in a file", 1000, types, CHECK),
    Input("XML files of types", 1000, xml_files, CHECK),
    Input("Blocks in project.ron", 5000, network, CHECK),
    Input("Blocks in a .sys file", 5000, system, CHECK),
    Input("Blocks in a boot file", 5000, boot_file, CHECK),
    Input("Properties, each with its block", 100, properties, ["verify", "."]),
    Input("Steps of a scenario test", 2000, tests, ["test", "."]),
    Input("Rows of a task table", 1000, tasks, ["timing", "tasks.csv"]),
]


def write(own: Input, size: int, folder: str) -> None:
    for name, text in own.files(size).items():
        Path(folder, name).parent.mkdir(exist_ok=True)
        Path(folder, name).write_text(text)


def measure(binary: Path, own: Input, size: int, repeats: int) -> tuple[float, float]:
    """Seconds, and peak MiB."""
    with tempfile.TemporaryDirectory() as folder:
        # A command's peak memory starts at that of its parent, which must therefore stay small.
        writer = multiprocessing.Process(target=write, args=(own, size, folder))
        writer.start()
        writer.join()
        runs = [run([str(binary), *own.command], Path(folder)) for _ in range(repeats)]
    return median(runs), statistics.median(one.peak_bytes for one in runs) / 2**20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print(
        f"{'':32}{'count':>7}" + "".join(f"{own:>8}{'x 10':>8}{'ratio':>7}" for own in ("s", "MiB"))
    )
    for own in INPUTS:
        sizes = (SMALLEST, own.size, 10 * own.size)
        figures = [measure(options.binary.resolve(), own, size, options.repeats) for size in sizes]
        line = f"{own.what:32}{own.size:7}"
        for least, usual, large in zip(*figures, strict=True):
            ratio = f"{(large - least) / (usual - least):.1f}" if usual > least else "-"
            line += f"{usual:8.2f}{large:8.2f}{ratio:>7}"
        print(line, flush=True)


if __name__ == "__main__":
    main()
