//! Evaluates atoms on a bench.

use std::sync::Arc;

use bumpless_compiler::BlockCode;
use bumpless_compiler::code::{ALIGNMENT, CHART_VARIABLE, STATICS_LINK};
use bumpless_compiler::evaluate::Evaluator;
use bumpless_compiler::machine::Machine;
use bumpless_linker::probe::{input_name, result_name};
use bumpless_proof::{Condition, Place};
use rustc_hash::FxHashMap;

use super::bench::Bench;
use super::layout::word;
use crate::influence::network::Id;
use crate::language::formula::{Atom, AtomTest, Label, Tap};
use crate::language::names::state_number;
use crate::search::Halt;
use crate::subject::Subject;

const MAX_REMEMBERED: usize = 1 << 14;
const LOOP_BUDGET: u32 = 100_000;

/// An address in a container, for each twin that has it.
#[derive(Clone)]
pub struct Site {
    container: usize,
    twins: Vec<(Id, usize)>,
}

enum Input {
    Memory(Site, usize),
    /// With the state's number in each twin.
    State(Site, Vec<i32>),
    /// An index into [`Probes::events`].
    Event(usize),
    Modes(u64),
}

enum Probe {
    Expression { text: String, code: Arc<BlockCode>, inputs: Vec<Input> },
    Condition(Condition<Site>),
}

pub struct Probes {
    probes: Vec<Probe>,
    /// The counters of the events that atoms ask about.
    pub events: Vec<Site>,
}

/// What atoms gave for the values that they have met.
#[derive(Default)]
pub struct Memo {
    known: Vec<FxHashMap<Box<[u8]>, bool>>,
    key: Vec<u8>,
}

impl Site {
    fn of(
        subject: &Subject,
        blocks: &[Id],
        offset: impl Fn(&BlockCode) -> Option<u32>,
    ) -> Result<Self, Halt> {
        let (mut twins, mut container) = (Vec::new(), 0);
        for block in blocks {
            let node = &subject.network[*block];
            let start = subject.program(node.container)?.instance(node.index).start;
            twins.extend(offset(&node.code).map(|own| (*block, start + own as usize)));
            container = node.container;
        }
        let missing = || Halt::Undecided("it names a variable that this version lacks".into());
        (!twins.is_empty()).then_some(Self { container, twins }).ok_or_else(missing)
    }

    fn of_place(subject: &Subject, place: &Place) -> Result<Self, Halt> {
        let blocks = subject.network.blocks(&place.container, &place.block);
        let slot = |code: &'_ BlockCode| {
            code.variable(&place.variable).map(|own| code.variables[own].clone())
        };
        let slots: Vec<_> =
            blocks.iter().filter_map(|own| slot(&subject.network[*own].code)).collect();
        // Those who compare a chart's variable with a number have seen to it that its twins agree.
        if !place.variable.ends_with(CHART_VARIABLE)
            && slots.iter().any(|own| own.data_type != slots[0].data_type)
        {
            return Err(Halt::Undecided(format!(
                "the type of {}.{} depends on the mode",
                place.block, place.variable
            )));
        }
        Self::of(subject, blocks, |code| Some(slot(code)?.offset + place.offset))
    }

    #[inline]
    pub fn bytes<'b>(&self, bench: &'b Bench<'_>) -> &'b [u8] {
        let own = match &self.twins[..] {
            [only] => only,
            twins => twins.iter().find(|(block, _)| bench.is_present(*block)).unwrap_or(&twins[0]),
        };
        &bench.containers[self.container].memory()[own.1..]
    }

    /// Of an event's counters: their sum.
    pub fn count(&self, bench: &Bench<'_>) -> u32 {
        let memory = bench.containers[self.container].memory();
        self.twins.iter().fold(0, |sum, (_, at)| sum.wrapping_add(word(memory, *at) as u32))
    }
}

impl Probes {
    pub fn of(subject: &Subject, atoms: &[Atom]) -> Result<Self, Halt> {
        let (mut own, mut seen) = (Self { probes: Vec::new(), events: Vec::new() }, Vec::new());
        for atom in atoms {
            let probe = match &atom.test {
                AtomTest::Expression(code, taps) => {
                    let inputs = taps.iter().map(|tap| own.input(subject, tap, &mut seen));
                    Probe::Expression {
                        text: atom.text.clone(),
                        code: code.clone(),
                        inputs: inputs.collect::<Result<_, _>>()?,
                    }
                }
                AtomTest::Condition(condition) => {
                    condition
                        .places()
                        .into_iter()
                        .try_for_each(|own| Site::of_place(subject, own).map(drop))?;
                    let located = condition.located(&|own| Site::of_place(subject, own).ok());
                    Probe::Condition(located.unwrap_or(Condition::Any(Vec::new())))
                }
            };
            own.probes.push(probe);
        }
        match own.events.len() {
            ..=64 => Ok(own),
            _ => Err(Halt::Undecided("it asks about more than 64 events".into())),
        }
    }

    fn input<'t>(
        &mut self,
        subject: &Subject,
        tap: &'t Tap,
        seen: &mut Vec<&'t Tap>,
    ) -> Result<Input, Halt> {
        Ok(match tap {
            Tap::Variable(place, data_type) => {
                Input::Memory(Site::of_place(subject, place)?, data_type.size())
            }
            Tap::State(place, name) => {
                let number = |code: &BlockCode| state_number(code, &place.variable, name);
                let offset = |code: &BlockCode| {
                    number(code)
                        .and(code.variable(&place.variable))
                        .map(|own| code.variables[own].offset)
                };
                let site = Site::of(
                    subject,
                    subject.network.blocks(&place.container, &place.block),
                    offset,
                )?;
                let numbers = site
                    .twins
                    .iter()
                    .filter_map(|(block, _)| number(&subject.network[*block].code))
                    .collect();
                Input::State(site, numbers)
            }
            Tap::Mode(name) => Input::Modes(subject.system.agent.iter().fold(0, |_, agent| {
                let is_within =
                    |mode: &usize| agent.lineage(*mode).any(|own| agent.modes[own].name == *name);
                (0..agent.modes.len()).filter(is_within).map(|own| 1 << own).sum()
            })),
            Tap::Event { container, block, name, is_output } => {
                let counter = |code: &BlockCode| match is_output {
                    true => code.signature.event_output(name).map(|own| code.output_counter(own)),
                    false => code.signature.event_input(name).map(|own| code.input_counter(own)),
                };
                if !seen.contains(&tap) {
                    seen.push(tap);
                    self.events.push(Site::of(
                        subject,
                        subject.network.blocks(container, block),
                        counter,
                    )?);
                }
                Input::Event(seen.iter().position(|own| *own == tap).unwrap_or_default())
            }
        })
    }

    /// The atoms that hold, as bits. `events` are those that have occurred.
    pub fn label(&self, bench: &Bench<'_>, events: u64, memo: &mut Memo) -> Result<Label, Halt> {
        memo.known.resize_with(self.probes.len(), Default::default);
        let mut label = 0;
        for (bit, (probe, known)) in self.probes.iter().zip(&mut memo.known).enumerate() {
            let (text, code, inputs) = match probe {
                Probe::Expression { text, code, inputs } => (text, code, inputs),
                Probe::Condition(own) => {
                    label |=
                        Label::from(own.holds(&|site, test| test.holds(site.bytes(bench)))) << bit;
                    continue;
                }
            };
            memo.key.clear();
            for input in inputs {
                let mode = || bench.agent.as_ref().map_or(0, |own| own.mind.state.mode);
                match input {
                    Input::Memory(site, size) => {
                        memo.key.extend_from_slice(&site.bytes(bench)[..*size])
                    }
                    Input::State(site, numbers) => {
                        let memory = bench.containers[site.container].memory();
                        let is_in = |((block, at), number): (&(Id, usize), &i32)| {
                            word(memory, *at) as i32 == *number
                                && (bench.agent.is_none() || bench.is_present(*block))
                        };
                        memo.key.push(site.twins.iter().zip(numbers).any(is_in).into());
                    }
                    Input::Event(own) => memo.key.push((events >> own & 1) as u8),
                    Input::Modes(set) => memo.key.push((set >> mode() & 1) as u8),
                }
            }
            let holds = match known.get(&memo.key[..]) {
                Some(holds) => *holds,
                None => {
                    let holds = evaluate(code, inputs, &memo.key);
                    let holds = holds.ok_or_else(|| {
                        Halt::Undecided(format!("`{text}` faults in a state that can be reached"))
                    })?;
                    if known.len() >= MAX_REMEMBERED {
                        known.clear();
                    }
                    known.insert(memo.key[..].into(), holds);
                    holds
                }
            };
            label |= Label::from(holds) << bit;
        }
        Ok(label)
    }
}

/// `values` are those of the inputs, one after the other.
fn evaluate(code: &BlockCode, inputs: &[Input], mut values: &[u8]) -> Option<bool> {
    let statics = ALIGNMENT + code.image.len().next_multiple_of(ALIGNMENT);
    let mut memory = vec![0; statics + code.statics_size as usize];
    memory[ALIGNMENT..][..code.image.len()].copy_from_slice(&code.image);
    memory[statics..][..code.constants.len()].copy_from_slice(&code.constants);
    debug_assert!(inputs.is_empty() || code.variables[0].name == input_name(0));
    for (slot, input) in code.variables.iter().zip(inputs) {
        let size = if let Input::Memory(_, size) = input { *size } else { 1 };
        memory[ALIGNMENT + slot.offset as usize..][..size]
            .copy_from_slice(values.split_off(..size)?);
    }
    let mut links = vec![0; code.link_count as usize];
    links[STATICS_LINK as usize] = statics as u32;
    let mut machine = Machine::new(1);
    machine.budget = LOOP_BUDGET;
    let (unit, this) = (&code.unit, ALIGNMENT as u32);
    Evaluator { unit, machine: &mut machine, memory: &mut memory, this, links: &links }
        .call(code.entries[0], &[])?;
    let result = &code.variables[inputs.len()];
    debug_assert_eq!(result.name, result_name(0));
    Some(memory[ALIGNMENT + result.offset as usize] != 0)
}
