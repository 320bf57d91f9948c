//! The call of `bumpless.block/1`.

use std::ffi::c_void;
use std::mem::offset_of;
use std::ops::{Deref, DerefMut};

use bumpless_compiler::direct::{Direct, Run};
use bumpless_compiler::machine::PluginCall;
use bumpless_plugin::abi;

type AbiRun = unsafe extern "C" fn(*mut c_void, u32, *mut abi::Call) -> u32;

#[derive(Clone, Copy)]
pub struct BlockCalls {
    run: AbiRun,
    size: usize,
}

impl BlockCalls {
    pub(super) fn of(table: &abi::Block) -> Option<Self> {
        Some(Self { run: table.run?, size: table.interface.size })
    }

    /// For an instance of so many bytes, in which the struct starts at `offset`.
    pub fn direct(self, offset: usize, instance: usize) -> Option<Direct> {
        const {
            assert!(offset_of!(PluginCall, emit) == offset_of!(abi::Call, emit));
            assert!(offset_of!(PluginCall, reason) == offset_of!(abi::Call, reason));
            assert!(offset_of!(PluginCall, result) == size_of::<abi::Call>());
        }
        // SAFETY: the two differ only in what their pointers lead to, and one call starts like the other.
        let run = unsafe { std::mem::transmute::<AbiRun, Run>(self.run) };
        let fits = offset.is_multiple_of(align_of::<u64>()) && offset + self.size <= instance;
        fits.then_some(Direct { run, offset: offset as u32 })
    }

    pub fn call() -> abi::Call {
        abi::Call { now_ns: 0, emit: 0, reason: [0; _] }
    }

    /// `variables` start with the plugin's struct. Returns a `bumpless_result`.
    #[inline]
    pub fn run(&self, variables: &mut [u8], event: usize, call: &mut abi::Call) -> u32 {
        (call.emit, call.reason[0]) = (0, 0);
        if !fits(variables, self.size) {
            return abi::BROKEN;
        }
        // SAFETY: there is room for the struct, and both pointers outlive the call.
        unsafe { (self.run)(variables.as_mut_ptr().cast(), event as u32, call) }
    }
}

#[inline]
pub(super) fn fits(variables: &[u8], size: usize) -> bool {
    variables.len() >= size && variables.as_ptr().cast::<u64>().is_aligned()
}

/// Bytes that are aligned for any plugin's struct.
#[derive(Clone)]
pub struct Aligned {
    words: Box<[u64]>,
    length: usize,
}

impl Aligned {
    pub fn of(bytes: &[u8]) -> Self {
        let mut own = Self { words: vec![0; bytes.len().div_ceil(8)].into(), length: bytes.len() };
        own.copy_from_slice(bytes);
        own
    }
}

impl Deref for Aligned {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        // SAFETY: the words have at least that many bytes.
        unsafe { std::slice::from_raw_parts(self.words.as_ptr().cast(), self.length) }
    }
}

impl DerefMut for Aligned {
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `deref`, and any bytes are valid words.
        unsafe { std::slice::from_raw_parts_mut(self.words.as_mut_ptr().cast(), self.length) }
    }
}
