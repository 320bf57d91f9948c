//! The ends of connections: what a name means on a block, and which ends go together.

use bumpless_compiler::signature::PinType;
use bumpless_compiler::{Signature, connectable};
use bumpless_model::block::AdapterRole;
use bumpless_model::command::{Reason, Refusal};
use bumpless_model::st::Direction;
use bumpless_model::{DataType, Diagnostic, Span};

use crate::codes;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Source,
    Destination,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Port {
    /// An outlet at a source, an entry at a destination.
    Event(usize),
    /// `path` leads into a struct or array.
    Data {
        pin: usize,
        path: String,
        negated: bool,
    },
    Adapter(usize),
}

/// One end of a connection.
#[derive(Clone, Debug)]
pub struct Endpoint<'a> {
    /// As written.
    pub text: &'a str,
    pub signature: &'a Signature,
    /// Whether this is a composite's own interface, seen from its network.
    pub inside: bool,
    pub port: Port,
}

/// Splits `Block.PIN` at the last dot whose left side `find` knows as a block.
pub fn split<T>(text: &str, find: impl Fn(&str) -> Option<T>) -> Option<(T, &str)> {
    // Real names are far shallower; the bound keeps a hostile one from costing quadratic time.
    let mut dots = text.rmatch_indices('.').take(64);
    dots.find_map(|(at, _)| Some((find(&text[..at])?, &text[at + 1..])))
}

/// Splits `PIN.member[2]` into what `find` makes of the pin's name, and the path after it.
pub fn split_path<T>(name: &str, find: impl Fn(&str) -> Option<T>) -> Option<(T, &str)> {
    let cuts = name.rmatch_indices(['.', '[']).take(64).map(|(at, _)| at);
    std::iter::once(name.len()).chain(cuts).find_map(|at| Some((find(&name[..at])?, &name[at..])))
}

pub fn unknown_block(text: &str, span: &Span) -> Refusal {
    let error = Diagnostic::error(codes::UNKNOWN_BLOCK, span, format!("{text} names no block"));
    let help = "write Block.PIN; block names are case-sensitive, and a block that is still \
                connected cannot be deleted";
    Refusal::new(Reason::NoSuchObject, error.help(help))
}

impl<'a> Endpoint<'a> {
    /// `name` is the part of `text` after the block's name.
    pub fn find(
        text: &'a str,
        name: &str,
        signature: &'a Signature,
        (end, inside): (End, bool),
        span: &Span,
    ) -> Result<Self, Refusal> {
        let port = find_port(signature, name, end, inside);
        port.map(|port| Self { text, signature, inside, port }).ok_or_else(|| {
            let outputs = (end == End::Source) != inside;
            let (what, events, other) = if outputs {
                ("output", &signature.event_outputs, Direction::Input)
            } else {
                ("input", &signature.event_inputs, Direction::Output)
            };
            let pins = signature.pins.iter().filter(|pin| pin.direction != other);
            let names = events.iter().map(|event| event.name.as_str());
            let names: Vec<_> = names.chain(pins.map(|pin| pin.name.as_str())).take(40).collect();
            let help = match names.is_empty() {
                true => format!("the block has no {what}s"),
                false => format!("the block's {what}s are {}", names.join(", ")),
            };
            let error = Diagnostic::error(codes::UNKNOWN_PIN, span, format!("{text} is no {what}"));
            Refusal::new(Reason::NoSuchObject, error.help(help))
        })
    }

    /// The port's name as its type spells it.
    pub fn canonical_name(&self, end: End) -> String {
        let Signature { event_inputs, event_outputs, pins, adapters } = self.signature;
        match &self.port {
            Port::Event(index) => {
                let (near, far) = match end {
                    End::Source => (event_outputs, event_inputs),
                    End::Destination => (event_inputs, event_outputs),
                };
                near.iter().chain(far).nth(*index).map(|e| e.name.clone()).unwrap_or_default()
            }
            Port::Data { pin, path, negated } => {
                format!("{}{path}{}", pins[*pin].name, if *negated { ".NOT" } else { "" })
            }
            Port::Adapter(index) => adapters[*index].name.clone(),
        }
    }

    fn kind(&self) -> &'static str {
        match self.port {
            Port::Event(_) => "an event",
            Port::Data { .. } => "data",
            Port::Adapter(_) => "an adapter",
        }
    }
}

fn find_port(signature: &Signature, name: &str, end: End, inside: bool) -> Option<Port> {
    let outputs = (end == End::Source) != inside;
    let (event, others) = match outputs {
        true => (signature.event_output(name), signature.event_inputs.len()),
        false => (signature.event_input(name), signature.event_outputs.len()),
    };
    if let Some(event) = event {
        return Some(Port::Event(if inside { others + event } else { event }));
    }
    if let Some(adapter) = signature.adapter(name) {
        return Some(Port::Adapter(adapter));
    }
    let (name, negated) = match name.strip_suffix(".NOT") {
        Some(plain) if end == End::Source => (plain, true),
        _ => (name, false),
    };
    let wrong_way = if outputs { Direction::Input } else { Direction::Output };
    let find = |name: &str| {
        let named = |exact: bool| {
            signature.pins.iter().position(|pin| {
                pin.direction != wrong_way
                    && if exact { pin.name == name } else { pin.name.eq_ignore_ascii_case(name) }
            })
        };
        named(true).or_else(|| named(false))
    };
    let (pin, path) = split_path(name, find)?;
    if let PinType::Concrete(data_type) = &signature.pins[pin].pin_type {
        data_type.follow(path)?;
    }
    Some(Port::Data { pin, path: path.to_owned(), negated })
}

/// Checks all that the two types alone can tell. Generic pins are checked again once resolved.
pub fn check_pair(
    source: &Endpoint<'_>,
    destination: &Endpoint<'_>,
    span: &Span,
) -> Result<(), Refusal> {
    let refuse = |reason, code, why: String, help: &str| {
        let message = format!("cannot connect {} to {}: {why}", source.text, destination.text);
        Err(Refusal::new(reason, Diagnostic::error(code, span, message).help(help)))
    };
    match (&source.port, &destination.port) {
        (Port::Event(_), Port::Event(_)) => Ok(()),
        (Port::Data { pin: from, path: from_path, negated }, Port::Data { pin: to, path, .. }) => {
            let (from, to) = (&source.signature.pins[*from], &destination.signature.pins[*to]);
            let shared = to.direction == Direction::InOut;
            let is_plain = from_path.is_empty() && path.is_empty() && !negated;
            if shared && !(from.direction == Direction::InOut && is_plain) {
                let why = "an in-out shares the whole variable of another in-out".into();
                return refuse(
                    Reason::InvalidOperation,
                    codes::KIND_MISMATCH,
                    why,
                    "connect it to an in-out",
                );
            }
            let (from_type, to_type) = (part(&from.pin_type, from_path), part(&to.pin_type, path));
            match from_type {
                PinType::Concrete(from_type) => check_types(
                    (source.text, &from_type),
                    (destination.text, &to_type),
                    *negated,
                    span,
                )
                .map_err(|error| Refusal::new(Reason::InvalidOperation, error)),
                PinType::Generic(_) => Ok(()),
            }
        }
        (Port::Adapter(from), Port::Adapter(to)) => {
            let (from, to) =
                (&source.signature.adapters[*from], &destination.signature.adapters[*to]);
            let plugs_in = |role, inside| (role == AdapterRole::Plug) != inside;
            if !plugs_in(from.role, source.inside) || plugs_in(to.role, destination.inside) {
                let why = "an adapter connection leads from a plug to a socket".into();
                return refuse(
                    Reason::InvalidObject,
                    codes::KIND_MISMATCH,
                    why,
                    "name the plug as the source",
                );
            }
            match (&from.type_name, &to.type_name) {
                (Some(from), Some(to)) if !from.eq_ignore_ascii_case(to) => {
                    let why = format!("the adapter types are {from} and {to}");
                    refuse(
                        Reason::InvalidObject,
                        codes::TYPE_MISMATCH,
                        why,
                        "use one adapter type on both sides",
                    )
                }
                _ => Ok(()),
            }
        }
        _ => {
            let why = format!("the one is {} and the other {}", source.kind(), destination.kind());
            let help = "connect events to events, data to data and adapters to adapters";
            refuse(Reason::NoSuchObject, codes::KIND_MISMATCH, why, help)
        }
    }
}

fn part(pin_type: &PinType, path: &str) -> PinType {
    match pin_type {
        PinType::Concrete(whole) => {
            PinType::Concrete(whole.follow(path).map_or(whole, |(_, part)| part).clone())
        }
        PinType::Generic(_) if path.is_empty() => pin_type.clone(),
        PinType::Generic(_) => PinType::Generic(bumpless_model::Generic::Any),
    }
}

pub(crate) fn check_types(
    (source, from): (&str, &DataType),
    (destination, to): (&str, &PinType),
    negated: bool,
    span: &Span,
) -> Result<(), Diagnostic> {
    let (fits, to) = match to {
        PinType::Concrete(to) => (connectable(from, to), to as &dyn std::fmt::Display),
        PinType::Generic(class) => (from.is(*class), class as _),
    };
    let help = if !fits {
        "put a conversion block between them, or use pins of one type"
    } else if negated && *from != DataType::BOOL {
        "only a BOOL can be negated"
    } else {
        return Ok(());
    };
    let message = format!("cannot connect {source} ({from}) to {destination} ({to})");
    Err(Diagnostic::error(codes::TYPE_MISMATCH, span, message).help(help))
}

pub fn already_connected(text: &str, span: &Span) -> Refusal {
    let error =
        Diagnostic::error(codes::ALREADY_CONNECTED, span, format!("{text} is already connected"));
    let help = "a data input has one source, and an adapter one peer; remove the other connection";
    Refusal::new(Reason::InvalidState, error.help(help))
}
