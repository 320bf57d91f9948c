//! The way to the states that a check is about: from a start, through any number of swaps.
//!
//! Each version along it is a *leg*. A leg's roots are what the commit makes of every state of the
//! leg before in which it may happen.

pub mod trace;

use std::collections::{BTreeMap, BTreeSet};

use bumpless_model::verification::{Origin, TraceAction};
use bumpless_model::{Nanos, ValueRef};
use bumpless_proof::{Order, Snapshot, Transition};
use indexmap::IndexSet;

use crate::influence::network::{Id, wirings};
use crate::language::formula::mark;
use crate::model::bench::Bench;
use crate::model::crossing::{Cargo, Crossing, projected, resume};
use crate::model::environment::Environment;
use crate::model::layout::Form;
use crate::model::stepper::Stepper;
use crate::model::{Clockwork, Model, Outline};
use crate::search::graph::Kind;
use crate::search::{Aim, Budget, Halt, Space};
use crate::subject::Subject;
use crate::values::{gcd, to_hex};

/// The tick where nothing asks for one.
const SECOND: Nanos = 1_000_000_000;
const MAX_PHASES: Nanos = 100_000;

#[derive(Clone, Copy)]
pub struct Passage<'a> {
    pub subject: &'a Subject,
    pub arrival: &'a Transition,
    /// What the commit waits for, in the version before.
    pub safe_point: Option<&'a crate::language::formula::Atom>,
}

#[derive(Clone)]
pub struct Route<'a> {
    pub origin: Origin,
    pub passages: Vec<Passage<'a>>,
    /// Those of the first leg's start.
    pub orders: &'a [(String, Order)],
    /// A further root of the first leg.
    pub running: Option<&'a Snapshot>,
}

/// What each leg is made from. The last atom of a leg that ends at a safe point is that.
pub struct Plan<'a> {
    pub outlines: Vec<Outline<'a>>,
    pub environments: Vec<Environment>,
    /// Times that must be whole numbers of ticks.
    pub bounds: Vec<Nanos>,
}

#[derive(Clone, PartialEq)]
pub enum Root {
    Start,
    /// With the key of the state from which the plant model takes its part.
    Running(Option<Box<[u8]>>),
    /// A state of the leg before.
    Crossed(u32),
}

pub struct Leg<'a> {
    pub model: &'a Model<'a>,
    pub space: Space,
    /// By root.
    pub roots: Vec<Root>,
    pub root_weights: Vec<f64>,
    /// All pairs of a state of the leg before and a root that it leads to.
    pub arrivals: Vec<(u32, u32)>,
}

pub struct Journey<'a> {
    pub route: &'a Route<'a>,
    pub legs: Vec<Leg<'a>>,
    pub budget: &'a Budget,
    models: &'a [Model<'a>],
    /// A state's `cargo` is one more than an index into these.
    cargos: IndexSet<Cargo>,
}

impl<'a> Route<'a> {
    pub fn subject(&self) -> &'a Subject {
        self.passages[self.passages.len() - 1].subject
    }

    /// Explores all legs, and gives them to `judge`. The last one may have halted.
    pub fn travel<T>(
        &self,
        plan: &Plan<'_>,
        aim: Aim<'_>,
        budget: &Budget,
        judge: impl FnOnce(&mut Journey<'_>) -> T,
    ) -> Result<T, Halt> {
        let mut clock = plan.clockwork();
        loop {
            if clock.wrap.is_some_and(|wrap| wrap / clock.tick > MAX_PHASES) {
                return Err(Halt::Undecided(
                    "its cycles with a declared release have too many phases".into(),
                ));
            }
            let models = plan
                .outlines
                .iter()
                .zip(&plan.environments)
                .map(|(outline, own)| Model::new(outline, own, clock));
            let models = models.collect::<Result<Vec<_>, _>>()?;
            let mut journey = Journey {
                route: self,
                legs: Vec::new(),
                budget,
                models: &models,
                cargos: IndexSet::new(),
            };
            match (0..models.len()).try_for_each(|_| journey.add_leg(aim)) {
                Ok(()) => return Ok(judge(&mut journey)),
                Err(Halt::Finer(tick)) => clock.tick = tick,
                Err(halt) => return Err(halt),
            }
        }
    }
}

impl Plan<'_> {
    /// A first guess, from the parameters of the timers.
    fn clockwork(&self) -> Clockwork {
        let (mut times, mut wrap) = (self.bounds.clone(), None);
        for outline in &self.outlines {
            let (subject, modes) =
                (outline.subject, outline.subject.system.agent.iter().flat_map(|own| &own.modes));
            times.extend(subject.claims.time_step);
            times.extend(
                modes
                    .skip(1)
                    .filter(|_| outline.cone.has_agent)
                    .flat_map(|own| [own.delay, own.dwell]),
            );
            for node in outline.timers().map(|own| &subject.network[own]) {
                for block in wirings(&subject.system.containers[node.container], node.index) {
                    let duration = block
                        .parameters
                        .iter()
                        .find(|(pin, _)| Some(*pin) == node.code.variable("DT"));
                    let duration =
                        duration.map_or(0, |(_, own)| (own.as_ref().bits() as Nanos).max(0));
                    let phase = block.outlets.iter().find_map(|own| own.plan.as_ref()?.phase);
                    times.extend(phase.into_iter().chain([duration]));
                    if phase.is_some() && duration > 0 {
                        let own = wrap.unwrap_or(duration);
                        wrap = Some((own / gcd(own, duration)).saturating_mul(duration));
                    }
                }
            }
        }
        let tick = Some(times.into_iter().fold(0, gcd)).filter(|own| *own > 0).unwrap_or(SECOND);
        Clockwork {
            tick,
            wrap,
            is_absolute: self.outlines.iter().any(|own| own.cone.clock_reader.is_some()),
        }
    }
}

impl Leg<'_> {
    fn add_root(&mut self, root: Root, key: &[u8], weight: f64) {
        let state = self.space.add_root(key);
        if state as usize == self.roots.len() {
            self.roots.push(root.clone());
            self.root_weights.push(0.0);
        }
        self.root_weights[state as usize] += weight;
        if let Root::Crossed(old) = root {
            self.arrivals.push((old, state));
        }
    }

    /// The variables with the most values, and how many a sample of the states has.
    pub fn culprits(&self, budget: &Budget) -> Vec<(String, usize)> {
        const SAMPLE: usize = 5000;
        let Ok(mut stepper) = Stepper::new(self.model, budget) else { return Vec::new() };
        let (network, store) = (&self.model.subject.network, &self.space.store);
        let mut values = BTreeMap::<String, BTreeSet<Vec<u8>>>::new();
        for state in (0..store.len() as u32).step_by(store.len().div_ceil(SAMPLE).max(1)) {
            stepper.load(store.key(state));
            let mut add =
                |name: String, bytes: Vec<u8>| values.entry(name).or_default().insert(bytes);
            for part in &self.model.layout.parts {
                let memory = stepper.bench.containers[part.container].memory();
                for field in part
                    .fields
                    .iter()
                    .filter(|own| !matches!(own.form, Form::Small(_, 1)) || part.fields.len() < 200)
                {
                    let name = field.cell.map(|own| network.cell_name(own));
                    name.into_iter().for_each(|name| _ = add(name, memory[field.range()].to_vec()));
                }
                for own in &part.timers {
                    let left = stepper.bench.due(own.block).map(|due| due - stepper.bench.now);
                    add(
                        format!("the time left of {}", network[own.block].path),
                        left.unwrap_or(-1).to_le_bytes().into(),
                    );
                }
            }
            add(
                "the order of queued events".into(),
                stepper.queue.iter().flat_map(|own| own.1.edge.to_le_bytes()).collect(),
            );
            add("the clock".into(), stepper.bench.now.to_le_bytes().into());
        }
        let mut counts: BTreeMap<_, _> =
            values.into_iter().map(|(name, own)| (name, own.len())).collect();
        counts.extend(
            self.model
                .environment
                .draws()
                .map(|(cell, own)| (network.cell_name(*cell), own.count())),
        );
        let mut counts: Vec<_> = counts.into_iter().filter(|own| own.1 > 1).collect();
        counts.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
        counts.truncate(5);
        counts
    }
}

impl<'a> Journey<'a> {
    pub fn last(&self) -> &Leg<'a> {
        &self.legs[self.legs.len() - 1]
    }

    /// The first leg that has not been explored to its end.
    pub fn halted(&self) -> Option<(&Leg<'a>, &Halt)> {
        self.legs.iter().find_map(|own| Some((own, own.space.halt.as_ref()?)))
    }

    pub fn states(&self) -> u64 {
        self.legs.iter().map(|own| own.space.store.len() as u64).sum()
    }

    fn add_leg(&mut self, aim: Aim<'_>) -> Result<(), Halt> {
        let (index, models) = (self.legs.len(), self.models);
        let aim = if index + 1 == models.len() { aim } else { Aim::default() };
        let used: usize = self.legs.iter().map(|own| own.space.bytes()).sum();
        let budget =
            Budget { memory: self.budget.memory.saturating_sub(used), ..self.budget.clone() };
        let mut leg = self.rooted(index, &[])?;
        leg.space.explore(leg.model, aim, &budget)?;
        if index == 0 && self.route.running.is_some() {
            let further = self.running_roots(&leg)?;
            if !further.is_empty() {
                leg = self.rooted(0, &further)?;
                leg.space.explore(leg.model, aim, &budget)?;
            }
        }
        self.legs.push(leg);
        Ok(())
    }

    fn rooted(&mut self, index: usize, further: &[(Root, Vec<u8>)]) -> Result<Leg<'a>, Halt> {
        let (model, route) = (&self.models[index], self.route);
        let (roots, root_weights, arrivals) = Default::default();
        let mut leg = Leg { model, space: Space::default(), roots, root_weights, arrivals };
        let mut stepper = Stepper::new(model, self.budget)?;
        if index == 0 {
            stepper.outcomes(&mut |own| own.start(route.orders), &mut |_, _, key, weight| {
                leg.add_root(Root::Start, key, weight);
                Ok(())
            })?;
            further.iter().for_each(|(root, key)| leg.add_root(root.clone(), key, 0.0));
        } else {
            let before = &self.legs[index - 1];
            let mut ferry = Ferry::new(route, self.models, index, self.budget)?;
            for state in 0..before.space.store.len() as u32 {
                if ferry.board(before.space.store.key(state))? {
                    stepper.outcomes(
                        &mut |own| ferry.land(own, &mut self.cargos),
                        &mut |_, _, key, _| {
                            leg.add_root(Root::Crossed(state), key, 0.0);
                            Ok(())
                        },
                    )?;
                }
                if state.is_multiple_of(256) {
                    self.budget.check()?;
                }
            }
        }
        leg.space.longest_queue = stepper.longest_queue;
        Ok(leg)
    }

    /// The state of the running device, unless its own start leads there. It does not show a plant
    /// model's state or the answers that services owe. If the start leads to it with none of those,
    /// they may be anything.
    fn running_roots(&self, leg: &Leg<'a>) -> Result<Vec<(Root, Vec<u8>)>, Halt> {
        let (model, Some(snapshot)) = (leg.model, self.route.running) else {
            return Ok(Vec::new());
        };
        let has_plant = model.cone.blocks.iter().any(|own| model.subject.is_plant(*own));
        let states = (0..leg.space.store.len() as u32).map(Some);
        let (mut stepper, mut found) = (Stepper::new(model, self.budget)?, IndexSet::new());
        let (mut roots, mut is_known) = (Vec::new(), false);
        for state in states.filter(|_| has_plant).chain((!has_plant).then_some(None)) {
            let plant = state.map(|own| leg.space.store.key(own));
            plant.iter().for_each(|own| stepper.load(own));
            if plant.is_some() && !stepper.is_at_rest() {
                continue;
            }
            stepper.outcomes(&mut |own| take_up(own, snapshot, plant), &mut |_, _, key, _| {
                let is_reached = leg.space.find(key).is_some();
                is_known |= is_reached;
                if !is_reached && found.insert(key.to_vec()) {
                    roots.push((Root::Running(plant.map(Box::from)), key.to_vec()));
                }
                Ok(())
            })?;
            if is_known {
                return Ok(Vec::new());
            }
        }
        Ok(roots)
    }
}

/// Makes the root in which the running device is. `plant` is the key of any state between chains.
fn take_up(
    stepper: &mut Stepper<'_>,
    snapshot: &Snapshot,
    plant: Option<&[u8]>,
) -> Result<Kind, Halt> {
    plant.iter().for_each(|own| stepper.load(own));
    stepper.begin(|own| {
        let model = own.model;
        if plant.is_none() {
            let clock = if model.clock.is_absolute { snapshot.now } else { own.any_clock() };
            own.bench.start(&[], clock)?;
            own.pull();
        }
        resume(
            &mut own.bench,
            snapshot,
            &model.outline.timers().collect::<Vec<_>>(),
            model.clock.tick,
        );
        for debt in 0..own.notes.debts.len() {
            own.notes.debts[debt] = own.picker.pick(3) as u8;
        }
        own.record(|own| TraceAction::Resume {
            mode: own.bench.agent.as_ref().map_or(0, |own| own.mind.state.mode),
            blocks: (model.cone.blocks.iter().filter(|block| own.bench.is_present(**block)))
                .map(|block| {
                    (
                        model.subject.network[*block].path.clone(),
                        to_hex(&from_now(&own.bench, model, *block)),
                    )
                })
                .collect(),
        });
        Ok(())
    })
}

/// A block's bytes in a cone, for a clock that reads zero.
fn from_now(bench: &Bench<'_>, model: &Model<'_>, block: Id) -> Vec<u8> {
    let mut bytes = projected(bench, model.cone, block);
    let place = bench.timer_cell(block, "Due").and_then(|own| bench.subject.network.slot(own));
    if let Some(((slot, _), due)) = place.zip(bench.due(block)) {
        bytes[slot.range()].copy_from_slice(&(due - bench.now).to_le_bytes());
    }
    bytes
}

/// Takes states from one leg to the next.
struct Ferry<'a> {
    old: Stepper<'a>,
    crossing: Crossing<'a>,
    has_safe_point: bool,
    is_rollback: bool,
    /// The leg of the rollback, if this is the swap that it undoes.
    way_back: Option<&'a Model<'a>>,
}

impl<'a> Ferry<'a> {
    fn new(
        route: &'a Route<'a>,
        models: &'a [Model<'a>],
        index: usize,
        budget: &'a Budget,
    ) -> Result<Self, Halt> {
        let (passage, has_rollback) = (&route.passages[index], route.origin == Origin::Rollback);
        Ok(Self {
            old: Stepper::new(&models[index - 1], budget)?,
            crossing: Crossing::new(passage.arrival),
            has_safe_point: passage.safe_point.is_some(),
            is_rollback: has_rollback && index + 1 == models.len(),
            way_back: models.last().filter(|_| has_rollback && index + 2 == models.len()),
        })
    }

    /// Returns whether the commit may happen in this state.
    fn board(&mut self, key: &[u8]) -> Result<bool, Halt> {
        self.old.load(key);
        let last = self.old.model.outline.atoms.len().saturating_sub(1);
        Ok(self.old.is_at_rest() && (!self.has_safe_point || self.old.label()? >> last & 1 == 1))
    }

    fn land(
        &mut self,
        stepper: &mut Stepper<'a>,
        cargos: &mut IndexSet<Cargo>,
    ) -> Result<Kind, Halt> {
        let was_late = self.old.label()? >> mark::LATE & 1 == 1;
        stepper.begin(|own| {
            let (old, model) = (&self.old, own.model);
            own.record(
                |_| if self.is_rollback { TraceAction::Rollback } else { TraceAction::Swap },
            );
            let brought = (old.notes.cargo as usize).checked_sub(1).map(|own| cargos[own].clone());
            let cargo = brought.unwrap_or_else(|| self.crossing.returning(model.subject));
            let gone = self.crossing.cross(&old.bench, &mut own.bench, &cargo)?;
            if let Some(back) = self.way_back {
                let kept = gone.into_iter().filter(|own| back.cone.blocks.contains(own));
                let cargo = kept.map(|own| (own, from_now(&old.bench, back, own))).collect();
                own.notes.cargo = cargos.insert_full(cargo).0 as u64 + 1;
            }
            cargo
                .iter()
                .filter(|(own, _)| model.cone.blocks.contains(own))
                .for_each(|(block, _)| lose_track_of_time(own, *block));
            // What the old version was late with is not the swap's doing.
            let watch = if was_late { 1 } else { old.notes.watch };
            own.notes.watch = if model.outline.watch.is_some() { watch } else { 0 };
            let name = |model: &Model<'_>, outlet| model.subject.network.outlet_name(outlet);
            for (owed, (outlet, _)) in own.notes.debts.iter_mut().zip(&model.environment.debts) {
                let mut earlier = old.model.environment.debts.iter().zip(&old.notes.debts);
                *owed = earlier
                    .find(|((own, _), _)| name(old.model, *own) == name(model, *outlet))
                    .map_or(0, |own| *own.1);
            }
            Ok(())
        })
    }
}

/// A timer that comes back has been away for any length of time.
fn lose_track_of_time(stepper: &mut Stepper<'_>, block: Id) {
    let (model, bench) = (stepper.model, &stepper.bench);
    let period =
        bench.due(block).and(bench.timer_cell(block, "Period")).and_then(|own| bench.value(own));
    let Some((period, cell)) =
        period.map(|own| own.bits() as Nanos).zip(bench.timer_cell(block, "Due"))
    else {
        return;
    };
    let left =
        stepper.picker.pick((period / model.clock.tick) as usize + 1) as Nanos * model.clock.tick;
    stepper.bench.set_due(block, stepper.bench.now + left);
    let data_type = &bumpless_model::Elementary::Ltime.into();
    stepper.record_choice(
        || model.subject.network.cell_name(cell),
        ValueRef { data_type, bytes: &left.to_le_bytes() },
    );
}
