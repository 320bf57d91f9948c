//! Structured Text and charts to typed IR, and its plain evaluator.

#![forbid(unsafe_code)]

pub mod code;
mod compiler;
pub mod evaluate;
pub mod ir;
pub mod machine;
pub mod routine;
pub mod signature;

pub use code::BlockCode;
pub use compiler::{Compiler, connectable, default_type};
pub use signature::Signature;
