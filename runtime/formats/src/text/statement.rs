//! Statements (IEC 61131-3, 7.3.3).

use bumpless_model::Span;
use bumpless_model::st::{
    CaseArm, Expression, ExpressionKind, ForLoop, Literal, Statement, StatementKind,
};

use super::lexer::Kind;
use super::parser::{CLOSERS, OPENERS, Parsed, Parser, is_reserved};

/// How far to look for the end of an arm's first label.
const MAX_LABEL_TOKENS: usize = 64;
const HELP: &str = "a statement is an assignment, a call, IF, CASE, FOR, WHILE or REPEAT";

impl Parser<'_> {
    /// All statements up to the end of an algorithm, a method or a function.
    pub fn body(&mut self) -> Vec<Statement> {
        let mut statements = self.statements(false);
        while !self.at_boundary() {
            self.unexpected("a statement", "remove it, or add the statement that it belongs to");
            self.advance();
            self.skip_statement();
            statements.extend(self.statements(false));
        }
        statements
    }

    fn statements(&mut self, in_case: bool) -> Vec<Statement> {
        let mut statements = Vec::new();
        while !(self.at_boundary() || self.at_any(&CLOSERS) || in_case && self.at_case_label()) {
            if self.eat(";") {
                continue;
            }
            let start = self.start();
            match self.nested(Self::statement) {
                Ok(statement) => statements.push(statement),
                Err(_) if self.start() == start => {
                    self.advance();
                    self.skip_statement();
                }
                Err(_) => self.skip_statement(),
            }
        }
        statements
    }

    fn skip_statement(&mut self) {
        self.skip_until(|parser| parser.at(";") || parser.at_structure());
    }

    fn at_structure(&self) -> bool {
        self.at_any(&OPENERS) || self.at_any(&CLOSERS)
    }

    fn at_case_label(&self) -> bool {
        let mut depth = 0;
        let ahead = self.ahead().map(|(_, text)| text).take(MAX_LABEL_TOKENS);
        for text in std::iter::once(self.text()).chain(ahead) {
            match text {
                "(" | "[" => depth += 1,
                ")" | "]" => depth -= 1,
                ":" | "," | ".." if depth == 0 => return true,
                ":=" | ";" => return false,
                _ if is_reserved(text) && !text.eq_ignore_ascii_case("MOD") => return false,
                _ => {}
            }
        }
        false
    }

    fn statement(&mut self) -> Parsed<Statement> {
        let (start, opened) = (self.start(), self.span());
        let rule = match self.text().to_ascii_uppercase().as_str() {
            "IF" => Self::if_statement,
            "CASE" => Self::case_statement,
            "FOR" => Self::for_statement,
            "WHILE" => Self::while_statement,
            "REPEAT" => Self::repeat_statement,
            _ => return self.simple_statement(),
        };
        self.advance();
        let kind = rule(self, &opened);
        Ok(Statement { kind, span: self.span_from(start) })
    }

    fn simple_statement(&mut self) -> Parsed<Statement> {
        let start = self.start();
        let kind = if self.eat("EXIT") {
            StatementKind::Exit
        } else if self.eat("CONTINUE") {
            StatementKind::Continue
        } else if self.eat("RETURN") {
            StatementKind::Return
        } else if *self.kind() != Kind::Word || is_reserved(self.text()) {
            return Err(self.unexpected("a statement", HELP));
        } else {
            let target = self.designator()?;
            if matches!(target.kind, ExpressionKind::Call(..)) {
                StatementKind::Call(target)
            } else {
                self.expect(":=")?;
                StatementKind::Assign { target, value: self.expression()? }
            }
        };
        let span = self.span_from(start);
        self.semicolon()?;
        Ok(Statement { kind, span })
    }

    /// The head of a statement and the word after it. An error in it does not upset the nesting.
    fn head<T>(&mut self, then: &str, rule: impl FnOnce(&mut Self) -> Parsed<T>) -> Option<T> {
        let head = rule(self).and_then(|head| self.expect(then).map(|()| head));
        if head.is_err() {
            self.skip_until(|parser| parser.at(then) || parser.at(";") || parser.at_structure());
            self.eat(then);
        }
        head.ok()
    }

    fn expression_before(&mut self, then: &str) -> Expression {
        self.head(then, Self::expression).unwrap_or_else(gap)
    }

    fn otherwise(&mut self) -> Vec<Statement> {
        if self.eat("ELSE") { self.statements(false) } else { Vec::new() }
    }

    fn if_statement(&mut self, opened: &Span) -> StatementKind {
        let mut branches = Vec::new();
        while branches.is_empty() || self.eat("ELSIF") {
            branches.push((self.expression_before("THEN"), self.statements(false)));
        }
        let otherwise = self.otherwise();
        self.close("END_IF", opened);
        StatementKind::If { branches, otherwise }
    }

    fn case_statement(&mut self, opened: &Span) -> StatementKind {
        let selector = self.expression_before("OF");
        let mut arms = Vec::new();
        while !self.at_boundary() && !self.at_any(&CLOSERS) {
            let labels = self.head(":", |parser| parser.list(Self::range)).unwrap_or_default();
            arms.push(CaseArm { labels, body: self.statements(true) });
        }
        let otherwise = self.otherwise();
        self.close("END_CASE", opened);
        StatementKind::Case { selector, arms, otherwise }
    }

    /// A value, or `lower..upper`.
    pub fn range(&mut self) -> Parsed<(Expression, Option<Expression>)> {
        Ok((self.expression()?, self.eat("..").then(|| self.expression()).transpose()?))
    }

    fn for_statement(&mut self, opened: &Span) -> StatementKind {
        let head = self.head("DO", |parser| {
            let variable = parser.designator()?;
            let from = parser.expect(":=").and_then(|()| parser.expression())?;
            let to = parser.expect("TO").and_then(|()| parser.expression())?;
            let by = parser.eat("BY").then(|| parser.expression()).transpose()?;
            Ok(Box::new(ForLoop { variable, from, to, by, body: Vec::new() }))
        });
        let body = self.statements(false);
        self.close("END_FOR", opened);
        head.map_or(StatementKind::Return, |mut head| {
            head.body = body;
            StatementKind::For(head)
        })
    }

    fn while_statement(&mut self, opened: &Span) -> StatementKind {
        let (condition, body) = (self.expression_before("DO"), self.statements(false));
        self.close("END_WHILE", opened);
        StatementKind::While { condition, body }
    }

    fn repeat_statement(&mut self, opened: &Span) -> StatementKind {
        let body = self.statements(false);
        self.close("UNTIL", opened);
        let until = self.head("END_REPEAT", |parser| {
            let until = parser.expression();
            parser.eat(";");
            until
        });
        StatementKind::Repeat { body, until: until.unwrap_or_else(gap) }
    }
}

/// Stands in for an expression whose error has been reported.
fn gap() -> Expression {
    Expression { kind: ExpressionKind::Literal(Literal::Bool(false)), span: Span::default() }
}
