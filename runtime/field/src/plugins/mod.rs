//! The plugin host: the host's side of the C ABI, behind safe handles.

#![allow(unsafe_code)]

pub(crate) mod block;
pub(crate) mod driver;
mod layers;
pub(crate) mod library;
pub(crate) mod link;
pub(crate) mod manifest;
mod member;
pub(crate) mod native;
pub(crate) mod service;
mod set;

use std::ffi::{c_char, c_void};

pub(crate) use self::layers::{Layers, Link};
pub use self::layers::{OwnLayer, OwnLink};
pub use self::link::Listener;
pub(crate) use self::member::Member;
pub use self::set::Plugins;
pub(crate) use self::set::open_file;

/// The host has no extensions for this table.
unsafe extern "C" fn no_extension(_: *mut c_void, _: *const c_char) -> *const c_void {
    std::ptr::null()
}

/// A value whose address a plugin holds. Unlike a `Box`, moving it leaves that address valid to use.
struct Lent<T>(*mut T);

impl<T> Lent<T> {
    fn new(value: T) -> Self {
        Self(Box::into_raw(Box::new(value)))
    }
}

impl<T> Drop for Lent<T> {
    fn drop(&mut self) {
        // SAFETY: it came from a box, and its owner has ended the loan.
        drop(unsafe { Box::from_raw(self.0) });
    }
}
