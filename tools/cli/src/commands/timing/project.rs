//! `bumpless timing PROJECT`

use std::path::Path;

use bumpless_actions::System;
use bumpless_formats::REMEDY_FILE;
use bumpless_model::Nanos;
use bumpless_model::literal::{OneLine, TimeLiteral};
use bumpless_model::report::{REPORT_FORMAT, Verdict};
use bumpless_model::timing::{Adjustment, Advice, Load, RemedyKind, Scheduling};
use bumpless_timing::network::{
    self, Analysis, ChainReport, ContainerReport, DeviceReport, MessageReport, ModeReport,
};
use serde_json::json;

use super::{measure, word, write};
use crate::analyst;
use crate::arguments::Timing;
use crate::exit::{Failure, Outcome};
use crate::output::{self, counted, say};
use crate::project::{self, Loaded};

const MEASURED_FOR: Nanos = 10_000_000_000;
/// Longer lists are whole only in the JSON.
const SHOWN: usize = 12;

struct Judged {
    project: Loaded,
    system: System,
    analysis: Analysis,
    /// By device.
    advice: Vec<Advice>,
}

pub fn timing(arguments: &Timing) -> Outcome {
    if arguments.measure {
        measure::simulate(
            &load(&arguments.input, arguments)?,
            arguments.duration.unwrap_or(MEASURED_FOR),
        )?;
    }
    let mut judged = judge(arguments)?;
    if let Some(kind) = arguments.apply {
        let needy = judged.advice.iter().find(|own| !own.remedies.is_empty());
        let advice = needy.or(judged.advice.first());
        let (device, adjustment) = chosen_remedy(advice, kind)?;
        let path = measure::folder(&judged.project)?.join(REMEDY_FILE);
        write(
            &path,
            &bumpless_formats::remedy_text(&judged.project.sources.companions, device, adjustment),
        )?;
        eprintln!("Wrote the remedy for {} to {}.", OneLine(device), path.display());
        judged = judge(arguments)?;
    }
    let Judged { project, system, analysis, advice } = judged;
    if let Some(path) = &arguments.svg {
        write(path, &network::draw(&system))?;
    }
    let verdict = analysis.verdict();
    if arguments.json {
        let mut result =
            json!({"format": REPORT_FORMAT, "verdict": word(verdict), "advice": advice});
        result
            .as_object_mut()
            .zip(json!(analysis).as_object_mut())
            .into_iter()
            .for_each(|(all, own)| all.append(own));
        output::json(&result);
    } else {
        say_analysis(&analysis);
        output::diagnostics(
            project.warnings.iter().chain(analysis.problems.iter().map(|own| &own.diagnostic)),
        );
        advice
            .iter()
            .filter(|own| own.load.utilisation > 0.0)
            .for_each(|own| say_advice(own, true));
        say_verdict(&analysis);
    }
    Ok(verdict.into())
}

fn load(path: &Path, arguments: &Timing) -> Result<Loaded, Failure> {
    Ok(project::load(Some(path), &arguments.libraries.types.folders, &arguments.libraries.plugins)?)
}

fn system(project: &Loaded) -> Result<System, Failure> {
    let mut system = System { devices: Vec::new(), traffic: project.sources.traffic.clone() };
    let mut errors = Vec::new();
    for spec in &project.devices {
        system.devices.extend(
            bumpless_device::workload(&project.sources, spec).map_err(|own| errors.extend(own)),
        );
    }
    if !errors.is_empty() {
        return Err(errors.into());
    }
    analyst::complete(&mut system);
    Ok(system)
}

fn judge(arguments: &Timing) -> Result<Judged, Failure> {
    let project = load(&arguments.input, arguments)?;
    let before =
        arguments.before.as_deref().map(|path| system(&load(path, arguments)?)).transpose()?;
    let system = system(&project)?;
    let mut analysis = network::analyse(&system);
    let mut advice = Vec::new();
    for (index, device) in system.devices.iter().enumerate() {
        let earlier = before.as_ref().and_then(|before| {
            let named = before.devices.iter().position(|own| own.name == device.name);
            network::load(before, named.or((before.devices.len() == 1).then_some(0))?)
        });
        let is_proven = !analysis.problems.iter().any(|own| own.concerns(&device.name));
        advice.push(network::advise(&system, index, earlier, is_proven));
    }
    let rises = system
        .devices
        .iter()
        .zip(&advice)
        .filter_map(|(own, advice)| network::power_rise(own, advice));
    analysis.problems.extend(rises);
    Ok(Judged { project, system, analysis, advice })
}

/// With the name of its device.
pub fn chosen_remedy(
    advice: Option<&Advice>,
    kind: RemedyKind,
) -> Result<(&str, &Adjustment), Failure> {
    let found = advice
        .and_then(|own| Some((&own.device, own.remedies.iter().find(|own| own.kind == kind)?)));
    let Some((device, remedy)) = found else {
        let message = "no remedy is on offer: the load neither rises nor is shown to be too high";
        return Err(Failure::usage(message, "run the command without a remedy"));
    };
    let adjustment = remedy.adjustment.as_ref().ok_or_else(|| {
        let message = format!("there is no remedy {}: {}", kind.name(), remedy.description);
        Failure::usage(message, "choose another of those that the command lists without one")
    })?;
    Ok((device, adjustment))
}

/// To three digits, and never less than it is.
fn rounded(time: Nanos) -> TimeLiteral {
    let unit = 10i64.pow(time.unsigned_abs().max(100).ilog10() - 2);
    TimeLiteral(time.saturating_add((-time).rem_euclid(unit)))
}

fn or_unbounded(time: Option<Nanos>) -> String {
    time.map_or("unbounded".into(), |time| rounded(time).to_string())
}

fn load_text(Load { utilisation, power }: Load) -> String {
    let saving = (power <= 1.0).then(|| format!(", power saving {:.2} %", 100.0 * (1.0 - power)));
    format!("utilisation {utilisation:.6}{}", saving.unwrap_or_default())
}

pub fn say_advice(Advice { device, load, before, remedies }: &Advice, with_remedies: bool) {
    before
        .iter()
        .filter(|before| *before != load)
        .for_each(|own| say!("Before:  {}", load_text(*own)));
    say!("Load:    {} on {}", load_text(*load), OneLine(device));
    if with_remedies && !remedies.is_empty() {
        say!("Remedies:");
        for remedy in remedies {
            let (name, text) = (remedy.kind.name(), OneLine(&remedy.description));
            match remedy.load {
                Some(load) => say!("  {name:21}{text}; {}", load_text(load)),
                None => say!("  {name:21}none: {text}"),
            }
        }
    }
}

fn say_verdict(analysis: &Analysis) {
    let containers = || analysis.devices.iter().flat_map(|own| &own.containers);
    let basis = match analysis.verdict() {
        Verdict::Holds if containers().next().is_none() => ": no container has a `timing`",
        Verdict::Holds if containers().all(|own| own.modes.is_empty()) => {
            " as far as the budgets go; no execution times are known, and --measure takes them"
        }
        Verdict::Holds if containers().any(|own| own.is_measured) => {
            ", for execution times that are measured, not proven"
        }
        Verdict::Holds => ", for the declared execution times",
        _ => "",
    };
    say!("Verdict: {}{basis}", word(analysis.verdict()));
}

fn say_analysis(Analysis { devices, messages, links, bounds, .. }: &Analysis) {
    devices.iter().filter(|own| !own.containers.is_empty()).for_each(say_device);
    messages.iter().take(SHOWN).for_each(say_message);
    for link in links {
        let (name, load, delay) =
            (OneLine(&link.name), 100.0 * link.utilisation, or_unbounded(link.delay_ns));
        say!("link {name}: {load:.2} % used; a message takes at most {delay}");
    }
    for own in bounds {
        let (from, to, worst) = (OneLine(&own.from), OneLine(&own.to), or_unbounded(own.worst_ns));
        say!("bound {from} -> {to}: within {worst} of {}", TimeLiteral(own.bound_ns));
    }
    if messages.len() + links.len() + bounds.len() > 0 {
        say!("");
    }
}

fn say_message(own: &MessageReport) {
    say!(
        "message {}: {}, release {}, jitter {}, period {}, deadline {}",
        OneLine(&own.name),
        counted(own.bytes, "byte"),
        rounded(own.release_ns),
        or_unbounded(own.jitter_ns),
        TimeLiteral(own.period_ns),
        rounded(own.deadline_ns)
    );
}

fn say_device(DeviceReport { name, platform, reserved, containers }: &DeviceReport) {
    let policy =
        if platform.scheduling == Scheduling::Fifo { "SCHED_FIFO" } else { "SCHED_DEADLINE" };
    let processors = counted(platform.processors, "processor");
    say!("device {}: {reserved:.2} of {processors} taken, under {policy}", OneLine(name));
    if containers.iter().any(|own| !own.modes.is_empty()) {
        let [latency, overhead, wake_up, pause] =
            [platform.latency, platform.overhead, platform.wake_up, platform.pause].map(rounded);
        say!(
            "  latency {latency}, {overhead} for each event, {wake_up} for each wake-up, pause {pause}"
        );
    }
    containers.iter().for_each(say_container);
    say!("");
}

fn say_container(own: &ContainerReport) {
    let (runtime, period) =
        (TimeLiteral(own.reservation.runtime), TimeLiteral(own.reservation.period));
    let policy = if own.is_reserved {
        format!("{runtime} in every {period}")
    } else {
        "a fixed priority".into()
    };
    let supply = match own.supply {
        _ if own.modes.is_empty() => "taken at its budget",
        "whole" => "never held back",
        "throttled" => "held back at times",
        _ => "may wait for others",
    };
    say!(
        "\n  container {}: utilisation {:.4}, {policy}, {supply}",
        OneLine(&own.name),
        own.utilisation
    );
    own.modes.iter().for_each(say_mode);
}

fn say_mode(own: &ModeReport) {
    if !own.name.is_empty() {
        say!("    mode {}, entered within {}", OneLine(&own.name), rounded(own.pause_ns));
    }
    let window = own
        .window_ns
        .map(|[from, to]| format!("window [{}, {}]; ", TimeLiteral(from), TimeLiteral(to)));
    let method = match (own.states, own.not_unrolled) {
        (Some(states), _) => format!("pre-schedule graph of {}", counted(states, "state")),
        (_, why) => format!("a sound bound stands in for the graph: {}", why.unwrap_or_default()),
    };
    if !own.chains.is_empty() {
        say!("    {}{method}", window.unwrap_or_default());
    }
    own.chains.iter().take(SHOWN).for_each(say_chain);
    if own.chains.len() > SHOWN {
        say!("    … and {} more", own.chains.len() - SHOWN);
    }
}

fn say_chain(own: &ChainReport) {
    let whole =
        own.actions.iter().map(|own| own.worst_ns).try_fold(0, |all, own| Some(own?.max(all)));
    let limit = own.actions.iter().map(|own| own.limit_ns).max().unwrap_or(0);
    say!(
        "    {}, every {}: {}, {}, work {}; ends within {} of {}",
        OneLine(&own.source),
        TimeLiteral(own.period_ns),
        counted(own.actions.len(), "action"),
        counted(own.traces, "trace"),
        rounded(own.work_ns),
        or_unbounded(whole),
        TimeLiteral(limit)
    );
    for action in own.actions.iter().filter(|own| own.has_bound).take(SHOWN) {
        let (name, worst) = (OneLine(&action.name), or_unbounded(action.worst_ns));
        say!("      -> {name} ends within {worst} of {}", TimeLiteral(action.limit_ns));
    }
}
