//! One device's part: it asks, votes, and follows decisions.

use bumpless_model::Nanos;
use bumpless_model::coordination::{Assignment, Matrices, Rules, Stance};
use serde::{Deserialize, Serialize};

use super::poll::Poll;
use super::{Briefing, Cause, Envelope, Message, Occasion, Outbox, Party, Rejection, heartbeat};

/// What an agent keeps across a restart. A new term must be stored before the outbox is sent.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Memory {
    pub term: u64,
    pub assignment: Option<Assignment>,
}

#[derive(Clone, Debug, Hash)]
pub struct Agent {
    index: usize,
    memory: Memory,
    stance: Stance,
    /// The stance that it has sent in this term.
    reported: Option<Stance>,
    next_report: Nanos,
    stamp: u64,
    /// The stamp of its latest request, or of its start. A briefing that has not seen it says
    /// nothing of its outcome.
    awaited: u64,
    /// The round after the last for which it has voted in this term.
    promised: u64,
    /// Rounds before this one are over.
    floor: u64,
    is_in_doubt: bool,
    /// The latest of this term.
    briefing: Option<Briefing>,
    /// The rounds that were delegated to it.
    polls: Vec<(u64, Poll)>,
}

impl Agent {
    /// `stamp` is above all of an earlier run, as the time of day is. The agent starts in doubt,
    /// since that run may have voted.
    pub fn new(index: usize, memory: Memory, stamp: u64) -> Self {
        Self {
            index,
            memory,
            stance: Stance { called: Matrices::default(), unable: Matrices::ALL },
            reported: None,
            next_report: Nanos::MIN,
            stamp,
            awaited: stamp + 1,
            promised: 0,
            floor: 0,
            is_in_doubt: true,
            briefing: None,
            polls: Vec::new(),
        }
    }

    pub fn memory(&self) -> &Memory {
        &self.memory
    }

    pub fn is_in_doubt(&self) -> bool {
        self.is_in_doubt
    }

    pub fn briefing(&self) -> Option<&Briefing> {
        self.briefing.as_ref()
    }

    pub fn take_stance(&mut self, stance: Stance) {
        self.stance = stance;
    }

    pub fn next_due(&self) -> Nanos {
        self.polls.iter().map(|(_, poll)| poll.deadline).fold(self.next_report, Nanos::min)
    }

    /// The envelope [fits](Envelope::fits). Returns the rejection that it brings.
    pub fn receive(
        &mut self,
        rules: &Rules,
        Envelope { from, term, message }: Envelope,
        now: Nanos,
        outbox: &mut Outbox,
    ) -> Option<Rejection> {
        if term < self.memory.term {
            return None;
        } else if term > self.memory.term {
            (self.memory.term, self.promised, self.floor) = (term, 0, 0);
            (self.reported, self.briefing) = (None, None);
            self.polls.clear();
        }
        match (from, message) {
            (_, Message::Ask { round, matrix }) if round >= self.floor => {
                let objection = self.objection(rules, matrix);
                if objection.is_none() {
                    (self.promised, self.is_in_doubt) = (self.promised.max(round + 1), true);
                }
                self.send(from, Message::Vote { round, objection }, outbox);
            }
            (Party::Coordinator, Message::Delegate { round, matrix })
                if round >= self.floor && self.polls.iter().all(|(own, _)| *own != round) =>
            {
                let (sender, subject) =
                    ((Party::Agent(self.index), term), (round, matrix, self.index));
                self.polls.push((round, Poll::open(rules, sender, subject, now, outbox)));
            }
            (Party::Agent(voter), Message::Vote { round, objection }) => {
                let polls = self.polls.iter_mut().filter(|(own, _)| *own == round);
                polls.for_each(|(_, poll)| poll.count(voter, objection));
            }
            (Party::Coordinator, Message::Brief(occasion, briefing))
                if self.briefing.as_ref().is_none_or(|own| own.serial < briefing.serial) =>
            {
                self.learn(briefing);
                if let Occasion::Reject(rejection) = occasion {
                    return Some(rejection);
                }
            }
            _ => {}
        }
        None
    }

    /// Called after what has arrived was received, and at [`Self::next_due`].
    pub fn act(&mut self, rules: &Rules, now: Nanos, outbox: &mut Outbox) {
        for (round, poll) in std::mem::take(&mut self.polls) {
            match poll.outcome(now) {
                Some(outcome) => {
                    let tally = Message::Tally { round, objection: outcome.err() };
                    self.send(Party::Coordinator, tally, outbox);
                }
                None => self.polls.push((round, poll)),
            }
        }
        let may_ask = |own: &&Briefing| own.seen >= self.awaited && !own.is_asking;
        let request =
            self.briefing.as_ref().filter(may_ask).and_then(|briefing| {
                self.wish(rules).filter(|matrix| !briefing.in_force.has(*matrix))
            });
        let (stamp, stance) = (self.stamp + 1, self.stance);
        let message = if let Some(matrix) = request {
            (self.awaited, self.is_in_doubt) = (stamp, true);
            Message::Request { stamp, stance, matrix }
        } else if self.reported != Some(stance) || now >= self.next_report {
            Message::Report { stamp, stance }
        } else {
            return;
        };
        (self.stamp, self.reported) = (stamp, Some(stance));
        self.next_report = now.saturating_add(heartbeat(rules));
        self.send(Party::Coordinator, message, outbox);
    }

    fn send(&self, to: Party, message: Message, outbox: &mut Outbox) {
        let (from, term) = (Party::Agent(self.index), self.memory.term);
        outbox.push((to, Envelope { from, term, message }));
    }

    fn in_force(&self) -> Matrices {
        self.briefing.as_ref().map(|own| own.in_force).unwrap_or_default()
    }

    fn wish(&self, rules: &Rules) -> Option<usize> {
        let barred = self.briefing.as_ref().map(Briefing::barred).unwrap_or_default();
        self.stance.wish(rules, self.in_force(), barred)
    }

    fn objection(&self, rules: &Rules, matrix: usize) -> Option<Cause> {
        if self.stance.unable.has(matrix) {
            return Some(Cause::Unable(self.index));
        }
        let wanted = self.wish(rules).into_iter().collect::<Matrices>();
        let held = self.stance.called & self.in_force();
        rules.outranking(matrix, wanted | held).map(Cause::Outranked)
    }

    fn learn(&mut self, briefing: Briefing) {
        // An empty ledger is no reason to leave a mode.
        if briefing.assignment.is_some() {
            self.memory.assignment.clone_from(&briefing.assignment);
        }
        if briefing.seen > self.stamp {
            // The time of day has gone back since the earlier run.
            (self.stamp, self.awaited, self.reported) = (briefing.seen, briefing.seen + 1, None);
        } else if briefing.seen >= self.awaited && !briefing.is_pending {
            self.floor = briefing.next_round;
            self.is_in_doubt &= briefing.next_round < self.promised;
        }
        self.briefing = Some(briefing);
    }
}
