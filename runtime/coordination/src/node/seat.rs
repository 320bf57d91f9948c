//! An agent, and the device for which it speaks.

use std::sync::Arc;

use bumpless_model::Nanos;
use bumpless_model::coordination::{Coordinated, CoordinationStatus, Matrices};
use log::Level;

use super::Charter;
use crate::link::Packet;
use crate::protocol::{Agent, Memory, Message, Outbox, Party, Verdict, heartbeat};

pub(super) struct Seat {
    pub device: Arc<dyn Coordinated>,
    /// `None` while no matrix names the device.
    agent: Option<(Charter, Agent)>,
    /// What the next agent starts with.
    memory: Memory,
    /// When a coordinator last spoke, or else when the agent started.
    heard: Nanos,
    has_heard: bool,
    doubt_since: Option<Nanos>,
    /// Whether the audit log's last word is that the coordinator is gone, and that it is in doubt.
    noted: [bool; 2],
    shown: Option<CoordinationStatus>,
}

fn note(device: &dyn Coordinated, level: Level, accepted: bool, text: String) {
    log::log!(level, "{}: {text}", device.device_name());
    device.note(accepted, text);
}

impl Seat {
    pub fn new(device: Arc<dyn Coordinated>, memory: Memory) -> Self {
        let (agent, doubt_since, shown) = (None, None, None);
        Self {
            device,
            agent,
            memory,
            heard: 0,
            has_heard: false,
            doubt_since,
            noted: [false; 2],
            shown,
        }
    }

    pub fn memory(&self) -> &Memory {
        self.agent.as_ref().map_or(&self.memory, |(_, agent)| agent.memory())
    }

    pub fn next_due(&self) -> Option<Nanos> {
        self.agent.as_ref().map(|(_, agent)| agent.next_due())
    }

    /// Reads the device's stance. If a swap has brought other rules, they become the `latest`.
    pub fn look(&mut self, latest: &mut Option<Charter>, (now, time): (Nanos, Nanos)) {
        let found = self.device.stance();
        match (&mut self.agent, &found) {
            (None, None) => return,
            (Some((own, _)), Some((rules, _))) if own.rules == *rules => {
                // From now on the pointers tell that they are equal.
                own.rules = rules.clone();
            }
            _ => {
                (self.memory, self.heard, self.shown) = (self.memory().clone(), now, None);
                self.agent = found.as_ref().and_then(|(rules, _)| {
                    let name = self.device.device_name();
                    let index = rules.agents.iter().position(|own| **own == *name)?;
                    latest.take_if(|own| own.rules != *rules);
                    let charter = latest.get_or_insert_with(|| Charter::new(rules.clone())).clone();
                    Some((charter, Agent::new(index, self.memory.clone(), time.max(0) as u64)))
                });
            }
        }
        if let (Some((_, agent)), Some((_, stance))) = (&mut self.agent, found) {
            agent.take_stance(stance);
        }
    }

    pub fn receive(&mut self, packet: Packet, now: Nanos, packets: &mut Vec<Packet>) {
        let Some((charter, agent)) = self.agent.as_mut().filter(|(own, _)| own.admits(&packet))
        else {
            return;
        };
        let (rules, envelope, mut outbox) = (&charter.rules, packet.envelope, Outbox::new());
        if envelope.from == Party::Coordinator && envelope.term >= agent.memory().term {
            (self.heard, self.has_heard) = (now, true);
        }
        if let Message::Delegate { matrix, .. } = envelope.message {
            let name = &rules.matrices[matrix].name;
            note(
                &*self.device,
                Level::Info,
                true,
                format!("{name}: collects the votes by delegation"),
            );
        }
        let before = agent.memory().assignment.clone();
        if let Some(rejection) = agent.receive(rules, envelope, now, &mut outbox) {
            let (attempt, cause) = (rejection.attempt, rejection.cause.describe(rules));
            let is_final = attempt >= rules.terms.attempts;
            let (name, verdict) = (
                &rules.matrices[rejection.matrix].name,
                Verdict::Rejected { attempt, is_final, cause },
            );
            note(&*self.device, Level::Info, false, format!("{name}: {verdict}"));
        }
        if let Some(new) =
            agent.memory().assignment.as_ref().filter(|own| before.as_ref() != Some(own))
        {
            self.device.agree(&new.mode);
            let (matrix, decision, mode) = (&new.matrix, new.decision, &new.mode);
            note(
                &*self.device,
                Level::Info,
                true,
                format!("{matrix}: decision {decision} gives it the mode {mode}"),
            );
        }
        charter.address(outbox, packets);
    }

    pub fn act(&mut self, now: Nanos, packets: &mut Vec<Packet>) {
        let Some((charter, agent)) = &mut self.agent else { return };
        let (rules, mut outbox) = (&charter.rules, Outbox::new());
        agent.act(rules, now, &mut outbox);
        charter.address(outbox, packets);

        let silence = heartbeat(rules).saturating_mul(3);
        let is_cut_off = now - self.heard > silence;
        self.doubt_since = agent.is_in_doubt().then(|| self.doubt_since.unwrap_or(now));
        // Every round brings a short doubt, which is not worth a line.
        let patience = silence.max(rules.terms.timeout.saturating_mul(3));
        let doubts = self.doubt_since.is_some_and(|since| now - since > patience);
        let texts = [
            ["a coordinator answers again", "no coordinator answers; control goes on"],
            ["no longer in doubt", "in doubt whether a decision was made; control goes on"],
        ];
        for ((noted, holds), texts) in self.noted.iter_mut().zip([is_cut_off, doubts]).zip(texts) {
            if std::mem::replace(noted, holds) != holds {
                note(&*self.device, Level::Warn, !holds, texts[usize::from(holds)].into());
            }
        }

        let names = |set: Option<Matrices>| {
            set.unwrap_or_default().iter().map(|own| rules.matrices[own].name.to_string()).collect()
        };
        let status = CoordinationStatus {
            assignment: agent.memory().assignment.clone(),
            in_doubt: agent.is_in_doubt(),
            connected: self.has_heard && !is_cut_off,
            term: agent.memory().term,
            waiting: names(agent.briefing().map(|own| own.waiting)),
            rejected: names(agent.briefing().map(|own| own.closed)),
        };
        if self.shown.as_ref() != Some(&status) {
            // After a restart it goes on in the mode that it remembers, whether it is heard or not.
            let remembered = status.assignment.as_ref().filter(|_| self.shown.is_none());
            remembered.into_iter().for_each(|own| self.device.agree(&own.mode));
            self.device.show(self.shown.insert(status).clone());
        }
    }
}
