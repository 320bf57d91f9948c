//! A thousand swaps of a running application. The test is alone in its process, whose memory it measures.

use bumpless_model::report::Management;
use bumpless_tests::{Bench, Boot, eventually};

const PROJECT: &str = r#"Project(format: 1, probation: (window: "T#0s"), containers: {"C": (
    timing: (period: "T#1ms", budget: "T#200us"),
    blocks: {"Clock": ("E_CYCLE", {"DT": "T#1ms"}), "Stage": "Stage", "Judge": "Judge", "Lamp": "E_SR",
        "Wait": ("E_DELAY", {"DT": "T#250ms"})},
    connections: ["START.COLD -> Clock.START", "START.COLD -> Lamp.S", "Lamp.EO -> Judge.WAITED", "Clock.EO -> Stage.REQ",
        "Stage.CNF -> Judge.REQ", "Stage.Count -> Judge.Count", "Lamp.Q -> Judge.Lamp", "Judge.WAIT -> Wait.START",
        "Wait.EO -> Judge.WAITED"])})"#;

/// `Judge` counts what must not happen. `Wait` must end within the very cycle in which it is due.
const JUDGE: &str = "FUNCTION_BLOCK Judge
    EVENT_INPUT REQ WITH Count, Lamp; WAITED; END_EVENT EVENT_OUTPUT WAIT; END_EVENT
    VAR_INPUT Count : LINT; Lamp : BOOL; END_VAR VAR_OUTPUT Seen, Gaps, Glitches, Waits, Untimely : LINT; END_VAR
    VAR Due : TIME; Overdue : INT; END_VAR
    EC_STATES Idle; Check : Check; Again : Again -> WAIT; END_STATES
    EC_TRANSITIONS Idle TO Check := REQ; Idle TO Again := WAITED; Check TO Idle := 1; Again TO Idle := 1; END_TRANSITIONS
    ALGORITHM Check
        Seen := Seen + 1;
        IF Count <> Seen THEN Gaps := Gaps + 1; END_IF;
        IF NOT Lamp AND Waits > 0 THEN Glitches := Glitches + 1; END_IF;
        IF Waits > 0 AND NOW_MONOTONIC() > Due THEN Overdue := Overdue + 1; END_IF;
    END_ALGORITHM
    ALGORITHM Again
        IF Waits > 0 AND (NOW_MONOTONIC() < Due OR Overdue > 2) THEN Untimely := Untimely + 1; END_IF;
        Waits := Waits + 1; Overdue := 0; Due := NOW_MONOTONIC() + T#250ms;
    END_ALGORITHM
END_FUNCTION_BLOCK";

/// Other code each time, and the count in another place.
fn stage(version: usize) -> String {
    format!(
        "FUNCTION_BLOCK Stage EVENT_INPUT REQ; END_EVENT EVENT_OUTPUT CNF WITH Count; END_EVENT
        VAR_INPUT Pad{version} : ARRAY[0..{}] OF LINT; END_VAR VAR_OUTPUT Count, Version : LINT; END_VAR
        ALGORITHM REQ Count := Count + 1; Version := {version}; END_ALGORITHM END_FUNCTION_BLOCK",
        version % 7
    )
}

/// Resident KiB, and the number of mappings.
fn footprint() -> (usize, usize) {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let resident = status
        .lines()
        .find_map(|line| line.strip_prefix("RssAnon:")?.trim().strip_suffix(" kB")?.parse().ok());
    (resident.unwrap(), std::fs::read_to_string("/proc/self/maps").unwrap().lines().count())
}

#[test]
fn a_thousand_swaps_lose_no_event_disturb_nothing_and_leak_nothing() {
    let bench =
        Bench::live(&[("project.ron", PROJECT), ("judge.st", JUDGE), ("stage.st", &stage(0))]);
    let mut early = (0, 0);
    for version in 1..=1000 {
        let report = bench.swap(&[
            ("project.ron", PROJECT),
            ("judge.st", JUDGE),
            ("stage.st", &stage(version)),
        ]);
        assert_eq!((report.plan.changed.len(), report.plan.untouched), (1, 5));
        early = if version == 100 { footprint() } else { early };
    }
    let late = footprint();
    eventually("the last version, and a few delays", || {
        bench.get("C.Stage.Version") == "1000"
            && bench.get("C.Judge.Waits").parse::<u32>().unwrap() > 3
    });
    bench.apply(&Boot::change("C").trigger("Clock.STOP"));
    eventually("the last cycle", || {
        bench.get("C.Clock.Armed") == "FALSE"
            && bench.get("C.Judge.Seen") == bench.get("C.Clock.EO")
    });
    assert_eq!(
        ["Gaps", "Glitches", "Untimely"].map(|name| bench.get(&format!("C.Judge.{name}"))),
        ["0"; 3]
    );
    assert_eq!(
        (
            bench.get("C.Lamp.EO").as_str(),
            bench.device().status().containers[0].counters.lost_events
        ),
        ("1", 0)
    );
    println!("after 100 swaps {early:?}, after 1000 {late:?}: KiB and mappings");
    // A leak of one page for each swap would be 3,600 KiB.
    assert!(late.0 < early.0 + 1500 && late.1 < early.1 + 20, "{early:?} {late:?}");
}
