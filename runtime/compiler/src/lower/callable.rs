//! The bodies of algorithms, methods and functions.
//!
//! Inputs and in-outs are the IR function's parameters: scalar inputs by value, the others by
//! address. Outputs, and a result that is no scalar, stay in the callee's frame for the caller to copy.

use std::rc::Rc;
use std::sync::Arc;

use bumpless_model::declaration::Function;
use bumpless_model::st::{Callable, Direction, Variable};
use bumpless_model::{DataType, Value};

use super::convert::Cast;
use super::declare::Declared;
use super::instance::Instance;
use super::names::Names;
use super::operand::{Operand, Owner, Place, Reference};
use super::{Lowered, Lowering, Reported};
use crate::ir::{Expr, FunctionId, Scalar, Stmt};
use crate::problem;
use crate::typing::scalar_of;

/// Something to call.
#[derive(Clone, Copy)]
pub(super) enum Target<'t> {
    Function(&'t Function),
    /// A method or an algorithm.
    Member(&'t Rc<Instance>, &'t Callable),
}

pub(super) struct Callee {
    pub function: FunctionId,
    /// For each output, where it is after the call.
    pub outputs: Vec<Place>,
    pub result: Option<Returned>,
}

pub(super) enum Returned {
    Scalar(DataType),
    Memory(Place),
}

impl<'t> Target<'t> {
    pub fn callable(self) -> &'t Callable {
        match self {
            Self::Function(function) => &function.callable,
            Self::Member(_, callable) => callable,
        }
    }

    /// The parameters with their indices, in the order of positional arguments. That is 4diac's:
    /// inputs, then in-outs, then outputs.
    pub fn parameters(self) -> Vec<(usize, Direction, &'t Variable)> {
        let declared = self.callable().parameters.iter().enumerate();
        let mut all: Vec<_> =
            declared.map(|(index, (direction, own))| (index, *direction, own)).collect();
        all.sort_by_key(|(_, direction, _)| {
            (*direction == Direction::Output, *direction == Direction::InOut)
        });
        all
    }

    fn key(self) -> String {
        match self {
            Self::Function(own) => format!("function {}::{}", own.scope.package, own.callable.name),
            Self::Member(instance, callable) => format!("member {} {callable:p}", instance.id),
        }
    }

    fn names(self) -> Names {
        match self {
            Self::Function(function) => Names::new(function.scope.clone()),
            Self::Member(instance, _) => Names::inside(instance),
        }
    }
}

impl Lowering<'_> {
    pub(super) fn bind_constants(&mut self, variables: &[Variable]) {
        for variable in variables.iter().filter(|variable| variable.constant) {
            let value = self.concrete(variable).map(Operand::of);
            self.bind(&variable.name, value.map_or(Reference::Broken, Reference::Value));
        }
    }

    /// The types of the parameters, in the order of their declaration.
    pub(super) fn header(&mut self, target: Target<'_>) -> Lowered<Rc<[Declared]>> {
        let (key, callable) = (target.key(), target.callable());
        if let Some(known) = self.program.headers.get(&key) {
            return Ok(known.clone());
        }
        let header: Rc<[_]> =
            self.within(format!("header of {key}"), &callable.name, target.names(), |this| {
                if !callable.parameters.is_empty() {
                    this.bind_constants(&callable.locals);
                }
                let declared: Vec<_> =
                    callable.parameters.iter().map(|(_, own)| this.declare(own)).collect();
                declared.into_iter().collect()
            })?;
        self.program.headers.insert(key, header.clone());
        Ok(header)
    }

    /// `types` are those of the inputs and in-outs, in the order of [`Target::parameters`].
    pub(super) fn callee(
        &mut self,
        target: Target<'_>,
        types: Vec<DataType>,
    ) -> Lowered<Rc<Callee>> {
        let (key, callable) = ((target.key(), types), target.callable());
        if let Some(known) = self.program.callees.get(&key) {
            return Ok(known.clone());
        }
        let header = self.header(target)?;
        let (mut outputs, mut result) = (Vec::new(), None);
        let function = self.within(key.0.clone(), &callable.name, target.names(), |this| {
            this.function(|this| {
                let (references, copies) = this.bind_variables(target, &header, &key.1)?;
                this.callable_body(callable, copies)?;
                let value = this.hand_back(target, references, (&mut outputs, &mut result))?;
                Ok((key.1.len() as u32, value))
            })
        })?;
        let callee = Rc::new(Callee { function, outputs, result });
        self.program.callees.insert(key, callee.clone());
        Ok(callee)
    }

    /// Lowers it without a caller, for its diagnostics. Generic parameters get `preferred` if it
    /// suits them.
    pub(super) fn callee_alone(
        &mut self,
        target: Target<'_>,
        preferred: &DataType,
    ) -> Lowered<Rc<Callee>> {
        let (header, mut types) = (self.header(target)?, Vec::new());
        for (index, _, variable) in
            target.parameters().into_iter().filter(|own| own.1 != Direction::Output)
        {
            types.push(match &header[index] {
                Declared::Concrete(value) => value.data_type.clone(),
                Declared::Generic(class) if preferred.is(*class) => preferred.clone(),

                open => self.unbounded(variable, open)?.data_type.clone(),
            });
        }
        self.callee(target, types)
    }

    /// Gives the outputs and then the result, and the inputs that came by address.
    fn bind_variables(
        &mut self,
        target: Target<'_>,
        header: &[Declared],
        types: &[DataType],
    ) -> Lowered<(Vec<Reference>, Vec<Place>)> {
        let (callable, parameters) = (target.callable(), target.parameters());
        self.bind_constants(&callable.locals);
        let mut by_address = Vec::new();
        for ((_, direction, variable), data_type) in parameters.iter().zip(types) {
            let by_value = scalar_of(data_type).filter(|_| *direction == Direction::Input);
            let local = self.local(by_value.unwrap_or(Scalar::U64));
            let place = Place {
                data_type: data_type.clone(),
                base: Expr::Local(local),
                offset: 0,
                owner: Owner::Caller,
            };
            self.bind(
                &variable.name,
                match (by_value, direction) {
                    (Some(_), _) => Reference::Local(data_type.clone(), local),
                    (None, Direction::Input) => {
                        by_address.push(place.clone());
                        Reference::Memory(place)
                    }
                    (None, _) => Reference::Memory(place),
                },
            );
        }
        let mut handed = Vec::new();
        for (index, _, variable) in &parameters[types.len()..] {
            handed.push(self.bind_local(variable, Ok(header[*index].clone())));
        }
        if let Some(type_spec) = callable.return_type.clone() {
            let (name, attributes) = (callable.name.clone(), Vec::new());
            let variable = Variable {
                name,
                type_spec,
                initial: None,
                constant: false,
                retain: false,
                attributes,
            };
            let declared = self.declare(&variable);
            handed.push(self.bind_local(&variable, declared));
        }
        for variable in callable.locals.iter().filter(|variable| !variable.constant) {
            self.bind_temporary(variable);
        }
        Ok((handed, by_address))
    }

    /// The initial value of a scalar or a string may depend on other variables.
    fn bind_temporary(&mut self, variable: &Variable) {
        let known = self.diagnostics.len();
        let declared = self.declare(variable);
        let is_computed =
            self.diagnostics[known..].iter().any(|own| &*own.code == problem::NOT_CONSTANT.0);
        let Some(text) = variable.initial.as_ref().filter(|_| is_computed) else {
            self.bind_local(variable, declared);
            return;
        };
        self.diagnostics.truncate(known);
        let declared = self.at(&variable.name.span, |this| this.type_spec(&variable.type_spec));
        let reference = self.bind_local(variable, declared);
        let _ = self.at(&text.span, |this| {
            let value = this.written(text, reference.data_type().as_ref())?;
            this.assign(&reference, value, Cast::Assignment)
        });
    }

    fn bind_local(&mut self, variable: &Variable, declared: Lowered<Declared>) -> Reference {
        let reference = self.at(&variable.name.span, |this| {
            let declared = declared?;
            let initial = match (&declared, declared.class()) {
                (Declared::Concrete(value), _) => value.clone(),
                (_, class) => match this.like(variable)?.and_then(|model| this.inferred(&model)) {
                    Some(data_type) => this.specialize(variable, &declared, &data_type)?,
                    None => return Ok(this.open_local(&variable.name, class.ok_or(Reported)?)),
                },
            };
            this.initialized(initial)
        });
        let reference = reference.unwrap_or(Reference::Broken);
        self.bind(&variable.name, reference.clone());
        reference
    }

    fn initialized(&mut self, initial: Arc<Value>) -> Lowered<Reference> {
        let reference = match scalar_of(&initial.data_type) {
            Some(scalar) => Reference::Local(initial.data_type.clone(), self.local(scalar)),
            None => Reference::Memory(self.frame(&initial.data_type)?),
        };
        self.assign(&reference, Operand::of(initial), Cast::Operand).map(|()| reference)
    }

    fn callable_body(&mut self, callable: &Callable, by_address: Vec<Place>) -> Lowered<()> {
        if let Some(language) = &callable.foreign_language {
            let language = if language.is_empty() { "another language" } else { language };
            return self.fail(
                problem::FOREIGN_LANGUAGE,
                format!("{} is written in {language}", callable.name),
            );
        }
        let (body, ()) = self.nested(|this| this.statements(&callable.body));
        // Calls can multiply without any loop, so they count against the budget too.
        if self.body.has_calls {
            self.spend_pass();
        }
        match self.body.end {
            Some(end) => self.push(Stmt::Block(end, body)),
            None => self.body.statements.extend(body),
        }
        // An input needs a copy only if the body could change it or the variable behind it.
        for input in by_address {
            let (Expr::Local(local), 1..) = (&input.base, self.body.effects) else { continue };
            let copy = self.frame(&input.data_type)?.address();
            let size = input.data_type.size() as u32;
            self.body.prologue.extend([
                Stmt::Copy { to: copy.clone(), from: input.address(), size },
                Stmt::Set(*local, copy),
            ]);
        }
        Ok(())
    }

    /// Puts the outputs and the result where the caller finds them.
    fn hand_back(
        &mut self,
        target: Target<'_>,
        mut references: Vec<Reference>,
        (outputs, result): (&mut Vec<Place>, &mut Option<Returned>),
    ) -> Lowered<Option<(Scalar, Expr)>> {
        let returned = target.callable().return_type.as_ref().and_then(|_| references.pop());
        for reference in references {
            let operand = self.read(reference)?;
            outputs.push(self.in_memory(operand)?);
        }
        let Some(mut operand) = returned.map(|reference| self.read(reference)).transpose()? else {
            return Ok(None);
        };
        let data_type = operand.data_type();
        let value = scalar_of(&data_type).zip(operand.expression().cloned());
        *result = Some(if value.is_some() {
            Returned::Scalar(data_type)
        } else {
            Returned::Memory(self.in_memory(operand)?)
        });
        Ok(value)
    }

    pub(crate) fn check_function(&mut self, function: &Function, preferred: &DataType) {
        let _ = self.callee_alone(Target::Function(function), preferred);
    }
}
