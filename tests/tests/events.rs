//! The order of events, sampling, timers and queues, on a virtual clock.

use bumpless_model::command::RunState;
use bumpless_tests::{Bench, Boot};

const MS: i64 = 1_000_000;

/// Notes the order of its events as the digits of `Log`.
const RECORDER: &str = "
FUNCTION_BLOCK Recorder
    EVENT_INPUT E1; E2; E3; E4 : RECONFIGURATION; END_EVENT
    VAR_OUTPUT Log : LINT; END_VAR
    ALGORITHM E1 Log := Log * 10 + 1; END_ALGORITHM
    ALGORITHM E2 Log := Log * 10 + 2; END_ALGORITHM
    ALGORITHM E3 Log := Log * 10 + 3; END_ALGORITHM
    ALGORITHM E4 Log := Log * 10 + 4; END_ALGORITHM
END_FUNCTION_BLOCK";

fn container(body: &str, types: &str) -> Bench {
    let project = format!(r#"Project(format: 1, containers: {{"C": ({body})}})"#);
    Bench::new(&[("project.ron", &project), ("types.st", types)])
}

#[test]
fn events_spread_breadth_first_in_the_order_of_their_connections() {
    let boot = Boot::new("R").block("Log", "Recorder", &[]).block("Hop", "E_MERGE", &[]);
    let boot = boot.connect("START.COLD", "Hop.EI1").connect("Hop.EO", "Log.E1");
    let boot = boot.connect("START.COLD", "Log.E3").connect("START.COLD", "Log.E2").start();
    assert_eq!(Bench::boot(&boot, RECORDER).settle().get("R.Log.Log"), "321");
}

#[test]
fn reconfiguration_events_come_first_then_deadlines_then_arrival() {
    let bench = container(
        r#"deadlines: {"Slow.EO": "T#5ms", "Fast.EO": "T#2ms"},
        blocks: {"Log": "Recorder", "Hop": "E_MERGE", "Plain": ("E_DELAY", {"DT": "T#1s"}),
            "Slow": ("E_DELAY", {"DT": "T#1s"}), "Fast": ("E_DELAY", {"DT": "T#1s"}), "Last": ("E_DELAY", {"DT": "T#1s"})},
        connections: ["START.COLD -> Plain.START", "START.COLD -> Slow.START", "START.COLD -> Fast.START",
            "START.COLD -> Last.START", "Plain.EO -> Log.E1", "Slow.EO -> Log.E2", "Fast.EO -> Hop.EI1",
            "Hop.EO -> Log.E3", "Last.EO -> Log.E4"]"#,
        RECORDER,
    );
    // E3 is a step further down its chain than E2, and has inherited the earlier deadline.
    assert_eq!(bench.run_until(1000 * MS).get("C.Log.Log"), "4321");
}

/// E3: data are published when an event is emitted, and sampled when it is dispatched.
#[test]
fn a_receiver_of_two_quick_events_sees_the_second_value_both_times_in_every_run() {
    let types = "
    FUNCTION_BLOCK Twice
        EVENT_INPUT GO; END_EVENT EVENT_OUTPUT EO WITH N; END_EVENT VAR_OUTPUT N : INT; END_VAR
        EC_STATES Idle; Send : One -> EO, Two -> EO; END_STATES
        EC_TRANSITIONS Idle TO Send := GO; Send TO Idle := 1; END_TRANSITIONS
        ALGORITHM One N := 1; END_ALGORITHM ALGORITHM Two N := 2; END_ALGORITHM
    END_FUNCTION_BLOCK
    FUNCTION_BLOCK Seen
        EVENT_INPUT REQ WITH N; END_EVENT VAR_INPUT N : INT; END_VAR VAR_OUTPUT Log : INT; END_VAR
        ALGORITHM REQ Log := (Log * 10 + N) MOD 100; END_ALGORITHM
    END_FUNCTION_BLOCK";
    let boot = Boot::new("R").block("A", "Twice", &[]).block("B", "Seen", &[]);
    let bench = Bench::boot(&boot.connect("A.EO", "B.REQ").connect("A.N", "B.N").start(), types);
    for _ in 0..1000 {
        bench.apply(&Boot::change("R").write("B.Log", "0").trigger("A.GO"));
        assert_eq!(bench.settle().get("R.B.Log"), "22");
    }
}

/// E2
#[test]
fn a_delay_fires_exactly_when_it_is_due() {
    for (duration, due) in [("T#1ms", MS), ("T#1ns", 1), ("T#0s", MS), ("T#-5s", MS)] {
        let boot = Boot::new("R")
            .block("D", "E_DELAY", &[("DT", duration)])
            .connect("START.COLD", "D.START");
        let bench = Bench::boot(&boot.start(), "");
        assert_eq!(bench.run_until(due - 1).get("R.D.EO"), "0", "{duration}");
        assert_eq!(bench.run_until(due).get("R.D.EO"), "1", "{duration}");
    }
}

#[test]
fn only_the_restartable_delay_heeds_a_second_start() {
    let boot = Boot::new("R").block("D", "E_DELAY", &[("DT", "T#10ms")]).block(
        "RD",
        "E_RDELAY",
        &[("DT", "T#10ms")],
    );
    let bench = Bench::boot(&boot.start().trigger("D.START").trigger("RD.START"), "");
    bench.run_until(6 * MS).apply(&Boot::change("R").trigger("D.START").trigger("RD.START"));
    let fired = |time| ["R.D.EO", "R.RD.EO"].map(|pin| bench.run_until(time).get(pin));
    assert_eq!([fired(15 * MS), fired(16 * MS)], [["1", "0"], ["1", "1"]]);
}

/// E4
#[test]
fn periods_and_delays_pass_the_points_where_32_bit_clocks_wrap() {
    let boot = Boot::new("R").block("C", "E_CYCLE", &[("DT", "T#7ms")]).block(
        "D",
        "E_DELAY",
        &[("DT", "T#50ms")],
    );
    let boot =
        boot.connect("START.COLD", "C.START").connect("START.COLD", "D.START").start().text();
    for unit in [1, 1000, MS] {
        let bench = Bench::starting_at((1 << 32) * unit - 20 * MS, &[("app.fboot", &boot)]);
        let counts = |time| ["R.C.EO", "R.D.EO"].map(|pin| bench.run_until(time).get(pin));
        assert_eq!(
            [counts(50 * MS - 1), counts(50 * MS), counts(700 * MS)],
            [["7", "0"], ["7", "1"], ["100", "1"]]
        );
    }
}

/// E1, with the time of each slow block passing between two steps of the engine.
#[test]
fn a_timer_that_outruns_its_consumers_loses_counted_events_or_faults() {
    let flood = |policy: &str| {
        let slow: Vec<_> = (1..=5).map(|n| format!(r#""P{n}": "Slow""#)).collect();
        let wires: Vec<_> = (1..=5).map(|n| format!(r#""Clock.EO -> P{n}.REQ""#)).collect();
        let bench = container(
            &format!(
                r#"queue: 16, on_overflow: {policy}, blocks: {{"Clock": ("E_CYCLE", {{"DT": "T#1ms"}}), {}}},
                connections: ["START.COLD -> Clock.START", {}]"#,
                slow.join(", "),
                wires.join(", ")
            ),
            "FUNCTION_BLOCK Slow EVENT_INPUT REQ; END_EVENT VAR i, Sum : DINT; END_VAR
                ALGORITHM REQ i := 0; WHILE i < 5000 DO Sum := Sum + i; i := i + 1; END_WHILE; END_ALGORITHM
            END_FUNCTION_BLOCK",
        );
        bench.settle();
        for _ in 0..100 {
            bench.stall(MS);
            bench.device().step();
        }
        bench.settle().status("C")
    };
    let dropping = flood("DropNewest");
    let (lost, handled) = (dropping.counters.lost_events, dropping.counters.events - 1);
    assert_eq!((dropping.state, lost + handled), (RunState::Running, 500));
    assert!(handled <= 100 + 16, "{handled} events cannot have fitted");
    assert_eq!(dropping.lost_by_source, [("Clock".to_owned(), lost)]);

    let faulting = flood("Fault");
    assert_eq!((faulting.state, faulting.counters.faults), (RunState::Stopped, 1));
    assert!(faulting.last_fault.unwrap().contains("C.Clock (E_CYCLE): an event was lost"));
}

/// E6; `real_time.rs` has the healthy neighbour.
#[test]
fn a_task_that_needs_80_ms_of_every_50_counts_each_overrun_and_keeps_its_phase() {
    let bench = container(
        r#"timing: (period: "T#50ms", budget: "T#40ms"),
        blocks: {"Clock": ("E_CYCLE", {"DT": "T#50ms"}), "Log": "Recorder"},
        connections: ["START.COLD -> Clock.START", "Clock.EO -> Log.E1"]"#,
        RECORDER,
    );
    bench.settle().stall(50 * MS);
    for _ in 0..10 {
        assert_eq!(bench.device().step().work, 1, "releases have piled up");
        bench.stall(80 * MS);
    }
    // It is now 850 ms, so 17 releases were due.
    let counters = bench.settle().status("C").counters;
    assert_eq!((counters.cycles, counters.missed_cycles, counters.deadline_misses), (11, 6, 10));
    assert_eq!(bench.device().step().next_due, Some(900 * MS));
}

#[test]
fn stop_runs_its_chain_start_is_then_warm_and_reset_keeps_parameters() {
    let boot = Boot::new("R").block("Log", "Recorder", &[]).block("Count", "E_CTU", &[("PV", "7")]);
    let boot = boot
        .connect("START.COLD", "Log.E1")
        .connect("START.WARM", "Log.E2")
        .connect("START.STOP", "Log.E3");
    let bench = Bench::boot(&boot.connect("START.COLD", "Count.CU").start(), RECORDER);
    let operate = |action| _ = bench.settle().apply(&Boot::change("R").command(action, ""));
    ["STOP", "START", "STOP"].into_iter().for_each(operate);
    assert_eq!([bench.get("R.Log.Log"), bench.get("R.Count.CV")], ["1323", "1"]);
    ["RESET", "START"].into_iter().for_each(operate);
    bench.settle();
    assert_eq!(
        [bench.get("R.Log.Log"), bench.get("R.Count.CV"), bench.get("R.Count.PV")],
        ["1", "1", "7"]
    );
}

#[test]
fn e_trig_fires_the_unconnected_inputs_of_its_event_type_before_its_own_output() {
    let types = RECORDER.replace("E1; E2; E3;", "E1 : EInit; E2 : EInit; E3;");
    let boot = Boot::new("R").block("All", "E_TRIG", &[]).block("Log", "Recorder", &[]).block(
        "In",
        "IX",
        &[],
    );
    let boot = boot
        .connect("START.COLD", "All.REQ")
        .connect("All.CNF", "Log.E3")
        .connect("START.WARM", "Log.E1");
    let bench = Bench::boot(&boot.start(), &types);
    assert_eq!([bench.settle().get("R.Log.Log"), bench.get("R.In.INIT")], ["23", "1"]);
}

#[test]
fn the_clock_functions_of_oscat_count_and_wrap() {
    let types = "FUNCTION_BLOCK Now EVENT_INPUT REQ; END_EVENT VAR_OUTPUT Ms, Us : DWORD; END_VAR
        ALGORITHM REQ Ms := T_PLC_MS(); Us := T_PLC_US(); END_ALGORITHM END_FUNCTION_BLOCK";
    let boot = Boot::new("R").block("N", "Now", &[]).start().trigger("N.REQ").text();
    let bench =
        Bench::starting_at((1 << 32) * 1000 + 5000, &[("app.fboot", &boot), ("now.st", types)]);
    assert_eq!([bench.settle().get("R.N.Ms"), bench.get("R.N.Us")], ["4294967", "5"]);
}
