//! RON values with their places in the file.
//!
//! Derived deserializers stop at the first error and know no positions afterwards. So each value
//! stays a piece of the file's text until it is asked for, and is then read one level deep.

use std::borrow::Cow;
use std::sync::Arc;

use bumpless_model::st::{ExpressionKind, Literal, Name, ValueText};
use bumpless_model::{Diagnostic, Elementary, Nanos, SourceFile, Span};
use rustc_hash::FxHashSet;
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::items::items;
use super::{FORMAT_VERSION, Loader, MAX_PROJECT_SIZE};
use crate::source::offset_of;
use crate::{MAX_ERRORS, codes, parse_value};

/// The parser counts two for each level of brackets. Projects have up to fifteen levels.
const RECURSION_LIMIT: usize = 64;

#[derive(Clone, Copy)]
pub struct Node<'a> {
    file: &'a Arc<SourceFile>,
    /// A slice of the file's text.
    text: &'a str,
}

/// The fields of a struct, with only known keys and each of them once.
pub struct Fields<'a>(Vec<(Node<'a>, Node<'a>)>);

impl<'a> Fields<'a> {
    pub fn get(&self, key: &str) -> Option<Node<'a>> {
        self.0.iter().find(|(own, _)| own.text == key).and_then(|(_, value)| value.present())
    }

    pub fn key_span(&self, key: &str) -> Option<Span> {
        self.0.iter().find(|(own, _)| own.text == key).map(|(own, _)| own.span())
    }
}

impl<'a> Node<'a> {
    /// Checks the syntax of the whole file.
    pub fn root(file: &'a Arc<SourceFile>) -> Result<Self, Diagnostic> {
        let text = file.text();
        if text.len() > MAX_PROJECT_SIZE {
            let message = format!("the project file is larger than {} MiB", MAX_PROJECT_SIZE >> 20);
            let error = Diagnostic::error(codes::LIMIT, &file.span(0..0), message);
            return Err(error.help("move repeated parts of its networks into types"));
        }
        let options = ron::Options::default().with_recursion_limit(RECURSION_LIMIT);
        let Err(error) = options.from_str::<IgnoredAny>(text) else {
            return Ok(Self { file, text });
        };
        let at = offset_of(text, error.span.end.line, error.span.end.col);
        let (message, help) = match error.code {
            _ if text.trim().is_empty() => (
                "the file is empty".into(),
                "restore it; the smallest project is Project(format: 1)",
            ),
            ron::Error::ExceededRecursionLimit => {
                ("this is nested too deeply".into(), "remove the surplus brackets")
            }
            ron::Error::UnexpectedChar('\u{a0}') => {
                ("this is a no-break space".into(), "replace it with a plain one")
            }
            cause if text[at..].starts_with('#') => (
                format!("this is not valid RON: {cause}"),
                "put quotes around a literal: \"T#10ms\"",
            ),
            cause => (
                format!("this is not valid RON: {cause}"),
                "look for a missing comma, quote or bracket here or just before; comments start with //",
            ),
        };
        Err(Diagnostic::error(codes::MALFORMED_RON, &file.span(at..at + 1), message).help(help))
    }

    pub fn span(self) -> Span {
        let start = self.text.as_ptr().addr() - self.file.text().as_ptr().addr();
        self.file.span(start..start + self.text.len())
    }

    /// The text as it is written.
    pub fn text(self) -> &'a str {
        self.text
    }

    pub fn read<T: Deserialize<'a>>(self) -> Option<T> {
        ron::from_str(self.text).ok()
    }

    /// The keys and values within this value's brackets, if they are of this kind.
    fn items(self, bracket: char) -> Option<Vec<(Option<Self>, Self)>> {
        let (_, found) = items(self.text).filter(|(own, _)| *own == bracket)?;
        let part = |text| Self { text, ..self };
        Some(found.into_iter().map(|(key, value)| (key.map(part), part(value))).collect())
    }

    /// Of a list or a tuple.
    pub fn elements(self, bracket: char) -> Option<Vec<Self>> {
        self.items(bracket)?
            .into_iter()
            .map(|(key, value)| key.is_none().then_some(value))
            .collect()
    }

    /// Of a map or a struct, in the order of the file and with its duplicates.
    fn pairs(self, bracket: char) -> Option<Vec<(Self, Self)>> {
        self.items(bracket)?.into_iter().map(|(key, value)| Some((key?, value))).collect()
    }

    fn struct_pairs(self) -> Option<Vec<(Self, Self)>> {
        self.pairs('(')
    }

    /// Looks through `Some(..)` and `None`.
    fn present(self) -> Option<Self> {
        let is_some =
            self.text.strip_prefix("Some").is_some_and(|rest| rest.trim_start().starts_with('('));
        match is_some.then(|| self.elements('(')).flatten().as_deref() {
            Some(&[inner]) => Some(inner),
            _ => (self.text != "None").then_some(self),
        }
    }

    fn string(self) -> Option<Cow<'a, str>> {
        let plain = self
            .text
            .strip_prefix('"')
            .and_then(|rest| rest.strip_suffix('"'))
            .filter(|own| !own.contains('\\'));
        plain.map(Cow::Borrowed).or_else(|| self.read().map(Cow::Owned))
    }
}

/// Checks the format before all else, because the keys of another version would only be noise.
pub fn versioned_pairs(root: Node<'_>) -> Result<Vec<(Node<'_>, Node<'_>)>, Diagnostic> {
    let Some(pairs) = root.struct_pairs() else {
        let error = Diagnostic::error(codes::MALFORMED_RON, &root.span(), "this is not a project");
        return Err(error.help("write Project(format: 1, ..)"));
    };
    let fields = Fields(pairs);
    let (span, message, help) = match fields.get("format") {
        Some(format) if format.read() == Some(FORMAT_VERSION) => return Ok(fields.0),
        Some(format) => (
            format.span(),
            format!("this version of Bumpless does not know format {:.20}", format.text),
            format!("it reads `format: {FORMAT_VERSION}`; a later format needs a later version"),
        ),
        None => (
            root.span(),
            "the project does not state its format".into(),
            format!("add `format: {FORMAT_VERSION},`"),
        ),
    };
    Err(Diagnostic::error(codes::FORMAT_VERSION, &span, message).help(help))
}

fn list_keys(known: &[&str]) -> String {
    format!("the keys here are {}", known.join(", "))
}

impl Loader<'_> {
    /// Reports a value that is not what its key needs.
    pub fn refuse<T>(&mut self, node: Node<'_>, expected: &str, help: &str) -> Option<T> {
        let found = node.text.lines().next().unwrap_or_default();
        self.report(
            codes::BAD_SETTING,
            &node.span(),
            format!("expected {expected}, found {found:.40}"),
            help,
        );
        None
    }

    pub fn fields<'n>(&mut self, node: Node<'n>, known: &[&str]) -> Fields<'n> {
        let pairs = node
            .struct_pairs()
            .or_else(|| self.refuse(node, "(key: value, ..)", &list_keys(known)));
        self.known_fields(pairs.unwrap_or_default(), known)
    }

    pub fn known_fields<'n>(
        &mut self,
        pairs: Vec<(Node<'n>, Node<'n>)>,
        known: &[&str],
    ) -> Fields<'n> {
        let mut fields = Fields(Vec::new());
        for (key, value) in pairs.into_iter().take(known.len() + MAX_ERRORS + 1) {
            if !known.contains(&key.text) {
                let likeness = |own: &str| {
                    strsim::jaro_winkler(own, &format!("{:.40}", key.text).to_lowercase())
                };
                let nearest = known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
                let guess = nearest
                    .filter(|own| likeness(own) > 0.85)
                    .map(|own| format!("did you mean `{own}`?"));
                self.report(
                    codes::UNKNOWN_KEY,
                    &key.span(),
                    format!("unknown key `{}`", key.text),
                    &guess.unwrap_or_else(|| list_keys(known)),
                );
            } else if fields.key_span(key.text).is_some() {
                self.twice(key.text, &key.span());
            } else {
                fields.0.push((key, value));
            }
        }
        fields
    }

    fn twice(&mut self, key: &str, span: &Span) {
        self.report(
            codes::DUPLICATE_KEY,
            span,
            format!("`{key}` is given twice"),
            "remove or rename one of them",
        );
    }

    pub fn required<'n>(
        &mut self,
        owner: Node<'n>,
        fields: &Fields<'n>,
        key: &str,
        example: &str,
    ) -> Option<Node<'n>> {
        let found = fields.get(key);
        // A value that is no struct has been reported.
        if found.is_none() && owner.struct_pairs().is_some() {
            self.report(
                codes::MISSING_KEY,
                &owner.span(),
                format!("`{key}` is missing"),
                &format!("add it, as in `{key}: {example}`"),
            );
        }
        found
    }

    /// The entries of a map whose keys are strings. An absent map has none.
    pub fn entries<'n>(&mut self, node: Option<Node<'n>>) -> Vec<(Name, Node<'n>)> {
        let Some(node) = node else { return Vec::new() };
        let pairs = node.pairs('{');
        let pairs = pairs
            .or_else(|| self.refuse(node, "{\"name\": value, ..}", "put named things in braces"));
        let pairs = pairs.unwrap_or_default();
        let (mut entries, mut seen) = (Vec::with_capacity(pairs.len()), FxHashSet::default());
        seen.reserve(pairs.len());
        for (key, value) in pairs {
            match self.name(key) {
                Some(name) if seen.insert(name.text.clone()) => entries.push((name, value)),
                Some(name) => self.twice(&name.text, &name.span),
                None => {}
            }
        }
        entries
    }

    /// A list of strings.
    pub fn names(&mut self, node: Node<'_>) -> Vec<Name> {
        let items =
            node.elements('[').or_else(|| self.refuse(node, "a list", "write [\"one\", \"two\"]"));
        items.into_iter().flatten().filter_map(|item| self.name(item)).collect()
    }

    /// A string that is not blank.
    pub fn name(&mut self, node: Node<'_>) -> Option<Name> {
        match node.string().as_deref().map(str::trim) {
            Some("") => self.refuse(node, "some text", "fill it in, or leave it out"),
            Some(text) => Some(Name::new(text, node.span())),
            None => self.refuse(node, "a string", "put it in double quotes"),
        }
    }

    /// A string. A number, `true` and `false` need no quotes.
    pub fn scalar(&mut self, node: Node<'_>) -> Option<String> {
        let is_bare = matches!(node.text, "true" | "false")
            || node.text.starts_with(|c: char| c == '-' || c.is_ascii_digit());
        let text =
            if is_bare { Some(node.text.to_owned()) } else { node.string().map(Cow::into_owned) };
        text.or_else(|| {
            self.refuse(node, "a string", "put it in double quotes, as in \"TRUE\" or \"'text'\"")
        })
    }

    pub fn value(&mut self, node: Node<'_>) -> Option<ValueText> {
        Some(parse_value(&self.scalar(node)?, node.span()))
    }

    /// The list of strings under a key, which may be absent.
    pub fn list(&mut self, fields: &Fields<'_>, key: &str) -> Vec<Name> {
        fields.get(key).map(|node| self.names(node)).unwrap_or_default()
    }

    pub fn duration(&mut self, node: Node<'_>) -> Option<Nanos> {
        self.time_from(1, node, "a duration above zero")
    }

    /// A duration that may be zero.
    pub fn time(&mut self, node: Node<'_>) -> Option<Nanos> {
        self.time_from(0, node, "a duration")
    }

    fn time_from(&mut self, least: Nanos, node: Node<'_>, expected: &str) -> Option<Nanos> {
        let value = node
            .read::<String>()
            .and_then(|text| parse_value(&text, Span::default()).expression.ok());
        match value.map(|own| own.kind) {
            Some(ExpressionKind::Literal(Literal::Temporal(
                Elementary::Time | Elementary::Ltime,
                nanos,
            ))) if nanos >= least => Some(nanos),
            _ => self.refuse(node, expected, "write it like \"T#10ms\""),
        }
    }

    pub fn count(&mut self, node: Node<'_>, most: u32) -> Option<u32> {
        let count = node.read().filter(|count| (1..=most).contains(count));
        count.or_else(|| {
            self.refuse(node, &format!("a number from 1 to {most}"), "write it without quotes")
        })
    }

    pub fn flag(&mut self, node: Node<'_>) -> Option<bool> {
        node.read().or_else(|| {
            self.refuse(node, "true or false", "write it in lower case, without quotes")
        })
    }
}
