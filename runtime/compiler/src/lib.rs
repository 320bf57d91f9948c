//! Structured Text and charts to typed IR, and its plain evaluator.

#![forbid(unsafe_code)]

pub mod code;
mod compiler;
pub mod direct;
pub mod evaluate;
pub mod ir;
mod lower;
pub mod machine;
pub mod optimise;
mod problem;
pub mod routine;
pub mod signature;
pub mod straight;
pub mod summary;
mod typing;
pub mod walk;

pub use code::BlockCode;
pub use compiler::Compiler;
pub use signature::Signature;
pub use typing::{connectable, default_type};
