//! Agents, coordinators and a store. Whoever drives it chooses what arrives when.

use bumpless_coordination::protocol::{
    Access, Agent, Coordinator, Envelope, Ledger, Message, Outbox, Party,
};
use bumpless_model::Nanos;
use bumpless_model::coordination::{Matrices, Matrix, Row, Rules, Stance, Terms};

pub const MS: Nanos = 1_000_000;

/// Each matrix is its priority, its askers, and a letter for each agent's mode, or `-` if it is idle.
pub fn rules(terms: Terms, matrices: &[(i32, &[usize], &str)]) -> Rules {
    let matrix = |(index, (priority, askers, modes)): (usize, &(i32, &[usize], &str))| {
        let row = |(agent, mode): (usize, char)| Row {
            agent,
            mode: mode.to_string().into(),
            asks: askers.contains(&agent),
            is_fallback: *priority == 0,
        };
        let rows = modes.chars().enumerate().filter(|(_, mode)| *mode != '-').map(row).collect();
        Matrix { name: format!("M{index}").into(), priority: *priority, rows }
    };
    let agents = (0..matrices[0].2.chars().count()).map(|own| format!("A{own}").into()).collect();
    Rules::new(agents, matrices.iter().enumerate().map(matrix).collect(), terms)
}

pub fn calling(matrix: usize) -> Stance {
    Stance { called: Matrices::of(matrix), unable: Matrices::default() }
}

/// Coordinators go by their indices, and one that restarts is a new one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Flight {
    ToAgent(usize, Envelope),
    ToCoordinator(usize, Envelope),
    /// Without a coordinator, it has given up waiting for the answer.
    Access(Option<usize>, Access),
    Read(usize, Option<(u64, Ledger)>),
    Written(usize, Option<u64>),
}

#[derive(Clone, Hash)]
pub struct World {
    pub agents: Vec<Agent>,
    pub stances: Vec<Stance>,
    pub coordinators: Vec<Option<Coordinator>>,
    revision: u64,
    pub ledger: Ledger,
    /// By agent: the matrices to which it has consented since it was last out of doubt.
    consents: Vec<Matrices>,
    starts: u64,
    /// What was sent since the driver last took it.
    pub sent: Vec<Flight>,
}

impl World {
    pub fn new(rules: &Rules) -> Self {
        let count = rules.agents.len();
        let mut world = Self {
            agents: (0..count).map(|own| Agent::new(own, Default::default(), 0)).collect(),
            stances: vec![Stance::default(); count],
            coordinators: Vec::new(),
            revision: 0,
            ledger: Ledger::default(),
            consents: vec![Matrices::default(); count],
            starts: 0,
            sent: Vec::new(),
        };
        world.add_coordinator(rules, "first");
        world
    }

    pub fn add_coordinator(&mut self, rules: &Rules, name: &str) -> usize {
        self.coordinators.push(Some(Coordinator::new(rules, name.into(), false, 0)));
        self.coordinators.len() - 1
    }

    /// Only its term was surely stored.
    pub fn restart_agent(&mut self, agent: usize, forgets_mode: bool) {
        let mut memory = self.agents[agent].memory().clone();
        memory.assignment.take_if(|_| forgets_mode);
        self.starts += 1;
        self.agents[agent] = Agent::new(agent, memory, self.starts << 32);
    }

    fn post(&mut self, outbox: Outbox) {
        for (party, envelope) in outbox {
            if let (Party::Agent(agent), Message::Request { matrix, .. }) =
                (envelope.from, &envelope.message)
            {
                self.consents[agent] = self.consents[agent] | Matrices::of(*matrix);
            }
            match party {
                Party::Agent(agent) => self.sent.push(Flight::ToAgent(agent, envelope)),
                Party::Coordinator => {
                    let alive = (0..self.coordinators.len())
                        .filter(|own| self.coordinators[*own].is_some());
                    self.sent.extend(alive.map(|own| Flight::ToCoordinator(own, envelope.clone())));
                }
            }
        }
    }

    pub fn run_agent(&mut self, rules: &Rules, agent: usize, now: Nanos) {
        let mut outbox = Outbox::new();
        self.agents[agent].take_stance(self.stances[agent]);
        self.agents[agent].act(rules, now, &mut outbox);
        self.post(outbox);
    }

    pub fn run_coordinator(&mut self, rules: &Rules, index: usize, now: Nanos) {
        let (Some(coordinator), mut outbox) = (&mut self.coordinators[index], Outbox::new()) else {
            return;
        };
        coordinator.act(rules, now, &mut outbox);
        self.sent.extend(coordinator.take_access().map(|own| Flight::Access(Some(index), own)));
        self.post(outbox);
    }

    /// `now` is by the receiver's clock.
    pub fn deliver(&mut self, rules: &Rules, flight: Flight, now: Nanos) {
        match flight {
            Flight::ToAgent(agent, envelope) => self.tell(rules, agent, envelope, now),
            Flight::ToCoordinator(index, envelope) => {
                assert!(envelope.fits(rules));
                self.coordinators[index]
                    .iter_mut()
                    .for_each(|own| own.receive(rules, envelope.clone(), now));
            }
            Flight::Read(index, found) => {
                self.coordinators[index]
                    .iter_mut()
                    .for_each(|own| own.has_read(found.clone(), now));
            }
            Flight::Written(index, revision) => {
                self.coordinators[index]
                    .iter_mut()
                    .for_each(|own| own.has_written(rules, revision, now));
            }
            Flight::Access(asker, Access::Read) => {
                self.sent.extend(
                    asker.map(|own| Flight::Read(own, Some((self.revision, self.ledger.clone())))),
                );
            }
            Flight::Access(asker, Access::Write(revision, ledger)) => {
                let outcome = (revision == self.revision).then(|| self.store(rules, ledger));
                self.sent.extend(asker.map(|own| Flight::Written(own, outcome)));
            }
        }
        self.check(rules);
    }

    fn tell(&mut self, rules: &Rules, agent: usize, envelope: Envelope, now: Nanos) {
        assert!(envelope.fits(rules));
        let decision = |own: &Agent| own.memory().assignment.as_ref().map(|own| own.decision);
        let (before, mut outbox) = (decision(&self.agents[agent]), Outbox::new());
        let asked =
            if let Message::Ask { matrix, .. } = envelope.message { Some(matrix) } else { None };
        self.agents[agent].take_stance(self.stances[agent]);
        self.agents[agent].receive(rules, envelope, now, &mut outbox);
        assert!(decision(&self.agents[agent]) <= Some(self.ledger.decisions), "it is not durable");
        // A new run may hear a late briefing of its earlier one, but is in doubt then.
        assert!(before <= decision(&self.agents[agent]) || self.agents[agent].is_in_doubt());
        let is_yes =
            |(_, own): &(_, Envelope)| matches!(own.message, Message::Vote { objection: None, .. });
        if let Some(matrix) = asked.filter(|_| outbox.iter().any(is_yes)) {
            assert!(!self.stances[agent].unable.has(matrix));
            self.consents[agent] = self.consents[agent] | Matrices::of(matrix);
        } else if !self.agents[agent].is_in_doubt() {
            self.consents[agent] = Matrices::default();
        }
        self.post(outbox);
    }

    fn store(&mut self, rules: &Rules, ledger: Ledger) -> u64 {
        assert!(ledger.decisions >= self.ledger.decisions && ledger.term >= self.ledger.term);
        for (agent, name) in rules.agents.iter().enumerate() {
            let (old, new) = (self.ledger.assignments.get(name), ledger.assignments.get(name));
            if let Some(new) = new.filter(|_| new != old) {
                let matrix = rules.matrices.iter().position(|own| own.name == new.matrix).unwrap();
                assert!(self.consents[agent].has(matrix), "{name} has not consented to {new:?}");
            }
        }
        (self.revision, self.ledger) = (self.revision + 1, ledger);
        self.revision
    }

    /// There is one ledger, so no two devices that are out of doubt can be on conflicting decisions.
    fn check(&self, rules: &Rules) {
        for (agent, name) in
            self.agents.iter().zip(&rules.agents).filter(|(own, _)| !own.is_in_doubt())
        {
            assert_eq!(
                agent.memory().assignment.as_ref(),
                self.ledger.assignments.get(name),
                "{name}"
            );
        }
    }

    /// With no loss and no delay, until nothing is on its way. Returns the messages.
    pub fn settle(&mut self, rules: &Rules, now: Nanos) -> Vec<Message> {
        let mut messages = Vec::new();
        loop {
            (0..self.agents.len()).for_each(|own| self.run_agent(rules, own, now));
            (0..self.coordinators.len()).for_each(|own| self.run_coordinator(rules, own, now));
            if self.sent.is_empty() {
                return messages;
            }
            for flight in std::mem::take(&mut self.sent) {
                if let Flight::ToAgent(_, own) | Flight::ToCoordinator(_, own) = &flight {
                    messages.push(own.message.clone());
                }
                self.deliver(rules, flight, now);
            }
        }
    }

    /// As letters.
    pub fn modes(&self) -> String {
        let mode = |own: &'_ Agent| {
            own.memory().assignment.as_ref().map_or("-".into(), |own| own.mode.to_string())
        };
        self.agents.iter().map(mode).collect()
    }
}
