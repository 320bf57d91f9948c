//! How the state of one block moves to a block with other code. Variables are matched by name.

use std::sync::Arc;

use bumpless_compiler::BlockCode;
use bumpless_compiler::code::{CHART_VARIABLE, RUN_STATE, Slot};
use bumpless_linker::LinkedBlock;
use bumpless_model::data_type::EnumType;
use bumpless_model::mapping::Mapping;
use bumpless_model::st::{Direction, Name};
use bumpless_model::{DataType, ValueRef};

use crate::carry::{carry, is_convertible, is_lossless};

/// What a swap does to state. Paths are those within the container.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Changes {
    pub untouched: usize,
    pub changed: Vec<String>,
    pub carried: Vec<String>,
    pub converted: Vec<String>,
    pub reset: Vec<String>,
    pub dropped: Vec<String>,
    /// What is lost without the project having said so.
    pub losses: Vec<Loss>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Loss {
    /// The name by which a project declares it.
    pub name: String,
    pub kind: LossKind,
    /// The block of the new program that it concerns, if any.
    pub block: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LossKind {
    Variable,
    ChartState,
    RetainedBlock,
    Retyped { from: DataType, to: DataType, is_convertible: bool },
}

enum Move {
    Copy { from: u32, to: u32, size: usize },
    Convert { from: (u32, DataType), to: (u32, DataType) },
}

#[derive(Default)]
pub(crate) struct Moves(Vec<Move>);

/// One end of a transfer.
#[derive(Clone, Copy)]
pub(crate) struct Side<'a> {
    pub index: u32,
    pub block: &'a LinkedBlock,
    pub code: &'a BlockCode,
    pub this: u32,
}

/// A project's declarations, as they bear on one block.
pub(crate) struct Declared<'a> {
    pub mapping: Option<&'a Mapping>,
    pub container: &'a str,
    pub new: Side<'a>,
}

impl<'a> Declared<'a> {
    /// The variable or state that a declaration names, if it is one of this block.
    fn own(&self, declared: &'a Name) -> Option<&'a str> {
        let text = declared.text.as_str();
        let type_name = &self.new.code.type_name;
        let by_type =
            text.split_once('.').filter(|(owner, _)| owner.eq_ignore_ascii_case(type_name));
        let by_path = || {
            text.strip_prefix(self.container)?
                .strip_prefix('.')?
                .strip_prefix(&self.new.block.path)?
                .strip_prefix('.')
        };
        by_path().or(by_type.map(|(_, name)| name))
    }

    fn lists(&self, list: fn(&Mapping) -> &Vec<Name>, name: &str) -> bool {
        self.mapping
            .into_iter()
            .flat_map(list)
            .any(|own| self.own(own).is_some_and(|own| own.eq_ignore_ascii_case(name)))
    }

    fn renames(
        &self,
        list: fn(&Mapping) -> &Vec<(Name, Name)>,
    ) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.mapping
            .into_iter()
            .flat_map(list)
            .filter_map(|(old, new)| Some((self.own(old)?, new.text.as_str())))
    }

    /// The old variable that a new one continues. A rename whose new name the old block has
    /// already has been made before.
    fn source(&self, old: &BlockCode, name: &str) -> Option<usize> {
        let due = || {
            self.renames(|own| &own.variables).filter(|(_, to)| {
                old.variable(to).is_none() && self.new.code.variable(to).is_some()
            })
        };
        match due().find(|(_, to)| to.eq_ignore_ascii_case(name)) {
            Some((from, _)) => old.variable(from),
            None => old
                .variable(name)
                .filter(|_| !due().any(|(from, _)| from.eq_ignore_ascii_case(name))),
        }
    }

    /// An enum with its enumerators under their new names.
    fn renamed(&self, data_type: &DataType) -> DataType {
        let DataType::Enum(old) = data_type else { return data_type.clone() };
        let has =
            |name: &str| old.enumerators.iter().any(|(own, _)| own.eq_ignore_ascii_case(name));
        let enumerators = old.enumerators.iter().map(|(name, number)| {
            let mut renames =
                self.renames(|own| &own.states).filter(|(from, _)| from.eq_ignore_ascii_case(name));
            let new_name = renames
                .find(|(_, to)| self.keeps(to) && (!has(to) || !self.keeps(name)))
                .map_or(name.as_str(), |(_, to)| to);
            (new_name.to_owned(), *number)
        });
        DataType::Enum(Arc::new(EnumType {
            name: old.name.clone(),
            enumerators: enumerators.collect(),
        }))
    }

    /// Whether the new block still has an enumerator of this name.
    fn keeps(&self, name: &str) -> bool {
        self.new.code.variables.iter().any(|slot| {
            matches!(&slot.data_type, DataType::Enum(own) if own.enumerators.iter().any(|(own, _)| own.eq_ignore_ascii_case(name)))
        })
    }

    fn lose(&self, changes: &mut Changes, name: &str, kind: LossKind) {
        if !self.lists(|own| &own.discard, name) {
            let name = format!("{}.{name}", self.new.code.type_name);
            changes.losses.push(Loss { name, kind, block: Some(self.new.index) });
        }
    }
}

fn direction(code: &BlockCode, variable: usize) -> Option<Direction> {
    code.signature.pins.get(variable).map(|pin| pin.direction)
}

/// An internal variable that nothing assigns to stands for its initial value.
fn is_constant(code: &BlockCode, variable: usize) -> bool {
    let slot = &code.variables[variable];
    direction(code, variable).is_none()
        && !slot.assigned
        && code.service.is_none()
        && !slot.name.contains(['.', '!'])
}

fn initial<'a>(code: &'a BlockCode, slot: &'a Slot) -> ValueRef<'a> {
    ValueRef { data_type: &slot.data_type, bytes: &code.image[slot.range()] }
}

impl Moves {
    pub fn add(&mut self, old: Side<'_>, declared: &Declared<'_>, changes: &mut Changes) {
        let new = declared.new;
        self.add_bookkeeping(old, new);
        let path = |name: &str| format!("{}.{name}", new.block.path);
        let mut is_used = vec![false; old.code.variables.len()];
        for (index, slot) in new.code.variables.iter().enumerate() {
            let Some(source) = declared.source(old.code, &slot.name) else {
                changes.reset.push(path(&slot.name));
                continue;
            };
            is_used[source] = true;
            let earlier = &old.code.variables[source];
            if is_constant(new.code, index)
                && is_constant(old.code, source)
                && initial(old.code, earlier) != initial(new.code, slot)
            {
                changes.reset.push(path(&slot.name));
                continue;
            }
            let (from, to) = (declared.renamed(&earlier.data_type), &slot.data_type);
            let is_chart = slot.name.ends_with(CHART_VARIABLE);
            if let (DataType::Enum(from), DataType::Enum(to)) = (&from, to) {
                let is_gone = |name: &&String| {
                    !to.enumerators.iter().any(|(own, _)| own.eq_ignore_ascii_case(name))
                };
                for name in from.enumerators.iter().map(|(name, _)| name).filter(is_gone) {
                    changes.dropped.push(path(name));
                    declared.lose(changes, name, LossKind::ChartState);
                }
            } else if !is_lossless(&from, to) {
                let is_convertible = is_convertible(&from, to);
                if !(is_convertible && declared.lists(|own| &own.convert, &slot.name)) {
                    changes.reset.push(path(&slot.name));
                    // An input gets its value from outside again.
                    if direction(new.code, index) != Some(Direction::Input)
                        && !is_constant(old.code, source)
                    {
                        declared.lose(
                            changes,
                            &slot.name,
                            LossKind::Retyped { from, to: to.clone(), is_convertible },
                        );
                    }
                    continue;
                }
            }
            let buffers =
                slot.buffer.map(|buffer| (earlier.buffer.unwrap_or(earlier.offset), buffer));
            for (at, place) in std::iter::once((earlier.offset, slot.offset)).chain(buffers) {
                let (at, place) = (old.this + at, new.this + place);
                self.0.push(match from == *to {
                    true => Move::Copy { from: at, to: place, size: to.size() },
                    false => Move::Convert { from: (at, from.clone()), to: (place, to.clone()) },
                });
            }
            if from == *to || is_chart { &mut changes.carried } else { &mut changes.converted }
                .push(path(&slot.name));
        }
        for (index, slot) in
            old.code.variables.iter().enumerate().filter(|(index, _)| !is_used[*index])
        {
            changes.dropped.push(path(&slot.name));
            if direction(old.code, index) != Some(Direction::Input) && !is_constant(old.code, index)
            {
                declared.lose(changes, &slot.name, LossKind::Variable);
            }
        }
    }

    /// The run state and the events' counts.
    fn add_bookkeeping(&mut self, old: Side<'_>, new: Side<'_>) {
        let mut copy = |at: u32, place: u32, size| {
            self.0.push(Move::Copy { from: old.this + at, to: new.this + place, size })
        };
        copy(RUN_STATE, RUN_STATE, 1);
        for (index, event) in new.code.signature.event_inputs.iter().enumerate() {
            let own = old.code.signature.event_input(&event.name);
            own.into_iter().for_each(|own| {
                copy(old.code.input_counter(own), new.code.input_counter(index), 4)
            });
        }
        for (index, event) in new.code.signature.event_outputs.iter().enumerate() {
            let own = old.code.signature.event_output(&event.name);
            own.into_iter().for_each(|own| {
                copy(old.code.output_counter(own), new.code.output_counter(index), 4)
            });
        }
    }

    /// Does not allocate.
    pub fn apply(&self, memory: &mut [u8]) {
        for step in &self.0 {
            match step {
                Move::Copy { from, to, size } => {
                    memory.copy_within(*from as usize..*from as usize + size, *to as usize)
                }
                Move::Convert { from, to } => {
                    let places = [from, to]
                        .map(|(at, data_type)| *at as usize..*at as usize + data_type.size());
                    if let Ok([source, bytes]) = memory.get_disjoint_mut(places) {
                        carry(ValueRef { data_type: &from.1, bytes: source }, &to.1, bytes);
                    }
                }
            }
        }
    }
}

impl<'a> Side<'a> {
    fn parameter(&self, pin: usize) -> Option<ValueRef<'a>> {
        self.block.parameters.iter().find(|(own, _)| *own == pin).map(|(_, value)| value.as_ref())
    }

    fn is_fed(&self, pin: usize) -> bool {
        self.code
            .feeds
            .iter()
            .zip(&self.block.sources)
            .any(|(feed, source)| feed.pin == pin && source.is_some())
    }

    /// The addresses at which an input holds its value.
    pub fn addresses(&self, slot: &Slot) -> impl Iterator<Item = u32> + use<> {
        let this = self.this;
        std::iter::once(slot.offset).chain(slot.buffer).map(move |offset| this + offset)
    }
}

/// The inputs that must be given a value because their parameter differs. After a command, one that
/// loses its source keeps its last value, as on FORTE; else it gets its parameter back.
/// Does not allocate.
pub(crate) fn new_parameters<'a>(
    old: Side<'a>,
    new: Side<'a>,
    is_declarative: bool,
) -> impl Iterator<Item = (&'a Slot, &'a [u8])> {
    let pins = new.code.variables.iter().enumerate().take(new.code.signature.pins.len());
    pins.filter(move |(pin, _)| direction(new.code, *pin) != Some(Direction::Output)).filter_map(
        move |(pin, slot)| {
            let value = new.parameter(pin).unwrap_or(initial(new.code, slot));
            let is_new = match old.code.variable(&slot.name) {
                // It may have got the value of a variable that was renamed to it.
                None => new.parameter(pin).is_some(),
                Some(old_pin) if is_declarative => {
                    let was = old
                        .parameter(old_pin)
                        .unwrap_or(initial(old.code, &old.code.variables[old_pin]));
                    let is_plain_input = direction(new.code, pin) == Some(Direction::Input);
                    match is_plain_input {
                        true => !new.is_fed(pin) && (was != value || old.is_fed(old_pin)),
                        false => old.parameter(old_pin) != new.parameter(pin),
                    }
                }
                Some(old_pin) => old.parameter(old_pin) != new.parameter(pin),
            };
            is_new.then_some((slot, value.bytes))
        },
    )
}
