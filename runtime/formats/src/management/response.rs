//! From a reply to the text of a response.
//!
//! Responses are well-formed XML in pure ASCII, because 4diac IDE decodes them byte by byte while
//! other clients expect UTF-8.

use std::fmt::{self, Display, Write};

use bumpless_model::command::{Reading, Reason, Reply, Watched};
use bumpless_model::{DataType, ValueRef};

use super::request::{Request, TYPE_ELEMENTS};

/// The most bytes that a string of the protocol can hold.
pub const MAX_MESSAGE: usize = u16::MAX as usize;
/// A watch shows this many elements of an array.
const WATCHED_ELEMENTS: usize = 100;
/// The characters that a watched value may take. Each is tried until the response fits.
const WATCH_WIDTHS: [usize; 3] = [MAX_MESSAGE, 256, 32];

/// Appends the response to a request, of at most [`MAX_MESSAGE`] bytes. A reply that does not fit
/// becomes the reason `OVERFLOW`, so that no client takes a part of a list for the whole.
pub fn write_response(out: &mut String, request: &Request, outcome: Result<&Reply, Reason>) {
    const END: &str = "</Response>";
    let start = out.len();
    out.push_str("<Response ID=\"");
    // The ID's length was checked when it was read.
    let _ = Bounded { out, end: usize::MAX }.escaped(&request.id);
    let head = out.len();
    let reason = match outcome {
        Ok(Reply::Type { .. }) if request.gives_hash => None,
        Ok(reply) => {
            out.push_str("\">");
            let body = out.len();
            match write_reply(out, reply, MAX_MESSAGE - (body - start) - END.len()) {
                Ok(()) if out.len() > body => return out.push_str(END),
                written => written.err(),
            }
        }
        Err(reason) => Some(reason),
    };
    out.truncate(head);
    match reason {
        Some(reason) => out.push_str(&format!("\" Reason=\"{reason}\" />")),
        None => out.push_str("\" />"),
    }
}

/// Appends what a response holds inside, or nothing if that takes more than `room` bytes.
pub fn write_reply(out: &mut String, reply: &Reply, room: usize) -> Result<(), Reason> {
    let start = out.len();
    let attempts = if matches!(reply, Reply::Watches(_)) { WATCH_WIDTHS.len() } else { 1 };
    for &width in &WATCH_WIDTHS[..attempts] {
        if (Bounded { out, end: start + room }).reply(reply, width).is_ok() {
            return Ok(());
        }
        out.truncate(start);
    }
    Err(Reason::Overflow)
}

/// Fails as soon as the text would pass `end`, which bounds the time spent on a huge value too.
struct Bounded<'a> {
    out: &'a mut String,
    end: usize,
}

impl Write for Bounded<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let fitting = text.floor_char_boundary(self.end.saturating_sub(self.out.len()));
        self.out.push_str(&text[..fitting]);
        if fitting == text.len() { Ok(()) } else { Err(fmt::Error) }
    }
}

/// At most `width` bytes of a text, and whether that is all of it.
fn first_part(text: impl Display, width: usize) -> (String, bool) {
    let mut part = String::new();
    let whole = write!(Bounded { out: &mut part, end: width }, "{text}").is_ok();
    (part, whole)
}

impl Bounded<'_> {
    fn escaped(&mut self, text: &str) -> fmt::Result {
        text.char_indices().try_for_each(|(at, character)| match character {
            '<' => self.write_str("&lt;"),
            '>' => self.write_str("&gt;"),
            '&' => self.write_str("&amp;"),
            '"' => self.write_str("&quot;"),
            '\'' => self.write_str("&apos;"),
            // The IDE takes any response that contains this word for a failure.
            'R' if text[at..].starts_with("Reason") => self.write_str("&#82;"),
            ' '..='~' => self.write_char(character),
            // XML has no way to hold these.
            '\0'..='\x08' | '\x0b' | '\x0c' | '\x0e'..='\x1f' | '\u{fffe}' | '\u{ffff}' => {
                write!(self, "${:02X}", u32::from(character))
            }
            _ => write!(self, "&#{};", u32::from(character)),
        })
    }

    /// `end` is `>` or `/>`.
    fn tag(&mut self, name: &str, attributes: &[(&str, &str)], end: &str) -> fmt::Result {
        write!(self, "<{name}")?;
        for (key, value) in attributes {
            write!(self, " {key}=\"")?;
            self.escaped(value)?;
            self.write_char('"')?;
        }
        self.write_str(end)
    }

    fn pairs(&mut self, names: [&str; 4], pairs: &[(String, String)]) -> fmt::Result {
        let [list, item, first, second] = names;
        if pairs.is_empty() {
            return Ok(());
        }
        write!(self, "<{list}>")?;
        pairs.iter().try_for_each(|(a, b)| self.tag(item, &[(first, a), (second, b)], "/>"))?;
        write!(self, "</{list}>")
    }

    fn reply(&mut self, reply: &Reply, width: usize) -> fmt::Result {
        match reply {
            Reply::Done => Ok(()),
            Reply::Value { pin, value } => {
                let (text, whole) = match value.data_type {
                    DataType::String { .. } => (value.as_ref().chars().collect(), true),
                    _ => first_part(value, MAX_MESSAGE),
                };
                whole.then_some(()).ok_or(fmt::Error)?;
                self.tag("Connection", &[("Source", pin), ("Destination", &text)], " />")
            }
            Reply::Blocks(blocks) => self.pairs(["FBList", "FB", "name", "type"], blocks),
            Reply::Connections(ends) => {
                self.pairs(["EndpointList", "Connection", "Source", "Destination"], ends)
            }
            Reply::TypeNames(names) if names.is_empty() => Ok(()),
            Reply::TypeNames(names) => {
                self.write_str("<NameList>")?;
                self.escaped(&names.join(", "))?;
                self.write_str("</NameList>")
            }
            Reply::Type { kind, name } => {
                let (element, _) =
                    TYPE_ELEMENTS.iter().find(|(_, k)| k == kind).ok_or(fmt::Error)?;
                // An empty hash tells the IDE that there is nothing to compare.
                self.tag(element, &[("Name", &format!("{name}#"))], "/>")
            }
            Reply::Watches(watches) if watches.is_empty() => Ok(()),
            Reply::Watches(watches) => self.watches(watches, width),
        }
    }

    fn watches(&mut self, watches: &[Watched], width: usize) -> fmt::Result {
        self.write_str("<Watches>")?;
        for resource in watches.chunk_by(|a, b| a.resource == b.resource) {
            self.tag("Resource", &[("name", &resource[0].resource)], ">")?;
            for block in resource.chunk_by(|a, b| a.block == b.block) {
                self.tag("FB", &[("name", &block[0].block)], ">")?;
                for watch in block {
                    self.tag("Port", &[("name", &watch.port)], ">")?;
                    self.reading(&watch.reading, width)?;
                    self.write_str("</Port>")?;
                }
                self.write_str("</FB>")?;
            }
            self.write_str("</Resource>")?;
        }
        self.write_str("</Watches>")
    }

    fn reading(&mut self, reading: &Reading, width: usize) -> fmt::Result {
        match reading {
            Reading::Event { count, millis } => {
                write!(self, r#"<Data value="{count}" time="{millis}"/>"#)
            }
            Reading::Data { value, forced, generic } => {
                let literal = WatchedValue { value: value.as_ref(), typed: *generic };
                let (mut text, whole) = first_part(literal, width);
                text.push_str(if whole { "" } else { "..." });
                self.tag("Data", &[("value", &text), ("forced", &forced.to_string())], "/>")
            }
        }
    }
}

struct WatchedValue<'a> {
    value: ValueRef<'a>,
    typed: bool,
}

impl Display for WatchedValue<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.value.data_type {
            DataType::Array(array) if array.length > WATCHED_ELEMENTS => {
                f.write_char('[')?;
                let mut shown = self.value.parts().take(WATCHED_ELEMENTS);
                shown.try_for_each(|(_, element)| write!(f, "{element},"))?;
                f.write_str("...]")
            }
            _ if self.typed => write!(f, "{:#}", self.value),
            _ => write!(f, "{}", self.value),
        }
    }
}
