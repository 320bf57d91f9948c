//! Calls of functions, methods and inner blocks (IEC 61131-3, 6.6.1.4).

use std::rc::Rc;
use std::sync::Arc;

use bumpless_model::catalog::UNKNOWN_TYPE;
use bumpless_model::declaration::Function;
use bumpless_model::st::{Argument, Direction, Expression, Name, Variable};
use bumpless_model::{DataType, Diagnostic, Generic, Span};

use super::access::dotted;
use super::callable::{Returned, Target};
use super::convert::Cast;
use super::declare::Declared;
use super::instance::Instance;
use super::names::Names;
use super::operand::{Operand, Owner, Place, Reference};
use super::standard_name::Standard;
use super::{Lowered, Lowering, Reported};
use crate::ir::Expr;
use crate::problem;
use crate::signature::position;
use crate::typing::default_type;

/// An argument, once it is matched with its parameter.
#[derive(Clone, Copy)]
pub(super) struct Actual<'e> {
    pub expression: &'e Expression,
    negated: bool,
}

/// The inputs and in-outs of one call.
#[derive(Default)]
struct Passed {
    types: Vec<DataType>,
    values: Vec<Expr>,
    /// In-outs that have no address of the right type go through a temporary.
    copied: Vec<(Reference, Place)>,
}

enum Called {
    Method(Rc<Instance>, usize),
    Algorithm(Rc<Instance>, usize),
    Inner(Rc<Instance>, usize),
    Function(Arc<Function>),
    Standard(Standard),
}

impl Lowering<'_> {
    pub(super) fn call_for_value(
        &mut self,
        callee: &Expression,
        arguments: &[Argument],
        hint: Option<&DataType>,
    ) -> Lowered<Operand> {
        self.call(callee, arguments, hint)?.ok_or_else(|| {
            self.report(
                problem::BAD_CALL,
                format!("{} gives no result", dotted(callee).unwrap_or_default()),
            )
        })
    }

    pub(super) fn call(
        &mut self,
        callee: &Expression,
        arguments: &[Argument],
        hint: Option<&DataType>,
    ) -> Lowered<Option<Operand>> {
        // A call takes the stack of two levels.
        self.at(&self.span.clone(), |this| {
            let name = dotted(callee)
                .ok_or_else(|| this.report(problem::BAD_CALL, "this cannot be called"))?;
            match this.called(&name)? {
                Called::Standard(function) => this.call_standard(&name, &function, arguments, hint),
                Called::Function(function) => {
                    this.call_target(Target::Function(&function), arguments)
                }
                _ if this.names.constants_only => {
                    this.fail(problem::NOT_CONSTANT, format!("{name} is not a constant"))
                }
                Called::Method(instance, index) => this
                    .call_target(Target::Member(&instance, &instance.methods()[index]), arguments),
                Called::Algorithm(instance, index) => this.call_target(
                    Target::Member(&instance, &instance.algorithms()[index]),
                    arguments,
                ),
                Called::Inner(instance, event) => {
                    this.call_inner(&name, &instance, event, arguments).map(|()| None)
                }
            }
        })
    }

    fn method(&self, name: &str) -> Option<Called> {
        let (instance, name) = match name.rsplit_once('.') {
            None => (self.names.instance.as_ref()?, name),
            Some((this, name)) if this.eq_ignore_ascii_case("THIS") => {
                (self.names.instance.as_ref()?, name)
            }
            Some((outer, name)) => match self.names.find(outer)? {
                Reference::Inner(inner) => (inner, name),
                _ => return None,
            },
        };
        Some(Called::Method(
            instance.clone(),
            position(instance.methods(), name, |own| &own.name.text)?,
        ))
    }

    /// A project's function wins over a standard one of its name, unless it has no body.
    fn declared_function(&self, name: &str) -> Result<Arc<Function>, Diagnostic> {
        self.catalog.function(&Name::new(name, Span::default()), &self.names.scope)
    }

    pub(super) fn is_standard(&self, name: &str) -> bool {
        self.method(name).is_none() && self.standard_function(name).is_some()
    }

    fn standard_function(&self, name: &str) -> Option<Standard> {
        let has_body = |own: Arc<Function>| {
            // A function may wrap the standard one that it is named after.
            let key = format!("function {}::{}", own.scope.package, own.callable.name);
            !own.callable.body.is_empty() && !self.active.contains(&key)
        };
        Standard::named(name).filter(|_| !self.declared_function(name).is_ok_and(has_body))
    }

    fn called(&mut self, name: &str) -> Lowered<Called> {
        if let Some(method) = self.method(name) {
            return Ok(method);
        }
        let (outer, event) = name.rsplit_once('.').unwrap_or((name, ""));
        match (self.names.find(name).cloned(), self.names.find(outer).cloned()) {
            (Some(Reference::Broken), _) | (_, Some(Reference::Broken)) => return Err(Reported),
            (Some(Reference::Inner(inner)), _) => return self.only_event(name, inner),
            (_, Some(Reference::Inner(inner))) => {
                let message = format!("{} has no event input or method {event}", inner.block.name);
                let event = inner
                    .signature
                    .event_input(event)
                    .ok_or_else(|| self.report(problem::UNKNOWN_NAME, message))?;
                return Ok(Called::Inner(inner, event));
            }
            _ => {}
        }
        if let Some(standard) = self.standard_function(name) {
            return Ok(Called::Standard(standard));
        }
        let function = self.declared_function(name);
        // Algorithms often have the name of the function that they call.
        if let (Err(_), Some(instance)) = (&function, &self.names.instance) {
            let own = if outer.eq_ignore_ascii_case("THIS") { event } else { name };
            if let Some(index) = position(instance.algorithms(), own, |own| &own.name.text) {
                return Ok(Called::Algorithm(instance.clone(), index));
            }
        }
        function.map(Called::Function).map_err(|mut error| {
            if &*error.code == UNKNOWN_TYPE {
                error.message = format!("unknown function or method {name}");
            }
            error.location = self.span.location().map(Box::new);
            self.record(error)
        })
    }

    fn only_event(&mut self, name: &str, inner: Rc<Instance>) -> Lowered<Called> {
        let events = &inner.signature.event_inputs;
        match inner.signature.event_input("REQ").or((events.len() == 1).then_some(0)) {
            Some(event) => Ok(Called::Inner(inner, event)),
            None => self.fail(
                problem::BAD_CALL,
                format!("name one of the {} event inputs, as in {name}.EVENT()", events.len()),
            ),
        }
    }

    /// For each parameter, its argument.
    pub(super) fn arrange<'e>(
        &mut self,
        name: &str,
        parameters: &[String],
        arguments: &'e [Argument],
    ) -> Lowered<Vec<Option<Actual<'e>>>> {
        self.spend(parameters.len())?;
        let mut actuals = vec![None; parameters.len()];
        for (index, argument) in arguments.iter().enumerate() {
            let (formal, expression, negated) = match argument {
                Argument::Positional(value) => (None, value, false),
                Argument::Input(name, value) => (Some(name), value, false),
                Argument::Output { name, negated, target } => (Some(name), target, *negated),
            };
            let index =
                formal.map_or(Some(index), |formal| position(parameters, &formal.text, |own| own));
            self.spend(formal.map_or(0, |_| parameters.len() / 16))?;
            let message = match (index.and_then(|index| actuals.get_mut(index)), formal) {
                (Some(free @ None), _) => {
                    *free = Some(Actual { expression, negated });
                    continue;
                }
                (Some(_), _) => format!("{name} is given {} twice", parameters[index.unwrap_or(0)]),
                (None, Some(formal)) => {
                    format!("{name} has no parameter {formal}; it has {}", parameters.join(", "))
                }
                (None, None) => {
                    format!("{name} takes {} arguments, not {}", parameters.len(), arguments.len())
                }
            };
            return Err(self.report_at(problem::BAD_CALL, &expression.span, message));
        }
        Ok(actuals)
    }

    /// Assigns an output to its argument.
    pub(super) fn deliver(&mut self, actual: &Actual<'_>, mut value: Operand) -> Lowered<()> {
        let target = self.target(actual.expression)?;
        self.at(&actual.expression.span, |this| {
            if actual.negated {
                value = this.complement(value, None)?;
            }
            this.assign(&target, value, Cast::Assignment)
        })
    }

    pub(super) fn call_target(
        &mut self,
        target: Target<'_>,
        arguments: &[Argument],
    ) -> Lowered<Option<Operand>> {
        let (header, parameters) = (self.header(target)?, target.parameters());
        let names: Vec<_> = parameters.iter().map(|(.., own)| own.name.text.clone()).collect();
        let actuals = self.arrange(&target.callable().name.text, &names, arguments)?;
        let last_writer =
            actuals.iter().rposition(|own| own.is_some_and(|own| self.may_write(own.expression)));
        let mut passed = Passed::default();
        for (at, ((index, direction, variable), actual)) in
            parameters.iter().zip(&actuals).enumerate()
        {
            match (direction, actual) {
                (Direction::Output, _) => {}
                (Direction::Input, _) => {
                    let value = actual.map(|actual| actual.expression);
                    self.pass_input(
                        &mut passed,
                        (variable, &header[*index]),
                        value,
                        Some(at) < last_writer,
                    )?;
                }
                (Direction::InOut, Some(actual)) => {
                    self.pass_in_out(&mut passed, (variable, &header[*index]), actual.expression)?
                }
                (Direction::InOut, None) => {
                    return self.fail(
                        problem::BAD_CALL,
                        format!("the in-out {} needs a variable", variable.name),
                    );
                }
            }
        }
        let outputs = &actuals[passed.types.len()..];
        self.complete(target, passed, outputs)
    }

    fn complete(
        &mut self,
        target: Target<'_>,
        passed: Passed,
        outputs: &[Option<Actual<'_>>],
    ) -> Lowered<Option<Operand>> {
        let callee = self.callee(target, passed.types)?;
        let result = match (self.invoke(callee.function, passed.values)?, &callee.result) {
            (Some(value), Some(Returned::Scalar(data_type))) => {
                Some(Operand::typed(data_type, value))
            }
            (_, Some(Returned::Memory(place))) => Some(self.hold(place.read())?),
            _ => None,
        };
        for (variable, copy) in passed.copied {
            self.assign(&variable, copy.read(), Cast::Operand)?;
        }
        // An argument's index could call the same function again.
        let calls_again = outputs.iter().flatten().any(|actual| self.may_write(actual.expression));
        let mut values = Vec::new();
        for (actual, place) in outputs
            .iter()
            .zip(&callee.outputs)
            .filter_map(|(own, place)| Some((own.as_ref()?, place)))
        {
            values
                .push((actual, if calls_again { self.hold(place.read())? } else { place.read() }));
        }
        values.into_iter().try_for_each(|(actual, value)| self.deliver(actual, value))?;
        Ok(result)
    }

    /// The type that a parameter has in this call.
    fn parameter_type(
        &mut self,
        (variable, declared): (&Variable, &Declared),
        given: &Operand,
    ) -> Lowered<DataType> {
        let own = given.data_type();
        match declared {
            Declared::Concrete(value) => Ok(value.data_type.clone()),
            Declared::Generic(class) if own.is(*class) => Ok(own),
            Declared::Generic(Generic::Bit) if !given.is_firm() => {
                Ok(bumpless_model::Elementary::Lword.into())
            }
            Declared::Generic(class) if !given.is_firm() => Ok(default_type(*class)),
            Declared::Generic(class) => {
                self.mismatch(given, format!("{class} for {}", variable.name))
            }
            Declared::OpenArray(dimensions, element) => {
                match with_element(&own, *dimensions, &element.data_type) {
                    Some(data_type) => Ok(data_type),
                    None => self.mismatch(
                        given,
                        format!("an array of {} for {}", element.data_type, variable.name),
                    ),
                }
            }
        }
    }

    fn pass_input(
        &mut self,
        passed: &mut Passed,
        parameter: (&Variable, &Declared),
        value: Option<&Expression>,
        must_hold: bool,
    ) -> Lowered<()> {
        let default =
            if let Declared::Concrete(default) = parameter.1 { Some(default) } else { None };
        let operand = match (value, default) {
            (Some(value), _) => self.expression(value, default.map(|own| &own.data_type))?,
            (None, Some(default)) => Operand::of(default.clone()),
            (None, None) => {
                return self.fail(
                    problem::BAD_CALL,
                    format!("the generic input {} needs a value", parameter.0.name),
                );
            }
        };
        self.at(&value.map_or(self.span.clone(), |value| value.span.clone()), |this| {
            let data_type = this.parameter_type(parameter, &operand)?;
            let cast = if default.is_some() { Cast::Assignment } else { Cast::Operand };
            let operand = this.coerce(operand, &data_type, cast)?;
            let mut operand = if must_hold { this.hold(operand)? } else { operand };
            passed.types.push(data_type);
            passed.values.push(match operand.expression() {
                Some(value) => value.clone(),
                None => this.in_memory(operand)?.address(),
            });
            Ok(())
        })
    }

    fn pass_in_out(
        &mut self,
        passed: &mut Passed,
        parameter: (&Variable, &Declared),
        argument: &Expression,
    ) -> Lowered<()> {
        let reference = match self.target(argument)? {
            Reference::Open(index) => self.settled(index)?,
            reference => reference,
        };
        self.at(&argument.span, |this| {
            let operand = this.read(reference.clone())?;
            // The callee works on the string as it is, whatever capacity it declares.
            let data_type = match (this.parameter_type(parameter, &operand)?, operand.text()) {
                (DataType::String { wide, .. }, Some(text)) if wide == text.wide => text.into(),
                (data_type, _) => data_type,
            };
            let place = match reference {
                Reference::Memory(place)
                    if place.data_type == data_type && place.owner != Owner::Constants =>
                {
                    place
                }
                _ => {
                    let converted = this.coerce(operand, &data_type, Cast::Assignment)?;
                    let copy = this.copy_of(converted)?;
                    // Libraries pass constants as in-outs to spare a copy.
                    if !matches!(reference, Reference::Value(_)) {
                        passed.copied.push((reference, copy.clone()));
                    }
                    copy
                }
            };
            if let Owner::Instance(variable) = place.owner {
                this.program.assigned.insert(variable);
            }
            passed.types.push(data_type);
            passed.values.push(place.address());
            Ok(())
        })
    }

    /// Sets the inputs, runs the block's reaction at once, and reads the outputs. The events that
    /// it emits lead nowhere.
    fn call_inner(
        &mut self,
        name: &str,
        inner: &Rc<Instance>,
        event: usize,
        arguments: &[Argument],
    ) -> Lowered<()> {
        let mut pins: Vec<_> = inner.signature.pins.iter().zip(&inner.pins).collect();
        pins.sort_by_key(|(pin, _)| {
            (pin.direction == Direction::Output, pin.direction == Direction::InOut)
        });
        let names: Vec<_> = pins.iter().map(|(pin, _)| pin.name.clone()).collect();
        let actuals = self.arrange(name, &names, arguments)?;
        let given = || {
            pins.iter()
                .zip(&actuals)
                .filter_map(|((pin, own), actual)| Some((pin.direction, *own, actual.as_ref()?)))
        };
        let mut inputs = Vec::new();
        for (_, pin, actual) in given().filter(|(direction, ..)| *direction != Direction::Output) {
            let value = self.expression(actual.expression, pin.data_type().as_ref())?;
            inputs.push((pin, actual, self.hold(value)?));
        }
        for (pin, actual, value) in inputs {
            self.at(&actual.expression.span, |this| this.assign(pin, value, Cast::Assignment))?;
        }
        let reaction = match self.program.reactions.get(&(inner.id, event)) {
            Some(known) => *known,
            None => self.within(
                format!("block {}", inner.id),
                &inner.block.name,
                Names::inside(inner),
                |this| {
                    let mut behaviour = this.behaviour(inner)?;
                    this.procedure(|this| this.react(inner, &mut behaviour, event))
                },
            )?,
        };
        self.program.reactions.insert((inner.id, event), reaction);
        self.invoke(reaction, Vec::new())?;
        given().filter(|(direction, ..)| *direction != Direction::Input).try_for_each(
            |(_, pin, actual)| {
                let value = self.read(pin.clone())?;
                self.deliver(actual, value)
            },
        )
    }
}

/// An array with the bounds of `given`, and another type of element.
fn with_element(given: &DataType, dimensions: usize, element: &DataType) -> Option<DataType> {
    match (given, dimensions) {
        (_, 0) => Some(element.clone()),
        (DataType::Array(array), _) => {
            let element = with_element(&array.element, dimensions - 1, element)?;
            DataType::array(element, array.lower, crate::typing::upper(array))
        }
        _ => None,
    }
}
