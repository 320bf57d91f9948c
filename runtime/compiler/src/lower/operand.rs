//! What names and expressions stand for while they are lowered.

use std::rc::Rc;
use std::sync::Arc;

use bumpless_model::data_type::EnumType;
use bumpless_model::{DataType, Elementary, Value};

use super::build::{self, known, offset_by};
use super::instance::Instance;
use crate::code::STATICS_LINK;
use crate::evaluate::load;
use crate::ir::{Expr, Local};
use crate::routine::Text;
use crate::typing::{Class, natural, scalar_of};

/// A value. The expression in it is evaluated where it is used.
#[derive(Clone, Debug)]
pub(super) enum Operand {
    /// A bare number, which takes its type from its surroundings.
    Integer(i128),
    Real(f64),
    Scalar(Elementary, Expr),
    /// As `Scalar`, but the source does not fix the type, as with the result of `LEN`. Narrowing it
    /// is worth no warning.
    Loose(Elementary, Expr),
    Enum(Arc<EnumType>, Expr),
    /// This and the next are strings, arrays and structs.
    Constant(Arc<Value>),
    Memory(Place),
}

#[derive(Clone, Debug)]
pub(super) struct Place {
    pub data_type: DataType,
    /// `This`, a link or a local.
    pub base: Expr,
    pub offset: u32,
    pub owner: Owner,
}

/// Whose memory a place is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Owner {
    /// That of the variable with this index.
    Instance(usize),
    Caller,
    Frame,
    Constants,
}

/// What a name stands for, or a part of it.
#[derive(Clone)]
pub(super) enum Reference {
    Value(Operand),
    Local(DataType, Local),
    Memory(Place),
    /// Some bits of an integer, from the bit that a `U32` names.
    Part {
        whole: Box<Reference>,
        part: Elementary,
        shift: Expr,
    },
    /// A generic variable that takes its type from what is assigned to it; an index into
    /// `Lowering::open`.
    Open(usize),
    Inner(Rc<Instance>),
    /// Its declaration has an error.
    Broken,
}

impl Operand {
    /// A scalar or an enum.
    pub fn typed(data_type: &DataType, value: Expr) -> Self {
        match data_type {
            DataType::Enum(enumeration) => Self::Enum(enumeration.clone(), value),
            _ => Self::Scalar(data_type.elementary().unwrap_or(Elementary::Lword), value),
        }
    }

    pub fn boolean(value: Expr) -> Self {
        Self::Scalar(Elementary::Bool, value)
    }

    pub fn of(value: Arc<Value>) -> Self {
        match scalar_of(&value.data_type) {
            Some(scalar) => {
                Self::typed(&value.data_type, Expr::Const(scalar, load(scalar, &value.bytes)))
            }
            None => Self::Constant(value),
        }
    }

    pub fn data_type(&self) -> DataType {
        match self {
            Self::Integer(number) => natural(*number).into(),
            Self::Real(_) => Elementary::Lreal.into(),
            Self::Scalar(elementary, _) | Self::Loose(elementary, _) => (*elementary).into(),
            Self::Enum(enumeration, _) => DataType::Enum(enumeration.clone()),
            Self::Constant(value) => value.data_type.clone(),
            Self::Memory(place) => place.data_type.clone(),
        }
    }

    pub fn class(&self) -> Option<Class> {
        self.data_type().elementary().map(Class::of)
    }

    pub fn is(&self, test: fn(Class) -> bool) -> bool {
        self.class().is_some_and(test)
    }

    pub fn text(&self) -> Option<Text> {
        Text::of(&self.data_type())
    }

    pub fn is_bare(&self) -> bool {
        matches!(self, Self::Integer(_) | Self::Real(_))
    }

    /// Whether the source names its type.
    pub fn is_firm(&self) -> bool {
        !self.is_bare() && !matches!(self, Self::Loose(..))
    }

    pub fn expression(&mut self) -> Option<&mut Expr> {
        match self {
            Self::Scalar(_, value) | Self::Loose(_, value) | Self::Enum(_, value) => Some(value),
            _ => None,
        }
    }

    /// The value of a constant integer, bit string, character or enum.
    pub fn whole(&self) -> Option<i128> {
        match self {
            Self::Integer(number) => Some(*number),
            _ if self.is(Class::is_temporal) => None,
            Self::Scalar(_, value) | Self::Loose(_, value) | Self::Enum(_, value) => known(value),
            _ => None,
        }
    }

    /// `None` unless it is a constant.
    pub fn value(&self) -> Option<Arc<Value>> {
        let data_type = self.data_type();
        let constant = match self {
            Self::Constant(value) => return Some(value.clone()),
            Self::Memory(_) => return None,
            Self::Integer(number) => &build::number(scalar_of(&data_type)?, *number),
            Self::Real(real) => &build::real(*real),
            Self::Scalar(_, value) | Self::Loose(_, value) | Self::Enum(_, value) => value,
        };
        let Expr::Const(scalar, bits) = constant else { return None };
        Some(Arc::new(Value { data_type, bytes: bits.to_le_bytes()[..scalar.size()].to_vec() }))
    }

    /// How a message names it.
    pub fn describe(&self) -> String {
        match self {
            Self::Integer(number) => format!("the number {number}"),
            Self::Real(real) => format!("the number {real:?}"),
            _ => match self.text() {
                Some(text) => if text.wide { "WSTRING" } else { "STRING" }.into(),
                None => self.data_type().to_string(),
            },
        }
    }
}

impl Place {
    pub fn address(&self) -> Expr {
        offset_by(self.base.clone(), self.offset)
    }

    pub fn part(&self, offset: usize, data_type: &DataType) -> Self {
        Self { data_type: data_type.clone(), offset: self.offset + offset as u32, ..self.clone() }
    }

    pub fn may_overlap(&self, other: &Self) -> bool {
        let is_fixed = |own: &Self| matches!(own.base, Expr::This | Expr::Link(STATICS_LINK));
        let end = |own: &Self| own.offset as usize + own.data_type.size();
        let meet = (self.offset as usize) < end(other) && (other.offset as usize) < end(self);
        !is_fixed(self) || !is_fixed(other) || (self.base == other.base && meet)
    }

    pub fn read(&self) -> Operand {
        match scalar_of(&self.data_type) {
            Some(scalar) => {
                let value = Expr::Load(scalar, self.base.clone().into(), self.offset);
                Operand::typed(&self.data_type, value)
            }
            None => Operand::Memory(self.clone()),
        }
    }
}

impl Reference {
    pub fn data_type(&self) -> Option<DataType> {
        match self {
            Self::Value(operand) => Some(operand.data_type()),
            Self::Local(data_type, _) | Self::Memory(Place { data_type, .. }) => {
                Some(data_type.clone())
            }
            Self::Part { part, .. } => Some((*part).into()),
            Self::Open(_) | Self::Inner(_) | Self::Broken => None,
        }
    }
}
