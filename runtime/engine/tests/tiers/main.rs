//! The evaluator, the general tier and the fused tier do the same, event by event.

mod network;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use bumpless_engine::service::Doorbell;
use bumpless_engine::{Container, Force, Fused, Preparation, Rules, Slice, Step, Swap, Tier};
use bumpless_linker::{Blueprint, Destination};
use bumpless_model::command::{Operation, RunState};
use bumpless_model::mapping::Mapping;
use network::{Network, Random};

const TIERS: [Tier; 3] = [Tier::Evaluator, Tier::General, Tier::Fused];
static NEVER: AtomicBool = AtomicBool::new(false);

struct Deaf;

impl Doorbell for Deaf {
    fn ring(&self) {}
}

fn swap(container: &mut Container, tier: Tier, blueprint: &Arc<Blueprint>) -> Fused {
    let rules =
        Rules { modes: (container.mode(), 0), mapping: Some(&Mapping::default()), returning: None };
    let (running, doorbell) =
        (&container.program().clone(), &(Arc::new(Deaf) as Arc<dyn Doorbell>));
    let preparation =
        Preparation { running, blueprint: blueprint.clone(), providers: &[], doorbell, rules };
    let mut swap = Swap::prepare_for(tier, preparation).unwrap();
    assert!(container.commit(&mut swap, &mut Vec::new(), &[]));
    container.program().fused()
}

fn start(container: &mut Container) {
    container.take_step(&Step::Operate(Operation::Start, None));
}

/// A container of each tier. The same is done to all.
struct Trio {
    containers: [Container; 3],
    random: Random,
}

impl Trio {
    fn each(&mut self, act: impl FnMut(&mut Container)) {
        self.containers.iter_mut().for_each(act);
    }

    fn take_step(&mut self, step: Step) {
        self.each(|container| container.take_step(&step));
    }

    fn compare(&mut self, context: &str) {
        let is_thorough = self.random.one_in(8);
        let [expected, others @ ..] = self.containers.each_mut().map(|container| {
            let incidents: Vec<_> = std::iter::from_fn(|| container.take_incident()).collect();
            // To read the queue is to rebuild it, which could hide a fault in its shape.
            let queue: Vec<_> =
                std::iter::from_fn(|| is_thorough.then(|| container.take_event())?).collect();
            queue.iter().for_each(|event| container.put_event(*event));
            let progress = (
                container.counters(),
                container.state(),
                container.next_event(),
                container.next_due(),
            );
            let lost: Vec<_> = container.lost_by_source().collect();
            ((progress, incidents, queue, lost), container.memory().to_vec())
        });
        for (tier, found) in TIERS[1..].iter().zip(others) {
            assert_eq!(found.0, expected.0, "{tier:?}, {context}");
            let differing = found.1.iter().zip(&expected.1).position(|(one, other)| one != other);
            assert_eq!(differing, None, "the memory of {tier:?}, {context}");
        }
    }

    /// One of the blocks `B0` and on, or a block inside one.
    fn block(&mut self) -> u32 {
        3 + self.random.below(self.containers[0].program().blueprint().blocks.len() - 3) as u32
    }

    /// Has the others catch up with the fused one, with a look at the clock after each event. Gives the
    /// last event.
    fn catch_up(&mut self) -> Option<Destination> {
        let [others @ .., fused] = &mut self.containers;
        fused.set_time(fused.now());
        let mut last = None;
        for container in others {
            while container.counters().events < fused.counters().events && !container.is_quiet() {
                last = container.next_event();
                container.run(1, &NEVER);
                container.set_time(fused.now());
            }
        }
        last
    }

    /// Interrupts the fused tier from within a chosen event, and checks that it is the last to run.
    #[allow(unsafe_code)]
    fn interrupt(&mut self) {
        let (block, program) = (self.block(), self.containers[0].program().clone());
        let address = program.instance(block).start as u32 + program.code(block).input_counter(0);
        self.take_step(Step::Write { address, bytes: vec![0; 4] });
        let fused = &mut self.containers[2];
        let count = &raw mut fused.memory_mut()[address as usize];
        // SAFETY: the memory stays where it is, no other thread is involved, and only native code
        // writes the count, which is 0 or 1 for as long as the interrupt works.
        let flag = unsafe { AtomicBool::from_ptr(count.cast()) };
        fused.run_ahead(300, flag, None);
        let has_come = fused.memory()[address as usize] != 0;
        let last = self.catch_up();
        assert!(!has_come || last == Some(Destination { block, entry: 0 }), "{last:?} ran too");
    }

    fn force(&mut self) {
        let force = |_| {
            let (block, variable) = (self.block(), self.random.below(2));
            Force { block, variable, bytes: (self.random.below(99) as u32).to_le_bytes().into() }
        };
        let forces: Vec<_> = (0..2).map(force).collect();
        let count = self.random.below(4).saturating_sub(1);
        self.each(|container| container.exchange_forces(&mut forces[..count].to_vec()));
    }

    /// Writes an input, or puts a chart in any of its states.
    fn write(&mut self) {
        let (block, program) = (self.block(), self.containers[0].program().clone());
        let code = program.code(block);
        let variable = code.variable("!ECC").filter(|_| self.random.one_in(2)).unwrap_or(0);
        let address = program.instance(block).start as u32 + code.variables[variable].offset;
        let bytes = (self.random.below(2) as u32).to_le_bytes().into();
        self.take_step(Step::Write { address, bytes });
    }

    fn act(&mut self) -> &'static str {
        let (block, work) = (self.block(), self.random.pick(&[1, 2, 3, 5, 8, 13, 21, 34, 200]));
        let now = self.containers[0].now() + self.random.pick(&[0, 2_000, 50_000, 100_000]);
        match self.random.below(40) {
            _ if self.containers[0].state() != RunState::Running => self.each(start),
            0..8 => self.each(|container| container.advance(now, false)),
            8..18 => {
                let left = self.containers.each_mut().map(|own| own.run(work, &NEVER));
                assert_eq!(left, [left[0]; 3]);
                self.each(|container| container.set_time(container.now()));
                return "run";
            }
            18..26 => {
                self.containers[2].run_ahead(work * 4, &NEVER, None);
                self.catch_up();
                return "run ahead";
            }
            26..33 => {
                self.interrupt();
                return "interrupt";
            }
            33 => self.force(),
            34 => self.write(),
            35 => self.take_step(Step::TriggerInput(Destination { block, entry: 0 })),
            36 => self.take_step(Step::TriggerOutput { block, outlet: 0 }),
            37 if self.random.one_in(3) => {
                self.take_step(Step::Operate(Operation::Stop, Some(block)))
            }
            37 => {
                let blocks = 0..self.containers[0].program().blueprint().blocks.len() as u32;
                blocks
                    .for_each(|block| self.take_step(Step::Operate(Operation::Start, Some(block))));
            }
            38 => self.each(|container| container.switch_mode(1 - container.mode())),
            _ => {
                let is_on = self.random.one_in(2);
                self.each(|container| container.set_probation(is_on));
            }
        }
        "management"
    }
}

/// `TIER_SEEDS=1000` makes it a soak test.
#[test]
fn random_networks_leave_identical_traces() {
    let seeds = std::env::var("TIER_SEEDS").map_or(4, |own| own.parse().unwrap());
    let (linker, mut events, mut fused_events) = (network::linker(), 0, 0);
    for seed in 0..seeds {
        let mut trio = Trio { containers: Default::default(), random: Random(seed) };
        let mut network = Network::random(&mut trio.random);
        for version in 0..12 {
            match version % 3 {
                0 => network = Network::random(&mut trio.random),
                _ => (0..3).for_each(|_| network.mutate(&mut trio.random)),
            }
            let mut blueprint = network.link(&linker);
            if trio.random.one_in(4) {
                network::add_plans(&mut blueprint, &mut trio.random);
            } else if trio.random.one_in(4) {
                network::add_mode(&mut blueprint, &mut trio.random);
            }
            let blueprint = Arc::new(blueprint);
            for (container, tier) in trio.containers.iter_mut().zip(TIERS) {
                swap(container, tier, &blueprint);
            }
            for round in 0..400 {
                let action = trio.act();
                trio.compare(&format!("seed {seed}, version {version}, round {round}: {action}"));
            }
        }
        events += trio.containers[2].counters().events;
        fused_events += trio.containers[2].fused_events();
    }
    println!("{fused_events} of {events} events ran as fused code");
    assert!(fused_events > events / 10, "only {fused_events} of {events} events were fused");
}

/// How many of the events of one cycle of `C0` run as fused code, and how many there are.
fn cycle(container: &mut Container) -> (u64, u64) {
    let settle = |container: &mut Container| {
        while !container.is_quiet() {
            container.run_ahead(512, &NEVER, None);
            container.set_time(container.now());
        }
        (container.fused_events(), container.counters().events)
    };
    let before = settle(container);
    container.advance(container.now() + 100_000, false);
    let after = settle(container);
    (after.0 - before.0, after.1 - before.1)
}

fn running(network: &Network) -> Container {
    let mut container = Container::default();
    swap(&mut container, Tier::Fused, &network.link(&network::linker()).into());
    start(&mut container);
    container
}

#[test]
fn a_swap_compiles_only_the_pieces_that_it_touches() {
    let (linker, mut network, mut container) =
        (network::linker(), Network::row(600), Container::default());
    let mut swap_to = |own: &Network| swap(&mut container, Tier::Fused, &own.link(&linker).into());
    let first = swap_to(&network);
    assert!(first.pieces >= 4 && (first.compiled, first.steps) == (first.pieces, 600), "{first:?}");
    assert_eq!(swap_to(&network).compiled, 0);
    network.sources[300] = 7;
    assert_eq!(swap_to(&network).compiled, 1);
    // This renumbers every later edge, and shifts every later step.
    network.events[2].1 = "B3.A".into();
    network.events.remove(3);
    let shifted = swap_to(&network);
    assert!((1..=2).contains(&shifted.compiled), "{shifted:?}");
}

#[test]
fn wide_fan_outs_composites_and_chains_with_deadlines_are_fused() {
    let mut network = Network::row(60);
    (network.types[4], network.types[9]) = ("Nest", "Both");
    network.events.iter_mut().step_by(3).for_each(|(from, _)| *from = "C0.EO".into());
    for deadlines in [Vec::new(), vec![("C0.EO".into(), 90_000)]] {
        network.deadlines = deadlines;
        let mut container = running(&network);
        // The chart inside the composite has yet to leave its first state.
        cycle(&mut container);
        let (fused, all) = cycle(&mut container);
        assert!(all >= 60 && fused == all, "{fused} of {all}");
    }
}

#[test]
fn branches_that_meet_again_stay_in_one_piece() {
    let mut network = Network::row(18);
    for fork in (0..15).step_by(5) {
        // One way passes a block more than the other.
        network.types[fork] = "Rotate";
        network.events.push((format!("B{fork}.Y"), format!("B{}.A", fork + 2)));
    }
    let mut container = running(&network);
    assert_eq!(container.program().fused().pieces, 1);
    let cycles = [(); 4].map(|()| cycle(&mut container));
    assert!(cycles.iter().all(|(fused, all)| fused == all), "{cycles:?}");
    assert_eq!(cycles[0].1, 18);
    assert!(cycles[1].1 < 18, "{cycles:?}");
}

#[test]
fn a_slice_grows_only_while_it_is_quick_and_no_timer_is_near() {
    let (mut container, mut slice) = (Container::default(), Slice::default());
    let mut after = |container: &mut Container, time| {
        container.set_time(container.now() + time);
        slice.next(container)
    };
    let works = [0, 1000, 1000, 9000, 1000, 1000, 30_000].map(|time| after(&mut container, time));
    assert_eq!(works, [512, 1024, 2048, 2048, 4096, 4096, 512]);
    let mut container = running(&Network::row(2));
    container.set_time(43_000);
    container.run(100, &NEVER);
    let works = [1000, 1000, 1000].map(|time| after(&mut container, time));
    assert_eq!(works, [990, 980, 970], "the first clock is due in 100 µs");
}

#[test]
fn a_forced_or_stopped_block_takes_its_piece_out_of_use_until_that_ends() {
    let mut container = running(&Network::row(12));
    assert_eq!(cycle(&mut container), (12, 12));
    container.exchange_forces(&mut vec![Force { block: 8, variable: 1, bytes: vec![0; 4] }]);
    assert_eq!(cycle(&mut container), (0, 12));
    container.exchange_forces(&mut Vec::new());
    container.take_step(&Step::Operate(Operation::Stop, Some(8)));
    assert_eq!(cycle(&mut container), (0, 6));
    container.take_step(&Step::Operate(Operation::Start, Some(8)));
    assert_eq!(cycle(&mut container), (12, 12));
}

#[test]
fn events_with_deadlines_run_one_at_a_time_when_a_timer_or_their_bound_is_near() {
    let mut network = Network::row(40);
    for (deadline, delay, expected) in [(90_000, 0, 40), (90_000, 49_950, 1), (9_000, 8_950, 1)] {
        network.deadlines = vec![("C0.EO".into(), deadline)];
        let mut container = running(&network);
        container.run(100, &NEVER);
        container.advance(100_000 + delay, false);
        let before = container.counters().events;
        container.run_ahead(512, &NEVER, None);
        assert_eq!(container.counters().events - before, expected);
    }
}
