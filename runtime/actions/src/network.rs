//! A container in one of its modes, with a project's declarations looked up by name.

use bumpless_compiler::BlockCode;
use bumpless_compiler::code::Flow;
use bumpless_linker::{Blueprint, Destination, LinkedBlock};
use bumpless_model::st::Direction;
use bumpless_model::timing::{Arrivals, Declared, Entry, Execution, MAX_TIME};
use bumpless_model::{Nanos, ValueRef};
use rustc_hash::FxHashMap;

use crate::chain::Channel;
use crate::services;

/// Names match in any letter case.
pub(crate) struct Table<T>(FxHashMap<String, T>);

impl<T: Copy> Table<T> {
    fn of(entries: &[Entry<T>]) -> Self {
        Self(entries.iter().map(|own| (own.name.to_ascii_lowercase(), own.value)).collect())
    }

    pub fn get(&self, name: &str) -> Option<T> {
        (!self.0.is_empty()).then(|| self.0.get(&name.to_ascii_lowercase()).copied())?
    }
}

pub(crate) struct Network<'a> {
    pub blueprint: &'a Blueprint,
    pub mode: usize,
    pub declared: &'a Declared,
    pub sources: Table<Arrivals>,
    pub loops: Table<u32>,
    pub execution: Table<Execution>,
}

pub(crate) fn is_composite(code: &BlockCode) -> bool {
    matches!(code.flow, Flow::Fixed(_)) && code.entries.len() > code.signature.event_inputs.len()
}

impl<'a> Network<'a> {
    pub fn new(blueprint: &'a Blueprint, mode: usize, declared: &'a Declared) -> Self {
        Self {
            blueprint,
            mode,
            declared,
            sources: Table::of(&declared.sources),
            loops: Table::of(&declared.loops),
            execution: Table::of(&declared.execution),
        }
    }

    pub fn blocks(&self) -> impl Iterator<Item = u32> {
        (0..self.blueprint.blocks.len() as u32)
            .filter(|block| self.blueprint.is_present(self.mode, *block))
    }

    pub fn block(&self, block: u32) -> &'a LinkedBlock {
        self.blueprint.block_in(self.mode, block)
    }

    pub fn input_name(&self, at: Destination) -> String {
        format!("{}.{}", self.block(at.block).path, self.blueprint.entry_name(at))
    }

    pub fn output_name(&self, block: u32, output: usize) -> String {
        let event = &self.blueprint.code(block).signature.event_outputs[output];
        format!("{}.{}", self.block(block).path, event.name)
    }

    /// The most specific declaration counts, then a plugin's own, then the measured time, then `*`.
    pub fn execution_of(&self, at: Destination) -> Option<Execution> {
        let code = self.blueprint.code(at.block);
        let typed = format!("{}.{}", code.type_name, self.blueprint.entry_name(at));
        let whole = |name: &str| self.execution.get(name).filter(|_| !is_composite(code));
        (self.execution.get(&self.input_name(at)))
            .or_else(|| whole(&self.block(at.block).path))
            .or_else(|| self.execution.get(&typed))
            .or_else(|| whole(&code.type_name))
            .or_else(|| {
                let worst = code.contract.as_ref()?.reactions.get(at.entry as usize)?.execution?;
                Some(Execution { best: 0, worst: worst.clamp(0, MAX_TIME) })
            })
            .or_else(|| self.declared.measured.as_ref()?.get(&typed).copied())
            .or_else(|| is_composite(code).then(Execution::default))
            .or_else(|| self.execution.get("*"))
    }

    /// The block and pin whose parameter an input always has: its own, or a composite's around it.
    pub fn parameter_behind(&self, mut block: u32, mut pin: usize) -> Option<(u32, usize)> {
        loop {
            let code = self.blueprint.code(block);
            let is_input = code.signature.pins.get(pin)?.direction == Direction::Input;
            (is_input && !code.variables[pin].assigned).then_some(())?;
            let feeds = code.feeds.iter().zip(&self.block(block).sources);
            let mut sources = feeds.filter(|(feed, _)| feed.pin == pin).filter_map(|(_, own)| *own);
            let Some(source) = sources.next() else { return Some((block, pin)) };
            (self.block(block).parent == Some(source.block)).then_some(())?;
            let outer = &self.blueprint.code(source.block).variables;
            (block, pin) =
                (source.block, outer.iter().position(|own| own.offset == source.offset)?);
        }
    }

    pub fn constant(&self, block: u32, pin: usize) -> Option<ValueRef<'a>> {
        let (block, pin) = self.parameter_behind(block, pin)?;
        let code = self.blueprint.code(block);
        let slot = &code.variables[pin];
        let initial = ValueRef { data_type: &slot.data_type, bytes: &code.image[slot.range()] };
        let parameter = self.block(block).parameters.iter().find(|(own, _)| *own == pin);
        Some(parameter.map_or(initial, |(_, value)| value.as_ref()))
    }

    pub fn constant_time(&self, block: u32, pin: usize) -> Option<Nanos> {
        self.constant(block, pin).filter(|own| own.bytes.len() == 8).map(|own| own.bits() as Nanos)
    }

    /// `service` is `publish` or `subscribe`.
    pub fn channel(&self, block: u32, service: &str) -> Option<Channel> {
        let code = self.blueprint.code(block);
        (code.service.as_deref() == Some(service)).then_some(())?;
        let id: String = self.constant(block, code.signature.pin("ID")?)?.chars().collect();
        Some(services::channel(code, &id))
    }
}
