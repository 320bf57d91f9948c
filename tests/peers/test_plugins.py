"""The plugin kit, from `plugin new` to an upgrade in a running device."""

from __future__ import annotations

import json
import math
import os
import re
import subprocess
from pathlib import Path

import pytest
from conftest import BINARY, ROOT, eventually
from running import bound, build, bumpless, project, running, stop

FLAWED = "tests/peers/plugins/flawed.c"
MANUAL = (ROOT / "docs/plugins.md").read_text()
KITS = {
    "rust": (["cargo", "build", "--release", "--offline"], "target/release/libmeter.so"),
    "c": (["make"], "meter.so"),
}


def make(folder: Path, language: str) -> None:
    environment = {key: value for key, value in os.environ.items() if key != "CARGO_TARGET_DIR"}
    done = subprocess.run(
        KITS[language][0], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr


def conforms(folder: Path, *arguments: str) -> None:
    """Passes every check but that of its execution time, which depends on the machine."""
    command = [BINARY, "plugin", "test", *arguments, "--json"]
    report = json.loads(subprocess.run(command, cwd=folder, capture_output=True).stdout)
    findings = [own for subject in report["subjects"] for own in subject["findings"]]
    others = [own for own in findings if own["check"] != "keeps to its execution time"]
    assert {own["outcome"] for own in others} == {"passed"}, others


def patch(folder: Path, language: str) -> None:
    """Applies the manual's changes to the files of one language."""
    for name, lines in re.findall(r"```diff\n--- (\S+)\n(.*?)```", MANUAL, re.DOTALL):
        if name.endswith(".c") == (language == "c"):
            text = (folder / name).read_text()
            for hunk in lines.split("@@\n"):
                old, new = (
                    "".join(own[1:] for own in hunk.splitlines(True) if own[0] != other)
                    for other in "+-"
                )
                assert text.count(old) == 1, old
                text = text.replace(old, new)
            (folder / name).write_text(text)


@pytest.mark.parametrize("language", KITS)
def test_a_new_plugin_builds_passes_runs_and_is_upgraded_with_its_state(
    tmp_path: Path, language: str
) -> None:
    bumpless(tmp_path, "plugin", "new", "meter", "--lang", language)
    folder, library = tmp_path / "meter", KITS[language][1]
    sources = "".join(own.read_text() for own in folder.rglob("*") if own.is_file())
    for excerpt in re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL):
        assert excerpt in sources, "the manual shows other code than the template has"
    assert "build the plugin first" in bumpless(folder, "run", ".", code=2)
    make(folder, language)
    conforms(folder, library, "--project", ".")
    assert "2 passed" in bumpless(folder, "test", ".")

    with running(folder) as device:
        device.expect("Load.QO", True)
        eventually(lambda: device.get("Total.total") > 0.5, "the total to grow")
        patch(folder, language)
        make(folder, language)
        total, ticks = device.get("Total.total"), device.get("Clock.ticks")
        plan = device.swap()["plan"]
        assert "plugin meter 0.2.0 (was 0.1.0)" in plan["changed"]
        assert {"Main.Total.total", "Main.Clock.ticks"} <= set(plan["carried"])
        assert plan["reset"] == ["Main.Total.peak"]
        assert device.get("Total.total") >= total and device.get("Clock.ticks") >= ticks
        device.expect("Total.peak", 2.0)
        shown = device.call("Read", ["Main.Clock.ticks", "Main.Clock.TICK", "Main.Clock.HEALTH"])
        assert shown[1:] == [shown[0], "1"], (
            "a tick was lost, or the upgrade was taken for a failure"
        )
        assert device.count("Load.IND") > 0 and device.get("Load.QO")
        assert device.command("plugin", "list")["plugins"][-1]["version"] == "0.2.0"
        stop(device)

    # The store has the library of each version.
    with running(folder) as device:
        (folder / library).unlink()
        device.command("rollback")
        assert device.command("plugin", "list")["plugins"][-1]["version"] == "0.1.0"
        stop(device)

    if language == "rust":
        a_panic_faults_only_its_block(folder)


def a_panic_faults_only_its_block(folder: Path) -> None:
    """P3"""
    source = folder / "src/totalizer.rs"
    source.write_text(
        source.read_text().replace(
            "In::RESET => self.total = 0.0", 'In::RESET => panic!("no {}", "reset")'
        )
    )
    make(folder, "rust")
    assert "on RESET" in bumpless(folder, "plugin", "test", KITS["rust"][1], code=1)
    blocks = {"Bad": "Totalizer", "Good": "Totalizer", "Alarm": "E_SR"}
    text = project(
        blocks, rest=f'plugins: ["{KITS["rust"][1]}"],', settings='on_fault: Raise("Alarm.S"),'
    )
    with running(folder, text) as device:
        device.fire("Bad.RESET")
        device.expect("Alarm.Q", True)
        eventually(lambda: device.status()["containers"][0]["last_fault"], "the fault")
        assert (
            "Main.Bad (Totalizer): the plugin panicked: no reset"
            in device.status()["containers"][0]["last_fault"]
        )
        device.fire("Good.REQ")
        eventually(lambda: device.count("Good.CNF") == 1, "the other block to run")


@pytest.mark.parametrize(
    ("flaw", "check", "detail"),
    [
        ("sink = malloc(8); free(sink)", "does not allocate or lock", "malloc"),
        ('if (self->in == 42) sink = strdup("x")', "does not allocate or lock", "IN = 42"),
        ("thread_calls++", "does not allocate or lock", "alloc"),
        (
            "pthread_mutex_lock(&lock); pthread_mutex_unlock(&lock)",
            "does not allocate or lock",
            "mutex",
        ),
        ('hidden = (uint32_t)write(2, "", 0)', "makes no system call", "write"),
        ("self->calls = ++hidden", "keeps all its state in its variables", "Calls"),
        ("call->emit |= 2", "emits what it declares", "emitted NEVER"),
        ("if (self->in == 0) call->emit = 0", "emits what it declares", "not emit CNF"),
        ("self->in++", "writes only its outputs", "input IN"),
        ("((char *)state)[sizeof *self] = 0", "writes only its outputs", "outside"),
        ("memset(&self->flag, 2, 1)", "writes only its outputs", "Flag is no valid BOOL"),
        (
            "for (int at = 0; at < 3000000; at++) hidden = 0",
            "keeps to its execution time",
            "of 100000",
        ),
        ("if (self->in == 0) raise(SIGSEGV)", "survives any input", "SIGSEGV"),
    ],
)
def test_each_breach_of_the_contract_is_found(
    tmp_path: Path, flaw: str, check: str, detail: str
) -> None:
    build(FLAWED, tmp_path / "flawed.so", f"-DFLAW={flaw}")
    report = json.loads(bumpless(tmp_path, "plugin", "test", "flawed.so", "--json", code=1))
    first = next(own for own in report["subjects"][0]["findings"] if own["outcome"] == "failed")
    assert first["check"].startswith(check) and detail in first["detail"], first


def test_a_library_that_is_rebuilt_at_its_path_runs_anew_and_the_old_code_stays_mapped(
    tmp_path: Path,
) -> None:
    """P1, P2"""
    (tmp_path / "lib").mkdir()
    library, flaw = (
        tmp_path / "lib/flawed.so",
        "-DFLAW=remember_thread(); self->calls = thread_calls",
    )
    build(FLAWED, library, flaw)
    with running(tmp_path, project({"B": "Flawed"}), "--plugins", "lib") as device:
        for version, total, calls in [(1, 1, 1), (1, 2, 2), (2, 3, 1)]:
            build(FLAWED, library, flaw, f"-DVERSION={version}")
            device.swap()
            device.fire("B.REQ")
            device.expect("B.Sum", total)
            assert (device.get("B.Version"), device.get("B.Calls")) == (version, calls)
        # The container's thread ends, and runs a destructor of each version.
        stop(device)
    with running(tmp_path, None, "--plugins", "lib") as device:
        assert (device.get("B.Ever"), device.get("B.Sum")) == (3, 0)


def test_a_swap_with_an_unsound_library_is_refused_and_the_old_one_runs_on(tmp_path: Path) -> None:
    """P4"""
    library = tmp_path / "flawed.so"
    build(FLAWED, library)
    with running(tmp_path, project({"B": "Flawed"}, rest='plugins: ["flawed.so"],')) as device:
        for source, flag, reason in [
            (
                FLAWED,
                "-DFLAW=extern void absent(void); absent()",
                "flawed.so: undefined symbol: absent",
            ),
            (FLAWED, '-DSUM_TYPE="ULINT"', "Sum is at offset 4"),
            (FLAWED, '-DSUM_TYPE="REAL"', "changes from UDINT to REAL"),
            ("tests/peers/plugins/unruly.c", "-DCRASHES_AT_LOAD", "ended by SIGSEGV"),
        ]:
            build(source, library, flag)
            assert reason in device.swap(code=1)["diagnostics"][0]["message"]
        device.fire("B.REQ")
        device.expect("B.Sum", 1)


def test_an_undeclared_event_is_a_fault(tmp_path: Path) -> None:
    build(FLAWED, tmp_path / "flawed.so", "-DFLAW=call->emit |= 2")
    (tmp_path / "project.ron").write_text(project({"B": "Flawed"}, rest='plugins: ["flawed.so"],'))
    assert "emitted other events than it declares" in bumpless(
        tmp_path, "sim", ".", "--trigger", "Main.B.REQ", code=1
    )


@pytest.mark.parametrize("failing", [None, 17])
def test_a_long_chain_of_plugin_blocks_passes_data_on_and_names_the_one_that_fails(
    tmp_path: Path, failing: int | None
) -> None:
    """Such a chain is fused."""
    flaw = f"""-DFLAW=self->calls = self->in + 1; if (self->in == {failing or 0}) {{ \
        strcpy(call->reason, "too many"); return BUMPLESS_FAILED; }}"""
    build(FLAWED, tmp_path / "flawed.so", flaw)
    blocks = {f"B{at}": "Flawed" for at in range(1, 41)}
    wires = ["START.COLD -> Clock.START", "Clock.EO -> B1.REQ"]
    for at in range(1, 40):
        wires += [f"B{at}.CNF -> B{at + 1}.REQ", f"B{at}.Calls -> B{at + 1}.IN"]
    clock = {"Clock": ("E_CYCLE", {"DT": "T#10ms"})}
    (tmp_path / "project.ron").write_text(project(clock | blocks, wires, 'plugins: ["flawed.so"],'))
    if failing:
        shown = bumpless(tmp_path, "sim", ".", "--for", "35ms", code=1)
        assert f"Main.B{failing} (Flawed): too many" in shown
    else:
        result = json.loads(bumpless(tmp_path, "sim", ".", "--for", "35ms", "--json"))
        assert (result["values"]["Main.B40.Sum"], result["events"]["Main.B40.CNF"]) == ("120", 3)


def test_the_filter_has_the_response_of_its_formula(tmp_path: Path) -> None:
    build("plugins/examples/biquad.c", tmp_path / "biquad.so")
    conforms(tmp_path, "biquad.so")
    (tmp_path / "wave.st").write_text("""FUNCTION_BLOCK Wave
        EVENT_INPUT REQ; END_EVENT EVENT_OUTPUT CNF WITH OUT; END_EVENT
        VAR_OUTPUT OUT : LREAL; END_VAR VAR Phase : LREAL; END_VAR
        ALGORITHM REQ Phase := Phase + 0.3141592653589793; OUT := SIN(Phase); END_ALGORITHM
        END_FUNCTION_BLOCK""")
    blocks = {
        "Clock": ("E_CYCLE", {"DT": "T#10ms"}),
        "Wave": "Wave",
        "F": ("BIQUAD", {"FREQUENCY": "5.0"}),
    }
    wires = [
        "START.COLD -> Clock.START",
        "Clock.EO -> Wave.REQ",
        "Wave.CNF -> F.REQ",
        "Wave.OUT -> F.IN",
    ]
    (tmp_path / "project.ron").write_text(project(blocks, wires, 'plugins: ["biquad.so"],'))
    values = json.loads(bumpless(tmp_path, "sim", ".", "--for", "10s", "--json"))["values"]
    # After whole periods of a sine at the corner: -3 dB, a quarter of a period behind and ahead.
    for pin, expected in {
        "LOW": -math.sqrt(0.5),
        "HIGH": math.sqrt(0.5),
        "BAND": 0,
        "NOTCH": 0,
    }.items():
        assert float(values[f"Main.F.{pin}"]) == pytest.approx(expected, abs=1e-9)


def test_the_iio_driver_reads_and_writes_the_files_of_a_device(tmp_path: Path) -> None:
    sysfs = tmp_path / "iio:device0"
    sysfs.mkdir()
    files = {
        "in_voltage0_raw": 1000,
        "in_voltage_scale": 0.125,
        "in_voltage0_offset": -200,
        "in_temp_input": 21500,
    }
    for name, value in {**files, "out_voltage0_raw": 0, "out_voltage0_scale": 0.5}.items():
        (sysfs / name).write_text(f"{value}\n")
    library = str(Path(BINARY).with_name("libbumpless_iio.so"))
    point = 'type: "REAL", raw: "LREAL", address'
    io = f"""plugins: ["{library}"],
        io: {{"Adc": (driver: "iio", settings: {{"device": "{sysfs}", "poll": "T#10ms"}},
        inputs: {{"Supply": ({point}: "voltage0"),
            "Heat": ({point}: "temp", scale: (raw: (0, 1000), value: (0, 1)))}},
        outputs: {{"Out": ({point}: "voltage0", safe: "100.0")}})}},"""
    blocks = {
        "Supply": bound("I_REAL", "Supply"),
        "Heat": bound("I_REAL", "Heat"),
        "Out": bound("Q_REAL", "Out"),
    }
    with running(tmp_path, project(blocks, rest=io)) as device:
        device.expect("Supply.IN", 100.0)
        device.expect("Heat.IN", 21.5)
        device.fire("Out.REQ", OUT="750.0")
        eventually(lambda: (sysfs / "out_voltage0_raw").read_text() == "1500\n", "the output")
        (sysfs / "in_temp_input").rename(sysfs / "gone")
        device.expect("Heat.QO", False)
        (sysfs / "gone").rename(sysfs / "in_temp_input")
        device.expect("Heat.QO", True)
        stop(device)
    assert (sysfs / "out_voltage0_raw").read_text() == "200\n"
    conforms(tmp_path, library, "--project", ".")
