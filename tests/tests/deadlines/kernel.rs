//! On real threads. These tests assert counts and policies, never speeds.

use std::process::Command;

use bumpless_model::report::Management;
use bumpless_tests::{Bench, Folder, Runtime, eventually};

use super::support::*;

const SLOW: &str = "FUNCTION_BLOCK Slow EVENT_INPUT REQ; END_EVENT VAR i : DINT; X : LREAL := 2.0; END_VAR
    ALGORITHM REQ FOR i := 1 TO 5000000 DO X := SQRT(X + 1.0); END_FOR; END_ALGORITHM END_FUNCTION_BLOCK";

/// What `chrt` reads back for the thread of this name.
fn policy(runtime: &Runtime, name: &str) -> String {
    let mut tasks = std::fs::read_dir(format!("/proc/{}/task", runtime.pid())).unwrap().flatten();
    let is_named = |task: &std::fs::DirEntry| {
        std::fs::read_to_string(task.path().join("comm")).is_ok_and(|own| own.trim() == name)
    };
    let thread = tasks.find(is_named).unwrap().file_name();
    String::from_utf8(Command::new("chrt").arg("-p").arg(thread).output().unwrap().stdout).unwrap()
}

/// Asks the kernel through another program than the one under test.
fn may_reserve() -> bool {
    let trial = ["-d", "-T", "1000000", "-P", "100000000", "0", "true"];
    Command::new("chrt").args(trial).output().is_ok_and(|own| own.status.success())
}

#[test]
fn each_timed_container_has_its_derived_reservation_in_the_kernel() {
    let containers =
        [cyclic("Fast", 20, "3ms", ""), cyclic("Slow", 11_000, "1ms", ""), r#""Idle": ()"#.into()];
    let folder = Folder::with(&[("project.ron", &project(&ideal(1), &containers))]);
    let runtime = folder.start(&["."]);
    assert!(policy(&runtime, "Idle").contains("SCHED_OTHER"));
    for (name, times) in
        [("Fast", "3000000/20000000/20000000"), ("Slow", "400000000/4000000000/4000000000")]
    {
        if may_reserve() {
            eventually(name, || policy(&runtime, name).contains(times));
            assert!(policy(&runtime, name).contains("SCHED_DEADLINE"));
        } else {
            assert!(runtime.log().contains(&format!("{name} did not get SCHED_DEADLINE")));
        }
    }
}

/// T1; `real_time.rs` has the warning and strict mode, and T2.
#[test]
fn the_status_shows_the_requested_and_the_actual_policy() {
    let is_root = rustix::process::geteuid().is_root();
    let unprivileged: &[&str] = if is_root {
        &["setpriv", "--bounding-set=-sys_nice", "--inh-caps=-sys_nice"]
    } else {
        &[]
    };
    let folder =
        Folder::with(&[("project.ron", &project(&ideal(1), &[cyclic("C", 20, "3ms", "")]))]);
    let wrapper = [unprivileged, &["prlimit", "--rtprio=0"]].concat();
    let runtime =
        folder.spawn(&wrapper, &["run", ".", "--opcua", "127.0.0.1:0", "--no-auth"]).ready();
    let shown = folder.run(&["status", "--to", &runtime.opcua_url()]).stdout;
    assert!(
        shown.contains(
            "requested   SCHED_DEADLINE (T#3ms in every T#20ms)\n  actual      SCHED_OTHER"
        ),
        "{shown}"
    );
}

/// T4
#[test]
fn a_pinned_process_and_too_much_load_are_told_apart_and_nothing_starts_by_halves() {
    let budget = |name| {
        container(name, r#"period: "T#10ms", budget: "T#5ms""#, "N:E_CTU", "START.COLD>N.CU")
    };
    let folder = Folder::with(&[
        ("one/project.ron", &project("", &[budget("A")])),
        ("two/project.ron", &project(&ideal(1), &[budget("A"), budget("B")])),
    ]);
    let refused = folder.run(&["run", "two", "--for", "0s"]);
    assert!(!refused.expect(1, &["E1010", "the kernel admits"]).stderr.contains("is running"));
    if may_reserve() && std::thread::available_parallelism().unwrap().get() > 1 {
        let pinned = folder.spawn(&["taskset", "1"], &["run", "one", "--for", "0s"]).finish();
        pinned.expect(0, &["W0508", "the process is pinned", "under SCHED_FIFO"]);
    }
}

/// T5
#[test]
fn an_idle_container_takes_no_processor_time_and_a_busy_one_is_reported() {
    let timing = r#"period: "T#20ms", budget: "T#1ms""#;
    let busy = container("Busy", timing, "Clock:E_CYCLE:DT=T#20ms Work:Slow", "Clock.EO>Work.REQ");
    let idle = container("Idle", timing, "In:SUBL_0:QI=TRUE,ID=\"a\"", "START.COLD>In.INIT");
    let folder = Folder::with(&[("project.ron", &project("", &[busy, idle])), ("slow.st", SLOW)]);
    let runtime = folder.start(&[".", "--opcua", "127.0.0.1:0", "--no-auth"]);
    if may_reserve() {
        assert!(runtime.logged("Busy takes ").contains("will be held back"));
    }
    let status = || {
        folder.run(&["status", "--to", &runtime.opcua_url(), "--json"]).json()["containers"].take()
    };
    eventually("a load", || status()[0]["load"].as_f64() > Some(0.01));
    assert!(status()[1]["load"].as_f64() < Some(0.005) && !runtime.log().contains("Idle takes"));
}

#[test]
fn an_overrun_and_a_miss_are_counted_and_each_raises_its_event() {
    let timing = r#"period: "T#5ms", budget: "T#2ms", on_overrun: "Seen.CU", on_miss: "Late.CU""#;
    let own = container(
        "C",
        timing,
        "Clock:E_CYCLE:DT=T#5ms Work:Slow Seen:E_CTU Late:E_CTU",
        "Clock.EO>Work.REQ Work.CNF>Clock.STOP",
    );
    let slow = SLOW.replace("END_EVENT", "END_EVENT EVENT_OUTPUT CNF; END_EVENT");
    let bench = Bench::live(&[("project.ron", &project("", &[own])), ("slow.st", &slow)]);
    eventually("both events", || {
        ["C.Seen.CV", "C.Late.CV"].iter().all(|own| bench.get(own) != "0")
    });
    eventually("the overrun's count", || bench.status("C").counters.overruns == 1);
    assert_eq!(bench.status("C").counters.deadline_misses, 1);
}

#[test]
fn the_watchdog_stops_a_container_that_never_rests() {
    let timing = r#"period: "T#20ms", budget: "T#2ms", watchdog: "T#50ms""#;
    let own =
        container("C", timing, "Gate:E_PERMIT:PERMIT=TRUE", "START.COLD>Gate.EI Gate.EO>Gate.EI");
    let bench = Bench::live(&[("project.ron", &project("", &[own]))]);
    eventually("the fault", || {
        bench.status("C").last_fault.is_some_and(|own| own.contains("watchdog"))
    });
    assert_eq!(bench.device().status().containers[0].state.to_string(), "stopped");
}

#[test]
fn a_device_measures_its_own_execution_times() {
    let own = container(
        "C",
        r#"period: "T#500ms""#,
        "Clock:E_CYCLE:DT=T#500ms Work:E_CTU",
        "Clock.EO>Work.CU START.COLD>Work.CU",
    );
    let folder = Folder::with(&[("project.ron", &project(&ideal(1), &[own]))]);
    folder.run(&["run", ".", "--for", "0s"]).expect(3, &["E1004", "--measure"]);
    folder.run(&["run", ".", "--for", "300ms", "--measure"]).expect(0, &["measured, not proven"]);
    folder.run(&["run", ".", "--for", "0s"]).expect(0, &["C is running"]);
}
