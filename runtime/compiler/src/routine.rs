//! Operations that are too large to inline. Every back end calls the same code for them.

use serde::{Deserialize, Serialize};

/// The most arguments that a routine takes.
pub const MAX_ARGUMENTS: usize = 8;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Routine {
    /// Of an LREAL.
    Sine,
}

impl Routine {
    /// Arguments and result are zero-extended bits. Never allocates.
    pub fn run(&self, _memory: &mut [u8], arguments: &[u64]) -> u64 {
        match self {
            Self::Sine => f64::from_bits(arguments[0]).sin().to_bits(),
        }
    }
}
