//! Random projects on the real engine, with random execution times and branches, under a model of
//! the kernel's schedulers.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use bumpless_actions::{Reservation, System};
use bumpless_engine::service::Doorbell;
use bumpless_engine::{Container, Preparation, Step, Swap};
use bumpless_linker::{Blueprint, Destination};
use bumpless_model::command::Operation;
use bumpless_model::report::Verdict;
use bumpless_tests::Folder;
use bumpless_timing::network::analyse;

use super::support::{MS, container, project};

const US: i64 = 1000;
const PROJECTS: u64 = 250;
const TRIES: u64 = 6;
const DURATION: i64 = 400 * MS;

const FORK: &str = "FUNCTION_BLOCK Fork EVENT_INPUT EI1; END_EVENT EVENT_OUTPUT EO; B; END_EVENT VAR X : UDINT := 1; END_VAR
    EC_STATES Idle; Dice : Roll; One : -> EO; Other : -> B; END_STATES
    EC_TRANSITIONS Idle TO Dice := EI1; Dice TO One := [X / 65536 MOD 5 < 2]; Dice TO Other := [X / 65536 MOD 5 < 4];
    Dice TO Idle := 1; One TO Idle := 1; Other TO Idle := 1; END_TRANSITIONS
    ALGORITHM Roll X := X * 1664525 + 1013904223; END_ALGORITHM END_FUNCTION_BLOCK";

struct Dice(u64);

impl Dice {
    fn below(&mut self, bound: i64) -> i64 {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        ((self.0 >> 20) % bound as u64) as i64
    }

    /// The ends are where misses hide.
    fn between(&mut self, least: i64, most: i64) -> i64 {
        match self.below(8) {
            0 => least,
            1 => least + self.below(most - least + 1),
            _ => most,
        }
    }
}

/// With each block's best and worst time, by the number in its name.
fn random_container(name: &str, dice: &mut Dice, scale: i64) -> (String, Vec<[i64; 2]>) {
    let [mut blocks, mut wires, mut sources, mut bounds, mut execution] = <[String; 5]>::default();
    let (mut times, has_phases, mut shortest) = (Vec::new(), dice.below(2) == 0, i64::MAX);
    for source in 0..=dice.below(3) {
        let period = [4, 6, 8, 12, 24][dice.below(5) as usize];
        shortest = shortest.min(period);
        // The harness starts the timers, so that their phases vary.
        let kind = if !has_phases && dice.below(3) == 0 { "E_DELAY" } else { "e_cycle" };
        blocks += &format!("S{source}:{kind}:DT=T#{period}ms ");
        if has_phases {
            sources +=
                &format!(r#""S{source}.EO": (release: "T#{}us"),"#, 250 * dice.below(4 * period));
        }
        let (mut outputs, first) = (vec![format!("S{source}.EO")], times.len());
        for _ in 0..=dice.below(4) {
            let (own, is_fork) = (format!("B{}", times.len()), dice.below(3) == 0);
            let worst = (20 + dice.below(scale)) * US;
            times.push([dice.below(worst), worst]);
            execution +=
                &format!(r#""{own}": ("T#{}ns", "T#{worst}ns"),"#, times[times.len() - 1][0]);
            blocks += &format!("{own}:{} ", if is_fork { "Fork" } else { "E_MERGE" });
            let mut feeds: Vec<_> =
                (0..=dice.below(5) / 4).map(|_| dice.below(outputs.len() as i64)).collect();
            feeds.dedup();
            feeds
                .iter()
                .for_each(|feed| wires += &format!("{}>{own}.EI1 ", outputs[*feed as usize]));
            outputs.extend(
                ["EO", "B"][..1 + usize::from(is_fork)].iter().map(|pin| format!("{own}.{pin}")),
            );
        }
        if dice.below(2) == 0 {
            let (end, time) = (
                first as i64 + dice.below((times.len() - first) as i64),
                1000 + dice.below(1000 * period - 1000),
            );
            bounds += &format!(r#""S{source}.EO -> B{end}.EI1": "T#{time}us","#);
        }
    }
    let timing = format!(
        r#"period: "T#{}ms", sources: {{{sources}}}, bounds: {{{bounds}}}, execution: {{{execution}}}"#,
        shortest * (1 + dice.below(2))
    );
    (container(name, &timing, &blocks, &wires), times)
}

struct Silent;

impl Doorbell for Silent {
    fn ring(&self) {}
}

/// A container's thread, with its constant bandwidth server if it has a reservation.
struct Thread<'a> {
    container: Container,
    times: &'a [[i64; 2]],
    reservation: Option<Reservation>,
    deadline: i64,
    budget: i64,
    is_throttled: bool,
    /// Of the action that runs.
    remaining: i64,
    sleeps_until: Option<i64>,
    /// Each timer, with the time at which the harness starts it next.
    starts: Vec<(Destination, i64)>,
}

impl Thread<'_> {
    /// Until an action runs, or the thread sleeps.
    fn dispatch(&mut self, now: i64, latency: i64, dice: &mut Dice) {
        while self.remaining == 0 && self.sleeps_until.is_none() {
            for (at, time) in self.starts.iter_mut().filter(|(_, time)| *time <= now) {
                self.container.take_step(&Step::TriggerInput(*at));
                *time = now + dice.below(9 * MS) + MS;
            }
            self.container.advance(now, false);
            let Some(at) = self.container.next_event() else {
                let due = self
                    .starts
                    .iter()
                    .map(|(_, time)| *time)
                    .chain(self.container.next_due())
                    .min();
                self.sleeps_until = due.map(|due| due + dice.between(0, latency));
                return;
            };
            let path = &self.container.program().blueprint().blocks[at.block as usize].path;
            let times =
                path.strip_prefix('B').map(|number| self.times[number.parse::<usize>().unwrap()]);
            self.remaining = times.map_or(0, |[best, worst]| dice.between(best, worst));
            self.container.run(1, &AtomicBool::new(false));
        }
    }

    /// The rules of the kernel's `Documentation/scheduler/sched-deadline.rst`, section 2.1.
    fn update(&mut self, now: i64) {
        let wakes = self.sleeps_until.take_if(|time| *time <= now).is_some();
        let Some(Reservation { runtime, period }) = self.reservation else { return };
        if wakes && !self.is_throttled && self.budget * period > (self.deadline - now) * runtime {
            (self.deadline, self.budget) = (now + period, runtime);
        }
        self.is_throttled = self.budget == 0 && self.remaining > 0;
        if self.is_throttled && self.deadline <= now {
            (self.deadline, self.budget, self.is_throttled) =
                (self.deadline + period, runtime, false);
        }
    }
}

fn has_miss(threads: &mut [Thread<'_>], processors: usize, latency: i64, dice: &mut Dice) -> bool {
    let mut now = 0;
    while now < DURATION {
        threads.iter_mut().for_each(|own| own.update(now));
        threads.sort_by_key(|own| (own.sleeps_until.is_some() || own.is_throttled, own.deadline));
        let ready =
            threads.iter().filter(|own| own.sleeps_until.is_none() && !own.is_throttled).count();
        let (running, others) = threads.split_at_mut(ready.min(processors));
        if let Some(free) = running.iter_mut().find(|own| own.remaining == 0) {
            free.dispatch(now, latency, dice);
            continue;
        }
        let ends = running.iter().map(|own| {
            now + own.reservation.map_or(own.remaining, |_| own.remaining.min(own.budget))
        });
        let wakes = others
            .iter()
            .filter_map(|own| own.sleeps_until.or(own.is_throttled.then_some(own.deadline)));
        let next = ends.chain(wakes).min().unwrap();
        for own in running {
            (own.remaining, own.budget) = (own.remaining - (next - now), own.budget - (next - now));
            if own.remaining == 0 {
                own.container.set_time(next);
            }
        }
        now = next;
    }
    let counters = threads.iter().map(|own| own.container.counters());
    assert!(counters.clone().all(|own| own.faults == 0));
    counters.map(|own| own.deadline_misses + own.missed_cycles).sum::<u64>() > 0
}

fn prepared<T>(
    running: &Container,
    blueprint: &Arc<Blueprint>,
    make: impl FnOnce(Preparation<'_>) -> T,
) -> T {
    make(Preparation {
        running: running.program(),
        blueprint: blueprint.clone(),
        providers: &[],
        doorbell: &(Arc::new(Silent) as Arc<dyn Doorbell>),
        rules: Default::default(),
    })
}

fn started(blueprint: &Arc<Blueprint>) -> Container {
    let mut container = Container::default();
    let mut swap = prepared(&container, blueprint, |own| Swap::prepare(own).unwrap());
    assert!(container.commit(&mut swap, &mut Vec::new(), &[Step::Operate(Operation::Start, None)]));
    container
}

/// Far quicker than compiling it again.
fn copy(original: &Container) -> Container {
    let blueprint = original.program().blueprint();
    let mut copy = prepared(original, blueprint, |own| Container::replica(&own).unwrap());
    copy.memory_mut().copy_from_slice(original.memory());
    copy.rewind(0, original.state(), 0);
    copy
}

#[test]
fn no_project_that_is_declared_feasible_misses_a_bound() {
    let (mut feasible, mut missed, mut needless) = (0, 0, 0);
    for seed in 0..PROJECTS {
        let mut dice = Dice(seed * 7919 + 61499);
        let (count, processors, latency) =
            (1 + dice.below(3), 1 + dice.below(2), dice.below(3) * 50 * US);
        let (is_fifo, scale) = (dice.below(3) == 0, 300 + dice.below(2000 * processors / count));
        let (texts, times): (Vec<_>, Vec<_>) =
            (0..count).map(|own| random_container(&format!("C{own}"), &mut dice, scale)).unzip();
        let platform = format!(
            r#"platform: (processors: {processors}, scheduling: {}, latency: "T#{latency}ns", overhead: "T#0s", wake_up: "T#0s", pause: "T#0s"),"#,
            if is_fifo { "Fifo" } else { "Deadline" }
        );
        let text = project(&platform, &texts);
        let folder = Folder::with(&[("project.ron", &text), ("fork.st", FORK)]);
        let loaded = bumpless::project::load(Some(folder.path()), &[], &[]).unwrap();
        let device = bumpless_device::workload(&loaded.sources, &loaded.devices[0]).unwrap();
        let analysis = analyse(&System { devices: vec![device], ..System::default() });
        let blueprints = bumpless_device::blueprints(&loaded.sources, &loaded.devices[0]).unwrap();
        let containers: Vec<_> = blueprints.iter().map(started).collect();

        let misses = (0..TRIES).any(|_| {
            let all = containers.iter().map(copy).zip(&times).zip(&analysis.devices[0].containers);
            let mut threads: Vec<_> = all
                .map(|((container, times), report)| {
                    let blueprint = container.program().blueprint().clone();
                    let timers = (0..)
                        .zip(&blueprint.blocks)
                        .filter(|(_, own)| own.path.len() == 2 && own.path.starts_with('S'));
                    let start = |(block, _)| {
                        (Destination { block, entry: 0 }, dice.below(3) * dice.below(5 * MS))
                    };
                    Thread {
                        starts: timers.map(start).collect(),
                        reservation: (!is_fifo).then_some(report.reservation),
                        deadline: if is_fifo {
                            blueprint.settings.timing.unwrap().deadline
                        } else {
                            -1
                        },
                        sleeps_until: Some(0),
                        budget: 0,
                        is_throttled: false,
                        remaining: 0,
                        container,
                        times,
                    }
                })
                .collect();
            has_miss(&mut threads, processors as usize, latency, &mut dice)
        });
        let is_feasible = analysis.verdict() == Verdict::Holds;
        assert!(!(is_feasible && misses), "seed {seed}:\n{text}");
        (feasible, missed, needless) = (
            feasible + u64::from(is_feasible),
            missed + u64::from(misses),
            needless + u64::from(!is_feasible && !misses),
        );
    }
    println!(
        "of {PROJECTS}: {feasible} feasible, {missed} refused and seen to miss, {needless} refused and not seen to miss"
    );
    assert!(feasible > PROJECTS / 3 && missed > PROJECTS / 10);
}
