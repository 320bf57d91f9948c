//! Edits to a reconfigurable function block's type.

use std::sync::Arc;

use bumpless_model::block::{Body, Event, Interface, Internals};
use bumpless_model::rfb::{Master, Rule, Scenario};
use bumpless_model::st::{Callable, Name, Variable};
use bumpless_model::{BlockType, Diagnostic, SourceFile};

use crate::excerpt::Excerpt;
use crate::text::edit::{Edit, Part, Verb};
use crate::text::rfb::split_conditions;
use crate::text::{Parser, Triggers};
use crate::{MAX_ERRORS, codes};

/// In bytes. Each name in it is looked up in a list.
const MAX_SIZE: usize = 64 << 10;

/// Applies a text of edits in their order. Whether the result makes sense is the compiler's to say.
pub fn edit_type(block: &BlockType, text: &Arc<SourceFile>) -> Result<BlockType, Vec<Diagnostic>> {
    let mut edited = block.clone();
    let Body::Reconfigurable(internals, master) = &mut edited.body else {
        let message = format!("{} has no scenarios, so it cannot be edited", block.name);
        let error = Diagnostic::error(codes::NOT_RECONFIGURABLE, &text.span(0..0), message);
        return Err(vec![error.help("name a reconfigurable block, or swap in a changed type")]);
    };
    if text.text().len() > MAX_SIZE {
        let message = format!("a text of edits may have {} KiB", MAX_SIZE >> 10);
        let error = Diagnostic::error(codes::LIMIT, &text.span(0..0), message);
        return Err(vec![error.help("swap in the changed type instead")]);
    }
    let excerpt = Excerpt::of_file(text);
    let mut parser = Parser::new(&excerpt, false);
    let Ok(edits) = parser.whole(Parser::edits) else { return Err(parser.diagnostics) };
    let mut editor =
        Editor { interface: &mut edited.interface, internals, master, errors: Vec::new() };
    for edit in edits {
        editor.apply(edit);
    }
    let Editor { interface, master, errors, .. } = editor;
    let triggers = Triggers::of(interface);
    master.scenarios.iter_mut().for_each(|own| split_conditions(own, &triggers));
    if errors.is_empty() { Ok(edited) } else { Err(errors) }
}

struct Editor<'a> {
    interface: &'a mut Interface,
    internals: &'a mut Internals,
    master: &'a mut Master,
    errors: Vec<Diagnostic>,
}

trait Named {
    fn name(&self) -> &Name;
}

macro_rules! named {
    ($($kind:ty),*) => {$(
        impl Named for $kind {
            fn name(&self) -> &Name {
                &self.name
            }
        }
    )*};
}
named!(Scenario, Rule, Callable, Event, Variable);

type Edited = Result<(), Diagnostic>;

impl Editor<'_> {
    fn apply(&mut self, edit: Edit) {
        let result = match edit {
            Edit::Scenario(verb, scenario, algorithms) => {
                self.drop_algorithms(&scenario.name);
                self.internals.algorithms.extend(algorithms);
                self.scenario(verb, scenario)
            }
            Edit::Rule(verb, rule, before) => self.rule(verb, rule, before.as_ref()),
            Edit::Code(verb, part @ Part::Method, code) => {
                put(&mut self.internals.methods, verb, part, code)
            }
            Edit::Code(verb, part, code) => put(&mut self.internals.algorithms, verb, part, code),
            Edit::Variables(verb, variables) => {
                put_all(&mut self.internals.variables, verb, Part::Variable, variables)
            }
            Edit::Pins(verb, pins) => {
                let own = &mut *self.interface;
                put_all(&mut own.event_inputs, verb, Part::Event, pins.event_inputs)
                    .and(put_all(&mut own.event_outputs, verb, Part::Event, pins.event_outputs))
                    .and(put_all(&mut own.inputs, verb, Part::Variable, pins.inputs))
                    .and(put_all(&mut own.outputs, verb, Part::Variable, pins.outputs))
                    .and(put_all(&mut own.in_outs, verb, Part::Variable, pins.in_outs))
            }
            Edit::Delete(part, name) => self.delete(part, &name),
        };
        self.errors.extend(result.err().filter(|_| self.errors.len() < MAX_ERRORS));
    }

    /// A state is carried over by its name, so an idle scenario must not wake up in a busy one.
    fn scenario(&mut self, verb: Verb, scenario: Scenario) -> Edited {
        let scenarios = &mut self.master.scenarios;
        let old = position(scenarios, &scenario.name).filter(|_| verb == Verb::Update);
        let idle = old.and_then(|old| scenarios[old].chart.states.first());
        let mut busy = scenario.chart.states.iter().skip(1).map(|own| &own.name);
        if let Some(name) = idle.and_then(|idle| busy.find(|own| own.is(&idle.name.text))) {
            let message = format!(
                "{name} is the idle state of {}, and cannot become a busy one",
                scenario.name
            );
            let error = Diagnostic::error(codes::BAD_EDIT, &name.span, message);
            return Err(error.help("put it first, or give it another name"));
        }
        put(scenarios, verb, Part::Scenario, scenario)
    }

    fn rule(&mut self, verb: Verb, rule: Rule, before: Option<&Name>) -> Edited {
        let (rules, name) = (&mut self.master.rules, rule.name.clone());
        put(rules, verb, Part::Rule, rule)?;
        let Some(before) = before.filter(|own| !own.is(&name.text)) else { return Ok(()) };
        let (from, to) = (find(rules, Part::Rule, &name)?, find(rules, Part::Rule, before)?);
        let rule = rules.remove(from);
        rules.insert(to - usize::from(from < to), rule);
        Ok(())
    }

    fn drop_algorithms(&mut self, scenario: &Name) {
        let is_own =
            |name: &Name| name.text.split_once('.').is_some_and(|(owner, _)| scenario.is(owner));
        self.internals.algorithms.retain(|algorithm| !is_own(&algorithm.name));
    }

    fn delete(&mut self, part: Part, name: &Name) -> Edited {
        let Interface { event_inputs, event_outputs, inputs, outputs, in_outs, .. } =
            self.interface;
        match part {
            Part::Scenario => {
                remove(&mut self.master.scenarios, part, name)?;
                self.drop_algorithms(name);
                self.master
                    .rules
                    .retain(|rule| !rule.scenario.as_ref().is_some_and(|own| own.is(&name.text)));
                Ok(())
            }
            Part::Rule => remove(&mut self.master.rules, part, name),
            Part::Algorithm => remove(&mut self.internals.algorithms, part, name),
            Part::Method => remove(&mut self.internals.methods, part, name),
            Part::Event => {
                remove(event_inputs, part, name).or_else(|_| remove(event_outputs, part, name))
            }
            Part::Variable => {
                for event in event_inputs.iter_mut().chain(event_outputs) {
                    event.with.retain(|own| !own.is(&name.text));
                }
                let mut lists = [inputs, outputs, in_outs].into_iter();
                let list = lists.find(|list| position(list, name).is_some());
                remove(list.unwrap_or(&mut self.internals.variables), part, name)
            }
        }
    }
}

/// A name in another letter case matches only if there is no exact match.
fn position(items: &[impl Named], name: &Name) -> Option<usize> {
    let names = || items.iter().map(Named::name);
    names()
        .position(|own| own.text == name.text)
        .or_else(|| names().position(|own| own.is(&name.text)))
}

fn find(items: &[impl Named], part: Part, name: &Name) -> Result<usize, Diagnostic> {
    position(items, name).ok_or_else(|| {
        let message = format!("the block has no {} {name}", part.word());
        Diagnostic::error(codes::BAD_EDIT, &name.span, message)
            .help("check the spelling; a new one needs ADD")
    })
}

fn remove<T: Named>(items: &mut Vec<T>, part: Part, name: &Name) -> Edited {
    items.remove(find(items, part, name)?);
    Ok(())
}

fn put<T: Named>(items: &mut Vec<T>, verb: Verb, part: Part, item: T) -> Edited {
    let name = item.name();
    if verb == Verb::Update {
        let index = find(items, part, name)?;
        items[index] = item;
    } else if position(items, name).is_some() {
        let message = format!("the block already has the {} {name}", part.word());
        return Err(Diagnostic::error(codes::BAD_EDIT, &name.span, message)
            .help("choose another name, or replace it with UPDATE"));
    } else {
        items.push(item);
    }
    Ok(())
}

fn put_all<T: Named>(items: &mut Vec<T>, verb: Verb, part: Part, new: Vec<T>) -> Edited {
    new.into_iter().try_for_each(|item| put(items, verb, part, item))
}
