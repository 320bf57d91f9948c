//! One device: the papers' figures, branches, loops, modes and what is refused.

use bumpless_tests::{Bench, Folder};
use serde_json::json;

use super::support::*;

#[test]
fn the_windows_of_festo_are_two_periods_long() {
    for (seconds, end) in [(11, 22), (30, 60), (50, 100)] {
        let station =
            cyclic("C", seconds * 1000, "1s", r#"sources: {"Clock.EO": (release: "T#0s")}"#);
        let result = judged(&project(&ideal(1), &[station]), 0);
        assert_eq!(first_mode(&result)["window_ns"], json!([0, end * 1000 * MS]));
    }
}

/// Khalgui, Rebeuf and Simonot-Lion, 2006: the first resource of the running example.
#[test]
fn the_hybrid_example_has_its_window_and_four_traces() {
    let timing = r#"period: "T#50ms", execution: {"*": ("T#1ms", "T#3ms")}, sources: {
        "A.EO": (release: "T#3ms", jitter: "T#1ms"), "B.EO": (release: "T#6ms", jitter: "T#1ms")}"#;
    let blocks = "A:E_CYCLE:DT=T#50ms B:E_CYCLE:DT=T#50ms Both:E_SPLIT Either:E_SWITCH \
        F2:E_MERGE F3:E_MERGE F5:E_MERGE F6:E_MERGE F7:E_SR F8:E_SR F9:E_SR F10:E_SR";
    let wires = "A.EO>Both.EI Both.EO1>F2.EI1 Both.EO2>F3.EI1 F2.EO>F7.S F3.EO>F8.S \
        B.EO>Either.EI Either.EO0>F5.EI1 Either.EO1>F6.EI1 F5.EO>F9.S F6.EO>F10.S";
    let result = judged(&project(&ideal(1), &[container("R1", timing, blocks, wires)]), 0);
    let (mode, chains) = (first_mode(&result), &first_mode(&result)["chains"]);
    assert_eq!(mode["window_ns"], json!([4 * MS, 107 * MS]));
    assert_eq!([&chains[0]["traces"], &chains[1]["traces"]], [2, 2]);
    assert_eq!(action(&chains[0], "Both.EI")["successors"], json!([["F2.EI1", "F3.EI1"]]));
    assert_eq!(action(&chains[1], "Either.EI")["successors"].as_array().unwrap().len(), 2);
    // A's five actions may end at 19, and B's three after them, 22 after its earliest release.
    assert_eq!(action(&chains[1], "F9.S")["worst_ns"], 22 * MS);
    assert!(mode["states"].as_u64().unwrap() > 10);
}

fn footwear(spacing: i64) -> String {
    let (mut sources, mut bounds, mut blocks, mut wires) =
        <(String, String, String, String)>::default();
    for belt in 1..=6 {
        sources += &format!(r#""S{belt}.EO": (release: "T#{}ms"),"#, spacing * (belt - 1));
        bounds += &format!(r#""S{belt}.EO -> Belt9.EI1": "T#220ms","#);
        blocks += &format!("S{belt}:E_CYCLE:DT=T#1500ms Belt{belt}:E_MERGE ");
        wires += &format!("S{belt}.EO>Belt{belt}.EI1 Belt{belt}.EO>Disc{}.EI1 ", (belt + 2) / 3);
    }
    blocks += "Disc1:E_MERGE Disc2:E_MERGE Belt7:E_MERGE Belt8:E_MERGE Belt9:E_MERGE";
    wires += "Disc1.EO>Belt7.EI1 Disc2.EO>Belt7.EI1 Belt7.EO>Belt8.EI1 Belt8.EO>Belt9.EI1";
    let timing = format!(
        r#"period: "T#1500ms", sources: {{{sources}}}, bounds: {{{bounds}}},
        execution: {{"Belt9": "T#80ms", "E_MERGE": "T#30ms"}}"#
    );
    project(&ideal(2), &[container("Line", &timing, &blocks, &wires)])
}

#[test]
fn the_footwear_lines_deadlines_are_worked_back_from_its_bound() {
    let result = judged(&footwear(250), 0);
    for (belt, chain) in (1..=6).zip(first_mode(&result)["chains"].as_array().unwrap()) {
        let blocks = [
            format!("Belt{belt}"),
            format!("Disc{}", (belt + 2) / 3),
            "Belt7".into(),
            "Belt8".into(),
            "Belt9".into(),
        ];
        let deadlines = blocks
            .map(|own| action(chain, &format!("{own}.EI1"))["deadline_ns"].as_i64().unwrap() / MS);
        assert_eq!(deadlines, [50, 80, 110, 140, 220]);
    }
}

#[test]
fn an_infeasible_project_names_the_trace_the_interval_and_the_excess() {
    let folder = Folder::with(&[("project.ron", &footwear(100))]);
    let result = folder.run(&["timing", ".", "--json", "--svg", "chart.svg"]).expect(1, &[]).json();
    // The second shoe's Belt2 goes before the first's Belt9, at 120.
    let trace = ["S1.EO", "Belt1.EI1", "Disc1.EI1", "Belt7.EI1", "Belt8.EI1", "Belt9.EI1"];
    assert_eq!(
        result["problems"][0]["excess"],
        json!({"trace": trace, "interval_ns": [0, 220 * MS], "excess_ns": 70 * MS})
    );
    let chart = std::fs::read_to_string(folder.path().join("chart.svg")).unwrap();
    assert!(chart.contains("Line.Belt9.EI1") && chart.contains("fill=\"#c0392b\""));
    folder.run(&["timing", "."]).expect(1, &["E1008", "[T#0ns, T#220ms]", "T#70ms after it"]);
}

/// At its worst time `First` ends after the urgent release. Sooner, `Long` gets in before it.
#[test]
fn a_miss_that_only_a_shorter_execution_time_brings_about_is_found() {
    let with = |first: &str| {
        let timing = format!(
            r#"period: "T#20ms", bounds: {{"B.EO -> Urgent.EI1": "T#3ms"}},
            sources: {{"A.EO": (release: "T#0s"), "B.EO": (release: "T#3ms")}},
            execution: {{"First": {first}, "Long": "T#8ms", "Urgent": "T#1ms"}}"#
        );
        let blocks =
            "A:E_CYCLE:DT=T#20ms B:E_CYCLE:DT=T#20ms First:E_MERGE Long:E_MERGE Urgent:E_MERGE";
        project(
            &ideal(2),
            &[container("C", &timing, blocks, "A.EO>First.EI1 First.EO>Long.EI1 B.EO>Urgent.EI1")],
        )
    };
    judged(&with(r#"("T#4ms", "T#4ms")"#), 0);
    assert!(message(&judged(&with(r#"("T#2ms", "T#4ms")"#), 1)).contains("B.EO -> Urgent.EI1"));
}

#[test]
fn only_one_branch_counts() {
    let with = |fork: &str, outputs: [&str; 2]| {
        let timing = r#"period: "T#10ms", execution: {"E_SR": "T#6ms", "*": "T#0s"}"#;
        let blocks = format!("Clock:E_CYCLE:DT=T#10ms Fork:{fork} A:E_SR B:E_SR");
        let wires = format!("Clock.EO>Fork.EI Fork.{}>A.S Fork.{}>B.S", outputs[0], outputs[1]);
        project(&ideal(1), &[container("C", timing, &blocks, &wires)])
    };
    judged(&with("E_SWITCH", ["EO0", "EO1"]), 0);
    judged(&with("E_SPLIT", ["EO1", "EO2"]), 1);
}

#[test]
fn a_loop_needs_a_bound_and_counts_that_often() {
    let with = |loops: &str| {
        let timing = format!(
            r#"period: "T#10ms", execution: {{"Count": "T#1ms", "*": "T#0s"}}, loops: {{{loops}}}"#
        );
        let wires = "Clock.EO>Count.CU Count.CUO>Done.EI Count.Q>Done.G Done.EO0>Count.CU";
        project(
            &ideal(1),
            &[container(
                "C",
                &timing,
                "Clock:E_CYCLE:DT=T#10ms Count:E_CTU:PV=5 Done:E_SWITCH",
                wires,
            )],
        )
    };
    timing(&with("")).expect(2, &["E1006", "is on an event loop without a bound"]);
    let result = judged(&with(r#""Count.CU": 5"#), 0);
    assert_eq!(first_mode(&result)["chains"][0]["work_ns"].as_i64().unwrap() / MS, 5);
    assert!(first_mode(&result)["not_unrolled"].is_string());
    judged(&with(r#""Count.CU": 50"#), 1);
}

#[test]
fn a_chart_that_emits_in_a_loop_needs_a_bound_too() {
    let burst = "FUNCTION_BLOCK Burst EVENT_INPUT EI; END_EVENT EVENT_OUTPUT EO; END_EVENT VAR N : INT; END_VAR
        EC_STATES Idle; Send : Step -> EO; END_STATES
        EC_TRANSITIONS Idle TO Send := EI; Send TO Send := [N MOD 3 <> 0]; Send TO Idle := 1; END_TRANSITIONS
        ALGORITHM Step N := N + 1; END_ALGORITHM END_FUNCTION_BLOCK";
    let with = |loops: &str| {
        let timing =
            format!(r#"period: "T#10ms", execution: {{"*": "T#1ms"}}, loops: {{{loops}}}"#);
        let own = container(
            "C",
            &timing,
            "Clock:E_CYCLE:DT=T#10ms B:Burst N:E_CTU",
            "Clock.EO>B.EI B.EO>N.CU",
        );
        Folder::with(&[("project.ron", &project(&ideal(1), &[own])), ("burst.st", burst)])
            .run(&["timing", ".", "--json"])
    };
    with("").expect(2, &["E1006", "the chart of B emits events in a loop"]);
    assert_eq!(
        first_mode(&with(r#""b": 3"#).expect(0, &[]).json())["chains"][0]["work_ns"],
        4 * MS
    );
}

#[test]
fn a_window_too_long_to_unroll_gets_a_sound_bound() {
    let timing = r#"period: "T#7ms", execution: {"*": "T#1ms"},
        sources: {"A.EO": (release: "T#0s"), "B.EO": (release: "T#1ms")}"#;
    let blocks = "A:E_CYCLE:DT=T#7000003ns B:E_CYCLE:DT=T#9000011ns N:E_CTUD";
    let result =
        judged(&project(&ideal(1), &[container("C", timing, blocks, "A.EO>N.CU B.EO>N.CD")]), 0);
    assert_eq!(first_mode(&result)["not_unrolled"], "the window is too long to unroll");
    assert_eq!(action(&first_mode(&result)["chains"][0], "N.CU")["worst_ns"], 2 * MS);
}

#[test]
fn the_runtimes_costs_and_the_latency_count() {
    let with = |costs: &str| {
        project(&format!("platform: (processors: 2, {costs}),"), &[cyclic("C", 10, "7ms", "")])
    };
    let costs = |pause| {
        format!(r#"latency: "T#1ms", overhead: "T#400us", wake_up: "T#600us", pause: "T#{pause}""#)
    };
    assert_eq!(
        action(&first_mode(&judged(&with(&costs("500us")), 0))["chains"][0], "Work.CU")["worst_ns"],
        9_500_000
    );
    assert_eq!(judged(&with(&costs("1001us")), 1)["problems"][0]["excess"]["excess_ns"], 1000);
}

#[test]
fn containers_that_each_fit_are_refused_together_by_their_demand() {
    let with = |processors| {
        let own = |name| cyclic(name, 20, "3ms", r#"deadline: "T#5ms""#);
        project(&ideal(processors), &[own("A"), own("B")])
    };
    let fits = judged(&with(2), 0);
    assert_eq!(
        fits["devices"][0]["containers"][0]["reservation"],
        json!({"runtime_ns": 3 * MS, "period_ns": 5 * MS})
    );
    let excess = &judged(&with(1), 1)["problems"][0]["excess"];
    assert_eq!((&excess["interval_ns"], &excess["excess_ns"]), (&json!([0, 5 * MS]), &json!(MS)));
}

#[test]
fn under_fixed_priorities_the_longer_deadline_waits_for_the_shorter() {
    let settings = ideal(1).replace("processors", "scheduling: Fifo, processors");
    let result = judged(
        &project(&settings, &[cyclic("Slow", 20, "5ms", ""), cyclic("Fast", 5, "2ms", "")]),
        0,
    );
    assert_eq!(action(&first_mode(&result)["chains"][0], "Work.CU")["worst_ns"], 9 * MS);
}

#[test]
fn a_budget_that_is_too_small_is_refused() {
    let result = judged(&project(&ideal(1), &[cyclic("C", 10, "3ms", r#"budget: "T#2ms""#)]), 1);
    assert!(message(&result).contains("T#1ms more than the budget"), "{result}");
}

#[test]
fn every_mode_and_the_switch_into_it_are_analysed() {
    let with = |period: u32, greeting: u32| {
        let timing = format!(
            r#"period: "T#10ms", execution: {{"Work.CU": "T#4ms", "Work.R": "T#{greeting}ms", "*": "T#0s"}}"#
        );
        let own = container("C", &timing, "Clock:E_CYCLE:DT=T#10ms Work:E_CTU", "Clock.EO>Work.CU");
        let agent = format!(
            r#"agent: (architectures: {{"Rush": (when: "C.Work.Q", set: {{"C.Clock.DT": "T#{period}ms"}}, trigger: ["C.Work.R"])}}),"#
        );
        project(&(ideal(2) + &agent), &[own])
    };
    judged(&with(6, 1), 0);
    assert!(message(&judged(&with(3, 0), 1)).starts_with("in C, mode Rush"));
    assert_eq!(judged(&with(6, 3), 1)["problems"][0]["excess"]["excess_ns"], MS);
}

#[test]
fn what_is_missing_or_misspelt_is_named() {
    let with = |more: &str| {
        let blocks = "Clock:E_CYCLE:DT=T#10ms Work:E_CTU In:IX Other:E_SR";
        let timing = format!(r#"period: "T#10ms", {more}"#);
        project(&ideal(1), &[container("C", &timing, blocks, "Clock.EO>Work.CU In.IND>Other.S")])
    };
    timing(&with(""))
        .expect(2, &["E1004", "E_CTU.CU has no execution time", "E1005", "how often In.IND fires"]);
    timing(&with(r#"execution: {"Wrok": "T#1ms"}"#)).expect(2, &["E1003", "Wrok", "project.ron:1"]);
    let known = r#"execution: {"*": "T#1ms"}, sources: {"in.ind": (gap: "T#20ms")},"#;
    judged(&with(known), 0);
    timing(&with(&format!(r#"{known} bounds: {{"Clock.EO -> Other.S": "T#5ms"}}"#)))
        .expect(2, &["E1003", "no chain leads from Clock.EO to Other.S"]);
}

#[test]
fn the_engine_dispatches_by_the_worked_back_deadlines() {
    let last_to_run = |bounds: &str| {
        let timing =
            format!(r#"period: "T#10ms", execution: {{"*": "T#1ms"}}, bounds: {{{bounds}}}"#);
        let blocks = "Clock:E_CYCLE:DT=T#10ms Via:E_MERGE Last:E_SR";
        let own = container("C", &timing, blocks, "Clock.EO>Last.R Clock.EO>Via.EI1 Via.EO>Last.S");
        Bench::new(&[("project.ron", &project("", &[own]))]).run_until(10 * MS).get("C.Last.Q")
    };
    assert_eq!(
        [last_to_run(""), last_to_run(r#""Clock.EO -> Last.S": "T#3ms""#)],
        ["TRUE", "FALSE"]
    );
}

#[test]
fn a_cycle_keeps_its_declared_release() {
    let own = cyclic("C", 10, "1ms", r#"sources: {"Clock.EO": (release: "T#3ms")}"#);
    let bench = Bench::new(&[("project.ron", &project("", &[own]))]);
    assert_eq!(
        [13 * MS - 1, 13 * MS, 23 * MS].map(|time| bench.run_until(time).get("C.Work.CV")),
        ["0", "1", "2"]
    );
}

#[test]
fn measured_times_are_written_with_a_margin_and_lapse_with_their_type() {
    let sum = |passes: u32| {
        format!(
            "FUNCTION_BLOCK Sum EVENT_INPUT REQ; END_EVENT VAR i : DINT; X : LREAL; END_VAR
            ALGORITHM REQ FOR i := 1 TO {passes} DO X := SQRT(X + 1.0); END_FOR; END_ALGORITHM END_FUNCTION_BLOCK"
        )
    };
    let own =
        container("C", r#"period: "T#2s""#, "Clock:E_CYCLE:DT=T#2s Work:Sum", "Clock.EO>Work.REQ");
    let folder =
        Folder::with(&[("project.ron", &project(&ideal(1), &[own])), ("sum.st", &sum(1000))]);
    let run = folder.run(&["timing", ".", "--measure"]);
    assert!(run.expect(0, &["measured.ron"]).stdout.contains("measured, not proven"));
    let text = std::fs::read_to_string(folder.path().join("measured.ron")).unwrap();
    let work = |margin: &str| {
        folder.write("measured.ron", text.replace("margin: 1.5", margin));
        first_mode(&folder.run(&["timing", ".", "--json"]).json())["chains"][0]["work_ns"]
            .as_i64()
            .unwrap()
    };
    assert_eq!(work("margin: 4.0"), 4 * work("margin: 1.0"));
    folder.write("sum.st", sum(2000));
    folder.run(&["timing", "."]).expect(2, &["Sum.REQ has no execution time"]);
}

#[test]
fn the_manuals_projects_are_feasible() {
    let manual = include_str!("../../../docs/timing.md");
    let examples: Vec<_> =
        manual.split("```ron\n").skip(1).filter_map(|own| own.split("```").next()).collect();
    assert_eq!(examples.len(), 2);
    examples.into_iter().for_each(|own| _ = judged(own, 0));
}
