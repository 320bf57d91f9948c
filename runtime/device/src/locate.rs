//! Finds what a path names in a running program. Watches and forces keep only the path, and look
//! it up anew, so none ever uses a place that a swap has given up.

use std::ops::Range;

use bumpless_compiler::signature::PinType;
use bumpless_engine::{Program, Step};
use bumpless_linker::codes;
use bumpless_linker::port::{self, split_path};
use bumpless_model::command::{Reason, Refusal};
use bumpless_model::{DataType, Span};

use crate::application::refusal;

pub(crate) struct Located<'a> {
    pub program: &'a Program,
    pub block: u32,
    pub target: Target<'a>,
}

pub(crate) enum Target<'a> {
    /// A variable, or the part of it at `offset` that `path` leads to.
    Variable {
        variable: usize,
        path: &'a str,
        offset: usize,
        data_type: &'a DataType,
    },
    EventInput(usize),
    EventOutput(usize),
}

pub(crate) fn locate<'a>(
    program: &'a Program,
    mode: usize,
    text: &'a str,
    span: &Span,
) -> Result<Located<'a>, Refusal> {
    let (block, name) = port::split(text, |path| program.block(mode, path))
        .ok_or_else(|| port::unknown_block(text, span))?;
    let code = program.code(block);
    let variable = || {
        let (variable, path) = split_path(name, |name| code.variable(name))?;
        let (offset, data_type) = code.variables[variable].data_type.follow(path)?;
        Some(Target::Variable { variable, path, offset, data_type })
    };
    let signature = &code.signature;
    let event = || {
        signature
            .event_input(name)
            .map(Target::EventInput)
            .or_else(|| signature.event_output(name).map(Target::EventOutput))
    };
    let is_exact_event = signature
        .event_inputs
        .iter()
        .chain(&signature.event_outputs)
        .any(|event| event.name == name);
    let target =
        if is_exact_event { event() } else { variable().or_else(event) }.ok_or_else(|| {
            let events = signature
                .event_inputs
                .iter()
                .chain(&signature.event_outputs)
                .map(|event| event.name.as_str());
            let names: Vec<_> = events
                .chain(code.variables.iter().map(|slot| slot.name.as_str()))
                .take(40)
                .collect();
            let help = format!("a block of type {} has {}", code.type_name, names.join(", "));
            refusal(
                Reason::NoSuchObject,
                codes::UNKNOWN_PIN,
                span,
                format!("{text} names no pin or variable"),
                &help,
            )
        })?;
    Ok(Located { program, block, target })
}

impl Located<'_> {
    pub fn block_path(&self) -> &str {
        &self.program.blueprint().blocks[self.block as usize].path
    }

    pub fn identity(&self) -> u64 {
        self.program.blueprint().blocks[self.block as usize].identity
    }

    /// The path without the part of a variable, as the types spell it.
    pub fn spelling(&self) -> String {
        let code = self.program.code(self.block);
        let name = match self.target {
            Target::Variable { variable, .. } => &code.variables[variable].name,
            Target::EventInput(input) => &code.signature.event_inputs[input].name,
            Target::EventOutput(output) => &code.signature.event_outputs[output].name,
        };
        format!("{}.{name}", self.block_path())
    }

    /// Where the value, or the event's count, is in the container's memory.
    pub fn range(&self) -> Range<usize> {
        let code = self.program.code(self.block);
        let (offset, size) = match self.target {
            Target::Variable { variable, offset, data_type, .. } => {
                (code.variables[variable].offset as usize + offset, data_type.size())
            }
            Target::EventInput(input) => (code.input_counter(input) as usize, 4),
            Target::EventOutput(output) => (code.output_counter(output) as usize, 4),
        };
        let start = self.program.instance(self.block).start + offset;
        start..start + size
    }

    /// An in-out is read through its buffer, so it gets the value there too.
    pub fn write_steps(&self, bytes: &[u8]) -> Vec<Step> {
        let Target::Variable { variable, .. } = self.target else { return Vec::new() };
        let (slot, address) =
            (&self.program.code(self.block).variables[variable], self.range().start as u32);
        let shared = slot
            .buffer
            .filter(|_| slot.force_link.is_none())
            .map(|buffer| address - slot.offset + buffer);
        let addresses = std::iter::once(address).chain(shared);
        addresses.map(|address| Step::Write { address, bytes: bytes.to_vec() }).collect()
    }

    pub fn is_generic(&self) -> bool {
        let Target::Variable { variable, path: "", .. } = self.target else { return false };
        let pin = self.program.code(self.block).signature.pins.get(variable);
        pin.is_some_and(|pin| matches!(pin.pin_type, PinType::Generic(_)))
    }
}
