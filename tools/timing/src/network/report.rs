//! What an analysis found. The JSON form is part of the product's interface.

use bumpless_actions::{Chain, Reservation, System};
use bumpless_model::Nanos;
use bumpless_model::report::Verdict;
use serde::Serialize;

use super::container::{Mode, limit};
use super::device::{Device, Scheduled};
use super::judge::settled;
use super::problem::Problem;
use super::supply::Supply;
use super::{NEVER, Platform, preschedule, witness};
use crate::gantt::{Bar, Chart, Row};
use crate::table::Unit;

#[derive(Clone, Debug, Default, Serialize)]
pub struct Analysis {
    pub devices: Vec<DeviceReport>,
    pub messages: Vec<MessageReport>,
    pub links: Vec<LinkReport>,
    pub bounds: Vec<EndToEnd>,
    pub problems: Vec<Problem>,
}

#[derive(Clone, Debug, Serialize)]
pub struct DeviceReport {
    pub name: String,
    pub platform: Platform,
    /// In processors.
    pub reserved: f64,
    pub containers: Vec<ContainerReport>,
}

#[derive(Clone, Debug, Serialize)]
pub struct ContainerReport {
    pub name: String,
    pub utilisation: f64,
    pub reservation: Reservation,
    /// `whole`, `throttled`, `shared` or `preempted`.
    pub supply: &'static str,
    pub is_reserved: bool,
    pub is_measured: bool,
    pub allowance_ns: Nanos,
    /// Empty if it has only a budget.
    pub modes: Vec<ModeReport>,
}

#[derive(Clone, Debug, Serialize)]
pub struct ModeReport {
    pub name: String,
    pub pause_ns: Nanos,
    pub window_ns: Option<[Nanos; 2]>,
    /// Of the pre-schedule graph.
    pub states: Option<usize>,
    /// Why a bound for all phases stands in for the graph.
    pub not_unrolled: Option<&'static str>,
    pub chains: Vec<ChainReport>,
}

#[derive(Clone, Debug, Serialize)]
pub struct ChainReport {
    pub source: String,
    pub release_ns: Option<Nanos>,
    pub period_ns: Nanos,
    pub jitter_ns: Nanos,
    pub work_ns: Nanos,
    pub traces: u64,
    pub actions: Vec<ActionReport>,
}

/// Its times count from the source's event.
#[derive(Clone, Debug, Serialize)]
pub struct ActionReport {
    pub name: String,
    pub execution_ns: [Nanos; 2],
    pub successors: Vec<Vec<String>>,
    pub deadline_ns: Nanos,
    pub has_bound: bool,
    pub limit_ns: Nanos,
    pub worst_ns: Option<Nanos>,
}

/// Its deadline and latest arrival count from the source's event.
#[derive(Clone, Debug, Serialize)]
pub struct MessageReport {
    pub name: String,
    pub source: String,
    pub link: Option<String>,
    pub bytes: u64,
    pub transmission_ns: Option<Nanos>,
    pub release_ns: Nanos,
    pub jitter_ns: Option<Nanos>,
    pub period_ns: Nanos,
    pub deadline_ns: Nanos,
    pub arrival_ns: Option<Nanos>,
}

#[derive(Clone, Debug, Serialize)]
pub struct LinkReport {
    pub name: String,
    pub utilisation: f64,
    pub delay_ns: Option<Nanos>,
}

#[derive(Clone, Debug, Serialize)]
pub struct EndToEnd {
    pub from: String,
    pub to: String,
    pub bound_ns: Nanos,
    pub worst_ns: Option<Nanos>,
    pub trace: Vec<String>,
}

impl Analysis {
    pub fn verdict(&self) -> Verdict {
        match self.problems.iter().any(|own| own.verdict == Verdict::Refuted) {
            true => Verdict::Refuted,
            false if self.problems.is_empty() => Verdict::Holds,
            false => Verdict::Inconclusive,
        }
    }
}

impl DeviceReport {
    pub(super) fn of(device: &Device<'_>) -> Self {
        Self {
            name: device.load.name.clone(),
            platform: device.platform,
            reserved: device.reserved(),
            containers: device.containers.iter().map(ContainerReport::of).collect(),
        }
    }
}

impl ContainerReport {
    fn of(
        Scheduled { container, reservation, is_reserved, supply, ends, .. }: &Scheduled<'_>,
    ) -> Self {
        let mode = |(mode, ends): (&Mode, &Vec<Vec<Nanos>>)| {
            let graph = container.graph(mode).as_ref();
            let sources: Vec<_> = mode.chains.iter().map(|own| own.arrivals).collect();
            let chains = mode.chains.iter().zip(ends);
            ModeReport {
                name: mode.name.clone(),
                pause_ns: mode.pause,
                window_ns: preschedule::window(&sources),
                states: graph.ok().map(|own| own.states),
                not_unrolled: graph.err().copied(),
                chains: chains.map(|(chain, ends)| ChainReport::of(chain, ends)).collect(),
            }
        };
        Self {
            name: container.load.name.clone(),
            utilisation: container.utilisation(),
            reservation: *reservation,
            supply: match supply {
                Supply::Whole => "whole",
                Supply::Throttled(_) => "throttled",
                Supply::Shared { .. } => "shared",
                Supply::Below { .. } => "preempted",
            },
            is_reserved: *is_reserved,
            is_measured: container.load.is_measured,
            allowance_ns: reservation.runtime.max(container.longest_spell(supply)),
            modes: container.modes.iter().zip(ends).map(mode).collect(),
        }
    }
}

impl ChainReport {
    fn of(chain: &Chain, ends: &[Nanos]) -> Self {
        let (last, name) =
            (chain.last_bound(), |own: &u32| chain.actions[*own as usize].name.clone());
        let actions = chain.actions.iter().enumerate().skip(1).map(|(index, own)| ActionReport {
            name: own.name.clone(),
            execution_ns: [own.execution.best, own.execution.worst],
            successors: own
                .alternatives
                .iter()
                .map(|list| list.iter().map(name).collect())
                .collect(),
            deadline_ns: own.deadline,
            has_bound: own.bound.is_some(),
            limit_ns: limit(chain, index, last),
            worst_ns: Some(ends[index]).filter(|own| *own < NEVER),
        });
        Self {
            source: chain.name(),
            release_ns: chain.arrivals.release,
            period_ns: chain.arrivals.period.unwrap_or(0),
            jitter_ns: chain.arrivals.jitter,
            work_ns: chain.work(),
            traces: chain.traces(),
            actions: actions.collect(),
        }
    }
}

/// An SVG chart with a row for each action. Each container is drawn in a mode in which it is late,
/// or else in its heaviest.
pub fn draw(system: &System) -> String {
    let mut chart = Chart {
        title: "Non-preemptive EDF in each container, each on a processor of its own".into(),
        unit: Unit::NANOSECONDS,
        rows: Vec::new(),
        end: 1,
        mark: None,
    };
    _ = settled(system, &Default::default(), 0, |_, devices, _| {
        let all = devices.iter().flat_map(|own| &own.containers);
        all.for_each(|own| add_rows(&mut chart, own));
    });
    if let Some(due) = chart.mark {
        let late = chart.rows.iter().flat_map(|own| &own.bars).filter(|own| own.is_late);
        let end = late.map(|own| own.end).min().unwrap_or(due).max(due);
        chart.end = end + end / 8;
    }
    chart.draw()
}

fn add_rows(chart: &mut Chart, Scheduled { container, lateness, .. }: &Scheduled<'_>) {
    let work = |mode: &&Mode| super::sum(mode.chains.iter().map(Chain::work));
    let late = lateness.map(|own| &container.modes[own.mode]);
    let Some(mode) = late.or(container.modes.iter().max_by_key(work)) else { return };
    let runs = witness::search(mode, container.platform.latency);
    let time = |time: Nanos| time.max(0) as u128;
    let first_row = chart.rows.len();
    let mut rows = rustc_hash::FxHashMap::default();
    for run in runs.iter().filter(|run| run.action > 0) {
        let (chain, due) = (&mode.chains[run.chain], run.arrival + run.limit);
        let (action, next) = (&chain.actions[run.action], first_row + rows.len());
        let row = *rows.entry((run.chain, run.action)).or_insert(next);
        if row == chart.rows.len() {
            chart.rows.push(Row {
                name: format!("{}.{}", container.load.name, action.name),
                ..Row::default()
            });
        }
        let row = &mut chart.rows[row];
        row.releases.push(time(run.arrival));
        row.deadlines.push(time(due.min(run.arrival + action.deadline)));
        let turn = due.clamp(run.start, run.end);
        for (start, end, is_late) in [(run.start, turn, false), (turn, run.end, true)] {
            row.bars.extend((start < end).then(|| Bar {
                start: time(start),
                end: time(end),
                is_late,
            }));
        }
        if run.is_late() {
            chart.mark = chart.mark.into_iter().chain([time(due)]).min();
        }
    }
    let ends = mode
        .chains
        .iter()
        .map(|own| own.arrivals.release.unwrap_or(0) + own.arrivals.period.unwrap_or(0));
    chart.end = chart.end.max(time(ends.max().unwrap_or(0)));
}
