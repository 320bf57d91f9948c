//! Types as written, resolved to a type and its initial value.

use std::sync::Arc;

use bumpless_model::data_type::{EnumType, MAX_VALUE_SIZE};
use bumpless_model::declaration::{TypeDeclaration, TypeDefinition};
use bumpless_model::st::{Dimension, Expression, Name, TypeSpec, Variable};
use bumpless_model::{DataType, Elementary, Generic, Value};
use rustc_hash::FxHashSet;

use super::constant::Fit;
use super::convert::Cast;
use super::names::Names;
use super::operand::Operand;
use super::{Lowered, Lowering, Reported};
use crate::problem;
use crate::typing::{Class, fits};

/// Levels of arrays and structs in one type.
const MAX_TYPE_DEPTH: usize = 32;
/// Members in one type, those of its members included.
const MAX_TYPE_PARTS: usize = 100_000;

#[derive(Clone)]
pub(super) enum Declared {
    Concrete(Arc<Value>),
    Generic(Generic),
    /// `ARRAY[*] OF element`, with so many dimensions.
    OpenArray(usize, Arc<Value>),
}

impl Declared {
    pub fn builtin(name: &str) -> Option<Self> {
        let concrete = DataType::from_name(name).map(|own| Self::Concrete(Value::zero(own).into()));
        concrete.or_else(|| Generic::from_name(name).map(Self::Generic))
    }

    /// `None` for a concrete type.
    pub fn class(&self) -> Option<Generic> {
        match self {
            Self::Concrete(_) => None,
            Self::Generic(class) => Some(*class),
            Self::OpenArray(..) => Some(Generic::Derived),
        }
    }
}

fn identity(data_type: &DataType) -> Option<usize> {
    match data_type {
        DataType::Enum(own) => Some(Arc::as_ptr(own).addr()),
        DataType::Struct(own) => Some(Arc::as_ptr(own).addr()),
        _ => None,
    }
}

fn is_simple_enough(data_type: &DataType, depth: usize, parts: &mut usize) -> bool {
    *parts += 1;
    let within = depth <= MAX_TYPE_DEPTH && *parts <= MAX_TYPE_PARTS;
    within
        && match data_type {
            DataType::Array(array) => is_simple_enough(&array.element, depth + 1, parts),
            DataType::Struct(structure) => structure
                .members
                .iter()
                .all(|own| is_simple_enough(&own.data_type, depth + 1, parts)),
            _ => true,
        }
}

impl Lowering<'_> {
    /// The type of a variable, with its initial value in place of the type's.
    pub(super) fn declare(&mut self, variable: &Variable) -> Lowered<Declared> {
        self.at(&variable.name.span, |this| {
            let declared = this.type_spec(&variable.type_spec)?;
            let (Declared::Concrete(default), Some(text)) = (&declared, &variable.initial) else {
                return Ok(declared);
            };
            let fit =
                if let TypeSpec::Named(_) = variable.type_spec { Fit::Widen } else { Fit::Cut };
            let value = this.value_of(text, Some(default), fit)?;
            if let TypeSpec::Subrange { lower, upper, .. } = &variable.type_spec {
                let range = this.whole(lower)?..=this.whole(upper)?;
                if !Operand::of(value.clone()).whole().is_some_and(|whole| range.contains(&whole)) {
                    let message = format!("{value} is outside {}..{}", range.start(), range.end());
                    return Err(this.report_at(problem::OUT_OF_RANGE, &text.span, message));
                }
            }
            Ok(Declared::Concrete(value))
        })
    }

    pub(super) fn concrete(&mut self, variable: &Variable) -> Lowered<Arc<Value>> {
        let declared = self.declare(variable)?;
        self.at(&variable.name.span, |this| this.require_concrete(declared))
    }

    fn require_concrete(&mut self, declared: Declared) -> Lowered<Arc<Value>> {
        match declared {
            Declared::Concrete(value) => Ok(value),
            _ => self.fail(problem::OPEN_TYPE, "a generic type or ARRAY[*] is not allowed here"),
        }
    }

    pub(super) fn type_spec(&mut self, spec: &TypeSpec) -> Lowered<Declared> {
        Ok(Declared::Concrete(match spec {
            TypeSpec::Named(name) => return self.named_type(name),
            TypeSpec::SizedString { wide, capacity } => {
                let Ok(capacity) = self.whole(capacity)?.try_into() else {
                    return self
                        .fail(problem::OUT_OF_RANGE, "a string holds 0 to 65535 characters");
                };
                Value::zero(DataType::String { wide: *wide, capacity }).into()
            }
            TypeSpec::Array { dimensions, element } => {
                let element = self.at(&self.span.clone(), |this| this.type_spec(element))?;
                let is_open = dimensions.contains(&Dimension::Open);
                if matches!(element, Declared::Generic(_)) {
                    return Ok(Declared::Generic(Generic::Derived));
                }
                let mut value = self.require_concrete(element)?;
                if is_open {
                    return Ok(Declared::OpenArray(dimensions.len(), value));
                }
                for dimension in dimensions.iter().rev() {
                    let (lower, upper) = match dimension {
                        Dimension::Range(lower, upper) => (self.whole(lower)?, self.whole(upper)?),
                        Dimension::Count(count) => (0, self.whole(count)? - 1),
                        Dimension::Open => continue,
                    };
                    value = self.array_of(&value, lower, upper)?;
                }
                value
            }
            TypeSpec::Subrange { base, lower, upper } => {
                let (lower, upper) = (self.whole(lower)?, self.whole(upper)?);
                let named = self.named_type(base)?;
                let own = self.require_concrete(named)?.data_type.elementary();
                let holds =
                    |own: &Elementary| fits(lower, *own) && fits(upper, *own) && lower <= upper;
                let Some(own) = own.filter(|own| Class::of(*own).is_whole()).filter(holds) else {
                    return self.fail(
                        problem::BAD_DECLARATION,
                        format!("{lower}..{upper} is no subrange of {base}"),
                    );
                };
                Value::from_bits(own, lower as u64).into()
            }
        }))
    }

    pub(super) fn array_of(
        &mut self,
        element: &Value,
        lower: i128,
        upper: i128,
    ) -> Lowered<Arc<Value>> {
        if upper < lower {
            return self.fail(
                problem::BAD_DECLARATION,
                format!("an array from {lower} to {upper} is empty"),
            );
        }
        if element.bytes.is_empty() {
            return self.fail(
                problem::BAD_DECLARATION,
                format!("{} has no members, so an array of it is empty", element.data_type),
            );
        }
        let bounds = i64::try_from(lower).ok().zip(i64::try_from(upper).ok());
        let array = bounds
            .and_then(|(lower, upper)| DataType::array(element.data_type.clone(), lower, upper));
        let data_type = self.within_limits(array)?;
        Ok(Value { data_type, bytes: element.bytes.repeat((upper - lower + 1) as usize) }.into())
    }

    fn within_limits(&mut self, data_type: Option<DataType>) -> Lowered<DataType> {
        let Some(data_type) = data_type else {
            return self.fail(
                problem::TOO_LARGE,
                format!("a value may take at most {} MiB", MAX_VALUE_SIZE >> 20),
            );
        };
        let mut parts = 0;
        if !is_simple_enough(&data_type, 0, &mut parts) {
            let message =
                format!("a type may have {MAX_TYPE_DEPTH} levels and {MAX_TYPE_PARTS} members");
            return self.fail(problem::TOO_LARGE, message);
        }
        self.spend(parts / 16)?;
        self.spend_bytes(data_type.size()).map(|()| data_type)
    }

    pub(super) fn named_type(&mut self, name: &Name) -> Lowered<Declared> {
        if let Some(builtin) = Declared::builtin(&name.text) {
            return Ok(builtin);
        }
        let declaration =
            self.catalog.data_type(name, &self.names.scope).map_err(|error| self.record(error))?;
        self.declared_type(&declaration).map(Declared::Concrete)
    }

    pub(super) fn declared_type(
        &mut self,
        declaration: &Arc<TypeDeclaration>,
    ) -> Lowered<Arc<Value>> {
        let TypeDeclaration { name, scope, .. } = &**declaration;
        let key = format!("type {}::{name}", scope.package);
        let cached = self.globals.types.lock().get(&key).and_then(|known| {
            let same =
                known.iter().find(|(own, _)| Arc::ptr_eq(own, declaration) || own == declaration);
            same.map(|(_, value)| value.clone())
        });
        if let Some(value) = cached {
            return Ok(value);
        } else if let Some(error) = self.unsound.get(&key) {
            return Err(self.record(error.clone()));
        }
        let known = self.diagnostics.len();
        let value = self
            .within(key.clone(), name, Names::new(scope.clone()), |this| this.define(declaration));
        let value = value.inspect_err(|_| {
            let error = self.diagnostics.iter().skip(known).find(|own| own.is_error());
            self.unsound.extend(error.map(|own| (key.clone(), own.clone())));
        })?;
        if let Some(identity) = identity(&value.data_type) {
            self.globals.defaults.lock().entry(identity).or_insert_with(|| value.clone());
        }
        self.globals
            .types
            .lock()
            .entry(key)
            .or_default()
            .push((declaration.clone(), value.clone()));
        Ok(value)
    }

    pub(crate) fn define(&mut self, declaration: &TypeDeclaration) -> Lowered<Arc<Value>> {
        let name = declaration.name.text.clone();
        let value = match &declaration.definition {
            TypeDefinition::Struct { members, asn1_number } => {
                self.require_distinct(members.iter().map(|member| &member.name));
                let values: Vec<_> = members.iter().map(|member| self.concrete(member)).collect();
                let values = values.into_iter().collect::<Lowered<Vec<_>>>()?;
                let fields = members
                    .iter()
                    .zip(&values)
                    .map(|(own, value)| (own.name.text.clone(), value.data_type.clone()));
                let mut whole = Value::zero(self.within_limits(DataType::structure(
                    name,
                    asn1_number.unwrap_or(1),
                    fields,
                ))?);
                let DataType::Struct(structure) = &whole.data_type else { return Err(Reported) };
                for (member, value) in structure.members.iter().zip(values) {
                    whole.bytes[member.offset..][..value.bytes.len()].copy_from_slice(&value.bytes);
                }
                whole.into()
            }
            TypeDefinition::Enum(enumerators) => self.enumeration(name, enumerators)?,
            TypeDefinition::Alias(spec) => {
                let declared = self.type_spec(spec)?;
                self.require_concrete(declared)?
            }
        };
        match &declaration.initial {
            Some(text) => self.value_of(text, Some(&value), Fit::Cut),
            None => Ok(value),
        }
    }

    fn enumeration(
        &mut self,
        name: String,
        declared: &[(Name, Option<Expression>)],
    ) -> Lowered<Arc<Value>> {
        let (mut enumerators, mut next, mut seen) = (Vec::new(), 0, FxHashSet::default());
        for (own, value) in declared {
            let value = value.as_ref().map_or(Ok(next), |value| self.whole(value))?;
            self.at(&own.span, |this| {
                this.cast(Operand::Integer(value), Elementary::Dint, Cast::Assignment)
            })?;
            if seen.insert(&own.text) {
                enumerators.push((own.text.clone(), value as i32));
            } else {
                self.report_at(
                    problem::IGNORED,
                    &own.span,
                    format!("{own} is listed twice, and the first counts"),
                );
            }
            next = value + 1;
        }
        let Some(&(_, first)) = enumerators.first() else {
            return self.fail(problem::BAD_DECLARATION, format!("enum {name} has no values"));
        };
        let data_type = DataType::Enum(EnumType { name, enumerators }.into());
        Ok(Value { data_type, bytes: first.to_le_bytes().into() }.into())
    }

    pub(super) fn require_distinct<'n>(&mut self, names: impl Iterator<Item = &'n Name>) {
        let mut seen = FxHashSet::default();
        for name in names.filter(|name| !seen.insert(&name.text)) {
            self.report_at(problem::DUPLICATE, &name.span, format!("{name} is declared twice"));
        }
    }

    /// The initial value that a type's declaration gives.
    pub(super) fn default_of(&mut self, data_type: &DataType) -> Lowered<Arc<Value>> {
        self.spend_bytes(data_type.size())?;
        let known =
            identity(data_type).and_then(|own| self.globals.defaults.lock().get(&own).cloned());
        Ok(match (known, data_type) {
            (Some(known), _) => known,
            (None, DataType::Array(array)) => {
                let bytes = self.default_of(&array.element)?.bytes.repeat(array.length);
                Value { data_type: data_type.clone(), bytes }.into()
            }
            (None, _) => Value::zero(data_type.clone()).into(),
        })
    }
}
