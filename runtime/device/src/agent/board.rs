//! What an agent's seats share. It is all atomics, so no container waits for another.
//!
//! A switch is a gate, as in a commit: the first seat starts *gathering* for a mode, each seat counts
//! itself in while it is idle, and the last one *opens* the gate. A transaction *holds* the board
//! meanwhile, so that the mode it was prepared for stays.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, AtomicUsize};

use bumpless_engine::service::Doorbell;
use bumpless_model::Nanos;
use bumpless_model::agent::AgentSpec;
use bumpless_model::report::AgentStatus;
use bumpless_proof::Signal;

use super::pact::Pact;
use crate::bell::Bell;
use crate::coordinated::Herald;

/// Stands for no time and no mode.
pub(super) const NEVER: Nanos = Nanos::MIN;
const AUTOMATIC: usize = usize::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    Steady,
    Held,
    Gathering,
    Open,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Gate {
    pub phase: Phase,
    pub current: u8,
    pub target: u8,
    /// The seats that have arrived; once open, those that have yet to switch.
    pub count: u16,
    /// Tells one gathering from the next.
    pub round: u16,
}

impl Gate {
    fn pack(self) -> u64 {
        let ([count_low, count_high], [round_low, round_high]) =
            (self.count.to_le_bytes(), self.round.to_le_bytes());
        u64::from_le_bytes([
            self.phase as u8,
            self.current,
            self.target,
            0,
            count_low,
            count_high,
            round_low,
            round_high,
        ])
    }

    fn unpack(bits: u64) -> Self {
        let [phase, current, target, ..] = bits.to_le_bytes();
        let phase =
            [Phase::Steady, Phase::Held, Phase::Gathering, Phase::Open][usize::from(phase & 3)];
        Self { phase, current, target, count: (bits >> 32) as u16, round: (bits >> 48) as u16 }
    }

    /// Another phase, for which nobody has arrived.
    pub fn afresh(self, phase: Phase, target: u8) -> Self {
        Self { phase, target, count: 0, round: self.round.wrapping_add(1), ..self }
    }
}

pub(super) struct Post {
    pub bell: Arc<Bell>,
    pub has_spoken: AtomicBool,
    /// By signal: the set of modes for which a term of this seat is false.
    pub vetoes: [AtomicU64; Signal::COUNT],
}

/// Sets of modes are bits.
pub(crate) struct Board {
    pub spec: AgentSpec,
    /// By mode: it and its ancestors.
    pub(super) lineages: Vec<u64>,
    pub(super) posts: Vec<Post>,
    gate: AtomicU64,
    /// The modes whose safe points the gathering waits for, and since when it has.
    pub(super) guarded: AtomicU64,
    pub(super) gathering_since: AtomicI64,
    /// The modes that a fault has called for, and when the latest came.
    pub(super) faults: AtomicU64,
    pub(super) fault_time: AtomicI64,
    /// The modes that their `when` has called for.
    pub(super) engaged: AtomicU64,
    /// By mode: since when its `when` has held, and when it was entered.
    pub(super) holding_since: Vec<AtomicI64>,
    pub(super) entered: Vec<AtomicI64>,
    manual: AtomicUsize,
    pub(super) wanted: AtomicUsize,
    pub(super) short_of_reserves: AtomicU64,
    pub(super) switches: AtomicU64,
    pub(super) fault_to_mode: AtomicI64,
    pub(super) pact: Pact,
}

impl Board {
    /// It is held until [`Board::release`].
    pub fn new(spec: &AgentSpec, bells: Vec<Arc<Bell>>, mode: usize, herald: Arc<Herald>) -> Self {
        let never = || spec.modes.iter().map(|_| AtomicI64::new(NEVER)).collect();
        let gate = Gate {
            phase: Phase::Held,
            current: mode as u8,
            target: mode as u8,
            count: 0,
            round: 0,
        };
        Self {
            lineages: (0..spec.modes.len()).map(|own| spec.lineage_set(own)).collect(),
            pact: Pact::new(herald),
            posts: bells
                .into_iter()
                .map(|bell| Post { bell, has_spoken: false.into(), vetoes: Default::default() })
                .collect(),
            gate: gate.pack().into(),
            guarded: 0.into(),
            gathering_since: NEVER.into(),
            faults: 0.into(),
            fault_time: NEVER.into(),
            engaged: 0.into(),
            holding_since: never(),
            entered: never(),
            manual: AUTOMATIC.into(),
            wanted: mode.into(),
            short_of_reserves: 0.into(),
            switches: 0.into(),
            fault_to_mode: NEVER.into(),
            spec: spec.clone(),
        }
    }

    /// The mode of `spec` in which to go on from this board's, or else in which to begin.
    pub fn mode_in(old: Option<(&Self, usize)>, spec: &AgentSpec) -> usize {
        let namesake = |(old, mode): (&Self, usize)| {
            old.spec.lineage(mode).find_map(|own| spec.mode(&old.spec.modes[own].name.text))
        };
        let usual_child = |parent: &usize| {
            let children =
                (0..spec.modes.len()).filter(|own| spec.modes[*own].parent == Some(*parent));
            let usual = children.filter(|own| {
                spec.modes[*own].is_unconditional()
                    && !spec.modes[*own].is_coordinated
                    && spec.modes[*own].memory + spec.modes[*own].energy == 0.0
            });
            usual.min_by_key(|own| std::cmp::Reverse(spec.modes[*own].priority))
        };
        std::iter::successors(Some(old.and_then(namesake).unwrap_or(0)), usual_child)
            .last()
            .unwrap_or(0)
    }

    /// Takes over what a board that is held knows of the modes with the same names.
    pub fn inherit(&self, old: &Self) {
        for (index, mode) in self.spec.modes.iter().enumerate() {
            let Some(before) = old.spec.mode(&mode.name.text) else { continue };
            let sets = [
                (&self.faults, &old.faults, !mode.faults.is_empty()),
                (&self.engaged, &old.engaged, mode.when.is_some()),
            ];
            for (own, other, applies) in sets {
                own.fetch_or((other.load(SeqCst) >> before & u64::from(applies)) << index, SeqCst);
            }
            self.holding_since[index].store(old.holding_since[before].load(SeqCst), SeqCst);
            self.entered[index].store(old.entered[before].load(SeqCst), SeqCst);
            if old.manual() == Some(before) {
                self.manual.store(index, SeqCst);
            }
        }
        self.inherit_pact(old);
        self.switches.store(old.switches.load(SeqCst), SeqCst);
    }

    pub(super) fn gate(&self) -> Gate {
        Gate::unpack(self.gate.load(SeqCst))
    }

    /// The gate as it has become, unless `change` declines.
    pub(super) fn update(&self, change: impl Fn(Gate) -> Option<Gate>) -> Option<Gate> {
        let before = self
            .gate
            .fetch_update(SeqCst, SeqCst, |bits| change(Gate::unpack(bits)).map(Gate::pack));
        change(Gate::unpack(before.ok()?))
    }

    pub fn current(&self) -> usize {
        self.gate().current.into()
    }

    /// Keeps the agent from switching. Returns false while a switch is under way.
    pub fn hold(&self) -> bool {
        self.update(|gate| {
            (gate.phase != Phase::Open).then(|| gate.afresh(Phase::Held, gate.current))
        })
        .is_some()
    }

    pub fn release(&self) {
        self.update(|gate| {
            (gate.phase == Phase::Held).then(|| gate.afresh(Phase::Steady, gate.current))
        });
        self.ring(None);
    }

    pub(super) fn ring(&self, except: Option<usize>) {
        let others = self.posts.iter().enumerate().filter(|(seat, _)| Some(*seat) != except);
        others.for_each(|(_, post)| post.bell.ring());
    }

    /// The modes for which no seat has a false term of this signal.
    pub(super) fn holding(&self, signal: Signal) -> u64 {
        !self
            .posts
            .iter()
            .fold(0, |vetoes, post| vetoes | post.vetoes[signal as usize].load(SeqCst))
    }

    pub fn manual(&self) -> Option<usize> {
        Some(self.manual.load(SeqCst)).filter(|mode| *mode != AUTOMATIC)
    }

    pub fn select(&self, mode: Option<usize>) {
        if mode.is_none() {
            self.faults.store(0, SeqCst);
        }
        self.manual.store(mode.unwrap_or(AUTOMATIC), SeqCst);
        self.ring(None);
    }

    pub fn name(&self, mode: usize) -> &str {
        &self.spec.modes[mode].name.text
    }

    pub fn status(&self) -> AgentStatus {
        let (current, wanted, short) =
            (self.current(), self.wanted.load(SeqCst), self.short_of_reserves.load(SeqCst));
        let names = |set: u64| {
            (0..self.spec.modes.len())
                .filter(|mode| set >> mode & 1 == 1)
                .map(|mode| self.name(mode).to_owned())
                .collect()
        };
        AgentStatus {
            mode: self.name(current).to_owned(),
            wanted: (wanted != current).then(|| self.name(wanted).to_owned()),
            manual: self.manual().is_some(),
            short_of_reserves: names(short),
            switches: self.switches.load(SeqCst),
            fault_to_mode_ns: Some(self.fault_to_mode.load(SeqCst)).filter(|time| *time != NEVER),
            modes: names(u64::MAX),
        }
    }
}
