//! Data types, block types, networks, projects and diagnostics. This crate does no I/O.

#![forbid(unsafe_code)]

pub mod agent;
pub mod block;
pub mod catalog;
pub mod command;
pub mod coordination;
pub mod data_type;
pub mod declaration;
pub mod diagnostic;
pub mod diagram;
pub mod literal;
pub mod mapping;
pub mod network;
pub mod plugin;
pub mod project;
pub mod report;
pub mod rfb;
pub mod simulation;
pub mod source;
pub mod st;
pub mod supervision;
pub mod timing;
pub mod value;
pub mod verification;

pub use block::BlockType;
pub use catalog::Catalog;
pub use data_type::{DataType, Elementary, Generic};
pub use declaration::{Declaration, Scope};
pub use diagnostic::{Diagnostic, Severity};
pub use network::Network;
pub use project::Project;
pub use source::{Location, SourceFile, Span};
pub use value::{Value, ValueRef, View};

/// A duration, or a point on a container's clock, in nanoseconds.
pub type Nanos = i64;

/// Of a set that has a bit for each, from the lowest up.
#[inline]
pub fn members(mut set: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then(|| set.trailing_zeros() as usize)?;
        set &= set - 1;
        Some(lowest)
    })
}
