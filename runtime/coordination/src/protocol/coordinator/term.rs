//! Requests and rounds, for as long as one coordinator has the lease.

use std::cmp::Reverse;

use bumpless_model::Nanos;
use bumpless_model::coordination::{Matrices, Rules};

use super::standing::{self, Member};
use crate::protocol::poll::Poll;
use crate::protocol::{
    Briefing, Cause, Envelope, Ledger, Message, Occasion, Outbox, Party, Record, Verdict,
};

#[derive(Clone, Debug, Hash)]
struct Round {
    number: u64,
    matrix: usize,
    requester: usize,
    is_delegated: bool,
    phase: Phase,
}

#[derive(Clone, Debug, Hash)]
enum Phase {
    Polling(Poll),
    Agreed,
    Writing,
}

/// No two rounds conflict.
#[derive(Clone, Debug, Hash)]
pub(super) struct Term {
    number: u64,
    members: Vec<Member>,
    rounds: Vec<Round>,
    next_round: u64,
    in_force: Matrices,
    /// For the next write.
    records: Vec<Record>,
    /// Whether more than a vote has come since the last look at all members.
    has_news: bool,
    next_review: Option<Nanos>,
}

/// The clock's time, and the time of day.
type Times = (Nanos, Nanos);

impl Term {
    pub fn new(rules: &Rules, ledger: &Ledger) -> Self {
        Self {
            number: ledger.term,
            members: standing::members(rules),
            rounds: Vec::new(),
            next_round: 0,
            in_force: ledger.in_force(rules),
            records: Vec::new(),
            has_news: true,
            next_review: None,
        }
    }

    pub fn next_due(&self) -> Option<Nanos> {
        let deadline = |round: &Round| match &round.phase {
            Phase::Polling(poll) => Some(poll.deadline),
            _ => None,
        };
        self.rounds.iter().filter_map(deadline).chain(self.next_review).min()
    }

    pub fn has_agreement(&self) -> bool {
        self.rounds.iter().any(|round| matches!(round.phase, Phase::Agreed))
    }

    pub fn has_records(&self) -> bool {
        !self.records.is_empty()
    }

    pub fn receive(&mut self, rules: &Rules, agent: usize, envelope: Envelope) {
        let (is_current, member) = (envelope.term == self.number, &mut self.members[agent]);
        let (stamp, stance, request) = match envelope.message {
            Message::Request { stamp, stance, matrix } => (stamp, stance, Some(matrix)),
            Message::Report { stamp, stance } => (stamp, stance, None),
            Message::Vote { round, objection } if is_current => {
                return self.count(agent, (round, false), objection);
            }
            Message::Tally { round, objection } if is_current => {
                return self.count(agent, (round, true), objection);
            }
            _ => return,
        };
        if stamp > member.seen {
            (member.seen, member.stance, member.is_silent) = (stamp, stance, false);
            member.stance.called = stance.called & member.asks & rules.all();
            // One of an earlier term may have been answered then, so it is no vote now.
            match request.filter(|matrix| is_current && member.asks.has(*matrix)) {
                Some(matrix) => member.queued = Some(matrix),
                None => member.owe_news(),
            }
        } else if stamp < member.seen && request.is_none() {
            member.owe_news();
        }
        self.has_news = true;
    }

    fn count(&mut self, voter: usize, subject: (u64, bool), objection: Option<Cause>) {
        for round in self.rounds.iter_mut().filter(|own| (own.number, own.is_delegated) == subject)
        {
            if let Phase::Polling(poll) = &mut round.phase {
                poll.count(voter, objection);
            }
        }
    }

    pub fn act(&mut self, rules: &Rules, ledger: &Ledger, times: Times, outbox: &mut Outbox) {
        self.close_polls(rules, times);
        if !std::mem::take(&mut self.has_news) && self.next_review.is_none_or(|due| times.0 < due) {
            return;
        }
        self.take_up_requests(rules, times, outbox);
        // A matrix that names only its requester has no vote to wait for.
        self.close_polls(rules, times);
        self.review(rules, times.0);
        self.brief(rules, ledger, outbox);
    }

    fn close_polls(&mut self, rules: &Rules, times: Times) {
        for mut round in std::mem::take(&mut self.rounds) {
            let Phase::Polling(poll) = &round.phase else {
                self.rounds.push(round);
                continue;
            };
            match poll.outcome(times.0) {
                None => {}
                Some(Ok(())) => round.phase = Phase::Agreed,
                Some(Err(cause)) => {
                    self.call_off(rules, &round, cause, times);
                    continue;
                }
            }
            self.rounds.push(round);
        }
    }

    fn call_off(&mut self, rules: &Rules, round: &Round, cause: Cause, times: Times) {
        match cause {
            Cause::Unable(agent) => {
                let stance = &mut self.members[agent].stance;
                stance.unable = stance.unable | Matrices::of(round.matrix);
            }
            Cause::Silent(agent) => self.members[agent].is_silent = true,
            Cause::Outranked(_) => {}
        }
        for row in &rules.matrices[round.matrix].rows {
            let member = &mut self.members[row.agent];
            member.owe_news();
            if member.round.take_if(|own| *own == round.number).is_some() {
                self.reject(rules, (row.agent, round.matrix), cause, times);
            }
        }
        self.has_news = true;
    }

    fn reject(
        &mut self,
        rules: &Rules,
        (agent, matrix): (usize, usize),
        cause: Cause,
        times: Times,
    ) {
        let attempt = self.members[agent].reject(rules, matrix, cause, times.0);
        let (is_final, cause) = (attempt >= rules.terms.attempts, cause.describe(rules));
        let verdict = Verdict::Rejected { attempt, is_final, cause };
        self.records.push(record(rules, (agent, matrix), verdict, times.1));
    }

    fn in_progress(&self) -> Matrices {
        self.rounds.iter().map(|round| round.matrix).collect()
    }

    fn take_up_requests(&mut self, rules: &Rules, times: Times, outbox: &mut Outbox) {
        let queued = |(agent, member): (usize, &Member)| Some((agent, member.queued?));
        let mut requests: Vec<_> = self.members.iter().enumerate().filter_map(queued).collect();
        requests.sort_by_key(|(_, matrix)| Reverse(rules.matrices[*matrix].priority));
        let mut put_off = Matrices::default();
        for (agent, matrix) in requests {
            let in_progress = self.in_progress();
            let is_in_conflict = !(in_progress & rules.conflicts(matrix)).is_empty();
            if let Some(round) = self.rounds.iter().find(|round| round.matrix == matrix) {
                self.members[agent].round = Some(round.number);
            } else if self.in_force.has(matrix) && !is_in_conflict {
                self.members[agent].owe_news();
            } else if let Some(winner) = rules
                .outranking(matrix, in_progress | put_off)
                .or_else(|| rules.outranking(matrix, self.held_by_idle(rules, matrix)))
            {
                self.reject(rules, (agent, matrix), Cause::Outranked(winner), times);
            } else if is_in_conflict {
                // A round is never broken off, since its votes may be on their way to the ledger.
                put_off = put_off | Matrices::of(matrix);
                continue;
            } else {
                self.open_round(rules, (agent, matrix), times.0, outbox);
            }
            self.members[agent].queued = None;
        }
    }

    /// The matrices in force that are called for by agents which have no vote on this one.
    fn held_by_idle(&self, rules: &Rules, matrix: usize) -> Matrices {
        let is_held = |held: &usize| {
            rules.matrices[*held].askers().any(|agent| {
                self.members[agent].stance.called.has(*held)
                    && rules.matrices[matrix].row(agent).is_none()
            })
        };
        (self.in_force & rules.conflicts(matrix)).iter().filter(is_held).collect()
    }

    fn open_round(
        &mut self,
        rules: &Rules,
        (requester, matrix): (usize, usize),
        now: Nanos,
        outbox: &mut Outbox,
    ) {
        let (number, from, term) = (self.next_round, Party::Coordinator, self.number);
        let is_delegated = !self.rounds.is_empty();
        let poll = if is_delegated {
            let message = Message::Delegate { round: number, matrix };
            outbox.push((Party::Agent(requester), Envelope { from, term, message }));
            Poll::of_delegate(rules, requester, now)
        } else {
            Poll::open(rules, (from, term), (number, matrix, requester), now, outbox)
        };
        self.rounds.push(Round {
            number,
            matrix,
            requester,
            is_delegated,
            phase: Phase::Polling(poll),
        });
        self.members[requester].round = Some(number);
        self.next_round += 1;
    }

    /// The matrices that are in force and still called for, or on their way.
    fn leading(&self) -> Matrices {
        self.members.iter().fold(self.in_progress(), |all, member| {
            all | member.stance.called & self.in_force | member.queued.into_iter().collect()
        })
    }

    fn review(&mut self, rules: &Rules, now: Nanos) {
        let leading = self.leading();
        let wish = |own: &Member| own.wish(rules, own.view(rules, self.in_force, leading));
        let wanted = leading | self.members.iter().filter_map(wish).collect();
        standing::review(&mut self.members, self.in_force, wanted, now);
        self.next_review = self.members.iter().filter_map(Member::next_due).min();
    }

    fn brief(&mut self, rules: &Rules, ledger: &Ledger, outbox: &mut Outbox) {
        let (leading, in_progress) = (self.leading(), self.in_progress());
        for (agent, member) in self.members.iter_mut().enumerate() {
            let view = member.view(rules, self.in_force, leading);
            let is_asking = member.queued.is_some() || member.round.is_some();
            let is_pending =
                is_asking || in_progress.iter().any(|own| rules.matrices[own].row(agent).is_some());
            // The end of what is pending brings a briefing anyway.
            if view != member.told && !is_pending {
                member.owe_news();
            }
            for occasion in std::mem::take(&mut member.owed) {
                (member.serial, member.told) = (member.serial + 1, view);
                let briefing = Briefing {
                    serial: member.serial,
                    seen: member.seen,
                    next_round: self.next_round,
                    is_asking,
                    is_pending,
                    assignment: ledger.assignments.get(&rules.agents[agent]).cloned(),
                    in_force: view.in_force,
                    waiting: view.waiting,
                    closed: view.closed,
                    outranked: view.outranked,
                };
                let (from, term) = (Party::Coordinator, self.number);
                let message = Message::Brief(occasion, briefing);
                outbox.push((Party::Agent(agent), Envelope { from, term, message }));
            }
        }
    }

    /// The ledger with all that has been agreed.
    pub fn next_ledger(&mut self, rules: &Rules, ledger: &Ledger, time: Nanos) -> Ledger {
        let mut ledger = ledger.clone();
        for round in self.rounds.iter_mut().filter(|own| matches!(own.phase, Phase::Agreed)) {
            round.phase = Phase::Writing;
            let decision = ledger.decide(rules, &rules.matrices[round.matrix]);
            let verdict = Verdict::Applied { decision, delegated: round.is_delegated };
            self.records.push(record(rules, (round.requester, round.matrix), verdict, time));
        }
        ledger.record(self.records.drain(..));
        ledger
    }

    pub fn has_written(&mut self, rules: &Rules, ledger: &Ledger) {
        for round in self.rounds.extract_if(.., |own| matches!(own.phase, Phase::Writing)) {
            for row in &rules.matrices[round.matrix].rows {
                let member = &mut self.members[row.agent];
                member.round.take_if(|own| *own == round.number);
                member.owe(Occasion::Apply);
            }
            (self.in_force, self.has_news) = (ledger.in_force(rules), true);
        }
    }
}

fn record(
    rules: &Rules,
    (agent, matrix): (usize, usize),
    verdict: Verdict,
    time_ns: Nanos,
) -> Record {
    let (asker, matrix) = (rules.agents[agent].clone(), rules.matrices[matrix].name.clone());
    Record { time_ns, asker, matrix, verdict }
}
