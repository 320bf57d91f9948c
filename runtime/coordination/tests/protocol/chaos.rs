//! Seeded runs with loss, delay, duplication, crashes and clocks that stand still.

use std::collections::BTreeMap;

use bumpless_coordination::proof::is_settled;
use bumpless_coordination::protocol::Access;
use bumpless_model::Nanos;
use bumpless_model::coordination::{Matrices, Rules, Stance, Terms};
use fastrand::Rng;

use crate::world::{Flight, MS, World, rules};

const SEEDS: u64 = 10_000;
const TERMS: Terms =
    Terms { attempts: 3, recall_after: 200 * MS, timeout: 100 * MS, lease: 1000 * MS };
const FAULTS_END: Nanos = 3000 * MS;
const SETTLED_BY: Nanos = 9000 * MS;
const END: Nanos = 10_000 * MS;

fn random_rules(dice: &mut Rng) -> Rules {
    let agents = dice.usize(2..=5);
    let all: Vec<_> = (b'a'..=dice.u8(b'b'..=b'f'))
        .map(|own| {
            let asker = dice.usize(..agents);
            let mode = |agent| {
                if agent == asker {
                    own.into()
                } else {
                    *dice.choice(&['-', 'x', own.into()]).unwrap()
                }
            };
            ([asker], (0..agents).map(mode).collect::<String>())
        })
        .collect();
    rules(
        TERMS,
        &(0..)
            .zip(&all)
            .map(|(rank, (asker, modes))| (rank, &asker[..], &**modes))
            .collect::<Vec<_>>(),
    )
}

fn random_stance(rules: &Rules, agent: usize, dice: &mut Rng) -> Stance {
    let rows =
        || (0..).zip(&rules.matrices).filter_map(|(index, own)| Some((index, own.row(agent)?)));
    let called = rows().filter(|(_, row)| row.asks && (row.is_fallback || dice.bool()));
    let called: Matrices = called.map(|(index, _)| index).collect();
    Stance {
        called,
        unable: rows().filter(|_| dice.u8(..8) == 0).map(|(index, _)| index).collect(),
    }
}

struct Run<'a> {
    rules: &'a Rules,
    world: World,
    dice: Rng,
    now: Nanos,
    flights: BTreeMap<(Nanos, u64), Flight>,
    count: u64,
    /// In percent.
    loss: u8,
    /// By coordinator: its name, and how far its clock is behind.
    chairs: Vec<(u8, Nanos)>,
}

impl Run<'_> {
    fn launch(&mut self, flight: Flight) {
        let is_slow = self.now < FAULTS_END && self.dice.u8(..10) == 0;
        let delay = if is_slow { self.dice.i64(1..1500 * MS) } else { self.dice.i64(1..10 * MS) };
        self.count += 1;
        self.flights.insert((self.now + delay, self.count), flight);
    }

    fn launch_all(&mut self) {
        for flight in std::mem::take(&mut self.world.sent) {
            let [is_lost, repeats] =
                [(); 2].map(|()| self.now < FAULTS_END && self.dice.u8(..100) < self.loss);
            match flight {
                Flight::ToAgent(..) | Flight::ToCoordinator(..) => {
                    (0..u8::from(!is_lost) + u8::from(repeats))
                        .for_each(|_| self.launch(flight.clone()));
                }
                Flight::Access(Some(asker), Access::Read) if is_lost => {
                    self.launch(Flight::Read(asker, None))
                }
                Flight::Access(Some(asker), write) if is_lost => {
                    self.launch(Flight::Written(asker, None));
                    (0..self.dice.u8(..2))
                        .for_each(|_| self.launch(Flight::Access(None, write.clone())));
                }
                _ => self.launch(flight),
            }
        }
    }

    fn disturb(&mut self) {
        let (agent, chair) =
            (self.dice.usize(..self.rules.agents.len()), self.dice.usize(..self.chairs.len()));
        match self.dice.u8(..10) {
            0 => self.world.restart_agent(agent, self.dice.bool()),
            1 if self.world.coordinators[chair].take().is_some() => {
                let name = if self.dice.bool() {
                    self.chairs[chair].0
                } else {
                    2 + self.chairs.len() as u8
                };
                self.world.add_coordinator(self.rules, &name.to_string());
                self.chairs.push((name, 0));
            }
            2 => self.chairs[chair].1 += self.dice.i64(0..2000 * MS),
            _ => self.world.stances[agent] = random_stance(self.rules, agent, &mut self.dice),
        }
        self.world.run_agent(self.rules, agent, self.now);
    }

    fn next_due(&self) -> Nanos {
        let agents = self.world.agents.iter().map(|own| own.next_due());
        let chairs = self.world.coordinators.iter().zip(&self.chairs);
        let chairs = chairs.filter_map(|(own, (_, lag))| Some(own.as_ref()?.next_due()? + lag));
        agents.chain(chairs).chain(self.flights.keys().next().map(|own| own.0)).min().unwrap()
    }

    fn step(&mut self) {
        let (mut agent, mut chair) = (None, None);
        if let Some(entry) = self.flights.first_entry().filter(|own| own.key().0 <= self.now) {
            let flight = entry.remove();
            match flight {
                Flight::ToAgent(own, _) => agent = Some(own),
                Flight::ToCoordinator(own, _) | Flight::Read(own, _) | Flight::Written(own, _) => {
                    chair = Some(own)
                }
                Flight::Access(..) => {}
            }
            self.world.deliver(
                self.rules,
                flight,
                self.now - chair.map_or(0, |own| self.chairs[own].1),
            );
        }
        for own in 0..self.world.agents.len() {
            if agent == Some(own) || self.world.agents[own].next_due() <= self.now {
                self.world.run_agent(self.rules, own, self.now);
            }
        }
        for (own, (_, lag)) in self.chairs.iter().enumerate() {
            let due = self.world.coordinators[own].as_ref().and_then(|own| own.next_due());
            if chair == Some(own) || due.is_some_and(|due| due <= self.now - lag) {
                self.world.run_coordinator(self.rules, own, self.now - lag);
            }
        }
    }

    fn run_until(&mut self, end: Nanos) {
        for _ in 0..100_000 {
            self.launch_all();
            self.now = self.next_due().clamp(self.now, end);
            if self.now == end {
                return;
            }
            self.step();
        }
        panic!("time does not pass");
    }
}

/// Returns the decisions and the terms.
fn play(seed: u64) -> [u64; 2] {
    let mut dice = Rng::with_seed(seed);
    let rules = &random_rules(&mut dice);
    let mut world = World::new(rules);
    world.add_coordinator(rules, "1");
    let (loss, chairs) = (dice.u8(..30), vec![(0, 0), (1, 0)]);
    let mut run =
        Run { rules, world, dice, now: 0, flights: BTreeMap::new(), count: 0, loss, chairs };
    while run.now < FAULTS_END {
        let pause = run.dice.i64(1..200 * MS);
        run.run_until(run.now + pause);
        run.disturb();
    }
    run.run_until(SETTLED_BY);
    let decisions = run.world.ledger.decisions;
    run.run_until(END);
    let World { agents, stances, ledger, .. } = &run.world;
    assert_eq!(ledger.decisions, decisions, "it goes on switching");
    assert!(agents.iter().all(|own| !own.is_in_doubt()), "{agents:#?}");
    assert!(
        is_settled(rules, stances, ledger.in_force(rules)),
        "{rules:?}\n{stances:?}\n{ledger:#?}"
    );
    [ledger.decisions, ledger.term]
}

#[test]
fn no_two_devices_disagree_and_all_agree_once_the_faults_stop() {
    let mut totals = [0; 2];
    for seed in 0..SEEDS {
        let counts =
            std::panic::catch_unwind(|| play(seed)).unwrap_or_else(|_| panic!("seed {seed}"));
        totals = [0, 1].map(|own| totals[own] + counts[own]);
    }
    println!("{SEEDS} runs: {} decisions in {} terms", totals[0], totals[1]);
    assert!(totals.iter().all(|own| *own > 2 * SEEDS));
}
