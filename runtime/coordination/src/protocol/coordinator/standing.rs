//! What the coordinator knows of each agent, and the waiting queue.

use std::collections::BTreeMap;

use bumpless_model::Nanos;
use bumpless_model::coordination::{Matrices, Rules, Stance};

use crate::protocol::{Cause, Occasion, Rejection};

#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Member {
    pub seen: u64,
    pub stance: Stance,
    pub asks: Matrices,
    fallbacks: Matrices,
    /// It has missed a vote, and has not been heard since.
    pub is_silent: bool,
    /// Its request that has no round yet.
    pub queued: Option<usize>,
    /// The round that will answer its request.
    pub round: Option<u64>,
    /// By matrix.
    setbacks: BTreeMap<usize, Setback>,
    /// The briefings to send.
    pub owed: Vec<Occasion>,
    pub serial: u64,
    pub told: View,
}

/// How things stand with the matrices for which an agent asks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct View {
    pub in_force: Matrices,
    pub waiting: Matrices,
    pub closed: Matrices,
    pub outranked: Matrices,
}

#[derive(Clone, Copy, Debug, Hash)]
struct Setback {
    attempts: u32,
    cause: Cause,
    /// `Some` while the request is in the waiting queue.
    recall_at: Option<Nanos>,
    /// Until then it stands even if its cause seems gone, so that news on its way cannot make a
    /// request and its rejection chase each other.
    firm_until: Option<Nanos>,
}

pub(super) fn members(rules: &Rules) -> Vec<Member> {
    let newcomer = Member { owed: vec![Occasion::News], ..Member::default() };
    let mut members = vec![newcomer; rules.agents.len()];
    for (index, matrix) in rules.matrices.iter().enumerate() {
        for row in matrix.rows.iter().filter(|row| row.asks) {
            let member = &mut members[row.agent];
            member.asks = member.asks | Matrices::of(index);
            if row.is_fallback {
                member.fallbacks = member.fallbacks | Matrices::of(index);
            }
        }
    }
    members
}

impl Member {
    pub fn owe_news(&mut self) {
        if self.owed.is_empty() {
            self.owed.push(Occasion::News);
        }
    }

    pub fn owe(&mut self, occasion: Occasion) {
        self.owed.retain(|own| ![Occasion::News, occasion].contains(own));
        self.owed.push(occasion);
    }

    /// Returns the attempt's number.
    pub fn reject(&mut self, rules: &Rules, matrix: usize, cause: Cause, now: Nanos) -> u32 {
        let terms = rules.terms;
        let attempts = self.setbacks.get(&matrix).map_or(0, |own| own.attempts).saturating_add(1);
        let recall_at = (attempts < terms.attempts).then(|| now.saturating_add(terms.recall_after));
        let firm_until = Some(now.saturating_add(terms.timeout));
        self.setbacks.insert(matrix, Setback { attempts, cause, recall_at, firm_until });
        self.owe(Occasion::Reject(Rejection { matrix, attempt: attempts, cause }));
        attempts
    }

    /// `leading` are the matrices that are held or in progress.
    pub fn view(&self, rules: &Rules, in_force: Matrices, leading: Matrices) -> View {
        let having = |test: &dyn Fn(&Setback) -> bool| {
            self.setbacks.iter().filter(|(_, own)| test(own)).map(|(matrix, _)| *matrix).collect()
        };
        let is_outranked = |matrix: &usize| rules.outranking(*matrix, leading).is_some();
        View {
            in_force: in_force & self.asks,
            waiting: having(&|own| own.recall_at.is_some()),
            closed: having(&|own| own.attempts >= rules.terms.attempts),
            outranked: self.fallbacks.iter().filter(is_outranked).collect(),
        }
    }

    pub fn wish(&self, rules: &Rules, view: View) -> Option<usize> {
        self.stance.wish(rules, view.in_force, view.waiting | view.closed | view.outranked)
    }

    pub fn next_due(&self) -> Option<Nanos> {
        self.setbacks.values().flat_map(|own| own.recall_at.into_iter().chain(own.firm_until)).min()
    }
}

/// Recalls the requests whose wait is over, and forgets each rejection whose request or cause is gone.
/// `wanted` are the matrices that outrank others now.
pub(super) fn review(members: &mut [Member], in_force: Matrices, wanted: Matrices, now: Nanos) {
    for agent in 0..members.len() {
        let mut setbacks = std::mem::take(&mut members[agent].setbacks);
        let unmet = members[agent].stance.called - in_force;
        setbacks.retain(|matrix, own| {
            own.recall_at.take_if(|time| now >= *time);
            own.firm_until.take_if(|time| now >= *time);
            let has_cause = match own.cause {
                Cause::Unable(other) => members[other].stance.unable.has(*matrix),
                Cause::Silent(other) => members[other].is_silent,
                Cause::Outranked(other) => wanted.has(other),
            };
            unmet.has(*matrix) && (has_cause || own.firm_until.is_some())
        });
        members[agent].setbacks = setbacks;
    }
}
