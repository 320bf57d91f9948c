//! Function blocks: they compute, on a container's thread.

use std::ffi::c_void;
use std::marker::PhantomData;

use crate::boundary::contain;
use crate::{Interface, Time, abi};

pub trait Block: Interface {
    /// Handles an event. It never allocates, locks, logs or waits, keeps all its state in `self`,
    /// and changes no input. An error or a panic is a fault of the block.
    fn run(&mut self, event: Self::Input, call: &mut Call<Self>) -> Result<(), &'static str>;
}

/// One run of a block.
pub struct Call<B> {
    now: Time,
    emit: u64,
    block: PhantomData<B>,
}

impl<B: Interface> Call<B> {
    /// For a block's own unit tests.
    pub fn at(now: Time) -> Self {
        Self { now, emit: 0, block: PhantomData }
    }

    /// The container's clock, which is virtual in a simulation.
    pub fn now(&self) -> Time {
        self.now
    }

    /// Events leave after the run, each once, in the order of their declaration.
    pub fn emit(&mut self, event: B::Output) {
        self.emit |= 1 << B::index(event);
    }

    pub fn emits(&self, event: B::Output) -> bool {
        self.emit & 1 << B::index(event) != 0
    }
}

#[doc(hidden)]
#[repr(transparent)]
pub struct Table(abi::Block);

impl Table {
    pub const fn of<B: Block>() -> Self {
        Self(abi::Block { interface: B::ABI, run: Some(run::<B>) })
    }
}

unsafe extern "C" fn run<B: Block>(
    variables: *mut c_void,
    event: u32,
    lent: *mut abi::Call,
) -> u32 {
    // SAFETY: the host lends both for this call, and the variables are as the interface describes.
    let (block, lent) = unsafe { (&mut *variables.cast::<B>(), &mut *lent) };
    let mut call = Call::at(Time(lent.now_ns));
    let event = B::INPUTS.get(event as usize).ok_or("there is no such event");
    match contain(|| block.run(*event?, &mut call)) {
        Ok(Ok(())) => {
            lent.emit = call.emit;
            abi::OK
        }
        Ok(Err(reason)) => explain(lent, reason, abi::FAILED),
        Err(reason) => explain(lent, &reason, abi::BROKEN),
    }
}

#[cold]
fn explain(call: &mut abi::Call, reason: &str, result: u32) -> u32 {
    let length = reason.floor_char_boundary(call.reason.len() - 1);
    call.reason[..length].copy_from_slice(&reason.as_bytes()[..length]);
    call.reason[length] = 0;
    result
}
