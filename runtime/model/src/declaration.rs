//! The things that a type library declares.

use std::sync::Arc;

use crate::block::{BlockType, Interface};
use crate::st::{Callable, Expression, Name, TypeSpec, ValueText, Variable};

/// The package that a declaration is in, and the names it imports.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Scope {
    /// Such as `iec61499::events`; empty outside any package.
    pub package: String,
    /// Such as `geo::Point` and `geo::*`.
    pub imports: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Declaration {
    Block(Arc<BlockType>),
    Adapter(Arc<AdapterType>),
    DataType(Arc<TypeDeclaration>),
    Function(Arc<Function>),
    Constants(Arc<GlobalConstants>),
}

impl Declaration {
    /// The name without its package.
    pub fn name(&self) -> &Name {
        match self {
            Self::Block(block) => &block.name,
            Self::Adapter(adapter) => &adapter.name,
            Self::DataType(data_type) => &data_type.name,
            Self::Function(function) => &function.callable.name,
            Self::Constants(constants) => &constants.name,
        }
    }

    pub fn scope(&self) -> &Arc<Scope> {
        match self {
            Self::Block(block) => &block.scope,
            Self::Adapter(adapter) => &adapter.scope,
            Self::DataType(data_type) => &data_type.scope,
            Self::Function(function) => &function.scope,
            Self::Constants(constants) => &constants.scope,
        }
    }

    pub fn qualified_name(&self) -> String {
        match self.scope().package.as_str() {
            "" => self.name().text.clone(),
            package => format!("{package}::{}", self.name()),
        }
    }
}

/// The interface is the plug's view.
#[derive(Clone, Debug, PartialEq)]
pub struct AdapterType {
    pub name: Name,
    pub scope: Arc<Scope>,
    pub interface: Interface,
}

#[derive(Clone, Debug, PartialEq)]
pub struct TypeDeclaration {
    pub name: Name,
    pub scope: Arc<Scope>,
    pub definition: TypeDefinition,
    pub initial: Option<ValueText>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum TypeDefinition {
    Struct {
        members: Vec<Variable>,
        asn1_number: Option<u8>,
    },
    /// An enumerator without a value has that of the one before it, plus 1.
    Enum(Vec<(Name, Option<Expression>)>),
    /// Another name for a type, an array or a subrange.
    Alias(TypeSpec),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Function {
    pub scope: Arc<Scope>,
    pub callable: Callable,
}

#[derive(Clone, Debug, PartialEq)]
pub struct GlobalConstants {
    pub name: Name,
    pub scope: Arc<Scope>,
    pub constants: Vec<Variable>,
}
