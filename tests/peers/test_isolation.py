"""Plugins that crash and hang in child processes, and services that are upgraded under load."""

from __future__ import annotations

from pathlib import Path

import pytest
from conftest import eventually
from running import Running, bound, build, bumpless, linked, project, running, stop

UNRULY = "tests/peers/plugins/unruly.c"
PLUGIN = 'plugins: ["unruly.so"],'
ISOLATED = PLUGIN + 'isolate: {"unruly": (limit: "T#1500ms")},'
CLOCK = {"Clock": ("E_CYCLE", {"DT": "T#5ms"}), "Control": "E_T_FF"}
CONTROL = ["START.COLD -> Clock.START", "Clock.EO -> Control.CLK"]
SEGFAULT, HANG, UNDECLARED, SLOW = "1234"


@pytest.fixture(autouse=True)
def library(tmp_path: Path) -> None:
    build(UNRULY, tmp_path / "unruly.so")


def assert_control_goes_on(device: Running) -> None:
    before = device.count("Control.EO")
    eventually(lambda: device.count("Control.EO") > before + 5, "control to go on")
    counters = device.counters()
    assert (counters["lost_events"], counters["faults"]) == (0, 0)


def children(device: Running) -> list[str]:
    tasks = Path(f"/proc/{device.process.pid}/task")
    return [pid for own in tasks.glob("*/children") for pid in own.read_text().split()]


@pytest.mark.parametrize(
    ("how", "reason"), [(SEGFAULT, "SIGSEGV"), (HANG, "hung"), (UNDECLARED, "emitted NEVER")]
)
def test_each_request_to_a_service_that_fails_gets_one_answer(
    tmp_path: Path, how: str, reason: str
) -> None:
    text = project({**CLOCK, "S": "Unruly"}, [*CONTROL, "Clock.EO -> S.REQ"], ISOLATED)
    with running(tmp_path, text) as device:
        assert "memfd:bumpless-plugin" not in Path(f"/proc/{device.process.pid}/maps").read_text()
        eventually(lambda: device.get("S.Served") > 3, "answers")
        device.fire("S.REQ", How=how)
        eventually(lambda: device.count("S.HEALTH") > 1, "the application to hear of it")
        assert reason in device.log()
        assert_control_goes_on(device)
        device.fire("S.REQ", How="0")
        served = device.get("S.Served")
        eventually(
            lambda: device.get("S.Served") > served + 3 and device.get("S.Healthy"), "the restart"
        )
        device.fire("Clock.STOP")
        eventually(
            lambda: device.count("S.CNF") + device.count("S.REFUSED") == device.count("S.REQ"),
            "all answers",
        )
        assert device.count("S.REFUSED") > 0 and device.get("S.Served") == device.count("S.CNF")
        assert device.count("Control.CLK") == device.count("Clock.EO")


@pytest.mark.parametrize(("how", "reason"), [(SEGFAULT, "SIGSEGV"), (HANG, "reported nothing")])
def test_a_driver_that_fails_has_bad_inputs_until_it_is_restarted(
    tmp_path: Path, how: str, reason: str
) -> None:
    io = """io: {"D": (driver: "unruly", inputs: {"Round": (type: "DWORD", address: "0")},
        outputs: {"How": (type: "WORD", address: "1")})},"""
    blocks = {**CLOCK, "Round": bound("ID", "Round"), "How": bound("QW", "How")}
    with running(tmp_path, project(blocks, CONTROL, ISOLATED + io)) as device:
        eventually(lambda: device.get("Round.IN") > 3, "rounds")
        device.fire("How.REQ", OUT=how)
        device.expect("Round.STATUS", "BAD_QUALITY")
        last = device.get("Round.IN")
        eventually(lambda: reason in device.log(), "the reason")
        assert_control_goes_on(device)
        device.fire("How.REQ", OUT="0")
        eventually(lambda: device.get("Round.IN") > last and device.get("Round.QO"), "the restart")
        assert device.status()["io"][0]["restarts"] > 0
        device.fire("Clock.STOP")
        assert device.count("Control.CLK") == device.count("Clock.EO")
        (child,) = children(device)
        stop(device)
        assert not Path(f"/proc/{child}").exists()


@pytest.mark.parametrize("how", [SEGFAULT, HANG])
def test_a_link_that_fails_is_terminated_and_opens_again(tmp_path: Path, how: str) -> None:
    blocks = {**CLOCK, "C": linked("CLIENT_1", "unruly[]", SD_1="USINT#9"), "Sink": "USINT2USINT"}
    with running(tmp_path, project(blocks, [*CONTROL, "C.RD_1 -> Sink.IN"], ISOLATED)) as device:
        device.expect("C.QO", True)
        device.fire("C.REQ")
        device.expect("C.RD_1", 9)
        device.fire("C.REQ", SD_1=f"USINT#{how}")
        device.expect("C.STATUS", "TERMINATED")
        assert_control_goes_on(device)
        device.fire("C.INIT")
        device.expect("C.QO", True)
        device.fire("C.REQ", SD_1="USINT#8")
        device.expect("C.RD_1", 8)


@pytest.mark.parametrize("plugin", [PLUGIN, ISOLATED], ids=["inside", "isolated"])
def test_a_busy_service_is_upgraded_without_losing_an_answer_or_its_state(
    tmp_path: Path, plugin: str
) -> None:
    text = project(
        {**CLOCK, "S": ("Unruly", {"How": SLOW})},
        [*CONTROL, *["Clock.EO -> S.REQ", "Control.EO -> S.REQ"]],
        plugin,
    )
    with running(tmp_path, text) as device:
        for version in range(2, 6):
            build(UNRULY, tmp_path / "unruly.so", f"-DVERSION={version}")
            device.swap()
            device.expect("S.Version", version)
        device.fire("Clock.STOP")
        eventually(
            lambda: device.count("S.CNF") + device.count("S.REFUSED") == device.count("S.REQ"),
            "all answers",
        )
        assert device.get("S.Served") == device.count("S.CNF")
        # A request is refused only if the ring is full, which is a notice.
        assert (device.count("S.HEALTH"), device.count("S.REFUSED")) == (
            1,
            device.counters()["notices"],
        )


def test_a_function_block_cannot_be_isolated_nor_an_unknown_plugin(tmp_path: Path) -> None:
    build("tests/peers/plugins/flawed.c", tmp_path / "flawed.so")
    for name, code, message in [
        ("flawed", 1, "but its plugin is isolated"),
        ("flawd", 2, "there is no plugin flawd"),
    ]:
        (tmp_path / "project.ron").write_text(
            project({"B": "Flawed"}, rest=f'plugins: ["flawed.so"], isolate: ["{name}"],')
        )
        assert message in bumpless(tmp_path, "run", ".", "--for", "1ms", code=code)
