//! What an event costs in each tier, with and without a deadline.

use bumpless_engine::Tier;

use crate::rig::{self, Network, Outcome, Rig};
use crate::{Effort, median};

/// Library blocks in a row.
fn row() -> Network {
    let (mut network, mut before) = (Network::new(), "Clock.EO".to_owned());
    for index in 0..1000_u32 {
        let (type_name, input, output, parameters): (_, _, _, &[_]) =
            match (index.wrapping_mul(2_654_435_761) >> 16) % 4 {
                0 => ("E_MERGE", "EI1", "EO", &[]),
                1 => ("E_PERMIT", "EI", "EO", &[("PERMIT", "TRUE")]),
                2 => ("E_T_FF", "CLK", "EO", &[]),
                _ => ("F_ADD", "REQ", "CNF", &[("IN1", "DINT#1"), ("IN2", "DINT#2")]),
            };
        network.add(&format!("B{index}"), type_name, parameters);
        network.connect(&before, &format!("B{index}.{input}"));
        before = format!("B{index}.{output}");
    }
    network
}

/// Loops side by side, each with an alarm that its composite block raises on an edge.
fn loops() -> Network {
    let mut network = Network::new();
    for index in 0..200 {
        let [pid, high, edge, count] =
            ["Pid", "High", "Edge", "Count"].map(|own| format!("{own}{index}"));
        network.add(&pid, "Pid", &[]);
        network.add(&high, "F_GT", &[("IN2", &format!("LREAL#{}.0", index % 50))]);
        network.add(&edge, "E_R_TRIG", &[]);
        network.add(&count, "E_CTU", &[]);
        network.connect("Clock.EO", &format!("{pid}.REQ"));
        network.connect(&format!("{pid}.CNF"), &format!("{high}.REQ"));
        network.connect(&format!("{pid}.Out"), &format!("{high}.IN1"));
        network.connect(&format!("{high}.CNF"), &format!("{edge}.EI"));
        network.connect(&format!("{high}.OUT"), &format!("{edge}.QI"));
        network.connect(&format!("{edge}.EO"), &format!("{count}.CU"));
    }
    network
}

/// Decisions in a row, whose branches meet again.
fn branches() -> Network {
    let (mut network, mut before) = (Network::new(), "Clock.EO".to_owned());
    for index in 0..250 {
        let [flip, fork, work, join] =
            ["Flip", "Fork", "Work", "Join"].map(|own| format!("{own}{index}"));
        network.add(&flip, "E_T_FF", &[]);
        network.add(&fork, "E_SWITCH", &[]);
        network.add(&work, "Pid", &[]);
        network.add(&join, "E_MERGE", &[]);
        network.connect(&before, &format!("{flip}.CLK"));
        network.connect(&format!("{flip}.EO"), &format!("{fork}.EI"));
        network.connect(&format!("{flip}.Q"), &format!("{fork}.G"));
        network.connect(&format!("{fork}.EO0"), &format!("{join}.EI1"));
        network.connect(&format!("{fork}.EO1"), &format!("{work}.REQ"));
        network.connect(&format!("{work}.CNF"), &format!("{join}.EI2"));
        before = format!("{join}.EO");
    }
    network
}

pub fn run(effort: Effort) -> Outcome<()> {
    let linker = rig::linker(include_str!("../blocks/algorithms.st"))?;
    let title = "Tiers, ns for each event";
    println!("{title:52}{:>10}{:>10}{:>8}{:>8}", "general", "fused", "ratio", "share");
    let networks = [
        ("1,000 library blocks in a row", row()),
        ("200 PID loops side by side", loops()),
        ("250 decisions that meet again", branches()),
    ];
    for (label, network) in &networks {
        for has_deadline in [false, true] {
            let rig = |tier| Rig::new(&linker, network, tier, has_deadline);
            let (mut rigs, mut rounds) = ([rig(Tier::General)?, rig(Tier::Fused)?], Vec::new());
            let cycles = (effort.nanoseconds / 10_000.0) as u32 + 1;
            for _ in 0..effort.rounds {
                let [general, fused] = rigs.each_mut().map(|rig| {
                    let before = rig.0.counters().events;
                    Outcome::Ok(rig.cycles(cycles)? / (rig.0.counters().events - before) as f64)
                });
                let (general, fused) = (general?, fused?);
                rounds.push([general, fused, general / fused]);
            }
            let [Rig(general), Rig(fused)] = &rigs;
            if general.counters().events != fused.counters().events {
                return Err(format!("{label}: the tiers ran different numbers of events"));
            }
            let share = 100 * fused.fused_events() / fused.counters().events;
            let [general, fused, ratio] =
                [0, 1, 2].map(|at| median(rounds.iter().map(|round| round[at])));
            let label = if has_deadline { "    with a deadline" } else { label };
            println!("{label:52}{general:10.1}{fused:10.1}{ratio:8.2}{share:7}%");
        }
    }
    Ok(())
}
