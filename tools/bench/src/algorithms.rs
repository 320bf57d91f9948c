//! Structured Text beside the same algorithms in plain Rust. The time of a block includes its events.

use std::hint::black_box;
use std::time::Instant;

use bumpless_engine::Tier;
use bumpless_linker::Linker;

use crate::plain::{self, CHART_STATES, Twin, successors};
use crate::rig::{self, Network, Outcome, Rig};
use crate::{Effort, median};

const INSTANCES: usize = 100;

/// The chart that [`plain::Sequence`] is. With a `Phase` of its own, each instance takes its own way.
fn sequence(has_phase: bool) -> String {
    let (name, with, input, tested) = match has_phase {
        false => ("Sequence", "", "", "Mix"),
        true => ("Phased", "WITH Phase", "VAR_INPUT Phase : UDINT; END_VAR", "(Mix + Phase)"),
    };
    let (mut states, mut transitions, mut algorithms) =
        (String::new(), String::new(), String::new());
    for state in 0..CHART_STATES {
        let ([usual, rare], limit) = (successors(state), state / 4);
        let mix = match state % 3 {
            0 => format!("Mix * {} + {state}", 2 * state + 3),
            1 => format!("Mix + Mix / {} + 1", state + 2),
            _ => format!("Mix - {}", state * 1001),
        };
        states += &format!("S{state} : A{state} -> CNF;\n");
        transitions += &format!("S{state} TO S{usual} := REQ[{tested} MOD 256 > {limit}];\n");
        transitions += &format!("S{state} TO S{rare} := REQ;\n");
        algorithms += &format!("ALGORITHM A{state} Mix := {mix}; Out := Mix; END_ALGORITHM\n");
    }
    format!(
        "FUNCTION_BLOCK {name}
        EVENT_INPUT REQ {with}; END_EVENT EVENT_OUTPUT CNF WITH Out; END_EVENT {input}
        VAR_OUTPUT Out : LREAL; END_VAR VAR Mix : UDINT; END_VAR
        EC_STATES {states} END_STATES EC_TRANSITIONS {transitions} END_TRANSITIONS
        {algorithms} END_FUNCTION_BLOCK\n"
    )
}

#[inline(never)]
fn run_once<T: Twin>(twin: &mut T) -> f64 {
    twin.run()
}

fn compare<T: Twin>(linker: &Linker, effort: Effort, type_name: &str, label: &str) -> Outcome<()> {
    let mut network = Network::new();
    for index in 0..INSTANCES {
        let before = index.checked_sub(1).map_or("Clock.EO".into(), |own| format!("B{own}.CNF"));
        let phase = index.to_string();
        let parameters = Vec::from_iter(T::HAS_PHASE.then_some(("Phase", &*phase)));
        network.add(&format!("B{index}"), type_name, &parameters);
        network.connect(&before, &format!("B{index}.REQ"));
    }
    let mut rig = Rig::new(linker, &network, Tier::Fused, false)?;
    let mut twins: Vec<_> = (0..INSTANCES).map(|index| T::with_phase(index as u32)).collect();
    let (mut rounds, mut cycles) = (Vec::new(), 10);
    for _ in 0..effort.rounds {
        let (ours, began, mut out) = (rig.cycles(cycles)?, Instant::now(), 0.0);
        for _ in 0..cycles {
            twins.iter_mut().for_each(|twin| out = black_box(run_once(twin)));
        }
        let (plain, runs) =
            (began.elapsed().as_nanos() as f64, f64::from(cycles) * INSTANCES as f64);
        let last = rig.out(&format!("B{}", INSTANCES - 1));
        if last != Some(out) {
            return Err(format!("{type_name} gives {last:?}, and its twin {out}"));
        }
        rounds.push([ours / runs, plain / runs, ours / plain]);
        cycles = (f64::from(cycles) * effort.nanoseconds / ours).clamp(1.0, 1e6) as u32;
    }
    let [ours, plain, ratio] = [0, 1, 2].map(|at| median(rounds.iter().map(|round| round[at])));
    println!("{label:52}{ours:10.1}{plain:10.1}{ratio:8.2}");
    Ok(())
}

pub fn run(effort: Effort) -> Outcome<()> {
    let types = [include_str!("../blocks/algorithms.st"), &sequence(false), &sequence(true)];
    let linker = &rig::linker(&types.concat())?;
    println!("{:52}{:>10}{:>10}{:>8}", "Algorithms, ns for each run", "ST", "Rust", "ratio");
    compare::<plain::Pid>(linker, effort, "Pid", "PID controller with its plant")?;
    compare::<plain::Sequence<false>>(
        linker,
        effort,
        "Sequence",
        "Chart of 48 states, all instances in step",
    )?;
    compare::<plain::Sequence<true>>(linker, effort, "Phased", "The same, each on its own way")?;
    compare::<plain::Filter>(linker, effort, "Filter", "FIR filter of 32 taps")?;
    compare::<plain::Median>(linker, effort, "Median", "Median of 31 by insertion")?;
    compare::<plain::Checksum>(linker, effort, "Checksum", "CRC-16 of 64 bytes, bit by bit")?;
    compare::<plain::Observer>(linker, effort, "Observer", "8 x 8 matrix times a vector")?;
    compare::<plain::Message>(linker, effort, "Message", "Build, search and cut a string")
}
