//! A device and its environment as a graph of states.
//!
//! A [`Model`] says what is part of a state and what can happen. A [`stepper::Stepper`] makes it
//! happen, on containers of the real engine.

pub mod agent;
pub mod bench;
mod bits;
pub mod crossing;
pub mod environment;
pub mod layout;
mod packing;
pub mod probes;
mod stand_in;
pub mod stepper;

use bumpless_model::Nanos;
use serde::Serialize;

use self::environment::Environment;
use self::layout::Layout;
use self::probes::Probes;
use crate::influence::cone::Cone;
use crate::influence::network::Id;
use crate::language::formula::{Atom, Formula};
use crate::search::Halt;
use crate::subject::Subject;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Timing {
    /// Time passes in ticks, and timers that are due together expire in any order.
    Timed,
    /// An armed timer may expire at any moment.
    Untimed,
    /// Each step is one event with a rate, or one tick, with all that follows from it.
    Stochastic,
}

/// When the environment may act while events are queued. Timers and services always may.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Overlap {
    Never,
    Always,
    /// A free event does not wait in the queue: it runs at once, between any two others. That has
    /// more runs, and far fewer states, since the order of those that wait is no part of them.
    AtOnce,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Style {
    pub timing: Timing,
    pub overlap: Overlap,
    /// Only the states that can be reached count, not the ways there. Then parts that are not
    /// connected take turns, and a free input gets its value when it is read.
    pub minds_only_reach: bool,
    /// Blocks outside of the cone may keep the queue busy, or make a step of their own.
    pub has_background: bool,
    /// Inputs with many values get only a few.
    pub samples: bool,
    /// Time passes tick by tick even where nothing can happen in between.
    pub always_ticks: bool,
    /// Parameters and the run states of blocks are part of the state.
    pub is_inherited: bool,
    /// Steps tell whether any block reacted.
    pub notes_progress: bool,
    /// The longest queue is noted even within a step.
    pub measures_queue: bool,
    /// The agent makes no switch between chains.
    pub freezes_agent: bool,
    pub reduces: bool,
}

/// How time is counted. All versions along a way share it.
#[derive(Clone, Copy, Debug)]
pub struct Clockwork {
    pub tick: Nanos,
    /// After this long, cycles with a declared release are in phase again.
    pub wrap: Option<Nanos>,
    /// Code reads the clock.
    pub is_absolute: bool,
}

/// Makes it part of the state whether a premise awaits its response, and since when.
#[derive(Clone, Debug, Serialize)]
pub struct Watch {
    pub premise: Formula,
    pub response: Formula,
    pub bound: Option<Nanos>,
    /// Whether a late response is a failure. It is none in a version that is being replaced.
    pub is_judged: bool,
}

/// What a model is made from.
pub struct Outline<'a> {
    pub subject: &'a Subject,
    pub cone: Cone,
    pub atoms: Vec<Atom>,
    pub watch: Option<Watch>,
    pub style: Style,
    /// Those of the cone, and those that the next version needs.
    pub containers: Vec<usize>,
}

pub struct Model<'a> {
    pub subject: &'a Subject,
    pub cone: &'a Cone,
    pub outline: &'a Outline<'a>,
    pub style: Style,
    pub clock: Clockwork,
    pub environment: &'a Environment,
    pub layout: Layout,
    pub probes: Probes,
}

impl<'a> Outline<'a> {
    pub fn new(subject: &'a Subject, cone: Cone, atoms: Vec<Atom>, style: Style) -> Self {
        let blocks = cone.blocks.iter().copied().chain(subject.probes().filter(|_| cone.has_agent));
        let seats =
            subject.system.agent.iter().filter(|_| cone.has_agent).flat_map(|own| &own.seats);
        let mut containers: Vec<_> = blocks.map(|own| subject.network[own].container).collect();
        containers.extend(seats.filter_map(|own| subject.container(own)));
        containers.sort_unstable();
        containers.dedup();
        Self { subject, cone, atoms, watch: None, style, containers }
    }

    /// The timers whose state counts.
    pub fn timers(&self) -> impl Iterator<Item = Id> {
        let network = &self.subject.network;
        self.cone.blocks.iter().copied().filter(|block| {
            let code = &network[*block].code;
            let armed = crate::influence::conduct::is_timer(code).then(|| code.variable("Armed"));
            armed
                .flatten()
                .is_some_and(|own| self.cone.cells.contains(&network.variable(*block, own)))
        })
    }
}

impl<'a> Model<'a> {
    /// Compiles the containers, if that has not been done.
    pub fn new(
        outline: &'a Outline<'a>,
        environment: &'a Environment,
        clock: Clockwork,
    ) -> Result<Self, Halt> {
        Ok(Self {
            subject: outline.subject,
            cone: &outline.cone,
            style: outline.style,
            layout: Layout::of(outline, environment)?,
            probes: Probes::of(outline.subject, &outline.atoms)?,
            outline,
            clock,
            environment,
        })
    }
}
