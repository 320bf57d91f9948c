//! Generic variables, which take their type from another variable or from what is assigned to them.

use std::sync::Arc;

use bumpless_model::block::LIKE_ATTRIBUTE;
use bumpless_model::data_type::DEFAULT_STRING_CAPACITY;
use bumpless_model::st::{Name, Variable, attribute};
use bumpless_model::{DataType, Generic, Value};

use super::constant::Fit;
use super::convert::Cast;
use super::declare::Declared;
use super::operand::{Operand, Owner, Place, Reference};
use super::{Lowered, Lowering, Reported};
use crate::ir::Expr;
use crate::problem;
use crate::typing::{Class, common, connectable, default_type};

pub(super) struct OpenVariable {
    name: String,
    class: Generic,
    state: State,
}

enum State {
    /// A function's variable. The first assignment gives it its type and its place.
    Local(Option<Reference>),
    /// A block's variable during inference, whose code is thrown away.
    Inferred {
        found: Option<DataType>,
        /// Stands in for reads that come before any assignment.
        guess: DataType,
    },
}

/// Two types that one variable is to hold. The first wins if they do not go together.
fn join(first: DataType, second: &DataType) -> DataType {
    let both = first.elementary().zip(second.elementary());
    both.and_then(|(first, second)| common(first, second)).map_or(first, DataType::from)
}

impl Lowering<'_> {
    /// The type of the variable that `{like := ..}` names.
    pub(super) fn like(&mut self, variable: &Variable) -> Lowered<Option<Reference>> {
        let Some(model) = attribute(&variable.attributes, LIKE_ATTRIBUTE) else { return Ok(None) };
        match self.names.find(model) {
            Some(Reference::Broken) => Err(Reported),
            Some(found) => Ok(Some(found.clone())),
            None => {
                let message = format!(
                    "{} is to be like {model}, which is not declared before it",
                    variable.name
                );
                Err(self.report_at(problem::UNKNOWN_NAME, &variable.name.span, message))
            }
        }
    }

    /// The initial value of a variable whose type comes from outside.
    pub(super) fn specialize(
        &mut self,
        variable: &Variable,
        declared: &Declared,
        given: &DataType,
    ) -> Lowered<Arc<Value>> {
        self.at(&variable.name.span, |this| {
            this.program.has_guessed_bounds |=
                declared.class().is_some() && *given == default_type(Generic::Derived);
            this.program.is_generic |= matches!(declared, Declared::Generic(_));
            let default = match declared {
                Declared::Concrete(own) if own.data_type == *given => return Ok(own.clone()),
                Declared::Concrete(own) => {
                    let widened = this.constant(|this| {
                        this.coerce(Operand::of(own.clone()), given, Cast::Operand)
                    })?;
                    return widened.value().ok_or(Reported);
                }
                Declared::Generic(class) if given.is(*class) => this.default_of(given)?,

                Declared::OpenArray(dimensions, element)
                    if element_type(given, *dimensions)
                        .is_some_and(|own| connectable(own, &element.data_type)) =>
                {
                    this.default_of(given)?
                }
                Declared::OpenArray(..) if *given == default_type(Generic::Derived) => {
                    return this.unbounded(variable, declared);
                }
                Declared::Generic(class) => {
                    return this.not_in_class(&variable.name.text, class, given);
                }
                Declared::OpenArray(_, element) => {
                    return this.not_in_class(
                        &variable.name.text,
                        format!("an array of {}", element.data_type),
                        given,
                    );
                }
            };
            // A generic variable's initial value cannot suit every type.
            let known = this.diagnostics.len();
            let initial = variable
                .initial
                .as_ref()
                .and_then(|text| this.value_of(text, Some(&default), Fit::Cut).ok());
            this.spend(0)?;
            this.diagnostics.truncate(known);
            Ok(initial.unwrap_or(default))
        })
    }

    /// The initial value of a generic variable that nothing gives a type.
    pub(super) fn unbounded(
        &mut self,
        variable: &Variable,
        declared: &Declared,
    ) -> Lowered<Arc<Value>> {
        match declared {
            Declared::Concrete(value) => Ok(value.clone()),
            Declared::Generic(class) => self.specialize(variable, declared, &default_type(*class)),
            Declared::OpenArray(dimensions, element) => {
                self.program.has_guessed_bounds = true;
                (0..*dimensions).try_fold(element.clone(), |inner, _| self.array_of(&inner, 0, 0))
            }
        }
    }

    fn not_in_class<T>(
        &mut self,
        name: &str,
        class: impl std::fmt::Display,
        given: &DataType,
    ) -> Lowered<T> {
        self.fail(problem::MISMATCH, format!("{name} must be {class}, and cannot be {given}"))
    }

    fn add_open(&mut self, name: &Name, class: Generic, state: State) -> Reference {
        self.open.push(OpenVariable { name: name.text.clone(), class, state });
        Reference::Open(self.open.len() - 1)
    }

    pub(super) fn open_local(&mut self, name: &Name, class: Generic) -> Reference {
        self.add_open(name, class, State::Local(None))
    }

    pub(super) fn open_member(
        &mut self,
        name: &Name,
        class: Generic,
        known: &[Option<DataType>],
    ) -> Reference {
        let guess = known.iter().flatten().find(|own| own.is(class) && **own != DataType::BOOL);
        let guess = guess.cloned().unwrap_or_else(|| default_type(class));
        self.add_open(name, class, State::Inferred { found: None, guess })
    }

    /// The type that inference has found for a variable.
    pub(super) fn inferred(&self, reference: &Reference) -> Option<DataType> {
        match reference {
            Reference::Open(index) => match &self.open[*index].state {
                State::Inferred { found, .. } => found.clone(),
                State::Local(settled) => settled.as_ref()?.data_type(),
            },
            _ => reference.data_type(),
        }
    }

    pub(super) fn settled(&mut self, index: usize) -> Lowered<Reference> {
        let OpenVariable { name, class, state } = &self.open[index];
        match state {
            State::Local(Some(settled)) => Ok(settled.clone()),
            State::Local(None) => {
                let message =
                    format!("{name} is {class}, and no assignment before this gives it a type");
                self.fail(problem::OPEN_TYPE, message)
            }
            State::Inferred { found, guess } => {
                let data_type = found.as_ref().unwrap_or(guess).clone();
                Ok(Reference::Memory(Place {
                    data_type,
                    base: Expr::This,
                    offset: 0,
                    owner: Owner::Frame,
                }))
            }
        }
    }

    pub(super) fn assign_open(&mut self, index: usize, operand: Operand) -> Lowered<()> {
        let class = self.open[index].class;
        let mut data_type = operand.data_type();
        if let DataType::String { capacity, .. } = &mut data_type {
            // A result's own capacity is a worst case, which would grow along a chain of blocks.
            let strings = self
                .program
                .variables
                .iter()
                .filter_map(|slot| crate::routine::Text::of(&slot.data_type));
            *capacity = strings.map(|text| text.capacity).fold(DEFAULT_STRING_CAPACITY, u16::max);
        }
        // A count or a bare number suits whatever the variable is connected to.
        let is_adaptable = !operand.is_firm() && operand.is(Class::is_whole);
        if !data_type.is(class) && !operand.is_firm() {
            data_type = default_type(class);
        }
        match &mut self.open[index].state {
            State::Inferred { .. } if is_adaptable || !data_type.is(class) => Ok(()),
            State::Inferred { found, .. } => {
                let joined = found.take().map(|first| join(first, &data_type));
                *found = Some(joined.filter(|joined| joined.is(class)).unwrap_or(data_type));
                Ok(())
            }
            State::Local(Some(settled)) => {
                let settled = settled.clone();
                self.assign(&settled, operand, Cast::Assignment)
            }
            State::Local(None) if !data_type.is(class) => self.mismatch(&operand, class),
            State::Local(None) => {
                let place = self.frame(&data_type)?;
                let initial = self.default_of(&data_type)?;
                let (start, result) =
                    self.nested(|this| this.store(&place, Operand::of(initial), Cast::Operand));
                self.body.prologue.extend(start);
                self.open[index].state = State::Local(Some(Reference::Memory(place.clone())));
                result.and_then(|()| self.store(&place, operand, Cast::Assignment))
            }
        }
    }
}

fn element_type(data_type: &DataType, dimensions: usize) -> Option<&DataType> {
    (0..dimensions).try_fold(data_type, |outer, _| match outer {
        DataType::Array(array) => Some(&array.element),
        _ => None,
    })
}
