//! Typed IR to native code, with Cranelift, in the process.
//!
//! Generated code never traps: divisions and conversions are guarded, and a fault returns through
//! the [`Machine`]'s flags. It uses one module per batch of types, which is unmapped when the last
//! of its [`NativeUnit`]s is dropped. Pieces of the fused tier come in batches likewise.

#![allow(unsafe_code)]

mod call;
mod expression;
pub mod fused;
mod locals;
mod machine;
mod module;
mod runtime;
mod schedule;
mod statement;
mod storage;
mod translator;

use std::sync::Arc;

use bumpless_compiler::ir::FunctionId;
use bumpless_compiler::machine::Machine;
use bumpless_compiler::routine::Routine;

pub use module::{Error, compile, fuse};

/// The machine, the memory, the instance's address, its links, the queue's slots, and the length
/// of the memory.
type RawEntry = unsafe extern "C" fn(*mut Machine, *mut u8, u64, *const u32, *mut u32, usize);

/// The native code of one `Unit`.
#[derive(Clone)]
pub struct NativeUnit(Arc<UnitCode>);

struct UnitCode {
    /// These two are by function.
    entries: Vec<Option<Entry>>,
    callees: Vec<translator::Callee>,
    /// The code points at these.
    routines: Box<[Routine]>,
    plain: Vec<u32>,
    _module: Arc<module::Mapped>,
}

impl NativeUnit {
    /// `None` if the function has parameters or a result.
    pub fn entry(&self, function: FunctionId) -> Option<Entry> {
        *self.0.entries.get(function as usize)?
    }
}

/// A compiled function without parameters or result.
#[derive(Clone, Copy)]
pub struct Entry(RawEntry);

impl Entry {
    /// Runs the function on the instance at `this`. The machine's fault flag must be clear.
    ///
    /// # Safety
    /// The function's [`NativeUnit`] is alive. `links` are as many as its type asks for. The
    /// instance, the statics and whatever the links point at lie within `memory`, with the sizes
    /// that the type was compiled for.
    #[inline]
    pub unsafe fn call(
        self,
        machine: &mut Machine,
        memory: &mut [u8],
        this: u32,
        links: *const u32,
    ) {
        let slots = machine.slots_mut().as_mut_ptr();
        // SAFETY: the caller vouches for the addresses, and the front end checks computed ones.
        unsafe { self.0(machine, memory.as_mut_ptr(), this.into(), links, slots, memory.len()) }
    }
}
