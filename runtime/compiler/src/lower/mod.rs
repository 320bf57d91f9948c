//! From syntax trees to IR, in one pass that resolves names, checks types and emits code.
//!
//! # Invariants
//! - An `Err` means that a diagnostic was recorded. Lowering goes on with the next statement or
//!   declaration, so that one run finds every error.
//! - Every recursion passes through [`Lowering::at`], which bounds depth and time.

mod access;
mod block;
mod build;
mod calendar;
mod call;
mod callable;
mod chart;
mod constant;
mod contract;
mod convert;
mod declare;
mod expression;
mod generic;
mod instance;
mod interface;
mod names;
mod operand;
mod operator;
mod program;
mod rfb;
mod standard;
mod standard_name;
mod statement;
mod store;
mod string;
mod wiring;

use std::sync::Arc;

use bumpless_model::st::{MAX_DEPTH, Name};
use bumpless_model::{Catalog, Diagnostic, Scope, Span};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::problem::{self, Problem};
pub(crate) use names::Globals;
use names::Names;
use program::{Body, Program};

/// Expressions, statements, calls and declarations that may enclose one another.
const MAX_NESTING: usize = MAX_DEPTH + 56;
/// Steps for one type. A step is a node of a tree, or [`BYTES_PER_STEP`] of a value.
const MAX_STEPS: usize = 1_000_000;
const BYTES_PER_STEP: usize = 2048;
/// The bytes of an instance, and those of a type's statics.
const MAX_MEMORY: usize = 256 << 20;
const MAX_DIAGNOSTICS: usize = 100;

/// Stands for an error that has been recorded.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reported;

pub(crate) type Lowered<T> = Result<T, Reported>;

pub(crate) struct Lowering<'a> {
    catalog: &'a Catalog,
    globals: &'a Globals,
    diagnostics: Vec<Diagnostic>,
    /// What is being lowered, for diagnostics and traps.
    span: Span,
    depth: usize,
    steps: usize,
    /// The declarations that are being resolved, to find cycles.
    active: Vec<String>,
    /// The first error of each data type that has one. Types that double each other would
    /// otherwise be tried anew on every way to it.
    unsound: FxHashMap<String, Diagnostic>,
    names: Names,
    program: Program,
    body: Body,
    open: Vec<generic::OpenVariable>,
}

impl<'a> Lowering<'a> {
    pub fn new(catalog: &'a Catalog, globals: &'a Globals, scope: Arc<Scope>, span: &Span) -> Self {
        Self {
            catalog,
            globals,
            diagnostics: Vec::new(),
            span: span.clone(),
            depth: 0,
            steps: 0,
            active: Vec::new(),
            unsound: FxHashMap::default(),
            names: Names::new(scope),
            program: Program::default(),
            body: Body::default(),
            open: Vec::new(),
        }
    }

    /// Code that is lowered more than once has each of its findings listed once.
    pub fn into_diagnostics(mut self) -> Vec<Diagnostic> {
        let mut seen = FxHashSet::default();
        self.diagnostics.retain(|diagnostic| seen.insert(diagnostic.clone()));
        self.diagnostics
    }

    fn errors(&self) -> usize {
        self.diagnostics.iter().filter(|diagnostic| diagnostic.is_error()).count()
    }

    fn record(&mut self, diagnostic: Diagnostic) -> Reported {
        match (diagnostic.is_error(), self.errors()) {
            (true, MAX_DIAGNOSTICS..) => self.steps = usize::MAX,
            (false, _) if self.diagnostics.len() >= MAX_DIAGNOSTICS => {}
            _ => self.diagnostics.push(diagnostic),
        }
        Reported
    }

    fn report_at(
        &mut self,
        Problem(code, help): Problem,
        span: &Span,
        message: String,
    ) -> Reported {
        let make = if code.starts_with('W') { Diagnostic::warning } else { Diagnostic::error };
        // Finding the column is the costly part, and a warning past the limit is dropped anyway.
        if code.starts_with('W') && self.diagnostics.len() >= MAX_DIAGNOSTICS {
            return Reported;
        }
        self.record(make(code, span, message).help(help))
    }

    fn report(&mut self, problem: Problem, message: impl Into<String>) -> Reported {
        self.report_at(problem, &self.span.clone(), message.into())
    }

    fn fail<T>(&mut self, problem: Problem, message: impl Into<String>) -> Lowered<T> {
        Err(self.report(problem, message))
    }

    fn spend(&mut self, steps: usize) -> Lowered<()> {
        if self.steps > MAX_STEPS {
            return Err(Reported);
        }
        self.steps += steps;
        if self.steps > MAX_STEPS {
            return self.fail(problem::TOO_LARGE, "this type is too large to compile");
        }
        Ok(())
    }

    fn spend_bytes(&mut self, bytes: usize) -> Lowered<()> {
        self.spend(1 + bytes / BYTES_PER_STEP)
    }

    /// Lowers a nested part of the source.
    fn at<T>(&mut self, span: &Span, lower: impl FnOnce(&mut Self) -> Lowered<T>) -> Lowered<T> {
        let outer = self.descend(span)?;
        let result = lower(self);
        self.depth -= 1;
        self.span = outer;
        result
    }

    fn descend(&mut self, span: &Span) -> Lowered<Span> {
        self.spend(1)?;
        if self.depth >= MAX_NESTING {
            let message = "statements, expressions, calls and types are nested too deeply here";
            return Err(self.report_at(problem::TOO_LARGE, span, message.into()));
        }
        self.depth += 1;
        Ok(std::mem::replace(&mut self.span, span.clone()))
    }

    /// Lowers a declaration that the current one refers to, with the names that it sees. It fails
    /// if there is any error in it.
    fn within<T>(
        &mut self,
        key: String,
        name: &Name,
        names: Names,
        lower: impl FnOnce(&mut Self) -> Lowered<T>,
    ) -> Lowered<T> {
        /// Such a step takes as much stack as this many levels of an expression.
        const WEIGHT: usize = 4;
        if self.active.contains(&key) {
            return self.fail(problem::CIRCULAR, format!("{name} refers to itself"));
        }
        let (known, errors) = (self.diagnostics.len(), self.errors());
        self.active.push(key);
        self.depth += WEIGHT;
        let outer = std::mem::replace(&mut self.names, names);
        let result = self.at(&name.span, lower);
        self.names = outer;
        self.depth -= WEIGHT;
        self.active.pop();
        self.spend(0)?;
        let result =
            result.and_then(|value| (self.errors() == errors).then_some(value).ok_or(Reported));
        if name.span.file().map(|file| file.path()) != self.span.file().map(|file| file.path()) {
            // Its warnings are for those who check that file.
            let theirs = self.diagnostics.split_off(known);
            self.diagnostics.extend(theirs.into_iter().filter(Diagnostic::is_error));
            if result.is_err() {
                self.report(
                    problem::BROKEN_DEPENDENCY,
                    format!("{name} cannot be used: it has errors"),
                );
            }
        }
        result
    }
}
