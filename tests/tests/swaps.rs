//! Changes to a running application, on a virtual clock.

use bumpless_model::command::RunState;
use bumpless_model::report::{Management, Verdict};
use bumpless_tests::{Bench, Boot};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const MS: i64 = 1_000_000;

fn counting() -> Boot {
    let boot = Boot::new("R").block("Clock", "E_CYCLE", &[("DT", "T#10ms")]).block(
        "A",
        "E_CTU",
        &[("PV", "1000")],
    );
    boot.connect("START.COLD", "Clock.START").connect("Clock.EO", "A.CU")
}

fn change() -> Boot {
    Boot::change("R")
}

#[test]
fn a_swap_leaves_state_timers_and_queued_events_as_they_were() {
    let boot =
        counting().block("Wait", "E_DELAY", &[("DT", "T#5s")]).connect("START.COLD", "Wait.START");
    let bench = Bench::boot(&boot.start(), "");
    bench.run_until(3004 * MS).apply(&change().trigger("A.CU"));
    let report = bench.apply(&change().block("B", "E_CTU", &[]).connect("Clock.EO", "B.CU"));
    assert_eq!(
        (report.plan.added, report.plan.untouched, report.version),
        (vec!["R.B : E_CTU".to_owned()], 4, 2)
    );
    let seen = |time| {
        ["R.A.CV", "R.B.CV", "R.Wait.EO", "R.START.COLD"].map(|pin| bench.run_until(time).get(pin))
    };
    assert_eq!(seen(3010 * MS - 1), ["301", "0", "0", "1"]);
    assert_eq!(seen(5000 * MS - 1), ["500", "199", "0", "1"]);
    assert_eq!(seen(5000 * MS), ["501", "200", "1", "1"]);
}

#[test]
fn a_change_with_a_mistake_is_refused_whole_and_all_mistakes_are_named() {
    let bench = Bench::boot(&counting().block("Text", "STRING2STRING", &[]).start(), "");
    let faulty =
        change().write("A.PV", "5").disconnect("Clock.EO", "A.CU").block("B", "E_CTU", &[]);
    let faulty = faulty
        .connect("Text.OUT", "B.PV")
        .block("C", "NO_SUCH_TYPE", &[("X", "1")])
        .manage("DELETE", "Clock");
    let report = bench.run_until(20 * MS).attempt(&faulty);
    let found: Vec<_> = report.diagnostics.iter().map(|own| &*own.code).collect();
    assert_eq!((report.accepted, report.verdict, report.version), (false, Verdict::Refuted, 1));
    assert_eq!(found, ["E0305", "E0201", "E0302"], "{:#?}", report.diagnostics);
    assert_eq!([bench.run_until(40 * MS).get("R.A.CV"), bench.get("R.A.PV")], ["4", "1000"]);
    assert_eq!(bench.device().read(&["R.B.CV"]), [None]);
}

#[test]
fn a_mistake_in_one_resource_keeps_the_change_from_all() {
    let bench = Bench::boot(&counting().start().resource("S").start(), "");
    assert!(!bench.attempt(&change().write("A.PV", "5").on("S").trigger("Nothing.EI")).accepted);
    assert_eq!(bench.get("R.A.PV"), "1000");
}

#[test]
fn a_trial_plans_and_changes_nothing() {
    let bench = Bench::boot(&counting().start(), "");
    let report =
        bench.device().verify(&Bench::commands(&change().write("A.PV", "5").resource("S")));
    assert_eq!(
        (report.accepted, report.commit, report.plan.written),
        (true, None, vec!["R.A.PV := 5".to_owned()])
    );
    assert_eq!(
        (bench.get("R.A.PV").as_str(), bench.device().status().containers.len()),
        ("1000", 1)
    );
}

#[test]
fn a_block_that_is_created_anew_starts_afresh() {
    let bench = Bench::boot(&counting().start(), "");
    bench.run_until(50 * MS).apply(&change().manage("DELETE", "A").block("A", "E_CTU", &[]));
    assert_eq!(bench.run_until(70 * MS).get("R.A.CV"), "2");
}

#[test]
fn a_generic_block_that_gets_wider_types_carries_its_values_by_name() {
    let boot = Boot::new("R")
        .block("Sum", "F_ADD", &[("IN1", "INT#-300"), ("IN2", "INT#7")])
        .start()
        .trigger("Sum.REQ");
    let bench = Bench::boot(&boot, "");
    let plan = bench.settle().apply(&change().write("Sum.IN2", "DINT#100000")).plan;
    assert_eq!(
        (plan.carried, plan.converted),
        (vec!["R.Sum.IN1".into()], vec!["R.Sum.IN2".into(), "R.Sum.OUT".into()])
    );
    assert_eq!([bench.get("R.Sum.OUT"), bench.get("R.Sum.CNF")], ["-293", "1"]);
    bench.apply(&change().trigger("Sum.REQ"));
    assert_eq!(bench.settle().get("R.Sum.OUT"), "99700");
    assert!(bench.device().rollback().plan.reset.contains(&"R.Sum.OUT".to_owned()));
    assert_eq!(bench.get("R.Sum.IN2"), "7");
}

#[test]
fn a_rollback_carries_current_state_and_brings_back_what_was_removed() {
    let bench = Bench::boot(&counting().start(), "");
    assert_eq!(&*bench.device().rollback().diagnostics[0].code, "E0507");
    let faster = change()
        .disconnect("START.COLD", "Clock.START")
        .disconnect("Clock.EO", "A.CU")
        .manage("DELETE", "Clock");
    let faster = faster
        .block("Fast", "E_CYCLE", &[("DT", "T#1ms")])
        .connect("Fast.EO", "A.CU")
        .trigger("Fast.START");
    bench.run_until(23 * MS).apply(&faster.connect("A.CV", "A.PV"));
    assert_eq!([bench.run_until(55 * MS).get("R.A.CV"), bench.get("R.A.PV")], ["34", "33"]);
    assert!(bench.device().rollback().accepted);
    // The old clock runs again, in its old phase, and the input has its parameter back.
    assert_eq!([bench.run_until(60 * MS - 1).get("R.A.CV"), bench.get("R.A.PV")], ["34", "1000"]);
    assert_eq!(bench.run_until(70 * MS).get("R.A.CV"), "36");
    assert_eq!(bench.status("R").counters.missed_cycles, 0);
    assert!(!bench.device().rollback().accepted);
}

#[test]
fn resources_come_and_go_in_a_change_and_in_its_rollback() {
    let bench = Bench::boot(&counting().start(), "");
    let names = || {
        bench
            .device()
            .status()
            .containers
            .into_iter()
            .map(|own| (own.name, own.state))
            .collect::<Vec<_>>()
    };
    bench.run_until(30 * MS).apply(&Boot::new("S").start().on("").manage("DELETE", "R"));
    assert_eq!(names(), [("S".to_owned(), RunState::Running)]);
    assert!(bench.device().rollback().accepted);
    assert_eq!(names(), [("R".to_owned(), RunState::Running)]);
    assert_eq!(bench.run_until(50 * MS).get("R.A.CV"), "2");
}

#[test]
fn a_whole_redeployment_is_one_transaction() {
    let bench = Bench::boot(&counting().start(), "");
    let mut again = Boot::change("").manage("KILL", "R").manage("DELETE", "R");
    again.requests.extend(counting().start().requests);
    bench.run_until(35 * MS).apply(&again);
    assert_eq!(bench.run_until(55 * MS).get("R.A.CV"), "2");
}

#[test]
fn a_force_outlasts_swaps_and_resets_but_not_its_block() {
    let boot =
        counting().block("B", "UINT2UINT", &[]).connect("A.CUO", "B.REQ").connect("A.CV", "B.IN");
    let bench = Bench::boot(&boot.start().force("B.IN", "77"), "");
    bench.apply(
        &change()
            .block("C", "E_CTU", &[])
            .write("B.IN", "5")
            .command("STOP", "")
            .command("RESET", "")
            .start(),
    );
    assert_eq!(
        (bench.run_until(20 * MS).get("R.B.OUT"), bench.status("R").forced),
        ("77".into(), vec!["B.IN".into()])
    );
    let plan = bench.apply(&change().manage("DELETE", "B").block("B", "UINT2UINT", &[])).plan;
    assert!(plan.operations.contains(&"release R.B.IN".to_owned()));
    assert_eq!(bench.run_until(30 * MS).get("R.B.OUT"), "3");
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 8, rng_seed: RngSeed::Fixed(61499), failure_persistence: None, ..Default::default() })]

    /// Blocks of many sizes come and go, so that their room is used again and the memory grows.
    #[test]
    fn no_sequence_of_swaps_disturbs_the_blocks_that_stay(steps in prop::collection::vec((0..6usize, 0..3usize), 30)) {
        let bench = Bench::boot(&counting().start(), "");
        let mut born = [None; 6];
        for (cycle, (slot, ballast)) in (0..).zip(steps) {
            let (name, other) = (format!("N{slot}"), format!("X{slot}"));
            let pin = format!("{name}.CU");
            bench.run_until(cycle * 10 * MS).apply(&match born[slot] {
                Some(_) => change().disconnect("Clock.EO", &pin).manage("DELETE", &name).manage("DELETE", &other),
                None => change().block(&other, ["WSTRING2WSTRING", "E_SR", "E_TRAIN"][ballast], &[]).block(&name, "E_CTU", &[]).connect("Clock.EO", &pin),
            });
            born[slot] = born[slot].xor(Some(cycle));
            prop_assert_eq!(bench.get("R.A.CV"), cycle.to_string());
            for (slot, born) in born.iter().enumerate().filter_map(|(slot, born)| Some((slot, (*born)?))) {
                prop_assert_eq!(bench.get(&format!("R.N{slot}.CV")), (cycle - born).to_string());
            }
        }
    }
}
