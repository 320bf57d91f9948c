//! Elements and attributes with their places. Their names match in any letter case.

use std::ops::Range;
use std::sync::Arc;

use bumpless_model::st::{Attribute, Name, ValueText};
use bumpless_model::{Diagnostic, Scope, SourceFile, Span};
use roxmltree::{Document, Error, ParsingOptions};

use super::characters::characters;
use crate::excerpt::Excerpt;
use crate::source::offset_of;
use crate::text::{Parsed, Parser, value_of};
use crate::{MAX_ERRORS, codes, too_many_errors};

pub type Element<'a> = roxmltree::Node<'a, 'a>;

const MAX_NAME: usize = 255;
const MAX_NODES: u32 = 4_000_000;
/// The XML parser compares each attribute of an element with all the others, and likewise
/// each namespace.
const MAX_ATTRIBUTES: usize = 1000;

/// Elements that say nothing about behaviour, or that are read wherever they matter.
#[rustfmt::skip]
const INCIDENTAL: [&str; 11] = [
    "Attribute", "Identification", "VersionInfo", "CompilerInfo", "Service", "Documentation",
    "Comment", "Group", "Frame", "Input", "Output",
];

pub struct Reader<'a> {
    file: &'a Arc<SourceFile>,
    /// Where the document starts in the file, after any blank lines.
    base: usize,
    pub scope: Arc<Scope>,
    /// Sub-applications around the element that is being read.
    pub depth: usize,
    diagnostics: Vec<Diagnostic>,
}

impl<'a> Reader<'a> {
    /// Gives `None` if the text is not XML. Nothing that a DOCTYPE names is fetched.
    pub fn read<T>(
        file: &'a Arc<SourceFile>,
        read: impl FnOnce(&mut Self, Element<'_>) -> T,
    ) -> (Option<T>, Vec<Diagnostic>) {
        let base = file.text().len() - file.text().trim_start().len();
        match document(file, base) {
            Ok(document) => {
                let root = document.root_element();
                let mut reader = Self {
                    file,
                    base,
                    scope: scope(root).into(),
                    depth: 0,
                    diagnostics: Vec::new(),
                };
                (Some(read(&mut reader, root)), reader.diagnostics)
            }
            Err(error) => (None, vec![error]),
        }
    }

    fn in_file(&self, range: Range<usize>) -> Range<usize> {
        self.base + range.start..self.base + range.end
    }

    pub fn span(&self, element: Element<'_>) -> Span {
        self.file.span(self.in_file(element.range()))
    }

    pub fn report(&mut self, diagnostic: Diagnostic) {
        match self.diagnostics.len() {
            ..MAX_ERRORS => self.diagnostics.push(diagnostic),
            MAX_ERRORS if diagnostic.is_error() => {
                self.diagnostics.push(too_many_errors(&self.file.span(0..0)))
            }
            _ => {}
        }
    }

    /// Finding a column takes time, so nothing is built that would not be listed.
    fn is_full(&self) -> bool {
        self.diagnostics.len() > MAX_ERRORS
    }

    pub fn error(&mut self, code: &str, span: &Span, message: String, help: &str) {
        if !self.is_full() {
            self.report(Diagnostic::error(code, span, message).help(help));
        }
    }

    /// Warnings leave room for errors.
    pub fn warn(&mut self, code: &str, element: Element<'_>, message: String, help: &str) {
        if self.diagnostics.len() < MAX_ERRORS / 2 {
            self.report(Diagnostic::warning(code, &self.span(element), message).help(help));
        }
    }

    /// Warns of children that will be skipped, since a misspelt one would vanish unnoticed.
    pub fn check_children(&mut self, parent: Element<'_>, known: &[&str]) {
        let is_unknown =
            |own: &Element<'_>| !known.iter().chain(&INCIDENTAL).any(|name| is(*own, name));
        for element in parent.children().filter(Element::is_element).filter(is_unknown) {
            let message = format!("the unknown element <{}> is skipped", element.tag_name().name());
            let help = format!("<{}> may hold {}", parent.tag_name().name(), known.join(", "));
            self.warn(codes::UNKNOWN_ELEMENT, element, message, &help);
        }
    }

    /// The children of one name, in the lists of another.
    pub fn listed<'e>(
        &mut self,
        parent: Element<'e>,
        list: &str,
        item: &[&str],
    ) -> Vec<Element<'e>> {
        let lists: Vec<_> = children(parent, list).collect();
        lists.iter().for_each(|list| self.check_children(*list, item));
        let items = lists.iter().flat_map(Element::children);
        items.filter(|element| item.iter().any(|name| is(*element, name))).collect()
    }

    /// The range of an attribute's value, unless that is blank.
    fn value_range(&self, element: Element<'_>, attribute: &str) -> Option<Range<usize>> {
        let found = element.attributes().find(|own| own.name().eq_ignore_ascii_case(attribute))?;
        (!found.value().trim().is_empty()).then(|| self.in_file(found.range_value()))
    }

    pub fn optional_name(&self, element: Element<'_>, attribute: &str) -> Option<Name> {
        Some(Name::new(
            text(element, attribute)?,
            self.file.span(self.value_range(element, attribute)?),
        ))
    }

    /// Later stages put a name in front of all the names inside, so a long one is refused.
    pub fn short_name(&mut self, element: Element<'_>) -> Name {
        let name = self.name(element, "Name");
        if name.text.len() > MAX_NAME {
            self.error(
                codes::LIMIT,
                &name.span,
                format!("this name is longer than {MAX_NAME} bytes"),
                "shorten it",
            );
        }
        name
    }

    /// A missing one is reported, and is empty.
    pub fn name(&mut self, element: Element<'_>, attribute: &str) -> Name {
        self.optional_name(element, attribute).unwrap_or_else(|| {
            let (span, tag) = (self.span(element), element.tag_name().name());
            let help = format!("add {attribute}=\"..\"");
            self.error(
                codes::INCOMPLETE_ELEMENT,
                &span,
                format!("<{tag}> has no {attribute}"),
                &help,
            );
            Name::new("", span)
        })
    }

    pub fn excerpt(&self, element: Element<'_>, attribute: &str) -> Option<Excerpt<'static>> {
        Some(characters(self.file, self.value_range(element, attribute)?))
    }

    pub fn value(&self, element: Element<'_>, attribute: &str) -> Option<ValueText> {
        let range = self.value_range(element, attribute)?;
        Some(value_of(&characters(self.file, range.clone()), self.file.span(range)))
    }

    /// The code in a `Text` attribute, or else in the element's content.
    pub fn code(&self, element: Element<'_>) -> Excerpt<'static> {
        self.excerpt(element, "Text").unwrap_or_else(|| {
            let whole = self.in_file(element.range());
            let written = &self.file.text()[whole.clone()];
            let after_attributes = element.attributes().next_back().map(|last| last.range().end);
            let skipped = after_attributes.map_or(0, |end| end - element.range().start);
            let start = written[skipped..].find('>').map_or(written.len(), |at| skipped + at + 1);
            let end = written.rfind("</").unwrap_or(0).max(start);
            characters(self.file, whole.start + start..whole.start + end)
        })
    }

    /// Runs a rule of the textual syntax over the whole excerpt.
    pub fn parse<T>(
        &mut self,
        excerpt: &Excerpt<'_>,
        rule: impl FnOnce(&mut Parser<'_>) -> Parsed<T>,
    ) -> Option<T> {
        if self.is_full() {
            return None;
        }
        let mut parser = Parser::new(excerpt, true);
        let result = parser.whole(rule).ok();
        parser.diagnostics.into_iter().for_each(|error| self.report(error));
        result
    }
}

fn document(file: &Arc<SourceFile>, base: usize) -> Result<Document<'_>, Diagnostic> {
    let text = &file.text()[base..];
    let refuse = |code, at: usize, message: String, help: &str| {
        Diagnostic::error(code, &file.span(base + at..base + at + 1), message).help(help)
    };
    if let Some(at) = text.find("<!ENTITY") {
        let message = "entity declarations are not supported".into();
        return Err(refuse(
            codes::MALFORMED_XML,
            at,
            message,
            "write the entity's text where it is used",
        ));
    }
    if let Some((at, _)) = text.match_indices("xmlns").nth(MAX_ATTRIBUTES) {
        let message = format!("the file declares more than {MAX_ATTRIBUTES} XML namespaces");
        return Err(refuse(codes::LIMIT, at, message, "remove them: IEC 61499-2 uses none"));
    }
    if let Some(at) = crowded_tag(text) {
        let message = format!("this element has more than {MAX_ATTRIBUTES} attributes");
        return Err(refuse(
            codes::LIMIT,
            at,
            message,
            "remove those that IEC 61499-2 does not define",
        ));
    }
    let options =
        ParsingOptions { allow_dtd: true, nodes_limit: MAX_NODES, ..ParsingOptions::default() };
    Document::parse_with_options(text, options).map_err(|error| {
        let at = offset_of(text, error.pos().row as usize, error.pos().col as usize);
        let cause = error.to_string().replace(&format!(" at {}", error.pos()), "");
        let (code, at, help) = match error {
            Error::NodesLimitReached => (codes::LIMIT, 0, "split the file"),
            Error::UnclosedRootNode | Error::UnexpectedEndOfStream => {
                (codes::MALFORMED_XML, text.trim_end().len(), "the file is cut short: restore it")
            }
            Error::NoRootNode => (codes::MALFORMED_XML, 0, "the file is empty: restore it"),
            Error::MalformedEntityReference(_) | Error::UnknownEntityReference(..) => {
                (codes::MALFORMED_XML, at, "write & as &amp;")
            }
            _ => (codes::MALFORMED_XML, at, "correct the markup; in text, < is written &lt;"),
        };
        refuse(code, at, format!("this is not well-formed XML: {cause}"), help)
    })
}

/// The start of the first tag with too many attributes. No attribute can hold a `<`.
fn crowded_tag(text: &str) -> Option<usize> {
    let is_crowded = |tag: &&str| {
        let (mut rest, mut count) = (*tag, 0);
        while let Some(at) = rest.find(['"', '\'', '>'])
            && !rest[at..].starts_with('>')
            && let Some((_, after)) = rest[at + 1..].split_once(&rest[at..=at])
        {
            (rest, count) = (after, count + 1);
        }
        count > MAX_ATTRIBUTES
    };
    let mut long =
        text.split('<').filter(|tag| tag.len() > MAX_ATTRIBUTES && !tag.starts_with('!'));
    long.find(is_crowded).map(|tag| tag.as_ptr().addr() - text.as_ptr().addr())
}

fn scope(root: Element<'_>) -> Scope {
    let information = || children(root, "CompilerInfo");
    let package =
        information().find_map(|own| text(own, "packageName")).or(text(root, "Namespace"));
    let imports = information().flat_map(|own| children(own, "Import"));
    Scope {
        package: package.unwrap_or_default().replace('.', "::"),
        imports: imports
            .filter_map(|import| Some(text(import, "declaration")?.to_owned()))
            .collect(),
    }
}

pub fn is(element: Element<'_>, name: &str) -> bool {
    element.tag_name().name().eq_ignore_ascii_case(name)
}

pub fn children<'e>(parent: Element<'e>, name: &str) -> impl Iterator<Item = Element<'e>> {
    parent.children().filter(move |element| is(*element, name))
}

pub fn child<'e>(parent: Element<'e>, name: &str) -> Option<Element<'e>> {
    children(parent, name).next()
}

/// An attribute's value, trimmed, unless that leaves nothing.
pub fn text<'e>(element: Element<'e>, attribute: &str) -> Option<&'e str> {
    let found = element.attributes().find(|own| own.name().eq_ignore_ascii_case(attribute))?;
    Some(found.value().trim()).filter(|value| !value.is_empty())
}

/// The `Attribute` children. 4diac 3.x quotes the values that are strings.
pub fn attributes(element: Element<'_>) -> Vec<Attribute> {
    let attribute = |own| {
        let value = text(own, "Value").unwrap_or_default();
        let unquoted = value.strip_prefix('\'').and_then(|rest| rest.strip_suffix('\''));
        Some(Attribute { name: text(own, "Name")?.into(), value: unquoted.unwrap_or(value).into() })
    };
    children(element, "Attribute").filter_map(attribute).collect()
}
