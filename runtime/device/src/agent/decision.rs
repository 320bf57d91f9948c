//! Which mode is called for, and whether it is time to switch. Only the first seat runs this.

use std::cmp::Reverse;
use std::sync::atomic::Ordering::SeqCst;

use bumpless_model::{Nanos, members};
use bumpless_proof::Signal;

use super::Board;
use super::board::{Gate, NEVER, Phase};

/// How long a switch waits for all its containers to be between chains at once.
pub(super) const PATIENCE: Nanos = 100_000_000;

fn has(set: u64, mode: usize) -> bool {
    set >> mode & 1 == 1
}

/// The earliest time at which the decision may differ though no signal has changed.
struct Reminder {
    now: Nanos,
    at: Option<Nanos>,
}

impl Reminder {
    fn has_come(&mut self, time: Nanos) -> bool {
        self.at = self.at.into_iter().chain((time > self.now).then_some(time)).min();
        time <= self.now
    }
}

impl Board {
    /// Starts, keeps up or calls off a gathering. Returns when to decide again at the latest.
    pub(super) fn decide(&self, now: Nanos) -> Option<Nanos> {
        let gate = self.gate();
        if matches!(gate.phase, Phase::Held | Phase::Open)
            || !self.posts.iter().all(|post| post.has_spoken.load(SeqCst))
        {
            return None;
        }
        let (current, mut reminder) = (usize::from(gate.current), Reminder { now, at: None });
        let target = self.choose(self.called_for(current, &mut reminder), current);
        self.wanted.store(target, SeqCst);

        let (entering, leaving) = (
            self.lineages[target] & !self.lineages[current],
            self.lineages[current] & !self.lineages[target],
        );
        let is_for_fault = entering & self.faults.load(SeqCst) != 0;
        // A broken block may be the very reason why the present mode's safe point never comes.
        let protects = members(entering).any(|mode| self.spec.modes[mode].is_protective);
        let guarded = if is_for_fault || protects { entering } else { entering | leaving };
        let outranks = match (members(entering).next(), members(leaving).next()) {
            (Some(new), Some(old)) => self.rank(new) < self.rank(old),
            (_, old) => old.is_none(),
        };
        let dwelt = members(leaving)
            .map(|mode| self.entered[mode].load(SeqCst).saturating_add(self.spec.modes[mode].dwell))
            .max();
        let may_leave = outranks
            || is_for_fault
            || protects
            || members(entering | leaving).any(|mode| self.spec.modes[mode].is_coordinated)
            || self.manual().is_some()
            || reminder.has_come(dwelt.unwrap_or(NEVER));
        let goes =
            target != current && may_leave && guarded & !self.holding(Signal::SafePoint) == 0;

        let is_gathering = gate.phase == Phase::Gathering;
        let is_same = |own: Gate| (own.phase, own.round) == (gate.phase, gate.round);
        if goes && !(is_gathering && usize::from(gate.target) == target) {
            self.guarded.store(guarded, SeqCst);
            self.gathering_since.store(now, SeqCst);
            self.update(|own| is_same(own).then(|| own.afresh(Phase::Gathering, target as u8)));
            self.ring(Some(0));
        } else if !goes && is_gathering {
            self.update(|own| is_same(own).then(|| own.afresh(Phase::Steady, own.current)));
        }
        // The answer to a fault overtakes what is queued, as a reconfiguration event does. But only
        // the end of a chain can tell whether a safe point holds.
        let is_urgent =
            is_for_fault && members(guarded).all(|mode| self.spec.modes[mode].safe_point.is_none());
        if goes
            && (is_urgent
                || reminder.has_come(self.gathering_since.load(SeqCst).saturating_add(PATIENCE)))
        {
            self.update(|own| {
                (own.phase == Phase::Gathering).then_some(Gate {
                    phase: Phase::Open,
                    count: self.posts.len() as u16,
                    ..own
                })
            });
            self.ring(Some(0));
        }
        reminder.at
    }

    /// Lower is better.
    fn rank(&self, mode: usize) -> (Reverse<i32>, usize) {
        (Reverse(self.spec.modes[mode].priority), mode)
    }

    fn called_for(&self, current: usize, reminder: &mut Reminder) -> u64 {
        let (when, until) = (self.holding(Signal::When), self.holding(Signal::Until));
        let (mut engaged, mut always) = (self.engaged.load(SeqCst), 0);
        for (index, mode) in self.spec.modes.iter().enumerate() {
            let (holds, ends) = (
                mode.when.is_some() && has(when, index),
                mode.until.is_some() && has(until, index),
            );
            let since = &self.holding_since[index];
            if holds == (since.load(SeqCst) == NEVER) {
                since.store(if holds { reminder.now } else { NEVER }, SeqCst);
            }
            if holds && reminder.has_come(since.load(SeqCst).saturating_add(mode.delay)) {
                engaged |= 1 << index;
            } else if !holds && (ends || mode.until.is_none()) {
                // A decision cannot wait for a dwell, so the request lasts that long instead.
                let end = self.entered[index].load(SeqCst).saturating_add(mode.dwell);
                let dwells = (mode.is_coordinated || mode.is_protective)
                    && has(engaged & self.lineages[current], index)
                    && !reminder.has_come(end);
                engaged &= !(u64::from(!dwells) << index);
            }
            // Not before the mode has been entered, or the fault would pass with no one minding it.
            if ends && has(self.lineages[current], index) {
                self.faults.fetch_and(!(1 << index), SeqCst);
            }
            always |= u64::from(mode.is_unconditional()) << index;
        }
        self.engaged.store(engaged, SeqCst);
        engaged | always | self.faults.load(SeqCst)
    }

    /// From the base down, the best child that is called for and that the reserves allow.
    fn choose(&self, called: u64, current: usize) -> usize {
        let affordable = self.holding(Signal::Reserves) | self.lineages[current];
        if self.is_coordinated() {
            return self.choose_with_others(called, affordable);
        } else if let Some(manual) = self.manual() {
            let short = self.lineages[manual] & !affordable;
            self.short_of_reserves.store(short, SeqCst);
            return if short == 0 { manual } else { current };
        }
        let (mut chosen, mut short) = (0, 0);
        loop {
            let children =
                members(called).filter(|mode| self.spec.modes[*mode].parent == Some(chosen));
            let children: u64 = children.map(|mode| 1 << mode).sum();
            short |= children & !affordable;
            match members(children & affordable).min_by_key(|mode| self.rank(*mode)) {
                Some(child) => chosen = child,
                None => break,
            }
        }
        self.short_of_reserves.store(short, SeqCst);
        chosen
    }

    /// The last seat has switched.
    pub(super) fn conclude(&self, (from, to): (usize, usize), now: Nanos) {
        let entering = self.lineages[to] & !self.lineages[from];
        members(entering).for_each(|mode| self.entered[mode].store(now, SeqCst));
        if entering & self.faults.load(SeqCst) != 0 {
            let fault = self.fault_time.swap(NEVER, SeqCst);
            (fault != NEVER).then(|| self.fault_to_mode.store(now - fault, SeqCst));
        }
        self.switches.fetch_add(1, SeqCst);
        self.update(|gate| {
            Some(Gate { current: gate.target, ..gate.afresh(Phase::Steady, gate.target) })
        });
    }
}
