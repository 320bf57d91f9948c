//! What a plugin offers, as plain data. A child process can tell it without the runtime loading
//! the plugin's code.

use std::fmt::Write;
use std::ops::Range;
use std::sync::Arc;

use bumpless_compiler::Compiler;
use bumpless_model::plugin::{
    EMITS_ATTRIBUTE, EXECUTION_ATTRIBUTE, MAY_EMIT_ATTRIBUTE, SPONTANEOUS_ATTRIBUTE,
};
use bumpless_model::timing::MAX_TIME;
use bumpless_model::{DataType, Declaration, Elementary, Generic, SourceFile, members};
use bumpless_plugin::abi;
use serde::{Deserialize, Serialize};

const MAX_BLOCK_SIZE: usize = 1 << 20;
const MAX_SERVICE_SIZE: usize = 64 << 10;
pub const MAX_EVENTS: usize = 64;

/// The pins that the host adds to a service block. The events follow the plugin's own.
pub const HEALTHY: &str = "Healthy";
pub const TROUBLE: &str = "Trouble";
const HOST_EVENTS: [&str; 2] = ["HEALTH", "REFUSED"];

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Manifest {
    pub name: String,
    pub version: String,
    pub blocks: Vec<Arc<Interface>>,
    pub services: Vec<Arc<Interface>>,
    pub drivers: Vec<String>,
    /// With whether it carries values.
    pub layers: Vec<(String, bool)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Interface {
    pub name: String,
    pub is_service: bool,
    pub size: usize,
    pub variables: Vec<Variable>,
    pub inputs: Vec<EventInput>,
    pub outputs: Vec<EventOutput>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Variable {
    pub name: String,
    pub kind: u32,
    pub data_type: DataType,
    pub offset: usize,
    pub initial: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EventInput {
    pub name: String,
    pub with: String,
    pub emits: u64,
    pub may_emit: u64,
    pub execution_ns: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EventOutput {
    pub name: String,
    pub with: String,
    pub is_spontaneous: bool,
}

/// The type that the header means by a name and a count.
pub fn data_type(name: &str, count: u32) -> Option<DataType> {
    if name.eq_ignore_ascii_case("STRING") {
        let capacity = u16::try_from(count).ok().filter(|own| *own > 0 && own % 2 == 0)?;
        return Some(DataType::String { wide: false, capacity });
    }
    let is_known = |own: &Elementary| own.is(Generic::Magnitude) || own.is(Generic::Bit);
    let element = Elementary::from_name(name).filter(is_known)?.into();
    if count == 0 { Some(element) } else { DataType::array(element, 0, i64::from(count) - 1) }
}

fn is_identifier(name: &str) -> bool {
    name.starts_with(|first: char| !first.is_ascii_digit())
        && name.chars().all(|own| own.is_ascii_alphanumeric() || own == '_')
}

impl Variable {
    pub fn range(&self) -> Range<usize> {
        self.offset..self.offset + self.data_type.size()
    }

    pub fn is_input(&self) -> bool {
        self.kind == abi::INPUT
    }

    /// Makes a BOOL 0 or 1, and a string fit its capacity and end in zeros. Returns whether the
    /// value was valid as it was.
    pub fn mend(&self, variables: &mut [u8]) -> bool {
        let bytes = &mut variables[self.range()];
        match &self.data_type {
            DataType::String { capacity, .. } => {
                let stated = u16::from_le_bytes([bytes[0], bytes[1]]);
                let length = stated.min(*capacity);
                bytes[..2].copy_from_slice(&length.to_le_bytes());
                let rest = &mut bytes[2 + usize::from(length)..];
                let was_valid = stated == length && rest.iter().all(|byte| *byte == 0);
                rest.fill(0);
                was_valid
            }
            own if *own == DataType::BOOL
                || own.part("[0]").is_some_and(|e| *e.1 == DataType::BOOL) =>
            {
                let was_valid = bytes.iter().all(|byte| *byte <= 1);
                bytes.iter_mut().for_each(|byte| *byte = (*byte).min(1));
                was_valid
            }
            _ => true,
        }
    }
}

impl Interface {
    pub fn spontaneous(&self) -> u64 {
        self.outputs.iter().rfold(0, |set, own| set << 1 | u64::from(own.is_spontaneous))
    }

    pub fn names(&self, set: u64) -> String {
        let name =
            |at: usize| self.outputs.get(at).map_or(format!("event {at}"), |e| e.name.clone());
        members(set).map(name).collect::<Vec<_>>().join(", ")
    }

    /// The block type, whose implementation is called `service`.
    pub fn declare(&self, plugin: &str, service: &str) -> Result<Declaration, String> {
        self.check_variables().and_then(|()| self.check_events())?;
        let file =
            SourceFile::new(format!("{} of the plugin {plugin}", self.name), self.text(service));
        let (mut declarations, mut diagnostics) = bumpless_formats::parse_types(&file);
        let compiler = Compiler::new(Arc::default());
        diagnostics.extend(declarations.iter().flat_map(|own| compiler.check(own)));
        match diagnostics.into_iter().find(|own| own.is_error()) {
            Some(error) => Err(match error.location {
                Some(place) => format!("{}, in `{}`", error.message, place.excerpt.trim()),
                None => error.message,
            }),
            None => declarations.pop().ok_or_else(|| "it declares no type".into()),
        }
    }

    fn check_variables(&self) -> Result<(), String> {
        let (mut end, mut alignment, mut kind) = (0usize, 1, abi::INPUT);
        for variable in &self.variables {
            let name = &variable.name;
            if variable.kind > abi::RETAINED || variable.kind.min(abi::STATE) < kind {
                return Err(format!(
                    "{name} is out of order: inputs come first, then outputs, then state"
                ));
            }
            kind = variable.kind.min(abi::STATE);
            let expected = end.next_multiple_of(variable.data_type.alignment());
            if variable.offset != expected {
                return Err(format!(
                    "{name} is at offset {}, but the variables before it put it at {expected}; \
                     each member must be listed, in order and with its own type",
                    variable.offset
                ));
            }
            (end, alignment) =
                (variable.range().end, alignment.max(variable.data_type.alignment()));
        }
        let (size, listed) = (self.size, end.next_multiple_of(alignment));
        let limit = if self.is_service { MAX_SERVICE_SIZE } else { MAX_BLOCK_SIZE };
        match size {
            _ if size != listed => {
                Err(format!("its size is {size}, and its variables take {listed}"))
            }
            _ if size > limit => {
                Err(format!("its variables take {size} bytes, and {limit} are allowed"))
            }
            _ => Ok(()),
        }
    }

    fn check_events(&self) -> Result<(), String> {
        let names = (self.variables.iter().map(|own| &own.name))
            .chain(self.inputs.iter().map(|own| &own.name))
            .chain(self.outputs.iter().map(|own| &own.name));
        if let Some(name) = names.chain([&self.name]).find(|name| !is_identifier(name)) {
            return Err(format!("{name:?} cannot be a name"));
        }
        if self.outputs.len() > MAX_EVENTS {
            return Err(format!("it has more than {MAX_EVENTS} event outputs"));
        }
        if !self.is_service && self.spontaneous() != 0 {
            return Err(format!(
                "{} is spontaneous, as only a service's can be",
                self.names(self.spontaneous())
            ));
        }
        for EventInput { name, emits, may_emit, execution_ns, .. } in &self.inputs {
            if members(emits | may_emit).any(|output| output >= self.outputs.len()) {
                return Err(format!("{name} emits an event output that does not exist"));
            }
            let is_timed = (1..=MAX_TIME.unsigned_abs()).contains(execution_ns);
            if self.is_service && *execution_ns != 0 {
                return Err(format!(
                    "{name} has an execution_ns, but a service runs on its own thread"
                ));
            } else if !self.is_service && !is_timed {
                return Err(format!("{name} needs an execution_ns, for the timing analysis"));
            }
        }
        Ok(())
    }

    /// In the standard's textual syntax.
    fn text(&self, service: &str) -> String {
        let with = |list: &str| match list.trim() {
            "" => String::new(),
            list => format!(" WITH {list}"),
        };
        let mut text = format!("FUNCTION_BLOCK {} {{service := '{service}'}}", self.name);
        if self.is_service {
            let all = HOST_EVENTS.join(", ");
            _ = write!(
                text,
                " {{{SPONTANEOUS_ATTRIBUTE} := '{}, {all}'}}",
                self.names(self.spontaneous())
            );
        }
        text += "\nEVENT_INPUT\n";
        for own in &self.inputs {
            // A service's answer may turn into REFUSED, so none is certain.
            let always = if self.is_service { 0 } else { own.emits };
            let [emits, may_emit] =
                [always, (own.emits | own.may_emit) & !always].map(|set| self.names(set));
            _ = write!(
                text,
                "{{{EMITS_ATTRIBUTE} := '{emits}', {MAY_EMIT_ATTRIBUTE} := '{may_emit}'}}"
            );
            if !self.is_service {
                _ = write!(text, " {{{EXECUTION_ATTRIBUTE} := '{}'}}", own.execution_ns);
            }
            _ = writeln!(text, "\n{}{};", own.name, with(&own.with));
        }
        text += "END_EVENT\nEVENT_OUTPUT\n";
        self.outputs.iter().for_each(|own| _ = writeln!(text, "{}{};", own.name, with(&own.with)));
        if self.is_service {
            _ = writeln!(
                text,
                "{} WITH {HEALTHY}, {TROUBLE};\n{};",
                HOST_EVENTS[0], HOST_EVENTS[1]
            );
        }
        text += "END_EVENT\n";
        for Variable { name, kind, data_type, initial, .. } in &self.variables {
            let section = ["VAR_INPUT", "VAR_OUTPUT", "VAR", "VAR RETAIN"][*kind as usize];
            let assign = if initial.trim().is_empty() { "" } else { " := " };
            _ = writeln!(text, "{section} {name} : {data_type}{assign}{initial}; END_VAR");
        }
        if self.is_service {
            _ = writeln!(text, "VAR_OUTPUT {HEALTHY} : BOOL; {TROUBLE} : STRING; END_VAR");
        }
        text + "END_FUNCTION_BLOCK\n"
    }
}
