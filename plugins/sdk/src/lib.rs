//! The plugin ABI and its safe Rust wrapper.
//!
//! A plugin implements [`Block`], [`Service`], [`Device`], [`Driver`] or [`Layer`], lists them with
//! [`plugin!`], and becomes a shared object with [`export!`]. It needs no `unsafe`. Panics are caught
//! on this side of the ABI, so it must be built with unwinding.
//!
//! ```
//! use bumpless_plugin::layer::{Event, Layer, LinkConfig, LinkHost, SendError};
//!
//! /// `fbdk[].echo[]` answers a CLIENT with its own request.
//! struct Echo(LinkHost);
//!
//! impl Layer for Echo {
//!     const NAME: &'static std::ffi::CStr = c"echo";
//!
//!     fn open(_: &LinkConfig, host: LinkHost) -> Result<Self, String> {
//!         host.event(Event::Opened, "");
//!         Ok(Self(host))
//!     }
//!
//!     fn send(&mut self, message: &[u8]) -> Result<(), SendError> {
//!         self.0.received(message);
//!         Ok(())
//!     }
//! }
//!
//! pub static ENTRY: &bumpless_plugin::Entry = bumpless_plugin::plugin!(layers: [Echo]);
//! bumpless_plugin::export!(ENTRY);
//! ```

#![allow(unsafe_code)]

#[cfg(panic = "abort")]
compile_error!("a panic would end the runtime: build the plugin with panic = \"unwind\"");

pub mod abi;
pub mod block;
mod boundary;
pub mod driver;
mod duration;
mod interface;
pub mod layer;
mod polled;
pub mod service;
#[cfg(feature = "tokio")]
mod task;
mod value;
mod worker;

use std::ffi::{CStr, c_char, c_void};

pub use block::{Block, Call};
pub use driver::Driver;
pub use duration::parse_duration;
pub use interface::Interface;
pub use layer::Layer;
pub use polled::{Device, Polled};
pub use service::{Service, ServiceHost};
#[cfg(feature = "tokio")]
pub use task::{Reactor, Task};
pub use value::{Byte, Dword, Lword, Scalar, Text, Time, Value, Word};
pub use worker::{Pause, Worker};

/// The C header, for tools that hand it to plugin authors.
pub const HEADER: &str = include_str!("../include/bumpless_plugin.h");

/// A plugin that keeps the ABI's contract. [`plugin!`] makes one.
#[repr(transparent)]
pub struct Entry(abi::Plugin);

// SAFETY: it points only at constants.
unsafe impl Sync for Entry {}

/// The tables of a plugin, as [`plugin!`] lists them.
#[doc(hidden)]
pub trait Contents {
    const NAME: &'static str;
    const VERSION: &'static str;
    const BLOCKS: &'static [block::Table];
    const SERVICES: &'static [service::Table];
    const DRIVERS: &'static [driver::Table];
    const LAYERS: &'static [layer::Table];
}

impl Entry {
    #[doc(hidden)]
    pub const fn of<C: Contents>() -> Self {
        Self(abi::Plugin {
            abi_version: abi::ABI_VERSION,
            name: abi::terminated(C::NAME),
            version: abi::terminated(C::VERSION),
            extension: Some(extension::<C>),
        })
    }

    pub fn as_abi(&self) -> &abi::Plugin {
        &self.0
    }
}

unsafe extern "C" fn extension<C: Contents>(id: *const c_char, index: u32) -> *const c_void {
    fn nth<T>(tables: &'static [T], index: u32) -> *const c_void {
        tables
            .get(index as usize)
            .map_or(std::ptr::null(), |table| std::ptr::from_ref(table).cast())
    }
    // SAFETY: the host passes text.
    match unsafe { CStr::from_ptr(id) } {
        id if id == abi::EXT_BLOCK => nth(C::BLOCKS, index),
        id if id == abi::EXT_SERVICE => nth(C::SERVICES, index),
        id if id == abi::EXT_DRIVER => nth(C::DRIVERS, index),
        id if id == abi::EXT_LAYER => nth(C::LAYERS, index),
        _ => std::ptr::null(),
    }
}

/// The `&'static Entry` of a plugin with these blocks, services, drivers and layers. It has the
/// name and the version of its package.
#[macro_export]
macro_rules! plugin {
    (
        $(blocks: [$($block:ty),* $(,)?] $(,)?)?
        $(services: [$($service:ty),* $(,)?] $(,)?)?
        $(drivers: [$($driver:ty),* $(,)?] $(,)?)?
        $(layers: [$($layer:ty),* $(,)?] $(,)?)?
    ) => {{
        struct Listed;
        impl $crate::Contents for Listed {
            const NAME: &'static str = concat!(env!("CARGO_PKG_NAME"), "\0");
            const VERSION: &'static str = concat!(env!("CARGO_PKG_VERSION"), "\0");
            const BLOCKS: &'static [$crate::block::Table] =
                &[$($($crate::block::Table::of::<$block>()),*)?];
            const SERVICES: &'static [$crate::service::Table] =
                &[$($($crate::service::Table::of::<$service>()),*)?];
            const DRIVERS: &'static [$crate::driver::Table] =
                &[$($($crate::driver::Table::of::<$driver>()),*)?];
            const LAYERS: &'static [$crate::layer::Table] =
                &[$($($crate::layer::Table::of::<$layer>()),*)?];
        }
        &const { $crate::Entry::of::<Listed>() }
    }};
}

/// Defines the entry symbol of a shared object. A binary can hold only one, so a plugin that is
/// also linked in keeps this in a target of its own.
#[macro_export]
macro_rules! export {
    ($entry:expr) => {
        #[unsafe(no_mangle)]
        pub extern "C" fn bumpless_plugin_entry() -> &'static $crate::Entry {
            $entry
        }
    };
}
