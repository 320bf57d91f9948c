//! What a device asks the timing analysis, and what it is told.

use std::collections::BTreeMap;
use std::sync::Arc;

use bumpless_linker::{Blueprint, Destination};
use bumpless_model::project::Timing;
use bumpless_model::report::Verdict;
use bumpless_model::timing::{Advice, Declared, DeviceTiming, Traffic};
use bumpless_model::{Diagnostic, Location, Nanos};
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use crate::chain::{Chain, Channel};
use crate::codes;
use crate::derive::Deriver;
use crate::network::Network;
use crate::services::{self, Kind};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct System {
    pub devices: Vec<DeviceLoad>,
    pub traffic: Traffic,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct DeviceLoad {
    pub name: String,
    pub timing: DeviceTiming,
    /// The share of each processor that the kernel lets threads reserve, if it is known.
    pub reservable: Option<f64>,
    pub containers: Vec<Arc<ContainerLoad>>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ContainerLoad {
    pub name: String,
    pub place: Option<Location>,
    pub timing: Option<Timing>,
    /// The processor that its thread is pinned to.
    pub cpu: Option<u32>,
    /// The processor time that it spends before each timer's event.
    pub spin: Nanos,
    pub priority: Option<i64>,
    pub max_period: Option<Nanos>,
    /// Empty unless it is analysed. Modes with the same chains are there once.
    pub modes: Vec<ModeLoad>,
    /// Where it publishes at times that no analysis knows.
    pub unknown_messages: Vec<Channel>,
    /// Whether any of its execution times is a measured one.
    pub is_measured: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ModeLoad {
    pub name: String,
    pub chains: Vec<Chain>,
    /// Of a switch to it, from any other.
    pub entry: Effort,
    /// How many conditions of the agent the container evaluates after each chain.
    pub conditions: u64,
}

/// What a commit or a switch of mode does beyond the platform's pause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Effort {
    /// Of the events that it starts.
    pub time: Nanos,
    pub events: i64,
    /// Of the blocks that are new or have other code.
    pub bytes: i64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Question {
    /// The device that asks comes first.
    pub system: System,
    /// Its containers before the change, unless it is starting.
    pub before: Option<Vec<Arc<ContainerLoad>>>,
    /// By running container that gets a new program.
    pub commits: BTreeMap<String, Effort>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Judgement {
    pub verdict: Verdict,
    pub diagnostics: Vec<Diagnostic>,
    pub advice: Advice,
    /// By timed container.
    pub grants: BTreeMap<String, Grant>,
}

/// Of `SCHED_DEADLINE`. The period is also the deadline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reservation {
    #[serde(rename = "runtime_ns")]
    pub runtime: Nanos,
    #[serde(rename = "period_ns")]
    pub period: Nanos,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Grant {
    pub reservation: Reservation,
    /// For the time of the commit. It covers the old program, the step and the new one.
    pub bridge: Option<Reservation>,
    /// A spell of work that takes more processor time than this is an overrun.
    pub allowance: Nanos,
}

impl Reservation {
    /// What a container gets without an analysis.
    ///
    /// The budget is reserved in every *deadline*, not in every period. With a deadline shorter than
    /// its period, the kernel holds back a thread that wakes between the two, and a message or a
    /// management request would then shift the phase of all later cycles.
    pub fn declared(timing: Timing) -> Self {
        Self { runtime: timing.budget.unwrap_or(timing.deadline / 2), period: timing.deadline }
    }

    pub fn share(self) -> f64 {
        self.runtime as f64 / self.period as f64
    }
}

impl DeviceLoad {
    pub fn is_analysed(&self) -> bool {
        self.containers.iter().any(|own| !own.modes.is_empty())
    }
}

impl Grant {
    pub fn declared(timing: Timing) -> Self {
        let reservation = Reservation::declared(timing);
        Self { reservation, bridge: None, allowance: reservation.runtime }
    }
}

impl Effort {
    #[must_use]
    pub fn max(self, other: Self) -> Self {
        Self {
            time: self.time.max(other.time),
            events: self.events.max(other.events),
            bytes: self.bytes.max(other.bytes),
        }
    }

    /// Of the step from one program to another, in whichever mode. `triggers` are the event inputs
    /// that the swap fires.
    pub fn of_commit(
        (old, new): (&Blueprint, &Blueprint),
        declared: &Declared,
        triggers: &[&str],
    ) -> Result<Self, Vec<Diagnostic>> {
        let blocks = || (0..).zip(&old.blocks);
        let known: FxHashSet<_> = blocks().map(|(_, own)| own.path.as_str()).collect();
        let is_kept = |code| old.types.iter().position(|own| own == code);
        let types: Vec<_> = new.types.iter().map(is_kept).collect();
        let same: FxHashSet<_> = blocks().map(|(_, own)| (&*own.path, own.code as usize)).collect();
        let is_new = |block: u32| !known.contains(&*new.blocks[block as usize].path);
        let is_moved = |block: u32| {
            let own = &new.blocks[block as usize];
            types[own.code as usize].is_none_or(|code| !same.contains(&(&*own.path, code)))
        };
        let starts = |source: u32, to: u32| match is_new(source) {
            true => services::kind(new.code(source)) == Some(Kind::Restart),
            false => is_new(to),
        };
        (0..new.modes.len().max(1)).try_fold(Self::default(), |most, mode| {
            let network = Network::new(new, mode, declared);
            Ok(most.max(Self::of_entering(&network, &starts, &is_moved, triggers)?))
        })
    }

    fn of_switch(network: &Network<'_>, triggers: &[&str]) -> Result<Self, Vec<Diagnostic>> {
        let blueprint = network.blueprint;
        let absence =
            |block: u32| blueprint.modes.iter().map(move |own| own.absent[block as usize]);
        let may_enter = |block: u32| absence(block).any(|is_absent| is_absent);
        let starts = |source: u32, to: u32| {
            may_enter(source) && services::kind(blueprint.code(source)) == Some(Kind::Restart)
                || may_enter(to) && absence(source).ne(absence(to))
        };
        Self::of_entering(network, &starts, &may_enter, triggers)
    }

    /// `starts` tells whether initialising may begin on a connection from one block to another.
    fn of_entering(
        network: &Network<'_>,
        starts: &dyn Fn(u32, u32) -> bool,
        is_moved: &dyn Fn(u32) -> bool,
        triggers: &[&str],
    ) -> Result<Self, Vec<Diagnostic>> {
        let blueprint = network.blueprint;
        let initialisers = blueprint.initialisers(network.mode);
        let mut inputs: Vec<_> =
            initialisers.filter(|(from, to)| starts(*from, to.block)).map(|(_, to)| to).collect();
        for block in network.blocks().filter(|_| !triggers.is_empty()) {
            let entries = 0..blueprint.code(block).signature.event_inputs.len() as u32;
            inputs.extend(entries.map(|entry| Destination { block, entry }).filter(|at| {
                triggers.iter().any(|own| own.eq_ignore_ascii_case(&network.input_name(*at)))
            }));
        }
        let moved = network.blocks().filter(|block| is_moved(*block));
        let bytes = moved.map(|block| blueprint.code(block).image.len() as i64).sum();
        let Some(first) = inputs.first().map(|at| at.block) else {
            return Ok(Self { bytes, ..Self::default() });
        };
        let mut deriver = Deriver::new(network);
        let chain = deriver.follow(first, vec![inputs]).filter(|_| deriver.errors.is_empty());
        let (chain, _) = chain.ok_or(deriver.errors)?;
        Ok(Self { time: chain.work(), events: chain.most(|index, _| (index > 0).into()), bytes })
    }
}

/// A container that declares only a budget is taken at its word.
fn asks_for_analysis(timing: Timing, declared: &Declared) -> bool {
    let Declared { sources, bounds, execution, loops, measured, .. } = declared;
    timing.budget.is_none()
        || measured.is_some()
        || sources.len() + bounds.len() + execution.len() + loops.len() > 0
}

impl ContainerLoad {
    /// `modes` has the name of each of the blueprint's modes, and the event inputs that entering it
    /// may fire.
    pub fn of(
        blueprint: &Blueprint,
        declared: &Declared,
        modes: &[(&str, Vec<&str>)],
    ) -> Result<Self, Vec<Diagnostic>> {
        let settings = &blueprint.settings;
        let mut load = Self {
            name: blueprint.name.clone(),
            place: declared.place.clone(),
            timing: settings.timing,
            cpu: settings.cpu,
            spin: settings.spin,
            priority: declared.priority,
            max_period: declared.max_period,
            ..Self::default()
        };
        let networks =
            (0..blueprint.modes.len().max(1)).map(|mode| Network::new(blueprint, mode, declared));
        if !settings.timing.is_some_and(|timing| asks_for_analysis(timing, declared)) {
            for network in networks {
                let channels =
                    network.blocks().filter_map(|block| network.channel(block, "publish"));
                load.unknown_messages.extend(channels);
            }
            return Ok(load);
        }
        load.is_measured = declared.measured.is_some();
        let mut errors = Vec::new();
        for network in networks {
            let (name, triggers) = modes.get(network.mode).map_or(("", &[][..]), |(a, b)| (a, b));
            let mut deriver = Deriver::new(&network);
            let chains: Vec<_> = deriver.chains().into_iter().map(|own| own.chain).collect();
            let entry = Effort::of_switch(&network, triggers);
            for error in deriver.errors.into_iter().chain(entry.clone().err().into_iter().flatten())
            {
                errors.extend((!errors.contains(&error)).then_some(error));
            }
            let entry = entry.unwrap_or_default();
            let conditions =
                blueprint.probe.map_or(0, |own| blueprint.code(own).variables.len() as u64);
            match load.modes.iter_mut().find(|own| own.chains == chains) {
                Some(same) => same.entry = same.entry.max(entry),
                None => {
                    load.modes.push(ModeLoad { name: name.to_owned(), chains, entry, conditions })
                }
            }
        }
        if errors.is_empty() {
            errors = load.pointless_bounds(declared);
        }
        if errors.is_empty() { Ok(load) } else { Err(errors) }
    }

    pub fn chains(&self) -> impl Iterator<Item = &Chain> {
        self.modes.iter().flat_map(|mode| &mode.chains)
    }

    fn pointless_bounds(&self, declared: &Declared) -> Vec<Diagnostic> {
        let errors = declared.bounds.iter().filter_map(|bound| {
            let (output, input) = (&bound.name, &bound.value.0);
            let leads_there = |chain: &Chain| {
                chain.outputs.iter().any(|own| own.eq_ignore_ascii_case(output))
                    && chain.actions.iter().any(|own| own.name.eq_ignore_ascii_case(input))
            };
            let message = format!("in {}, no chain leads from {output} to {input}", self.name);
            let help = "a bound starts at a source, and ends before any delay or message";
            (!self.chains().any(leads_there))
                .then(|| bound.error(codes::UNKNOWN_NAME, message).help(help))
        });
        errors.collect()
    }
}
