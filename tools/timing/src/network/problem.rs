//! Why a device is not proven: a miss that can happen, or else the bound that could not be met.

use bumpless_actions::{Chain, codes};
use bumpless_model::literal::TimeLiteral;
use bumpless_model::report::Verdict;
use bumpless_model::{Diagnostic, Location, Nanos, Span};
use serde::Serialize;

use super::container::{Container, Lateness, Mode};
use super::device::{Device, Scheduled};
use super::supply::Supply;
use super::witness::{self, Run};
use super::{NEVER, sum};
use crate::{Task, edf};

const SHOWN_STEPS: usize = 8;
const LIGHTEN: &str = "shorten the chain's work, lengthen its period or bound, or apply a remedy";

#[derive(Clone, Debug, Serialize)]
pub struct Problem {
    /// Those that it concerns. Empty for all.
    pub devices: Vec<String>,
    pub verdict: Verdict,
    pub diagnostic: Diagnostic,
    pub excess: Option<Box<Excess>>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Excess {
    pub trace: Vec<String>,
    pub interval_ns: [Nanos; 2],
    pub excess_ns: Nanos,
}

impl Problem {
    pub(super) fn new(code: &str, place: Option<&Location>, message: String, help: &str) -> Self {
        let error = Diagnostic::error(code, &Span::default(), message).help(help);
        let is_certain = ![codes::UNPROVEN, codes::NO_ARRIVALS].contains(&code);
        Self {
            devices: Vec::new(),
            verdict: if is_certain { Verdict::Refuted } else { Verdict::Inconclusive },
            diagnostic: Diagnostic { location: place.cloned().map(Box::new), ..error },
            excess: None,
        }
    }

    pub fn concerns(&self, device: &str) -> bool {
        self.devices.is_empty() || self.devices.iter().any(|own| own == device)
    }

    fn with(self, trace: Vec<String>, interval_ns: [Nanos; 2], excess_ns: Nanos) -> Self {
        Self { excess: Some(Excess { trace, interval_ns, excess_ns }.into()), ..self }
    }
}

pub(super) fn shown(trace: &[String]) -> String {
    match trace.len().checked_sub(SHOWN_STEPS).filter(|more| *more > 1) {
        Some(more) => {
            let (head, tail) = (&trace[..SHOWN_STEPS / 2], &trace[trace.len() - SHOWN_STEPS / 2..]);
            format!("{} -> ({more} more) -> {}", head.join(" -> "), tail.join(" -> "))
        }
        None => trace.join(" -> "),
    }
}

fn within(container: &Container<'_>, mode: &Mode) -> String {
    let name = &container.load.name;
    if mode.name.is_empty() {
        format!("in {name}")
    } else {
        format!("in {name}, mode {}", mode.name)
    }
}

pub(super) fn problems(device: &Device<'_>) -> Vec<Problem> {
    if device.is_proven() {
        return Vec::new();
    }
    let late = || device.containers.iter().filter_map(|own| Some((own, own.lateness?)));
    let mut found: Vec<_> =
        late().filter_map(|(own, _)| miss(own).or_else(|| starved(own))).collect();
    if found.is_empty() {
        found.extend(overdemand(device));
    }
    let has_reservations = late().next().is_none();
    if !device.is_admitted() && (has_reservations || found.is_empty()) {
        found.extend(not_admitted(device, has_reservations));
    }
    if found.is_empty() {
        found.extend(late().map(|(own, lateness)| unproven(own, lateness)));
    }
    if found.is_empty() {
        let message = format!(
            "the reservations take {:.2} of {} processors, and beyond {:.2} one of them may be served late",
            device.reserved(),
            device.platform.processors,
            device.global_limit()
        );
        let help =
            "lighten the heaviest container, or have no more timed containers than processors";
        found.push(Problem::new(codes::UNPROVEN, None, message, help));
    }
    found.iter_mut().for_each(|own| own.devices.push(device.load.name.clone()));
    found
}

/// A schedule in which the container is late even with a processor of its own.
fn miss(Scheduled { container, .. }: &Scheduled<'_>) -> Option<Problem> {
    let mut modes = container.modes.iter().filter(|mode| mode.chains.iter().all(Chain::is_exact));
    modes.find_map(|mode| {
        let runs = witness::search(mode, container.platform.latency);
        let run = runs.last().filter(|own| own.is_late())?;
        let chain = &mode.chains[run.chain];
        let back = std::iter::successors(Some(run), |own: &&Run| own.cause.map(|at| &runs[at]));
        let mut trace: Vec<_> = back.map(|own| chain.actions[own.action].name.clone()).collect();
        trace.reverse();
        let (due, excess) = (run.arrival + run.limit, run.end - run.arrival - run.limit);
        let message = format!(
            "{}, the trace {} has the interval [{}, {}], and ends {} after it",
            within(container, mode),
            shown(&trace),
            TimeLiteral(run.arrival),
            TimeLiteral(due),
            TimeLiteral(excess)
        );
        let problem = Problem::new(codes::INFEASIBLE, chain.place.as_ref(), message, LIGHTEN);
        Some(problem.with(trace, [run.arrival, due], excess))
    })
}

/// A declared budget that is less than one event of a source takes.
fn starved(Scheduled { container, is_reserved, .. }: &Scheduled<'_>) -> Option<Problem> {
    let (budget, deadline) =
        (container.timing.budget.filter(|_| *is_reserved)?, container.timing.deadline);
    let mut chains =
        container.modes.iter().flat_map(|mode| mode.chains.iter().map(move |own| (mode, own)));
    chains.find_map(|(mode, chain)| {
        let (work, limit) = (chain.work(), chain.last_bound());
        let granted = budget.saturating_mul((limit - 1) / deadline + 1);
        (chain.is_exact() && work > granted).then_some(())?;
        let trace = chain.trace_to(chain.actions.len() - 1);
        let message = format!(
            "{}, the chain of {} takes {} in the interval [T#0s, {}], which is {} more than the budget",
            within(container, mode),
            chain.name(),
            TimeLiteral(work),
            TimeLiteral(limit),
            TimeLiteral(work - granted)
        );
        let help = "raise the budget, or leave it out to have one derived";
        let problem = Problem::new(codes::INFEASIBLE, container.load.place.as_ref(), message, help);
        Some(problem.with(trace, [0, limit], work - granted))
    })
}

/// The demand-bound test on the recurring tasks of all containers, in the mode that they start in or
/// in the heaviest. No scheduler can serve more than the processors' time.
fn overdemand(device: &Device<'_>) -> Option<Problem> {
    let processors = i64::from(device.platform.processors);
    let (mut tasks, mut owners) = (Vec::new(), Vec::new());
    let analysed =
        device.containers.iter().map(|own| &own.container).filter(|own| own.is_analysed());
    for container in analysed {
        let share = |mode: &Mode| mode.profiles.iter().map(|own| own.whole.share()).sum::<f64>();
        let is_alone =
            device.containers.iter().filter(|own| own.container.modes.len() > 1).count() < 2;
        // Which modes of two containers go together is not known here.
        let modes = &container.modes[..if is_alone { container.modes.len() } else { 1 }];
        let mode = modes.iter().max_by(|one, other| share(one).total_cmp(&share(other)))?;
        for (chain, profile) in
            mode.chains.iter().zip(&mode.profiles).filter(|own| own.0.is_exact())
        {
            for (work, deadline) in profile.steps() {
                // With a declared phase it may never meet the others, so only its long-run share counts.
                let period = profile.whole.period;
                let has_phase = chain.arrivals.release.is_some();
                let deadline = if has_phase { 2 * period } else { deadline.clamp(1, period) };
                let [wcet, period, deadline] =
                    [work, period.saturating_mul(processors), deadline.saturating_mul(processors)]
                        .map(|own| (own.max(0) as u64).min(crate::MAX_TICKS));
                tasks.push(Task {
                    name: String::new(),
                    wcet,
                    period,
                    deadline,
                    priority: None,
                    max_period: None,
                });
                owners.push((container, mode, chain));
            }
        }
    }
    let edf::Verdict::Infeasible(Some(overload)) = edf::judge(&tasks) else { return None };
    let (container, mode, chain) =
        owners[*overload.due.iter().max_by_key(|own| tasks[**own].wcet)?];
    let [end, demand] =
        [overload.end, overload.demand].map(|own| Nanos::try_from(own).unwrap_or(NEVER));
    let trace = chain.trace_to(chain.actions.len() - 1);
    let message = format!(
        "in the interval [T#0s, {}] work of {} is due on {processors} processor{}, an excess of {}; \
         {}, the trace {} is due at its end",
        TimeLiteral(end / processors),
        TimeLiteral(demand),
        if processors == 1 { "" } else { "s" },
        TimeLiteral(demand - end),
        within(container, mode),
        shown(&trace),
    );
    let problem = Problem::new(codes::INFEASIBLE, chain.place.as_ref(), message, LIGHTEN);
    Some(problem.with(trace, [0, end / processors], demand - end))
}

fn not_admitted(device: &Device<'_>, has_reservations: bool) -> Option<Problem> {
    let (platform, all) = (device.platform, &device.containers);
    let needed = if has_reservations {
        device.reserved()
    } else {
        device.utilisation() * f64::from(platform.processors)
    };
    (needed > platform.capacity()).then_some(())?;
    let message = format!(
        "the containers need {needed:.2} processors, and the kernel admits {:.2} ({:.0} % of {})",
        platform.capacity(),
        100.0 * platform.reservable,
        platform.processors
    );
    let heaviest = all
        .iter()
        .max_by(|one, other| one.reservation.share().total_cmp(&other.reservation.share()))?;
    let (load, period) = (heaviest.container.load, heaviest.container.timing.period);
    let help = "lower the budgets, lengthen the periods, or apply a remedy";
    let excess = ((needed - platform.capacity()) * period as f64).ceil() as Nanos;
    let problem = Problem::new(codes::NOT_ADMITTED, load.place.as_ref(), message, help);
    Some(problem.with(vec![load.name.clone()], [0, period], excess))
}

fn unproven(
    own: &Scheduled<'_>,
    Lateness { mode, chain, action, end, limit }: Lateness,
) -> Problem {
    let mode = &own.container.modes[mode];
    let (chain, cause) = (
        &mode.chains[chain],
        match own.supply {
            Supply::Whole => "with a processor of its own",
            Supply::Throttled(_) => "within its reservation",
            Supply::Shared { .. } => "on processors that it shares",
            Supply::Below { .. } => "below more urgent containers",
        },
    );
    let trace = chain.trace_to(action);
    let outcome = match end {
        NEVER => "no bound was found".to_owned(),
        _ => format!("it may end {} after it", TimeLiteral(sum([end, -limit]))),
    };
    let message = format!(
        "{}, the trace {} has the interval [T#0s, {}], and {cause} {outcome}",
        within(&own.container, mode),
        shown(&trace),
        TimeLiteral(limit)
    );
    let problem = Problem::new(codes::UNPROVEN, chain.place.as_ref(), message, LIGHTEN);
    if end == NEVER { problem } else { problem.with(trace, [0, limit], end - limit) }
}
