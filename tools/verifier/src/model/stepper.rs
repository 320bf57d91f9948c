//! The steps from one state to the next.
//!
//! A step is something that the environment does, or one event. It goes on through the events that
//! follow for as long as nothing could come between them.

mod actions;
mod picker;
pub mod shortcuts;

use bumpless_compiler::code::CHART_VARIABLE;
use bumpless_engine::Queued;
use bumpless_model::verification::{Choice, TraceAction, TraceStep};
use bumpless_model::{Nanos, ValueRef};
use bumpless_proof::Order;

use self::actions::Action;
use self::picker::Picker;
use super::bench::Bench;
use super::environment::{Draw, EntryPlan};
use super::packing::Saved;
use super::probes::Memo;
use super::{Model, Timing};
use crate::influence::network::{Cell, Entry, Id};
use crate::language::formula::{Label, mark};
use crate::search::graph::Kind;
use crate::search::{Budget, Halt};
use crate::values::to_hex;

/// A chain that is this long is searched for a repetition.
const LONG_CHAIN: u64 = 512;
const MAX_CHAIN: u64 = 20_000_000;
/// After so many choices a step ends, so that their outcomes can merge.
const MAX_PICKS: usize = 4;
const MAX_CHANCES: usize = 40;

/// What a state has besides the containers and the agent.
#[derive(Clone, Default)]
pub struct Notes {
    /// Marks for what went wrong in the step into it.
    pub troubles: Label,
    /// Events outside of the cone keep the queue busy.
    pub is_held: bool,
    /// One more than the source that is about to set its input.
    pub choosing: u64,
    /// Those that atoms ask about and that have occurred.
    pub events: u64,
    /// One more than the ticks for which a premise has awaited its response.
    pub watch: u64,
    /// Stands for the last state of the blocks that a swap removed.
    pub cargo: u64,
    /// The sources that cannot recur before the queue has run empty, sorted.
    pub spent: Vec<u32>,
    /// How many of each answer are owed. Two stands for more too.
    pub debts: Vec<u8>,
}

/// Is told of each use of the engine, before and after.
pub type Tracer<'a> = Box<dyn FnMut(&mut Bench<'_>, Use, bool) + Send + 'a>;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Use {
    Run(Entry),
    Expire(Id),
    Emit(Id, usize),
    Switch,
}

pub struct Stepper<'a> {
    pub model: &'a Model<'a>,
    pub bench: Bench<'a>,
    pub notes: Notes,
    /// The cone's queued events with their containers, while they are pulled out of those.
    pub queue: Vec<(usize, Queued)>,
    pub picker: Picker,
    pub longest_queue: usize,
    /// Takes down what happens, for a counterexample.
    pub journal: Option<Vec<TraceStep>>,
    pub tracer: Option<Tracer<'a>>,
    pub(super) saved: Saved,
    /// The memories just after the start.
    pub(super) started: Vec<Vec<u8>>,
    pub(super) is_soiled: bool,
    /// Of the events that atoms ask about.
    counts: Vec<u32>,
    has_progressed: bool,
    memo: Memo,
    actions: Vec<Action>,
    key: Vec<u8>,
    budget: &'a Budget,
}

/// Takes an outcome of a step: its kind, the key of its state, and its probability or rate.
pub type Sink<'s, 'a> = dyn FnMut(&mut Stepper<'a>, Kind, &[u8], f64) -> Result<(), Halt> + 's;

impl Notes {
    #[inline]
    pub(super) fn copy_from(&mut self, other: &Self) {
        (self.troubles, self.is_held, self.choosing) =
            (other.troubles, other.is_held, other.choosing);
        (self.events, self.watch, self.cargo) = (other.events, other.watch, other.cargo);
        // Mostly both are empty, and a call to copy nothing would show.
        if self.spent.len() + other.spent.len() + other.debts.len() > 0 {
            self.spent.clone_from(&other.spent);
            self.debts.clone_from(&other.debts);
        }
    }
}

impl<'a> Stepper<'a> {
    pub fn new(model: &'a Model<'a>, budget: &'a Budget) -> Result<Self, Halt> {
        let mut bench = Bench::new(model.subject, &model.outline.containers, model.cone.has_agent)?;
        bench.start(&[], 0)?;
        Ok(Self {
            started: bench
                .used
                .iter()
                .map(|own| bench.containers[*own].memory().to_vec())
                .collect(),
            notes: Notes::default(),
            queue: Vec::new(),
            picker: Picker::default(),
            longest_queue: 0,
            journal: None,
            tracer: None,
            saved: Saved::default(),
            is_soiled: false,
            counts: Vec::new(),
            has_progressed: false,
            memo: Memo::default(),
            actions: Vec::new(),
            key: Vec::new(),
            model,
            bench,
            budget,
        })
    }

    /// Whether the state is between event chains.
    #[inline]
    pub fn is_at_rest(&self) -> bool {
        let notes = &self.notes;
        self.queue.is_empty()
            && !notes.is_held
            && notes.choosing == 0
            && notes.troubles >> mark::ENDLESS & 1 == 0
    }

    /// Of the state that was loaded last.
    pub fn label(&mut self) -> Result<Label, Halt> {
        if !self.is_at_rest() {
            return Ok(self.notes.troubles);
        }
        let (model, notes) = (self.model, &self.notes);
        let owes = model
            .environment
            .debts
            .iter()
            .zip(&notes.debts)
            .any(|((_, is_sure), own)| *is_sure && *own > 0);
        let waited = (notes.watch as Nanos - 1).saturating_mul(model.clock.tick);
        let is_late = model
            .outline
            .watch
            .as_ref()
            .and_then(|own| own.bound)
            .is_some_and(|bound| waited > bound);
        let marks = [
            (mark::REST, true),
            (mark::OWES, owes),
            (mark::OPEN, notes.watch > 0),
            (mark::LATE, is_late),
        ];
        let marks =
            marks.iter().fold(notes.troubles, |all, (bit, holds)| all | Label::from(*holds) << bit);
        Ok(marks | model.probes.label(&self.bench, notes.events, &mut self.memo)?)
    }

    /// Gives `sink` every outcome of `step`, which may use the picker.
    pub fn outcomes(
        &mut self,
        step: &mut impl FnMut(&mut Self) -> Result<Kind, Halt>,
        sink: &mut Sink<'_, 'a>,
    ) -> Result<(), Halt> {
        let mut key = std::mem::take(&mut self.key);
        self.picker.restart();
        for count in 1u64.. {
            self.journal.iter_mut().for_each(Vec::clear);
            self.has_progressed = false;
            let kind = step(self)?.with_progress(self.has_progressed);
            key.clear();
            self.pack(&mut key)?;
            sink(self, kind, &key, self.picker.weight)?;
            if !self.picker.advance() {
                break;
            } else if count.is_multiple_of(4096) {
                self.budget.check()?;
            }
        }
        self.key = key;
        Ok(())
    }

    /// Every step from the state that was loaded last.
    pub fn successors(&mut self, sink: &mut Sink<'_, 'a>) -> Result<(), Halt> {
        let mut actions = std::mem::take(&mut self.actions);
        self.list_actions(&mut actions);
        actions.drain(..).try_for_each(|action| self.take(action, sink))?;
        self.actions = actions;
        Ok(())
    }

    fn take(&mut self, action: Action, sink: &mut Sink<'_, 'a>) -> Result<(), Halt> {
        let mut step = |own: &mut Self| {
            own.restore();
            own.perform(action)
        };
        self.outcomes(&mut step, sink)
    }

    /// Makes a state that continues no other one of this model. `fill` sets up the bench.
    pub fn begin(
        &mut self,
        fill: impl FnOnce(&mut Self) -> Result<(), Halt>,
    ) -> Result<Kind, Halt> {
        self.notes =
            Notes { debts: vec![0; self.model.environment.debts.len()], ..Notes::default() };
        (self.bench.troubles, self.bench.incident) = (0, None);
        fill(self)?;
        self.count_events();
        self.notes.is_held = self.model.style.has_background;
        self.proceed(false)?;
        self.settle()?;
        self.is_soiled = true;
        Ok(Kind::OTHER)
    }

    /// The clock's reading at a start, as far as it matters.
    pub fn any_clock(&mut self) -> Nanos {
        let clock = self.model.clock;
        clock
            .wrap
            .map_or(0, |wrap| self.picker.pick((wrap / clock.tick) as usize) as Nanos * clock.tick)
    }

    pub fn start(&mut self, orders: &[(String, Order)]) -> Result<Kind, Halt> {
        self.begin(|own| {
            let clock_ns = own.any_clock();
            own.record(|_| TraceAction::Start { clock_ns });
            own.bench.start(orders, clock_ns)?;
            own.bench.cover_faults();
            Ok(())
        })
    }

    #[inline]
    pub fn record(&mut self, action: impl FnOnce(&Self) -> TraceAction) {
        if self.journal.is_some() {
            let step = TraceStep {
                time_ns: 0,
                action: action(self),
                choices: Vec::new(),
                shows: Vec::new(),
                trouble: None,
            };
            self.journal.iter_mut().for_each(|own| own.push(step.clone()));
        }
    }

    /// Adds to the step that was recorded last.
    pub fn record_choice(&mut self, pin: impl FnOnce() -> String, value: ValueRef<'_>) {
        if let Some(step) = self.journal.as_mut().and_then(|own| own.last_mut()) {
            step.choices.push(Choice {
                pin: pin(),
                value: value.to_string(),
                bytes: to_hex(value.bytes),
            });
        }
    }

    pub(super) fn set(&mut self, cell: Cell, bytes: &[u8]) {
        self.bench.write(cell, bytes);
        let network = &self.model.subject.network;
        if let Some((slot, _)) = self.journal.as_ref().and(network.slot(cell)) {
            self.record_choice(
                || network.cell_name(cell),
                ValueRef { data_type: &slot.data_type, bytes },
            );
        }
    }

    fn draw(&mut self, (cell, options): &Draw) {
        let at = match options.chance {
            Some(chance) => self.picker.toss(chance).into(),
            None => self.picker.pick(options.count()),
        };
        self.set(*cell, options.get(at));
    }

    fn flag(&mut self, pin: impl FnOnce() -> String, holds: bool) {
        self.record_choice(
            pin,
            ValueRef { data_type: &bumpless_model::DataType::BOOL, bytes: &[holds.into()] },
        );
    }

    /// Makes the choices for an entry. Returns false if its event is lost on the way.
    fn choose(&mut self, entry: Entry, plan: &EntryPlan) -> bool {
        let network = &self.model.subject.network;
        if plan.arrival.is_some_and(|own| !self.picker.toss(own)) {
            self.flag(|| network.entry_name(entry), false);
            return false;
        } else if (plan.answers || !plan.draws.is_empty() || !plan.debts.is_empty())
            && self.bench.is_running(entry.0)
        {
            plan.answers.then(|| self.bench.presume_success(entry.0));
            plan.draws.iter().for_each(|own| self.draw(own));
            plan.debts
                .iter()
                .for_each(|own| self.notes.debts[*own] = (self.notes.debts[*own] + 1).min(2));
            for outlet in &plan.maybe {
                if self.picker.pick(2) == 1 {
                    self.bench.instruct(*outlet);
                    self.flag(|| network.outlet_name((entry.0, *outlet)), true);
                }
            }
        }
        true
    }

    #[inline]
    fn traced(&mut self, what: Use, work: impl FnOnce(&mut Bench<'a>)) {
        self.tracer.iter_mut().for_each(|own| own(&mut self.bench, what, false));
        work(&mut self.bench);
        self.tracer.iter_mut().for_each(|own| own(&mut self.bench, what, true));
    }

    /// The cone's next event. Those before it are dropped.
    #[inline]
    fn next_event(&mut self) -> Option<(usize, Entry, &'a EntryPlan)> {
        let model = self.model;
        for &container in &model.outline.containers {
            while let Some(entry) = self.bench.next_in(container) {
                match model.environment.plan(entry) {
                    Some(plan) => return Some((container, entry, plan)),
                    None => _ = self.bench.containers[container].take_event(),
                }
            }
        }
        None
    }

    /// What tells that a block has reacted: the events that it has sent, and its charts' states.
    fn reaction(&self, block: Id) -> Vec<u8> {
        let (code, instance) =
            (&self.model.subject.network[block].code, self.bench.instance(block));
        let charts = code.variables.iter().filter(|own| own.name.ends_with(CHART_VARIABLE));
        let sent = &instance[code.output_counter(0) as usize..code.counters.end as usize];
        charts.flat_map(|own| &instance[own.range()]).chain(sent).copied().collect()
    }

    #[inline]
    fn dispatch(&mut self, container: usize, entry: Entry, plan: &EntryPlan) {
        self.record(|own| TraceAction::Run {
            pin: own.model.subject.network.entry_name(entry),
            count: 1,
        });
        if !plan.is_empty() && !self.choose(entry, plan) {
            self.bench.containers[container].take_event();
            return;
        }
        let before = (self.model.style.notes_progress && !self.has_progressed)
            .then(|| self.reaction(entry.0));
        self.traced(Use::Run(entry), |own| own.dispatch(container));
        self.has_progressed |= before.is_some_and(|own| own != self.reaction(entry.0));
    }

    /// Runs the event that has been put before all others in a block's container.
    fn run_first(&mut self, block: Id) {
        let container = self.model.subject.network[block].container;
        let next = self
            .bench
            .next_in(container)
            .and_then(|own| Some((own, self.model.environment.plan(own)?)));
        next.into_iter().for_each(|(entry, plan)| self.dispatch(container, entry, plan));
    }

    /// Takes the cone's events out of the containers, and drops the others.
    pub fn pull(&mut self) {
        self.queue.clear();
        for &container in &self.model.outline.containers {
            while let Some(entry) = self.bench.next_in(container) {
                let event = self.bench.containers[container].take_event();
                self.queue.extend(
                    self.model.environment.plan(entry).and(event).map(|own| (container, own)),
                );
            }
        }
    }

    #[inline]
    pub fn push(&mut self) {
        if self.queue.is_empty() {
            return;
        }
        self.queue
            .drain(..)
            .for_each(|(container, own)| self.bench.containers[container].put_event(own));
    }

    #[inline]
    pub(super) fn count_events(&mut self) {
        self.counts.clear();
        self.counts.extend(self.model.probes.events.iter().map(|own| own.count(&self.bench)));
    }

    /// Runs events until something else could happen, and then pulls those that are left.
    fn proceed(&mut self, mut must_run: bool) -> Result<(), Halt> {
        let is_stochastic = self.model.style.timing == Timing::Stochastic;
        let (mut count, mut landmark) = (0, Vec::new());
        self.queue.clear();
        while let Some((container, entry, plan)) = self.next_event() {
            if self.model.style.measures_queue {
                self.pull();
                self.longest_queue = self.longest_queue.max(self.queue.len());
                self.push();
            }
            let is_involved =
                self.picker.depth() >= if is_stochastic { MAX_CHANCES } else { MAX_PICKS };
            if !std::mem::take(&mut must_run)
                && (self.bench.troubles != 0 || is_involved || self.is_open())
            {
                if is_stochastic && is_involved {
                    return Err(Halt::Undecided(format!(
                        "one chain takes more than {MAX_CHANCES} chances"
                    )));
                }
                self.pull();
                break;
            }
            self.dispatch(container, entry, plan);
            count += 1;
            if count >= LONG_CHAIN && self.repeats(count, &mut landmark)? {
                self.notes.troubles |= 1 << mark::ENDLESS;
                self.pull();
                break;
            }
        }
        self.conclude()
    }

    /// Brent's search for a cycle: the state is compared with that at the last power of two.
    fn repeats(&mut self, count: u64, landmark: &mut Vec<u8>) -> Result<bool, Halt> {
        if count >= MAX_CHAIN {
            return Err(Halt::Undecided(format!(
                "a chain has neither ended nor repeated itself after {MAX_CHAIN} events"
            )));
        } else if count.is_multiple_of(4096) {
            self.budget.check()?;
        }
        let mut key = Vec::new();
        self.pull();
        self.pack(&mut key)?;
        self.push();
        let is_same = key == *landmark;
        if count.is_power_of_two() {
            *landmark = key;
        }
        Ok(is_same)
    }

    fn conclude(&mut self) -> Result<(), Halt> {
        let model = self.model;
        for (bit, (site, count)) in model.probes.events.iter().zip(&self.counts).enumerate() {
            self.notes.events |= u64::from(site.count(&self.bench) != *count) << bit;
        }
        self.notes.is_held =
            self.queue.is_empty() && self.notes.is_held && self.picker.pick(2) == 1;
        if self.is_at_rest() {
            self.notes.spent.clear();
            if self.bench.agent.is_some() && !self.is_reminding() {
                self.bench.look();
                self.pull();
            }
        }
        self.notes.troubles |= self.bench.troubles;
        self.is_soiled |= self.notes.troubles != 0;
        if let Some(watch) = model.outline.watch.as_ref().filter(|_| self.is_at_rest()) {
            let label = self.label()?;
            let holds = |own: &crate::language::formula::Formula| own.of_label(label) == Some(true);
            let is_answered =
                holds(&watch.response) && (!watch.is_judged || label >> mark::LATE & 1 == 0);
            self.notes.watch =
                if is_answered { 0 } else { self.notes.watch.max(holds(&watch.premise).into()) };
        }
        Ok(())
    }
}
