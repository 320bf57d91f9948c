//! Remembers what a free event has done, by the few variables that its chain can touch.
//!
//! In a large state space most states agree on those, and the engine need not run again. Only steps
//! from rest to rest that change nothing but BOOLs and charts' states are kept: these have fixed
//! places in a key, so the next key is the present one with some bits flipped.

use rustc_hash::FxHashMap;

use super::Stepper;
use super::actions::Action;
use crate::influence::conduct::is_timer;
use crate::influence::network::{Cell, Id};
use crate::model::Model;
use crate::model::environment::Stimulus;
use crate::model::layout::{Field, Form, word};
use crate::search::Halt;
use crate::search::graph::Kind;

/// Beyond these, too few states would agree.
const MAX_BLOCKS: usize = 32;
const MAX_READINGS: usize = 1 << 12;
const MAX_OUTCOMES: usize = 16;

#[derive(Debug, PartialEq)]
struct Outcome {
    kind: Kind,
    weight: f64,
    /// Bits of the key, counted from the first small field of the part.
    flips: Vec<usize>,
}

/// Of one source.
struct Table {
    part: usize,
    /// Of each field that the chain can read or write: its address, mask and place in a reading.
    fields: Vec<(usize, u64, u32)>,
    /// By reading. `None` if the step has to be taken.
    known: FxHashMap<u64, Option<Vec<Outcome>>>,
}

#[derive(Default)]
pub struct Shortcuts {
    /// By source. Empty if the model allows of none.
    tables: Vec<Option<Table>>,
    /// By action of the present state.
    readings: Vec<Option<u64>>,
    key: Vec<u8>,
}

/// The blocks that an event of this one can reach, and the cells that they sample or draw.
fn reach(model: &Model<'_>, first: Id) -> Option<(Vec<Id>, Vec<Cell>)> {
    let (network, environment) = (&model.subject.network, model.environment);
    let (mut blocks, mut cells, mut done) = (vec![first], Vec::new(), 0);
    while let Some(&block) = blocks.get(done) {
        let node = &network[block];
        if node.code.service.is_some() || is_timer(&node.code) || done == MAX_BLOCKS {
            return None;
        }
        let plans = network.entries(block).filter_map(|(entry, _)| environment.plan(entry));
        cells.extend(plans.flat_map(|own| &own.draws).map(|(cell, _)| *cell));
        cells.extend(node.sources.iter().flatten());
        for &entry in node.targets.iter().flatten() {
            if environment.plan(entry).is_some() && !blocks.contains(&entry.0) {
                blocks.push(entry.0);
            }
        }
        done += 1;
    }
    Some((blocks, cells))
}

impl Table {
    fn of(model: &Model<'_>, block: Id) -> Option<Self> {
        let (network, (blocks, cells)) = (&model.subject.network, reach(model, block)?);
        let container = network[block].container;
        let part = model.layout.parts.iter().position(|own| own.container == container)?;
        let program = model.subject.program(container).ok()?;
        let instances: Vec<_> =
            blocks.iter().map(|own| program.instance(network[*own].index)).collect();
        let is_touched = |field: &&Field| {
            instances.iter().any(|own| own.contains(&field.address))
                || field.cell.is_some_and(|own| cells.contains(&own))
        };
        let (mut fields, mut width) = (Vec::new(), 0);
        for field in model.layout.parts[part].fields.iter().filter(is_touched) {
            let mask = match field.form {
                Form::Small(_, width) => (1 << width) - 1,
                Form::Number(_, mask) => mask,
                Form::Bytes(_) => return None,
            };
            fields.extend((mask != 0).then_some((field.address, mask, width)));
            width = Some(width + mask.count_ones()).filter(|own| *own <= u64::BITS)?;
        }
        Some(Self { part, fields, known: FxHashMap::default() })
    }

    #[inline]
    fn read(&self, memory: &[u8]) -> u64 {
        let bits =
            |&(address, mask, shift): &(usize, u64, u32)| (word(memory, address) & mask) << shift;
        self.fields.iter().fold(0, |all, own| all | bits(own))
    }
}

impl Shortcuts {
    pub fn of(model: &Model<'_>) -> Self {
        let sources = &model.environment.sources;
        // The agent and a watch look at the whole state, and whether a service can interrupt a
        // chain depends on that service's variables.
        let has_services = sources.iter().any(|own| matches!(own.stimulus, Stimulus::Emit { .. }));
        let depends_on_all = model.cone.has_agent
            || model.outline.watch.is_some()
            || model.clock.is_absolute
            || model.environment.may_interrupt && has_services;
        let tables = sources.iter().map(|own| match own.stimulus {
            Stimulus::Fire { entry, .. } => Table::of(model, entry.0),
            _ => None,
        });
        let is_wanted = model.style.reduces && !depends_on_all;
        Self { tables: if is_wanted { tables.collect() } else { Vec::new() }, ..Self::default() }
    }
}

/// The bits in which two keys differ, if all of them are in `range`.
fn flips(from: &[u8], to: &[u8], range: &std::ops::Range<usize>) -> Option<Vec<usize>> {
    (from.len() == to.len()).then_some(())?;
    let differing =
        (0..8 * from.len()).filter(|at| (from[at / 8] ^ to[at / 8]) >> (at % 8) & 1 == 1);
    differing.map(|at| range.contains(&at).then(|| at - range.start)).collect()
}

impl Stepper<'_> {
    /// As [`Self::successors`], just after `key` has been loaded. The bench need not go through them.
    pub fn successor_keys(
        &mut self,
        shortcuts: &mut Shortcuts,
        key: &[u8],
        sink: &mut impl FnMut(Kind, &[u8], f64) -> Result<(), Halt>,
    ) -> Result<(), Halt> {
        if shortcuts.tables.is_empty() || !self.is_quiet() {
            return self.successors(&mut |_, kind, own, weight| sink(kind, own, weight));
        }
        let mut actions = std::mem::take(&mut self.actions);
        self.list_actions(&mut actions);
        let Shortcuts { tables, readings, key: next } = shortcuts;
        let source = |action: &Action| match action {
            Action::Source(index) => Some(*index as usize),
            _ => None,
        };
        readings.clear();
        readings.extend(actions.iter().map(|action| {
            let table = tables[source(action)?].as_ref()?;
            let container = self.model.layout.parts[table.part].container;
            Some(table.read(self.bench.containers[container].memory()))
        }));
        for (action, reading) in actions.drain(..).zip(readings) {
            let table = source(&action).and_then(|own| tables[own].as_mut());
            let Some((table, reading)) = table.zip(*reading) else {
                self.take(action, &mut |_, kind, own, weight| sink(kind, own, weight))?;
                continue;
            };
            match table.known.get(&reading) {
                Some(Some(outcomes)) => {
                    debug_assert_eq!(
                        self.learn(action, table.part, key, &mut |_, _, _| Ok(()))?.as_ref(),
                        Some(outcomes)
                    );
                    let start = self.saved.small_fields[table.part];
                    for Outcome { kind, weight, flips } in outcomes {
                        next.clear();
                        next.extend_from_slice(key);
                        flips
                            .iter()
                            .for_each(|at| next[(start + at) / 8] ^= 1 << ((start + at) % 8));
                        sink(*kind, next, *weight)?;
                    }
                }
                None if table.known.len() < MAX_READINGS => {
                    table.known.insert(reading, self.learn(action, table.part, key, sink)?);
                }
                _ => self.take(action, &mut |_, kind, own, weight| sink(kind, own, weight))?,
            }
        }
        self.actions = actions;
        Ok(())
    }

    /// Takes a step on the bench, and gives its outcomes if they can be remembered.
    fn learn(
        &mut self,
        action: Action,
        part: usize,
        key: &[u8],
        sink: &mut impl FnMut(Kind, &[u8], f64) -> Result<(), Halt>,
    ) -> Result<Option<Vec<Outcome>>, Halt> {
        let width: u32 = self.model.layout.parts[part].words.iter().map(|own| own.width).sum();
        let start = self.saved.small_fields[part];
        let (range, mut outcomes) = (start..start + width as usize, Some(Vec::new()));
        self.take(action, &mut |_, kind, next, weight| {
            outcomes =
                outcomes.take().filter(|own| own.len() < MAX_OUTCOMES).and_then(|mut all| {
                    all.push(Outcome { kind, weight, flips: flips(key, next, &range)? });
                    Some(all)
                });
            sink(kind, next, weight)
        })?;
        Ok(outcomes)
    }
}
