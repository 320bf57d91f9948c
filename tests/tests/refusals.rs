//! A refused change leaves the state byte for byte as it was, on random applications and changes.

use std::cell::Cell;

use bumpless_model::report::Management;
use bumpless_tests::{Bench, Boot};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{RngSeed, TestRunner};

const MS: i64 = 1_000_000;

/// Each with an event input and output, and a data input and output.
const TYPES: [(&str, [&str; 4]); 7] = [
    ("E_CTU", ["CU", "CUO", "PV", "CV"]),
    ("E_D_FF", ["CLK", "EO", "D", "Q"]),
    ("E_DELAY", ["START", "EO", "DT", "DT"]),
    ("F_ADD", ["REQ", "CNF", "IN1", "OUT"]),
    ("STRING2STRING", ["REQ", "CNF", "IN", "OUT"]),
    ("E_TON", ["REQ", "CNF", "IN", "Q"]),
    ("INT2INT", ["REQ", "CNF", "IN", "OUT"]),
];
const VALUES: [&str; 6] = ["1", "INT#7", "T#3ms", "'text'", "70000", "("];

type Choice = (u8, Index, Index);

fn choices(count: std::ops::Range<usize>) -> impl Strategy<Value = Vec<Choice>> {
    prop::collection::vec((0..10u8, any::<Index>(), any::<Index>()), count)
}

/// Any command on the blocks, sound or not.
fn command(boot: Boot, kinds: &[usize], (action, one, other): &Choice) -> Boot {
    let pin = |at: &Index, which: usize| {
        format!("B{}.{}", at.index(kinds.len()), TYPES[*at.get(kinds)].1[which])
    };
    let block = format!("B{}", one.index(kinds.len() + 1));
    match action {
        0 | 1 => boot.connect(&pin(one, 1), &pin(other, 0)),
        2 => boot.connect(&pin(one, 3), &pin(other, 2)),
        3 => boot.disconnect(&pin(one, 1), &pin(other, 0)),
        4 => boot.write(&pin(one, 2), other.get::<&str>(&VALUES)),
        5 => boot.force(&pin(one, 3), other.get::<&str>(&VALUES)),
        6 => boot.trigger(&pin(one, other.index(4))),
        7 => boot.manage(other.get::<&str>(&["DELETE", "STOP", "START", "RESET"]), &block),
        8 => boot.block(&block, other.get(&TYPES).0, &[]),
        _ => boot.resource(other.get::<&str>(&["S", "R"])).on("R"),
    }
}

#[test]
fn a_refused_change_leaves_no_trace() {
    let config = ProptestConfig {
        cases: 24,
        rng_seed: RngSeed::Fixed(61499),
        failure_persistence: None,
        ..Default::default()
    };
    let cases =
        (prop::collection::vec(0..TYPES.len(), 3..7), prop::collection::vec(choices(1..4), 25));
    let (refusals, codes) =
        (Cell::new(0), std::cell::RefCell::new(std::collections::BTreeSet::new()));
    let result = TestRunner::new(config).run(&cases, |(kinds, changes)| {
        let mut boot = Boot::new("R")
            .block("Clock", "E_CYCLE", &[("DT", "T#2ms")])
            .connect("START.COLD", "Clock.START");
        for (index, kind) in kinds.iter().enumerate() {
            boot = boot
                .block(&format!("B{index}"), TYPES[*kind].0, &[])
                .connect("Clock.EO", &format!("B{index}.{}", TYPES[*kind].1[0]));
        }
        // The second is never asked what the first refuses, so hidden state shows as a difference.
        let [bench, spared] = [(); 2].map(|()| Bench::boot(&boot.clone().start(), ""));
        let seen = |own: &Bench| {
            let status = own.device().status();
            (own.device().memories(), status.version, status.containers)
        };
        for (round, choices) in (1..).zip(&changes) {
            for own in [&bench, &spared] {
                own.stall(round % 3 * MS);
                own.device().step();
                own.apply(&Boot::change("R").trigger("Clock.EO"));
            }
            let change = choices
                .iter()
                .fold(Boot::change("R"), |boot, choice| command(boot, &kinds, choice));
            let (before, report) = (seen(&bench), bench.attempt(&change));
            if report.accepted {
                spared.apply(&change);
            } else {
                refusals.set(refusals.get() + 1);
                codes
                    .borrow_mut()
                    .extend(report.diagnostics.into_iter().map(|own| own.code.to_string()));
                prop_assert!(seen(&bench) == before, "{}", change.text());
            }
            prop_assert!(seen(&bench) == seen(&spared), "{}", change.text());
        }
        Ok(())
    });
    result.unwrap();
    // Refusals have come from planning, linking, verifying and preparing.
    let codes = codes.into_inner();
    assert!(
        (100..550).contains(&refusals.get())
            && ["E0301", "E0302", "E0305", "E0401", "E0304"].iter().all(|own| codes.contains(*own)),
        "{refusals:?} {codes:?}"
    );
}
