//! Every order in which the messages of three agents can arrive, or fail to, with one more fault at
//! any moment. The world checks its invariants at each step.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use bumpless_coordination::protocol::{Access, Envelope, Message};
use bumpless_model::Nanos;
use bumpless_model::coordination::{Rules, Terms};
use rustc_hash::{FxBuildHasher, FxHashSet};

use crate::world::{Flight, MS, World, calling, rules};

const TERMS: Terms = Terms { attempts: 1, recall_after: 1 << 50, timeout: MS, lease: 1 << 50 };

#[derive(Clone, Copy, Debug, PartialEq, Hash)]
enum Fault {
    Duplicate,
    /// It is given up, and may still take effect.
    UnconfirmedWrite,
    Restart,
    Timeout,
    /// The first coordinator does not notice. That it has crashed is the case in which nothing more
    /// reaches it.
    Takeover,
}

#[derive(Clone, Hash)]
struct State {
    world: World,
    /// Sorted, so that their order makes no new state. One that is never taken is lost.
    flights: Vec<(u64, Flight)>,
    now: Nanos,
    /// The one that is still to come.
    fault: Option<Fault>,
}

impl State {
    /// Whoever receives something acts at once.
    fn deliver(&mut self, rules: &Rules, flight: Flight) {
        // To keep the states few, requests lapse when a second term begins.
        if let Flight::ToAgent(agent, Envelope { term: 2.., .. }) = flight {
            self.world.stances[agent] = Default::default();
        }
        self.world.deliver(rules, flight.clone(), self.now);
        match flight {
            Flight::ToAgent(agent, _) => self.world.run_agent(rules, agent, self.now),
            Flight::ToCoordinator(own, _) | Flight::Read(own, _) | Flight::Written(own, _) => {
                self.world.run_coordinator(rules, own, self.now)
            }
            Flight::Access(..) => {}
        }
    }

    fn after(&self, fault: Option<Fault>, change: impl FnOnce(&mut Self)) -> Self {
        let mut next = Self { fault, ..self.clone() };
        change(&mut next);
        next.flights
            .extend(next.world.sent.drain(..).map(|own| (FxBuildHasher.hash_one(&own), own)));
        // Only a restart could make an agent heed these again.
        if fault != Some(Fault::Restart) {
            next.flights.retain(|(_, flight)| !is_outdated(&next.world, flight));
        }
        next.flights.sort_by_key(|(key, _)| *key);
        next
    }

    fn successors(&self, rules: &Rules) -> Vec<Self> {
        let take = |at| {
            self.after(self.fault, |own| {
                let (_, flight) = own.flights.remove(at);
                own.deliver(rules, flight);
            })
        };
        let faulty = self.fault.into_iter().flat_map(|fault| self.faulty(rules, fault));
        (0..self.flights.len()).map(take).chain(faulty).collect()
    }

    fn faulty(&self, rules: &Rules, fault: Fault) -> Vec<Self> {
        let (flights, agents) = (self.flights.iter().map(|(_, own)| own.clone()).enumerate(), 0..3);
        match fault {
            Fault::Duplicate => flights
                .filter(|(_, own)| matches!(own, Flight::ToAgent(..) | Flight::ToCoordinator(..)))
                .map(|(_, twin)| self.after(None, |own| own.deliver(rules, twin)))
                .collect(),
            Fault::UnconfirmedWrite => flights
                .filter_map(|(at, flight)| {
                    let Flight::Access(Some(asker), write @ Access::Write(..)) = flight else {
                        return None;
                    };
                    Some(self.after(None, |own| {
                        own.flights.remove(at);
                        own.world.sent.push(Flight::Access(None, write));
                        own.deliver(rules, Flight::Written(asker, None));
                    }))
                })
                .collect(),
            Fault::Restart => agents
                .map(|agent| {
                    self.after(None, |own| {
                        own.world.restart_agent(agent, true);
                        own.world.run_agent(rules, agent, own.now);
                    })
                })
                .collect(),
            Fault::Timeout => vec![self.after(None, |own| {
                own.now += 2 * TERMS.timeout;
                agents.for_each(|agent| own.world.run_agent(rules, agent, own.now));
                own.world.run_coordinator(rules, 0, own.now);
            })],
            // Under the same name it takes the lease at once.
            Fault::Takeover => vec![self.after(None, |own| {
                let second = own.world.add_coordinator(rules, "first");
                own.world.run_coordinator(rules, second, own.now);
            })],
        }
    }
}

fn is_outdated(world: &World, flight: &Flight) -> bool {
    let Flight::ToAgent(agent, Envelope { term, message, .. }) = flight else {
        // It would only make the first coordinator fall silent, which it may anyway.
        return world.coordinators.len() > 1
            && matches!(flight, Flight::ToCoordinator(0, Envelope { term: 2.., .. }));
    };
    let (known, latest) = (world.agents[*agent].memory().term, world.agents[*agent].briefing());
    let is_older = matches!(message, Message::Brief(_, own) if latest.is_some_and(|latest| own.serial <= latest.serial));
    *term < known || *term == known && is_older
}

/// Returns the modes in which it can come to rest.
fn explore(rules: &Rules, askers: [usize; 2]) -> BTreeSet<String> {
    let mut world = World::new(rules);
    world.settle(rules, 0);
    for (matrix, agent) in askers.into_iter().enumerate() {
        world.stances[agent] = calling(matrix);
        world.run_agent(rules, agent, 0);
    }
    let start = State { world, flights: Vec::new(), now: 0, fault: None };
    let (hasher, mut ends) = (BuildHasherDefault::<DefaultHasher>::default(), BTreeSet::new());
    for fault in
        [Fault::UnconfirmedWrite, Fault::Duplicate, Fault::Timeout, Fault::Restart, Fault::Takeover]
    {
        let (mut seen, mut open) = (FxHashSet::default(), vec![start.after(Some(fault), |_| ())]);
        while let Some(state) = open.pop() {
            ends.extend(state.flights.is_empty().then(|| state.world.modes()));
            let next = state.successors(rules).into_iter();
            open.extend(next.filter(|own| seen.insert(hasher.hash_one(own))));
            assert!(seen.len() < 600_000, "{fault:?} has too many states");
        }
        println!("{fault:?}: {} states", seen.len());
    }
    ends
}

#[test]
fn two_requests_that_conflict() {
    let ends = explore(&rules(TERMS, &[(1, &[0], "aaa"), (2, &[1], "bbb")]), [0, 1]);
    assert!(["---", "aaa", "bbb"].iter().all(|own| ends.contains(*own)), "{ends:?}");
}

#[test]
fn two_requests_of_which_one_is_delegated() {
    let ends = explore(&rules(TERMS, &[(1, &[0], "as-"), (2, &[2], "-sb")]), [0, 2]);
    assert!(["---", "as-", "-sb", "asb"].iter().all(|own| ends.contains(*own)), "{ends:?}");
}
