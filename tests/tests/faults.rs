//! What a container does about a fault.

use bumpless_model::command::RunState;
use bumpless_tests::{Bench, Boot};

const MS: i64 = 1_000_000;

const TYPES: &str = "FUNCTION_BLOCK Faulty
    EVENT_INPUT REQ; END_EVENT EVENT_OUTPUT CNF; END_EVENT
    VAR_OUTPUT Runs, Share : INT; END_VAR
    ALGORITHM REQ
        Runs := Runs + 1;
        Share := 100 / (3 - Runs);
    END_ALGORITHM
END_FUNCTION_BLOCK
FUNCTION_BLOCK Endless
    EVENT_INPUT REQ; END_EVENT EVENT_OUTPUT CNF; END_EVENT VAR N : DINT; END_VAR
    ALGORITHM REQ
        WHILE N <> 1 DO N := N + 2; END_WHILE;
    END_ALGORITHM
END_FUNCTION_BLOCK";

fn bench(policy: &str, worker: &str) -> Bench {
    let project = format!(
        r#"Project(format: 1, containers: {{"C": (on_fault: {policy},
            blocks: {{"Clock": ("E_CYCLE", {{"DT": "T#1ms"}}), "Work": "{worker}", "After": "E_CTU", "Handler": "E_CTU"}},
            connections: ["START.COLD -> Clock.START", "START.WARM -> Clock.START", "Clock.EO -> Work.REQ", "Work.CNF -> After.CU"])}})"#
    );
    Bench::new(&[("project.ron", &project), ("types.st", TYPES)])
}

#[test]
fn a_safe_stop_names_block_and_line_and_runs_nothing_more() {
    let bench = bench("SafeStop", "Faulty");
    let status = bench.run_until(100 * MS).status("C");
    let fault = status.last_fault.unwrap();
    assert!(
        fault.starts_with("C.Work (Faulty): division by zero") && fault.contains("types.st:6:"),
        "{fault}"
    );
    assert_eq!(
        (status.state, bench.get("C.Work.Runs"), bench.get("C.After.CV")),
        (RunState::Stopped, "3".into(), "2".into())
    );
}

#[test]
fn a_restart_begins_cold_and_gives_up_when_it_does_not_help() {
    let bench = bench("Restart", "Faulty");
    let status = bench.run_until(4 * MS).status("C");
    assert_eq!((status.state, bench.get("C.Work.Runs").as_str()), (RunState::Running, "1"));
    let status = bench.run_until(100 * MS).status("C");
    assert_eq!((status.state, status.counters.faults), (RunState::Stopped, 4));
}

#[test]
fn a_raised_fault_reaches_its_handler_and_control_goes_on() {
    let bench = bench(r#"Raise("Handler.CU")"#, "Faulty");
    assert_eq!(bench.run_until(10 * MS).status("C").state, RunState::Running);
    assert_eq!([bench.get("C.Handler.CV"), bench.get("C.After.CV")], ["1", "9"]);
}

#[test]
fn a_fault_in_the_handler_stops_the_container() {
    let status = bench(r#"Raise("Work.REQ")"#, "Faulty").run_until(10 * MS).status("C");
    assert_eq!((status.state, status.counters.faults), (RunState::Stopped, 1));
}

#[test]
fn a_4diac_application_divides_by_zero_as_forte_does_and_it_is_counted() {
    let boot = Boot::new("R")
        .block("Work", "Faulty", &[])
        .start()
        .trigger("Work.REQ")
        .trigger("Work.REQ")
        .trigger("Work.REQ");
    let bench = Bench::boot(&boot, TYPES);
    let status = bench.settle().status("R");
    assert_eq!(
        (status.state, status.counters.notices, bench.get("R.Work.Share")),
        (RunState::Running, 1, "0".into())
    );
}

/// S2
#[test]
fn an_endless_while_is_stopped_and_a_corrected_program_loads_without_a_restart() {
    let bench = bench("SafeStop", "Endless");
    let fault = bench.run_until(5 * MS).status("C").last_fault.unwrap();
    assert!(fault.contains("loop budget") && fault.contains("types.st:12:"), "{fault}");
    bench.apply(&Boot::change("C").manage("DELETE", "Work").block("Work", "Faulty", &[]).start());
    assert_eq!(bench.run_until(7 * MS).get("C.After.CV"), "2");
}
