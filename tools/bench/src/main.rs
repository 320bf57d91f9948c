//! The benchmarks that need the engine in their own process. `run.py` runs them with all the others.

#![forbid(unsafe_code)]

mod algorithms;
mod plain;
mod rig;
mod tiers;

use std::process::ExitCode;

/// Both sides of a comparison run in turns, for so many rounds of about this length.
#[derive(Clone, Copy)]
struct Effort {
    rounds: usize,
    nanoseconds: f64,
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn main() -> ExitCode {
    let effort = Effort { rounds: 41, nanoseconds: 2e6 };
    let outcome = match std::env::args().nth(1).as_deref() {
        Some("tiers") => tiers::run(effort),
        Some("algorithms") => algorithms::run(effort),
        _ => Err("usage: bumpless-bench tiers|algorithms".into()),
    };
    outcome.inspect_err(|why| eprintln!("{why}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

#[test]
fn every_algorithm_agrees_with_its_twin() {
    assert_eq!(algorithms::run(Effort { rounds: 3, nanoseconds: 1e6 }), Ok(()));
}
