//! A verification, for people to read.

use bumpless_model::literal::{OneLine, TimeLiteral};
use bumpless_model::report::Verdict;
use bumpless_model::verification::{
    Check, Counterexample, Origin, TraceAction, TraceStep, Verification,
};

use crate::output::{self, say};

/// A longer counterexample is shown without its middle; `--json` has it whole.
const SHOWN_STEPS: usize = 60;

/// With as many digits as tell something, however near to 0 or 1 it is.
pub fn probability(value: f64) -> String {
    match value {
        0.0 | 1.0 => value.to_string(),
        ..0.001 => format!("{value:.6e}"),
        _ => format!("{value:.*}", (7.0 - (1.0 - value).log10()).min(16.0) as usize),
    }
}

fn print_check(check: &Check) {
    let verdict = match (check.verdict, check.is_advisory) {
        (Verdict::Refuted, true) => "warning",
        (Verdict::Inconclusive, true) => "not decided",
        (Verdict::Refuted, false) => "REFUTED",
        (verdict, _) => output::verdict(verdict),
    };
    let value = check.value.map(|own| format!(" = {}", probability(own))).unwrap_or_default();
    let effort = match (check.is_reused, check.states) {
        (true, 1..) => "known from before".into(),
        (_, 0) => String::new(),
        (_, states) => output::counted(states, "state"),
    };
    let notes: Vec<_> =
        [check.detail.clone(), effort].into_iter().filter(|own| !own.is_empty()).collect();
    say!("  {verdict:<13}{}{value} ({})", OneLine(&check.name), OneLine(&notes.join("; ")));
}

/// `None` for a step that only shows the effect of the one before.
fn describe(step: &TraceStep) -> Option<String> {
    let choices: Vec<_> =
        step.choices.iter().map(|own| format!("{} := {}", own.pin, own.value)).collect();
    let what = match &step.action {
        TraceAction::Start { .. } => "start".into(),
        TraceAction::Resume { .. } => "the device is as it is now".into(),
        TraceAction::Fire { pin } => format!("fire {pin}"),
        TraceAction::Set => return Some(format!("set {}", choices.join(", "))),
        TraceAction::Expire { timer } => format!("{timer} expires"),
        TraceAction::Emit { pin, .. } => format!("{pin} comes"),
        TraceAction::Run { pin, count: 1 } => format!("run until {pin} has run"),
        TraceAction::Run { pin, count } => format!("run until {pin} has run {count} times"),
        TraceAction::Rest => return None,
        TraceAction::Wait { for_ns } => format!("wait {}", TimeLiteral(*for_ns)),
        TraceAction::Remind => "a time of the agent is over".into(),
        TraceAction::Agree { mode } => format!("the devices agree on {mode}"),
        TraceAction::Switch { mode } => format!("the agent switches to {mode}"),
        TraceAction::Swap => "SWAP".into(),
        TraceAction::Rollback => "ROLLBACK".into(),
    };
    Some(if choices.is_empty() { what } else { format!("{what}, with {}", choices.join(", ")) })
}

pub fn print_counterexample(shown: &Counterexample) {
    let (mut lines, mut is_within) = (Vec::new(), false);
    for (at, step) in shown.steps.iter().enumerate() {
        lines.extend(
            (shown.loop_from == Some(at)).then(|| "  again and again, for ever:".to_owned()),
        );
        let is_stimulus = !matches!(step.action, TraceAction::Run { .. } | TraceAction::Rest);
        let overlap = if is_within && is_stimulus { ", before that chain has ended" } else { "" };
        let time = TimeLiteral(step.time_ns).to_string();
        // The time of the next step tells of a wait.
        let is_implied = matches!(step.action, TraceAction::Wait { .. })
            && shown.loop_from != Some(at + 1)
            && shown.steps.get(at + 1).is_some_and(|own| own.action != TraceAction::Rest);
        lines.extend(
            describe(step)
                .filter(|_| !is_implied)
                .map(|own| format!("  {time:>10}  {}{overlap}", OneLine(&own))),
        );
        is_within = !matches!(step.action, TraceAction::Rest | TraceAction::Wait { .. });
        let shows = step.shows.iter().map(|(path, value)| match value.as_str() {
            "occurred" => format!("{path} has occurred"),
            _ => match path.strip_suffix(".!ECC").or(path.strip_suffix(".!Active")) {
                Some(owner) => {
                    format!("{owner} is in {}", value.rsplit('#').next().unwrap_or(value))
                }
                None => format!("{path} = {value}"),
            },
        });
        lines.extend(
            shows.chain(step.trouble.clone()).map(|own| format!("  {:>14}{}", "", OneLine(&own))),
        );
    }
    if lines.len() > SHOWN_STEPS {
        let left_out = lines.len() - SHOWN_STEPS;
        lines.splice(
            SHOWN_STEPS / 3..SHOWN_STEPS / 3 + left_out,
            [format!("  {:>10}  {left_out} more lines", "…")],
        );
    }
    lines.iter().for_each(|own| say!("{own}"));
}

/// Without `is_whole`, it leaves out what holds, and the assumptions.
pub fn print(verification: &Verification, is_whole: bool) {
    let origins = [
        (Origin::Start, "From the start"),
        (Origin::Swap, "Across the swap"),
        (Origin::Rollback, "Across its rollback"),
    ];
    for (origin, title) in origins {
        let is_shown =
            |own: &&Check| own.origin == origin && (is_whole || own.verdict != Verdict::Holds);
        let checks: Vec<_> = verification.checks.iter().filter(is_shown).collect();
        if !checks.is_empty() {
            say!("\n{title}:");
            checks.into_iter().for_each(print_check);
        }
    }
    for check in
        verification.checks.iter().filter(|own| !own.is_advisory || own.origin == Origin::Rollback)
    {
        if let Some(shown) = &check.counterexample {
            say!("\nA run that breaks `{}`:", OneLine(&check.name));
            print_counterexample(shown);
        }
    }
    verification
        .proposed_safe_point
        .iter()
        .for_each(|own| say!("\nProposed safe point: {}", OneLine(own)));
    verification.safe_point.iter().for_each(|own| say!("\nThe commit waits for: {}", OneLine(own)));
    if is_whole {
        say!("\nAssumptions:");
        verification.assumptions.iter().for_each(|own| say!("  {}", OneLine(own)));
    }
}
