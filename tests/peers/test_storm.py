"""Probabilities, against the Storm model checker on the exported PRISM model."""

from __future__ import annotations

import json
import random
import re
from pathlib import Path

import pytest
import stormpy  # type: ignore[import-untyped]
from conftest import ROOT
from running import bumpless, project

PART = """FUNCTION_BLOCK {name}
EVENT_INPUT A WITH Luck; B WITH Other; END_EVENT EVENT_OUTPUT Moved WITH N; END_EVENT
VAR_INPUT Luck : BOOL; Other : INT; END_VAR VAR_OUTPUT N : INT; END_VAR
ALGORITHM A {on_a} END_ALGORITHM ALGORITHM B {on_b} END_ALGORITHM END_FUNCTION_BLOCK"""
ON_A = [
    "IF Luck THEN N := (N + 1) MOD 4; END_IF;",
    "N := SEL(Luck, MAX(N - 1, 0), MIN(N + 1, 3));",
    "IF N < 3 THEN N := SEL(Luck, 0, N + 1); END_IF;",
]
ON_B = ["N := (N + Other) MOD 4;", "IF Other > N THEN N := 0; END_IF;", "N := N / 2;"]


def compare(folder: Path, path: str, *arguments: str) -> list[float]:
    """Returns the probabilities, once each has agreed."""
    report = json.loads(bumpless(folder, "verify", path, "--json", *arguments))
    checks = report["verification"]["checks"]
    ours = {own["name"]: own["value"] for own in checks if own["value"] is not None}
    model = folder / "model.prism"
    bumpless(folder, "export", "prism", path, "--output", str(model), *arguments)
    formulas = dict(re.findall(r'^// property "(.*?)": (.*)$', model.read_text(), re.MULTILINE))
    assert formulas.keys() == ours.keys()
    program = stormpy.parse_prism_program(str(model), prism_compatibility=True)
    chain = stormpy.build_model(program)
    # Storm's iterations stop at 1e-6 by default, which is no oracle for six digits.
    settings = stormpy.Environment()
    solver = stormpy.environments.EquationSolverType.ELIMINATION
    settings.solver().set_linear_equation_solver_type(solver)
    for name, formula in formulas.items():
        question = stormpy.parse_property(formula, program)
        result = stormpy.model_checking(chain, question, environment=settings)
        expected = result.get_value(chain.initial_states[0])
        assert ours[name] == pytest.approx(expected, rel=1e-6, abs=0), name
    return list(ours.values())


@pytest.mark.parametrize("repair", ["T#1h", "T#6h"])
def test_flisr(tmp_path: Path, repair: str) -> None:
    outage = "S=? [NOT Grid.Loads.All]"
    flisr = str(ROOT / "configs/flisr")
    values = compare(tmp_path, flisr, "--set", f"Tr={repair}", "--property", outage)
    assert len(values) == 3 and all(0 < own < 1 for own in values)


def random_chain(folder: Path, dice: random.Random, has_rates: bool) -> None:
    names = [f"P{own}" for own in range(dice.randint(2, 3))]
    types = [PART.format(name=own, on_a=dice.choice(ON_A), on_b=dice.choice(ON_B)) for own in names]
    blocks: dict[str, object] = {own: own for own in names}
    wires, inputs = [], {}
    for before, own in zip([None, *names], names, strict=False):
        inputs[f"Main.{own}.Luck"] = f"chance {dice.uniform(0.05, 0.95):.3f}"
        if before:
            wires += [f"{before}.Moved -> {own}.B", f"{before}.N -> {own}.Other"]
            inputs[f"Main.{own}.B"] = f"chance {dice.uniform(0.05, 0.95):.3f}"
        if has_rates:
            inputs[f"Main.{own}.A"] = f"rate {10 ** dice.uniform(-2, 1):.4f}"
        else:
            blocks[f"C{own}"] = ("E_CYCLE", {"DT": f"T#{dice.randint(1, 3)}s"})
            wires += [f"START.COLD -> C{own}.START", f"C{own}.EO -> {own}.A"]
    goal, way = f"Main.{names[-1]}.N = {dice.randint(1, 3)}", "Main.P0.N < 3"
    properties = {
        "bounded": f"probability of {goal} within T#{dice.randint(6, 30)}s",
        "until": f"P=? [{way} U {goal}]",
        "bounded until": f"P=? [{way} U<=T#12s {goal}]",
        "steady": f"availability of {goal}",
    }
    rest = f"verify: (inputs: {json.dumps(inputs)}, properties: {json.dumps(properties)}),"
    (folder / "types.st").write_text("\n".join(types))
    (folder / "project.ron").write_text(project(blocks, wires, rest))


@pytest.mark.parametrize("has_rates", [True, False])
def test_random_chains(tmp_path: Path, has_rates: bool) -> None:
    values = []
    for seed in range(12):
        random_chain(tmp_path, random.Random(seed), has_rates)
        values += compare(tmp_path, ".")
    assert sum(1e-9 < own < 1 - 1e-9 for own in values) > len(values) / 2
