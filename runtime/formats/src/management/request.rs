//! From a request's tags to a command.

use std::ops::Range;

use bumpless_model::Diagnostic;
use bumpless_model::command::{Action, Command, Operation, Reason, Refusal, TypeKind};
use bumpless_model::st::ValueText;

use super::markup::{Scanner, Tag};
use crate::parse_value;

/// Every response echoes the ID, so a longer one could crowd out the reply.
const MAX_ID: usize = 64;

/// The element that stands for each kind of type.
pub(super) const TYPE_ELEMENTS: [(&str, TypeKind); 4] = [
    ("FBType", TypeKind::Block),
    ("AdapterType", TypeKind::Adapter),
    ("DataType", TypeKind::DataType),
    ("GlobalConstType", TypeKind::Constants),
];

#[derive(Clone, Copy, PartialEq)]
enum Verb {
    Create,
    Delete,
    Read,
    Write,
    Query,
    Operate(Operation),
}

const VERBS: [(&str, Verb); 9] = [
    ("CREATE", Verb::Create),
    ("WRITE", Verb::Write),
    ("READ", Verb::Read),
    ("DELETE", Verb::Delete),
    ("QUERY", Verb::Query),
    ("START", Verb::Operate(Operation::Start)),
    ("STOP", Verb::Operate(Operation::Stop)),
    ("KILL", Verb::Operate(Operation::Kill)),
    ("RESET", Verb::Operate(Operation::Reset)),
];

#[derive(Clone, Debug, PartialEq)]
pub struct Request {
    /// Opaque text to echo. Empty if the request was unreadable before its ID.
    pub id: String,
    pub command: Result<Command, Refusal>,
    /// A type query that gives a hash is answered without a body.
    pub(super) gives_hash: bool,
}

/// Reads one request for a resource, or for the device if `resource` is empty.
///
/// The command has no span: a device keeps its commands' spans, and would keep each request's text.
pub fn parse_request(resource: &str, xml: &str) -> Request {
    read_request(resource, &mut Scanner::of_text(xml))
}

/// Reads a request from its parts: an action such as `CREATE`, and the element that it acts on.
pub fn parse_object(resource: &str, action: &str, object: &str) -> Result<Command, Refusal> {
    let scanner = &mut Scanner::of_text(object);
    let verb = verb(scanner, action, 0..0)?;
    let (action, _) = read_object(scanner, verb)?;
    scanner.finish().map_err(invalid_object)?;
    Ok(Command { resource: resource.to_owned(), action, span: scanner.span(0..0) })
}

/// Reads the one request that the scanner's text holds.
pub fn read_request(resource: &str, scanner: &mut Scanner<'_>) -> Request {
    let (mut id, mut gives_hash) = (String::new(), false);
    let mut read = || {
        let envelope = scanner.open().map_err(bad_envelope)?;
        let attribute = |name| scanner.attribute(&envelope, name);
        let given_id = attribute("ID").filter(|(id, _)| id.len() <= MAX_ID);
        id = given_id.as_ref().map(|(id, _)| id.to_string()).unwrap_or_default();
        let ("Request", Some(_), Some((word, place))) =
            (envelope.name, given_id, attribute("Action"))
        else {
            let span = scanner.span(envelope.range);
            let error = Diagnostic::error("E0181", &span, "this is not a request");
            let help =
                format!("start with <Request>, an ID of at most {MAX_ID} bytes and an Action");
            return Err(bad_envelope(error.help(help)));
        };
        let verb = verb(scanner, &word, place)?;
        let action;
        (action, gives_hash) = if envelope.is_empty || scanner.at_end() {
            (without_object(scanner, verb, envelope.range.clone())?, false)
        } else {
            read_object(scanner, verb)?
        };
        scanner.close(&envelope).map_err(invalid_object)?;
        let span = scanner.span(envelope.range.start..scanner.at);
        scanner.finish().map_err(bad_envelope)?;
        Ok(Command { resource: resource.to_owned(), action, span })
    };
    let command = read();
    Request { id, command, gives_hash }
}

fn bad_envelope(diagnostic: Diagnostic) -> Refusal {
    Refusal::new(Reason::UnsupportedCommand, diagnostic)
}

fn invalid_object(diagnostic: Diagnostic) -> Refusal {
    Refusal::new(Reason::InvalidObject, diagnostic)
}

fn verb(scanner: &Scanner<'_>, word: &str, place: Range<usize>) -> Result<Verb, Refusal> {
    let known = VERBS.iter().find(|(name, _)| name.eq_ignore_ascii_case(word.trim()));
    known.map(|(_, verb)| *verb).ok_or_else(|| {
        let message = format!("`{}` is not a management action", word.escape_debug());
        let help = format!("use one of {}", VERBS.map(|(name, _)| name).join(", "));
        bad_envelope(Diagnostic::error("E0182", &scanner.span(place), message).help(help))
    })
}

fn wrong_object(scanner: &Scanner<'_>, verb: Verb, place: Range<usize>, fault: &str) -> Refusal {
    let help = match verb {
        Verb::Create | Verb::Delete => "give an <FB>, a <Connection> or a <Watch>",
        Verb::Read => "give a <Connection> whose Source is the pin, or <Watches/>",
        Verb::Write => "give a <Connection> whose Source is the value and Destination the pin",
        Verb::Query => "give an <FB>, a <Connection>, or a kind of type such as <FBType>",
        Verb::Operate(_) => "give an <FB>, or nothing to act on the destination itself",
    };
    invalid_object(Diagnostic::error("E0183", &scanner.span(place), fault).help(help))
}

fn without_object(scanner: &Scanner<'_>, verb: Verb, at: Range<usize>) -> Result<Action, Refusal> {
    match verb {
        Verb::Operate(operation) => Ok(Action::Operate { operation, name: None }),
        _ => Err(wrong_object(scanner, verb, at, "this action needs an object")),
    }
}

/// The action, and whether its object is a type's name with a hash.
fn read_object(scanner: &mut Scanner<'_>, verb: Verb) -> Result<(Action, bool), Refusal> {
    if scanner.at_end() {
        return Ok((without_object(scanner, verb, scanner.at..scanner.at)?, false));
    }
    let tag = scanner.open().map_err(invalid_object)?;
    let action = Object { scanner, tag: &tag }.action(verb)?;
    let hashed = |(name, _): (std::borrow::Cow<'_, str>, _)| {
        name.split_once('#').is_some_and(|(_, hash)| !hash.is_empty())
    };
    let gives_hash = verb == Verb::Query && scanner.attribute(&tag, "Name").is_some_and(hashed);
    scanner.close(&tag).map_err(invalid_object)?;
    Ok((action, gives_hash))
}

struct Object<'a> {
    scanner: &'a Scanner<'a>,
    tag: &'a Tag<'a>,
}

impl Object<'_> {
    fn action(&self, verb: Verb) -> Result<Action, Refusal> {
        let kind = || TYPE_ELEMENTS.iter().find(|(element, _)| *element == self.tag.name);
        Ok(match (verb, self.tag.name) {
            (Verb::Create, "FB") => {
                Action::Create { name: self.name("Name")?, type_name: self.name("Type")? }
            }
            (Verb::Delete, "FB") => Action::Delete { name: self.name("Name")? },
            (Verb::Create | Verb::Delete, "Connection") => {
                let (source, destination) = (self.name("Source")?, self.name("Destination")?);
                match verb {
                    Verb::Create => Action::Connect { source, destination },
                    _ => Action::Disconnect { source, destination },
                }
            }
            (Verb::Create, "Watch") => Action::AddWatch { pin: self.name("Source")? },
            (Verb::Delete, "Watch") => Action::RemoveWatch { pin: self.name("Source")? },
            (Verb::Operate(operation), "FB") => {
                Action::Operate { operation, name: Some(self.name("Name")?) }
            }
            (Verb::Write, "Connection") => self.write()?,
            (Verb::Write, "Parameter") => {
                Action::Write { pin: self.name("Reference")?, value: self.value("Value")? }
            }
            (Verb::Read, "Connection") => Action::Read { pin: self.name("Source")? },
            (Verb::Read, "Parameter") => Action::Read { pin: self.name("Reference")? },
            (Verb::Read, "Watches") => Action::ReadWatches,
            (Verb::Query, "FB") => Action::QueryBlocks,
            (Verb::Query, "Connection") => Action::QueryConnections,
            (Verb::Query, _) if let Some(&(_, kind)) = kind() => {
                Action::QueryType { kind, name: Some(self.name("Name")?).filter(|n| n != "*") }
            }
            (Verb::Create | Verb::Delete, _) if kind().is_some() => {
                let span = self.scanner.span(self.tag.range.clone());
                let message = "types cannot be created or deleted by a request";
                let help = "deploy with the profile HOLOBLOC, and give the type files with --types";
                return Err(bad_envelope(Diagnostic::error("E0185", &span, message).help(help)));
            }
            (_, element) => {
                let fault = format!("this action does not take <{element}>");
                return Err(wrong_object(self.scanner, verb, self.tag.range.clone(), &fault));
            }
        })
    }

    fn write(&self) -> Result<Action, Refusal> {
        let pin = self.name("Destination")?;
        let holds = |attribute, word: &str| {
            let found = self.scanner.attribute(self.tag, attribute);
            found.is_some_and(|(text, _)| text.eq_ignore_ascii_case(word))
        };
        Ok(match self.scanner.attribute(self.tag, "force") {
            Some(_) if holds("force", "true") => {
                Action::Force { pin, value: self.value("Source")? }
            }
            Some(_) if holds("force", "false") => Action::ClearForce { pin },
            Some(_) => return Err(self.lacks("force", "true or false")),
            None if holds("Source", "$e") => Action::Trigger { pin },
            None if holds("Source", "$er") => Action::ResetCount { pin },
            None => Action::Write { pin, value: self.value("Source")? },
        })
    }

    /// Drops a type hash. It digests the IDE's own form of a type, so no runtime can recompute it.
    fn name(&self, attribute: &str) -> Result<String, Refusal> {
        let (text, _) = self.scanner.attribute(self.tag, attribute).unwrap_or_default();
        match text.split('#').next().map(str::trim) {
            Some("") | None => Err(self.lacks(attribute, "a name")),
            Some(name) => Ok(name.to_owned()),
        }
    }

    fn value(&self, attribute: &str) -> Result<ValueText, Refusal> {
        let found = self.scanner.attribute(self.tag, attribute);
        let (text, range) = found.ok_or_else(|| self.lacks(attribute, "a value"))?;
        Ok(parse_value(&text, self.scanner.span(range)))
    }

    fn lacks(&self, attribute: &str, content: &str) -> Refusal {
        let span = self.scanner.span(self.tag.range.clone());
        let message = format!("<{}> needs {content} in its attribute {attribute}", self.tag.name);
        let help = format!("write {attribute}=\"...\" inside the tag");
        invalid_object(Diagnostic::error("E0184", &span, message).help(help))
    }
}
