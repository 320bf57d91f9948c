//! Structured Text and charts to typed IR, and its plain evaluator.

#![forbid(unsafe_code)]

pub mod code;
pub mod evaluate;
pub mod ir;
pub mod machine;
pub mod routine;
pub mod signature;

pub use code::BlockCode;
pub use signature::Signature;
