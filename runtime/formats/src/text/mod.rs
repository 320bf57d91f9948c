//! Structured Text, and the textual syntax of IEC 61499-1, annex B.

mod block;
mod condition;
pub(crate) mod edit;
mod expression;
mod lexer;
mod literal;
mod parser;
pub(crate) mod rfb;
mod statement;
mod unit;
mod variable;

use std::sync::Arc;

use bumpless_model::st::ValueText;
use bumpless_model::{Declaration, Diagnostic, SourceFile, Span};

pub(crate) use self::condition::{Triggers, split_condition};
pub(crate) use self::parser::{Parsed, Parser};
use crate::excerpt::Excerpt;
use crate::types::Contents;

/// Reads a parameter, an initial value or any other expression. `span` is where the text stands.
pub fn parse_value(text: &str, span: Span) -> ValueText {
    value_of(&Excerpt::within(text, span.clone()), span)
}

pub(crate) fn value_of(excerpt: &Excerpt<'_>, span: Span) -> ValueText {
    let mut parser = Parser::new(excerpt, true);
    let expression = parser.whole(Parser::expression);
    let why = |_| parser.diagnostics.first().map(|first| first.message.clone()).unwrap_or_default();
    ValueText { text: excerpt.text().to_owned(), expression: expression.map_err(why), span }
}

/// Reads declarations in the textual syntax. One that has an error is left out.
pub fn parse_types(file: &Arc<SourceFile>) -> (Vec<Declaration>, Vec<Diagnostic>) {
    let Contents { declarations, diagnostics, .. } = contents(file);
    (declarations, diagnostics)
}

pub(crate) fn contents(file: &Arc<SourceFile>) -> Contents {
    Parser::new(&Excerpt::of_file(file), false).unit(Arc::default())
}
