//! A line of a test file, or a part of one, as it is taken apart word by word.

use std::ops::Range;
use std::sync::Arc;

use bumpless_model::st::Name;
use bumpless_model::{Diagnostic, SourceFile, Span};

use super::codes;

/// Never starts or ends with a blank.
#[derive(Clone, Copy)]
pub struct Line<'a> {
    file: &'a Arc<SourceFile>,
    start: usize,
    pub text: &'a str,
}

fn is_blank(character: char) -> bool {
    character.is_whitespace() || matches!(character, '\u{feff}' | '\u{200b}')
}

impl<'a> Line<'a> {
    pub fn all(file: &'a Arc<SourceFile>) -> impl Iterator<Item = Self> {
        let whole = Self { file, start: 0, text: file.text() };
        file.text().split_inclusive('\n').scan(0, move |end, line| {
            *end += line.len();
            Some(whole.part(*end - line.len()..*end))
        })
    }

    fn part(self, range: Range<usize>) -> Self {
        let text = self.text[range.clone()].trim_start_matches(is_blank);
        let start = self.start + range.end - text.len();
        Self { file: self.file, start, text: text.trim_end_matches(is_blank) }
    }

    fn around(self, gap: Range<usize>) -> (Self, Self) {
        (self.part(0..gap.start), self.part(gap.end..self.text.len()))
    }

    pub fn span(self) -> Span {
        self.file.span(self.start..self.start + self.text.len())
    }

    pub fn is_empty(self) -> bool {
        self.text.is_empty()
    }

    pub fn is(self, keyword: &str) -> bool {
        self.text.eq_ignore_ascii_case(keyword)
    }

    pub fn error(self, message: impl Into<String>, help: impl Into<String>) -> Diagnostic {
        Diagnostic::error(codes::SYNTAX, &self.span(), message).help(help)
    }

    /// The text without the quotes around it.
    pub fn unquoted(self) -> Name {
        let inside = |quote| self.text.strip_prefix(quote)?.strip_suffix(quote);
        Name::new(inside('\'').or(inside('"')).unwrap_or(self.text), self.span())
    }

    /// The first word, and the rest.
    pub fn word(self) -> (Self, Self) {
        let end = self.text.find(is_blank).unwrap_or(self.text.len());
        self.around(end..end)
    }

    /// The rest, if the first word is this one.
    pub fn after(self, keyword: &str) -> Option<Self> {
        let (word, rest) = self.word();
        word.is(keyword).then_some(rest)
    }

    /// The offsets at which something starts that is not inside a string.
    fn outside_strings(self) -> impl Iterator<Item = usize> {
        let mut next = 0;
        std::iter::from_fn(move || {
            let (at, first) = (next, self.text[next..].chars().next()?);
            next += first.len_utf8();
            if matches!(first, '\'' | '"') {
                let mut is_escaped = false;
                let end = self.text[next..].find(|own| {
                    let is_end = own == first && !is_escaped;
                    is_escaped = own == '$' && !is_escaped;
                    is_end
                });
                next += end.map_or(0, |end| end + 1);
            }
            Some(at)
        })
    }

    /// Splits at the first such symbol.
    pub fn split(self, symbol: &str) -> Option<(Self, Self)> {
        let at = self.outside_strings().find(|at| self.text[*at..].starts_with(symbol))?;
        Some(self.around(at..at + symbol.len()))
    }

    /// Splits at the last such word.
    pub fn split_word(self, keyword: &str) -> Option<(Self, Self)> {
        let starts_it = |at: &usize| {
            self.text[..*at].chars().next_back().is_none_or(is_blank)
                && !self.text[*at..].starts_with(is_blank)
                && self.part(*at..self.text.len()).after(keyword).is_some()
        };
        let at = self.outside_strings().filter(starts_it).last()?;
        Some(self.around(at..at + keyword.len()))
    }

    pub fn without_comment(self) -> Self {
        // A test's name is prose, in which an apostrophe opens no string.
        let in_prose = || self.text.find("//").map(|at| self.around(at..at));
        let halves = if self.after("test").is_some() { in_prose() } else { self.split("//") };
        halves.map_or(self, |(code, _)| code)
    }

    /// Whoever writes Structured Text all day ends a line with a semicolon.
    pub fn without_semicolon(self) -> Self {
        self.part(0..self.text.trim_end_matches(';').len())
    }
}
