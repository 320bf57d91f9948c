//! Networks of block instances.
//!
//! A container's network is flat, as 4diac IDE deploys it: a sub-application leaves only the dots
//! in the names of its blocks.

use std::sync::Arc;

use crate::block::Interface;
use crate::declaration::Scope;
use crate::source::Span;
use crate::st::{Name, ValueText};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Network {
    pub blocks: Vec<Instance>,
    pub sub_applications: Vec<SubApplication>,
    /// Event, data and adapter connections; the pins tell which. Fan-out follows this order.
    pub connections: Vec<Connection>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Instance {
    pub name: Name,
    /// A block that is configured with a data type has it in its name: `STRUCT_MUX_1Point`.
    pub type_name: Name,
    /// Where the type's name and the names in parameters are looked up.
    pub scope: Arc<Scope>,
    pub parameters: Vec<Parameter>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Parameter {
    pub pin: Name,
    pub value: ValueText,
}

/// A sub-application without a type of its own.
#[derive(Clone, Debug, PartialEq)]
pub struct SubApplication {
    pub name: Name,
    pub interface: Interface,
    pub network: Network,
    pub parameters: Vec<Parameter>,
}

/// An end is `Block.PIN`, or a bare `PIN` of the enclosing interface. A data end may go on into a
/// struct (`Block.OUT.member`), and a BOOL source may end in `.NOT`.
#[derive(Clone, Debug, PartialEq)]
pub struct Connection {
    pub source: String,
    pub destination: String,
    pub span: Span,
}
