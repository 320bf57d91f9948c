//! A condition, compiled as a block whose inputs are the values that it names.

use std::sync::Arc;

use bumpless_compiler::code::STATICS_LINK;
use bumpless_compiler::evaluate::Evaluator;
use bumpless_compiler::machine::Machine;
use bumpless_compiler::{BlockCode, Compiler};
use bumpless_linker::probe::{compile_probe, dotted, input_name, operands};
use bumpless_model::project::Settings;
use bumpless_model::st::{Expression, ExpressionKind, Name, ValueText};
use bumpless_model::{Catalog, Diagnostic, Nanos, Scope, Value, View};

use super::codes;
use super::names::{Kind, Names, Place};
use crate::system::System;

/// Address 0 means "not connected".
const STATICS: usize = 8;

pub struct Probe {
    taps: Vec<(String, Place)>,
    code: Arc<BlockCode>,
    memory: Vec<u8>,
    instance: usize,
    links: Vec<u32>,
    machine: Machine,
}

pub enum Truth {
    Known(bool),
    /// Such as a division by zero.
    Faulty(String),
    /// A value has gone, or has another type.
    Outdated,
}

struct Builder<'a> {
    system: &'a System,
    names: &'a mut Names,
    compiler: &'a Compiler,
    taps: Vec<(String, Place)>,
    errors: Vec<Diagnostic>,
}

impl Builder<'_> {
    /// Puts inputs in the place of paths.
    fn rewrite(&mut self, expression: &mut Expression) {
        let Some(path) = dotted(expression) else {
            return operands(expression).into_iter().for_each(|own| self.rewrite(own));
        };
        let span = expression.span.clone();
        match self.names.find(self.system, &Name::new(&path, span.clone())) {
            Ok(place) => {
                let known = self.taps.iter().position(|(_, own)| *own == place);
                let index = known.unwrap_or(self.taps.len());
                self.taps.extend(known.is_none().then_some((path, place)));
                expression.kind = ExpressionKind::Name(Name::new(input_name(index), span));
            }
            // A bare name may be an enumerator, which only the other operand's type tells.
            Err(_) if !path.contains('.') => {}
            Err(error) => {
                let value = ValueText { text: path, expression: Ok(expression.clone()), span };
                if self.compiler.constant(&value, &Scope::default(), None).is_err() {
                    self.errors.push(error);
                }
            }
        }
    }
}

impl Probe {
    pub fn new(
        condition: &Expression,
        system: &System,
        names: &mut Names,
        catalog: &Arc<Catalog>,
    ) -> Result<Self, Vec<Diagnostic>> {
        // One of its own, so that the project's does not keep every probe.
        let compiler = &Compiler::new(catalog.clone());
        let mut builder = Builder { system, names, compiler, taps: Vec::new(), errors: Vec::new() };
        let mut rewritten = condition.clone();
        builder.rewrite(&mut rewritten);
        let Builder { taps, errors, .. } = builder;
        if !errors.is_empty() {
            return Err(errors);
        }
        let data_type = |(_, own): &(_, Place)| Some(own.operand(own.read(system)?).data_type);
        let types = taps.iter().filter_map(data_type).collect();
        let code = compile_probe(compiler, vec![rewritten], types).map_err(|found| {
            let errors = found.into_iter().filter(Diagnostic::is_error);
            errors.map(|own| in_users_words(own, &taps)).collect::<Vec<_>>()
        })?;

        let instance = (STATICS + code.statics_size as usize).next_multiple_of(STATICS);
        let mut memory = [&[0; STATICS], &code.constants[..]].concat();
        memory.resize(instance, 0);
        memory.extend(&code.image);
        let mut links = vec![0; code.link_count as usize];
        links[STATICS_LINK as usize] = STATICS as u32;
        Ok(Self { taps, code, memory, instance, links, machine: Machine::new(1) })
    }

    /// Also returns the loop passes that it took.
    pub fn evaluate(&mut self, system: &System, now: Nanos) -> (Truth, u32) {
        let Self { taps, code, memory, instance, links, machine } = self;
        for ((_, place), slot) in taps.iter().zip(&code.variables) {
            let value = place.read(system).map(|stored| place.operand(stored));
            let Some(value) = value.filter(|own| own.data_type == slot.data_type) else {
                return (Truth::Outdated, 0);
            };
            memory[*instance..][slot.range()].copy_from_slice(&value.bytes);
        }
        let budget = Settings::default().loop_budget;
        (machine.now, machine.budget) = (now, budget);
        let this = *instance as u32;
        let result =
            Evaluator { unit: &code.unit, machine, memory, this, links }.call(code.entries[0], &[]);
        let truth = match result {
            Some(_) => {
                Truth::Known(memory[*instance + code.variables[taps.len()].offset as usize] != 0)
            }
            None => Truth::Faulty(machine.fault.0.to_string()),
        };
        (truth, budget - machine.budget)
    }

    /// The paths of the condition as they are written, each with its present value.
    pub fn values(&self, system: &System) -> Vec<(String, String)> {
        let shown = |place: &Place, stored: Value| match (&place.kind, stored.as_ref().view()) {
            (Kind::State(state), View::Enum(_, Some(own))) if own != state => {
                format!("FALSE (the state is {own})")
            }
            _ => place.operand(stored).to_string(),
        };
        let value =
            |(path, own): &(String, Place)| Some((path.clone(), shown(own, own.read(system)?)));
        self.taps.iter().filter_map(value).collect()
    }
}

fn in_users_words(mut error: Diagnostic, taps: &[(String, Place)]) -> Diagnostic {
    for text in std::iter::once(&mut error.message).chain(&mut error.help) {
        // From the last, since the name of input 1 is how that of input 10 starts.
        for (index, (path, _)) in taps.iter().enumerate().rev() {
            *text = text.replace(&input_name(index), path);
        }
    }
    Diagnostic { code: codes::BAD_CONDITION.into(), ..error }
}
