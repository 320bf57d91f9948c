//! The cursor over tokens, error recovery, and the bound on nesting.
//!
//! A parser that has reported an error goes on, to find more. What it builds from then on has gaps
//! and must be thrown away.

use std::ops::Range;

use bumpless_model::st::{Attribute, Literal, MAX_DEPTH, Name};
use bumpless_model::{Diagnostic, Span};

use super::lexer::{Kind, Lexer, Token};
use crate::excerpt::Excerpt;
use crate::{MAX_ERRORS, codes};

/// Words that start a statement.
pub const OPENERS: [&str; 8] =
    ["IF", "CASE", "FOR", "WHILE", "REPEAT", "EXIT", "CONTINUE", "RETURN"];
/// Words that end a list of statements inside another statement.
pub const CLOSERS: [&str; 8] =
    ["END_IF", "ELSIF", "ELSE", "END_CASE", "END_FOR", "END_WHILE", "UNTIL", "END_REPEAT"];
/// Words that start or end a declaration or one of its sections.
#[rustfmt::skip]
const BOUNDARIES: [&str; 38] = [
    "VAR", "VAR_INPUT", "VAR_OUTPUT", "VAR_IN_OUT", "VAR_TEMP", "VAR_GLOBAL", "END_VAR",
    "EVENT_INPUT", "EVENT_OUTPUT", "END_EVENT", "END_PLUGS", "END_SOCKETS", "END_SERVICE",
    "EC_STATES", "END_STATES", "EC_TRANSITIONS", "END_TRANSITIONS", "END_ALGORITHM", "END_METHOD",
    "END_FBS", "END_SUBAPPS", "EVENT_CONNECTIONS", "DATA_CONNECTIONS", "ADAPTER_CONNECTIONS",
    "END_CONNECTIONS", "FUNCTION_BLOCK", "END_FUNCTION_BLOCK", "END_FUNCTION", "END_ADAPTER",
    "SUBAPPLICATION", "END_SUBAPPLICATION", "END_TYPE", "END_STRUCT", "GLOBALCONSTANTS",
    "END_GLOBALCONSTANTS", "END_SCENARIO", "END_MATRIX", "ERROR_STATES",
];
/// Boundaries only in front of a name, because variables are also called this.
const HEADINGS: [&str; 9] =
    ["ALGORITHM", "METHOD", "FUNCTION", "ADAPTER", "TYPE", "PLUGS", "SOCKETS", "FBS", "SUBAPPS"];
/// Words inside statements and expressions.
pub const JOINERS: [&str; 9] = ["THEN", "DO", "OF", "TO", "BY", "AND", "OR", "XOR", "MOD"];

/// The error has been reported.
pub struct Failed;
pub type Parsed<T> = Result<T, Failed>;

pub struct Parser<'a> {
    excerpt: &'a Excerpt<'a>,
    lexer: Lexer<'a>,
    token: Token,
    previous: Range<usize>,
    /// Levels of the tree above the cursor.
    depth: usize,
    /// The deepest level of the expression that is being built.
    deepest: usize,
    /// A second error at one token follows from the first.
    failed_at: Option<usize>,
    /// Counts those that go unreported too.
    pub failures: usize,
    /// Bytes of text that more than one variable has got a copy of.
    pub copied: usize,
    pub diagnostics: Vec<Diagnostic>,
}

impl<'a> Parser<'a> {
    pub fn new(excerpt: &'a Excerpt<'a>, long_strings: bool) -> Self {
        Self::over(excerpt, 0..excerpt.text().len(), long_strings)
    }

    fn over(excerpt: &'a Excerpt<'a>, range: Range<usize>, long_strings: bool) -> Self {
        let previous = range.start..range.start;
        let mut lexer = Lexer::new(excerpt.text(), range, long_strings);
        let (token, diagnostics) = (lexer.next_token(), Vec::new());
        let (depth, deepest, failures) = (0, 0, 0);
        Self {
            excerpt,
            lexer,
            token,
            previous,
            depth,
            deepest,
            failed_at: None,
            copied: 0,
            failures,
            diagnostics,
        }
    }

    pub fn kind(&self) -> &Kind {
        &self.token.kind
    }

    pub fn text(&self) -> &'a str {
        &self.excerpt.text()[self.token.range.clone()]
    }

    pub fn start(&self) -> usize {
        self.token.range.start
    }

    pub fn span(&self) -> Span {
        self.excerpt.span(self.token.range.clone())
    }

    /// From `start` to the end of the last token taken.
    pub fn span_from(&self, start: usize) -> Span {
        self.excerpt.span(start..self.previous.end.max(start))
    }

    pub fn text_from(&self, start: usize) -> &'a str {
        &self.excerpt.text()[start..self.previous.end.max(start)]
    }

    /// The tokens after the current one, with their text.
    pub fn ahead(&self) -> impl Iterator<Item = (Kind, &'a str)> + use<'a> {
        let (mut lexer, text) = (self.lexer.fork(), self.excerpt.text());
        let tokens = std::iter::repeat_with(move || lexer.next_token());
        tokens
            .take_while(|token| token.kind != Kind::End)
            .map(|token| (token.kind, &text[token.range]))
    }

    /// Whether the token `distance` after the current one is this.
    pub fn sees(&self, distance: usize, expected: &str) -> bool {
        self.ahead().nth(distance - 1).is_some_and(|(_, text)| text.eq_ignore_ascii_case(expected))
    }

    pub fn advance(&mut self) {
        self.previous = std::mem::replace(&mut self.token, self.lexer.next_token()).range;
    }

    pub fn at(&self, expected: &str) -> bool {
        self.text().eq_ignore_ascii_case(expected)
    }

    pub fn at_any(&self, expected: &[&str]) -> bool {
        is_any(self.text(), expected)
    }

    pub fn at_end(&self) -> bool {
        self.token.kind == Kind::End
    }

    pub fn at_boundary(&self) -> bool {
        let is_name =
            |(kind, text)| kind == Kind::Word && !is_reserved(text) && !is_any(text, &["WITH"]);
        self.at_end()
            || self.at_any(&BOUNDARIES)
            || self.at_any(&HEADINGS) && self.ahead().next().is_some_and(is_name)
    }

    pub fn eat(&mut self, expected: &str) -> bool {
        let found = self.at(expected);
        if found {
            self.advance();
        }
        found
    }

    pub fn expect(&mut self, expected: &str) -> Parsed<()> {
        if self.eat(expected) {
            return Ok(());
        }
        let help = match (expected, self.text()) {
            (":=", "=") => "assign with :=, since = compares".to_owned(),
            _ => format!("add `{expected}`"),
        };
        Err(self.unexpected(&format!("`{expected}`"), &help))
    }

    /// A missing `;` at the end of a line is shown there, and does not hide the next line's errors.
    pub fn semicolon(&mut self) -> Parsed<()> {
        let gap = self.excerpt.text().get(self.previous.end..self.start()).unwrap_or_default();
        let starts_anew = self.at_end() || *self.kind() == Kind::Word && gap.contains('\n');
        if !starts_anew {
            return self.expect(";");
        }
        let span = self.excerpt.span(self.previous.clone());
        let error = Diagnostic::error(codes::SYNTAX, &span, "expected `;` after this");
        self.report(error.help("add `;`"));
        Ok(())
    }

    /// Takes the word that ends what the token at `opened` began.
    pub fn close(&mut self, closer: &str, opened: &Span) {
        if !self.eat(closer) {
            let line = opened.location().map(|at| format!(" in line {}", at.line));
            let help =
                format!("add {closer} to end what starts{}", line.unwrap_or(" before".into()));
            self.unexpected(&format!("`{closer}`"), &help);
        }
    }

    /// Any word that starts or ends no section. `what` reads like "the name of a state".
    pub fn name(&mut self, what: &str) -> Parsed<Name> {
        if *self.kind() != Kind::Word || self.at_any(&BOUNDARIES) {
            return Err(self.unexpected(what, "a name starts with a letter and is not a keyword"));
        }
        let name = Name::new(self.text(), self.span());
        self.advance();
        Ok(name)
    }

    /// Names joined by dots.
    pub fn path(&mut self, what: &str) -> Parsed<Name> {
        let start = self.start();
        let mut text = self.name(what)?.text;
        while self.eat(".") {
            text.push('.');
            text += &self.name(what)?.text;
        }
        Ok(Name::new(text, self.span_from(start)))
    }

    /// One or more items between commas.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(",") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Items that each end in `;`, up to `closer`. The heading has been taken.
    pub fn section(&mut self, closer: &str, mut item: impl FnMut(&mut Self) -> Parsed<()>) {
        let opened = self.excerpt.span(self.previous.clone());
        while !self.at_boundary() {
            if !self.eat(";") && item(self).and_then(|()| self.semicolon()).is_err() {
                self.skip_until(|parser| parser.at(";"));
            }
        }
        self.close(closer, &opened);
    }

    /// Also stops at a boundary.
    pub fn skip_until(&mut self, stop: impl Fn(&Self) -> bool) {
        while !self.at_boundary() && !stop(self) {
            self.advance();
        }
    }

    /// The `{name := 'value'}` pragmas in front of the current token. Other pragmas are comments.
    pub fn pragmas(&mut self) -> Vec<Attribute> {
        let mut attributes = Vec::new();
        for range in std::mem::take(&mut self.lexer.pragmas) {
            let mut inner = Self::over(self.excerpt, range, false);
            if inner.sees(1, ":=") && !self.has_given_up() {
                attributes
                    .extend(inner.whole(|inner| inner.list(Self::attribute)).unwrap_or_default());
                inner.diagnostics.into_iter().for_each(|error| self.report(error));
            }
        }
        attributes
    }

    fn attribute(&mut self) -> Parsed<Attribute> {
        let name = self.name("the name of an attribute")?.text;
        self.expect(":=")?;
        let value = match self.kind() {
            Kind::Literal(Literal::String(bytes)) => String::from_utf8_lossy(bytes).into_owned(),
            Kind::Literal(Literal::WideString(units)) => String::from_utf16_lossy(units),
            Kind::Literal(_) | Kind::Word => self.text().to_owned(),
            _ => return Err(self.unexpected("a value", "write {name := 'value'}")),
        };
        self.advance();
        Ok(Attribute { name, value })
    }

    /// Runs a rule that has to use up the text, and fails if anything was reported.
    pub fn whole<T>(&mut self, rule: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        let result = rule(self)?;
        if !self.at_end() {
            self.unexpected("nothing more", "remove the rest, or join it to what comes before");
        }
        if self.failures == 0 { Ok(result) } else { Err(Failed) }
    }

    /// Runs a rule for a node one level further down.
    pub fn nested<T>(&mut self, rule: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        self.depth += 1;
        let outer = std::mem::replace(&mut self.deepest, self.depth);
        let result = self.check_depth().and_then(|()| rule(self));
        self.deepest = self.deepest.max(outer);
        self.depth -= 1;
        result
    }

    /// Notes that all that the innermost [`Self::nested`] rule has built gets a new parent.
    pub fn sink(&mut self) -> Parsed<()> {
        self.deepest += 1;
        self.check_depth()
    }

    fn check_depth(&mut self) -> Parsed<()> {
        if self.deepest <= MAX_DEPTH {
            return Ok(());
        }
        let message = format!("this is nested, or chains operators, more than {MAX_DEPTH} deep");
        let error = Diagnostic::error(codes::LIMIT, &self.span(), message);
        self.give_up(error.help("move a part into a variable or a method"));
        Err(Failed)
    }

    pub fn unexpected(&mut self, expected: &str, help: &str) -> Failed {
        if self.failed_at.replace(self.start()) == Some(self.start()) {
            self.failures += 1;
            return Failed;
        }
        let (code, message, help) = match self.kind() {
            Kind::Invalid(flaw) => (codes::BAD_TOKEN, flaw.message.to_owned(), flaw.help),
            Kind::End => (codes::SYNTAX, format!("expected {expected}, but the text ends"), help),
            _ => (codes::SYNTAX, format!("expected {expected}, found `{:.40}`", self.text()), help),
        };
        let span =
            if self.at_end() { self.excerpt.span(self.previous.clone()) } else { self.span() };
        self.report(Diagnostic::error(code, &span, message).help(help));
        if matches!(self.kind(), Kind::Invalid(_)) && self.ahead().next().is_none() {
            // An open comment or string has swallowed whatever else is missing.
            self.failed_at = Some(self.excerpt.text().len());
        }
        Failed
    }

    pub fn report(&mut self, error: Diagnostic) {
        self.failures += 1;
        match self.diagnostics.len() {
            _ if self.has_given_up() => {}
            MAX_ERRORS => self.give_up(crate::too_many_errors(&self.span())),
            _ => self.diagnostics.push(error),
        }
    }

    fn has_given_up(&self) -> bool {
        self.diagnostics.last().is_some_and(|last| &*last.code == codes::LIMIT)
    }

    pub fn give_up(&mut self, why: Diagnostic) {
        self.failures += 1;
        if !self.has_given_up() {
            self.diagnostics.push(why);
        }
        self.lexer.skip_to_end();
        self.advance();
    }
}

fn is_any(text: &str, words: &[&str]) -> bool {
    words.iter().any(|word| word.eq_ignore_ascii_case(text))
}

/// Whether a word can never be a variable in an expression.
pub fn is_reserved(word: &str) -> bool {
    [&OPENERS[..], &CLOSERS, &JOINERS, &BOUNDARIES].iter().any(|words| is_any(word, words))
}
