//! Resolves references and CDATA again, because the XML parser forgets where each character was.
//! The text is known to be well-formed.

use std::ops::Range;
use std::sync::Arc;

use bumpless_model::SourceFile;

use crate::excerpt::Excerpt;

/// The character data in a range that is an attribute's value or an element's content.
///
/// XML would turn a line break in an attribute into a space. It stays, or a `//` comment in an
/// algorithm would swallow the lines after it.
pub fn characters(file: &Arc<SourceFile>, range: Range<usize>) -> Excerpt<'static> {
    let mut excerpt = Excerpt::empty(file.span(range.clone()));
    let mut rest = &file.text()[range.clone()];
    while !rest.is_empty() {
        let at = range.end - rest.len();
        let up_to =
            |from: &'_ str, end: &str| from.find(end).map_or(from.len(), |at| at + end.len());
        let length = if let Some(data) = rest.strip_prefix("<![CDATA[") {
            let (start, length) = (rest.len() - data.len(), up_to(data, "]]>"));
            excerpt.push(&data[..length.saturating_sub(3)], at + start);
            start + length
        } else if let Some(comment) = rest.strip_prefix("<!--") {
            4 + up_to(comment, "-->")
        } else if rest.starts_with('<') {
            up_to(rest, ">")
        } else if rest.starts_with('&') {
            let length = up_to(rest, ";");
            let character = referenced(rest[1..length].trim_end_matches(';'));
            excerpt.push(
                character.unwrap_or(char::REPLACEMENT_CHARACTER).encode_utf8(&mut [0; 4]),
                at,
            );
            excerpt.push("", at + length);
            length
        } else {
            let length = rest.find(['<', '&']).unwrap_or(rest.len());
            excerpt.push(&rest[..length], at);
            length
        };
        rest = &rest[length..];
    }
    excerpt
}

fn referenced(name: &str) -> Option<char> {
    match name.strip_prefix('#') {
        Some(number) => char::from_u32(match number.strip_prefix('x') {
            Some(digits) => u32::from_str_radix(digits, 16).ok()?,
            None => number.parse().ok()?,
        }),
        None => [("lt", '<'), ("gt", '>'), ("amp", '&'), ("quot", '"'), ("apos", '\'')]
            .into_iter()
            .find_map(|(known, character)| (known == name).then_some(character)),
    }
}
