//! Visits every state of a model, breadth first and on all processors.
//!
//! Workers expand batches of states and only read the store. One thread then adds what they found,
//! in order, so states get the same numbers in every run.

pub mod graph;
mod store;

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::Instant;

use rustc_hash::FxHashSet;

use self::graph::{Edge, Graph, Kind};
pub use self::store::Store;
use crate::language::formula::{Formula, Label, mark};
use crate::model::Model;
use crate::model::stepper::Stepper;
use crate::model::stepper::shortcuts::Shortcuts;

/// States to a worker at a time, and to all workers between two merges.
const CHUNK: usize = 64;
const BATCH: usize = 8192;
/// The bytes of a batch's findings, from which on workers take no further chunk.
const BATCH_BYTES: usize = 16 << 20;
const MAX_WORKERS: usize = 8;
const MAX_LABELS: usize = 4096;
const UNKNOWN: u32 = u32::MAX;

/// Why a search has not come to its end.
#[derive(Clone, Debug, PartialEq)]
pub enum Halt {
    Time,
    Memory,
    States,
    /// It needs ticks of this length.
    Finer(i64),
    Undecided(String),
}

#[derive(Clone)]
pub struct Budget {
    pub until: Instant,
    pub memory: usize,
    pub states: usize,
    /// The states of all searches so far.
    pub tally: std::sync::Arc<AtomicU64>,
}

impl Budget {
    pub fn check(&self) -> Result<(), Halt> {
        if Instant::now() < self.until { Ok(()) } else { Err(Halt::Time) }
    }
}

#[derive(Clone, Copy, Default)]
pub struct Aim<'a> {
    pub keeps_graph: bool,
    pub keeps_weights: bool,
    /// The search ends at the first state in which this holds.
    pub forbidden: Option<&'a Formula>,
    /// Whether that counts in the middle of a chain too.
    pub is_always_forbidden: bool,
}

#[derive(Default)]
pub struct Space {
    pub store: Store,
    /// By state: the one from which it was first reached. The roots come first, and have themselves.
    pub parents: Vec<u32>,
    pub roots: usize,
    /// Of the states that have been expanded.
    pub graph: Graph,
    /// The different labels, unless there are too many.
    pub labels: Option<FxHashSet<Label>>,
    pub forbidden: Option<u32>,
    pub longest_queue: usize,
    pub halt: Option<Halt>,
}

#[derive(Default)]
struct Findings {
    /// By state: its label and where its successors end.
    states: Vec<(Label, usize)>,
    successors: Vec<Successor>,
    keys: Vec<u8>,
    longest_queue: usize,
    halt: Option<Halt>,
}

type Worker<'a> = (Stepper<'a>, Shortcuts);

struct Successor {
    /// Of its key among the keys.
    start: usize,
    end: usize,
    hash: u32,
    state: u32,
    kind: Kind,
    weight: f64,
}

impl Findings {
    fn expand(
        &mut self,
        (stepper, shortcuts): &mut Worker<'_>,
        key: &[u8],
        aim: &Aim<'_>,
        budget: &Budget,
    ) -> Result<(), Halt> {
        stepper.load(key);
        let (label, first) = (stepper.label()?, self.successors.len());
        let mut met = FxHashSet::<(Kind, Box<[u8]>)>::default();
        stepper.successor_keys(shortcuts, key, &mut |kind, own, weight| {
            // Many values of an input mostly lead to few states.
            let is_many = !aim.keeps_weights && self.successors.len() - first >= CHUNK;
            if is_many && !met.insert((kind, own.into())) || !aim.keeps_graph && own == key {
                return Ok(());
            }
            let start = self.keys.len();
            self.keys.extend_from_slice(own);
            self.successors.push(Successor {
                start,
                end: self.keys.len(),
                hash: store::hash(own),
                state: UNKNOWN,
                kind,
                weight,
            });
            if self.successors.len() - first > budget.states {
                return Err(Halt::States);
            }
            if self.bytes() > budget.memory / 8 { Err(Halt::Memory) } else { Ok(()) }
        })?;
        self.states.push((label, self.successors.len()));
        self.longest_queue = stepper.longest_queue;
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.keys.len() + self.successors.len() * size_of::<Successor>()
    }
}

impl Space {
    /// Returns the state's number.
    pub fn add_root(&mut self, key: &[u8]) -> u32 {
        let (state, is_new) = self.store.insert(key, store::hash(key));
        self.parents.extend(is_new.then_some(state));
        self.roots = self.parents.len();
        state
    }

    pub fn find(&self, key: &[u8]) -> Option<u32> {
        self.store.find(key, store::hash(key))
    }

    pub fn bytes(&self) -> usize {
        self.store.bytes() + 4 * self.parents.len() + self.graph.bytes()
    }

    /// The states from a root to this one, by the fewest steps.
    pub fn path_to(&self, state: u32) -> Vec<u32> {
        let parent = |own: &u32| Some(self.parents[*own as usize]).filter(|parent| parent != own);
        let mut path: Vec<_> = std::iter::successors(Some(state), parent).collect();
        path.reverse();
        path
    }

    /// Explores from the roots. Only a need for shorter ticks is an error; any other halt is noted.
    pub fn explore(
        &mut self,
        model: &Model<'_>,
        aim: Aim<'_>,
        budget: &Budget,
    ) -> Result<(), Halt> {
        let processors =
            std::thread::available_parallelism().map_or(1, usize::from).min(MAX_WORKERS);
        let (mut steppers, mut done) = (Vec::new(), 0);
        self.labels = Some(FxHashSet::default());
        while done < self.store.len() && self.forbidden.is_none() && self.halt.is_none() {
            let batch = done..self.store.len().min(done + BATCH);
            let workers = processors.min(batch.len().div_ceil(4 * CHUNK));
            while steppers.len() < workers {
                steppers.push((Stepper::new(model, budget)?, Shortcuts::of(model)));
            }
            for findings in self.expand(&mut steppers[..workers], batch, &aim, budget) {
                done += self.merge(findings, done, &aim, budget);
                if self.forbidden.is_some() || self.halt.is_some() {
                    break;
                }
            }
            let limit = match () {
                _ if self.bytes() > budget.memory || self.store.is_full() => Some(Halt::Memory),
                _ if self.store.len() > budget.states => Some(Halt::States),
                _ => budget.check().err(),
            };
            self.halt = self.halt.take().or(limit.filter(|_| done < self.store.len()));
        }
        self.halt.take_if(|own| matches!(own, Halt::Finer(_))).map_or(Ok(()), Err)
    }

    /// The findings for the first so many chunks of a batch, in order.
    fn expand(
        &self,
        steppers: &mut [Worker<'_>],
        batch: std::ops::Range<usize>,
        aim: &Aim<'_>,
        budget: &Budget,
    ) -> Vec<Findings> {
        let (next, bytes) = (AtomicUsize::new(batch.start), AtomicUsize::new(0));
        let work = |stepper: &mut Worker<'_>| {
            let mut all = Vec::new();
            while bytes.load(Ordering::Relaxed) < BATCH_BYTES {
                let first = next.fetch_add(CHUNK, Ordering::Relaxed);
                if first >= batch.end {
                    break;
                }
                let mut own =
                    Findings { successors: Vec::with_capacity(8 * CHUNK), ..Findings::default() };
                let mut states = first..batch.end.min(first + CHUNK);
                let expand =
                    |state: usize| own.expand(stepper, self.store.key(state as u32), aim, budget);
                own.halt = states.try_for_each(expand).and_then(|()| budget.check()).err();
                // Apart from the steps, so that the processor can overlap the misses of its cache.
                let mut warmth = 0;
                own.successors
                    .iter()
                    .for_each(|successor| warmth ^= self.store.touch(successor.hash));
                own.successors
                    .iter()
                    .for_each(|successor| warmth ^= self.store.touch_key(successor.hash));
                std::hint::black_box(warmth);
                for successor in &mut own.successors {
                    successor.state = self
                        .store
                        .find(&own.keys[successor.start..successor.end], successor.hash)
                        .unwrap_or(UNKNOWN);
                }
                bytes.fetch_add(
                    if own.halt.is_some() { BATCH_BYTES } else { own.bytes() },
                    Ordering::Relaxed,
                );
                all.push((first, own));
            }
            all
        };
        let mut all = std::thread::scope(|scope| {
            let Some((own, others)) = steppers.split_first_mut() else { return Vec::new() };
            let spawn = |stepper| {
                std::thread::Builder::new()
                    .stack_size(16 << 20)
                    .spawn_scoped(scope, || work(stepper))
                    .ok()
            };
            let helpers: Vec<_> = others.iter_mut().filter_map(spawn).collect();
            let mut all = work(own);
            for helper in helpers {
                all.extend(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            }
            all
        });
        all.sort_unstable_by_key(|(first, _)| *first);
        all.into_iter().map(|(_, own)| own).collect()
    }

    /// Returns how many states have been expanded.
    fn merge(&mut self, findings: Findings, first: usize, aim: &Aim<'_>, budget: &Budget) -> usize {
        let (mut start, mut previous) = (0, None);
        for (state, &(label, end)) in (first as u32..).zip(&findings.states) {
            if previous.replace(label) != Some(label) {
                self.labels.iter_mut().for_each(|own| _ = own.insert(label));
                self.labels.take_if(|own| own.len() > MAX_LABELS);
                let counts = aim.is_always_forbidden || label >> mark::REST == 1;
                let is_forbidden =
                    counts && aim.forbidden.is_some_and(|own| own.of_label(label) == Some(true));
                self.forbidden = self.forbidden.or(is_forbidden.then_some(state));
            }
            for own in &findings.successors[std::mem::replace(&mut start, end)..end] {
                let mut to = own.state;
                if to == UNKNOWN {
                    let is_new;
                    (to, is_new) = self.store.insert(&findings.keys[own.start..own.end], own.hash);
                    self.parents.extend(is_new.then_some(state));
                }
                if aim.keeps_graph {
                    self.graph.edges.push(Edge { to, kind: own.kind });
                    self.graph.weights.extend(aim.keeps_weights.then_some(own.weight));
                }
            }
            if aim.keeps_graph {
                self.graph.end_state(label);
            }
        }
        budget.tally.fetch_add(findings.states.len() as u64, Ordering::Relaxed);
        (self.longest_queue, self.halt) =
            (self.longest_queue.max(findings.longest_queue), findings.halt);
        findings.states.len()
    }
}
