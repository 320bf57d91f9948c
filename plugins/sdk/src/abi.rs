//! The declarations of `include/bumpless_plugin.h`, which states each call's contract.
//!
//! Functions that a plugin supplies are optional here, so that the host can refuse a table with a
//! hole in it instead of calling NULL.

use std::ffi::{CStr, c_char, c_void};

pub const ABI_VERSION: u32 = 1;
pub const ENTRY_SYMBOL: &CStr = c"bumpless_plugin_entry";
pub const EXT_BLOCK: &CStr = c"bumpless.block/1";
pub const EXT_SERVICE: &CStr = c"bumpless.service/1";
pub const EXT_DRIVER: &CStr = c"bumpless.driver/1";
pub const EXT_LAYER: &CStr = c"bumpless.layer/1";
pub const EXT_DATAGRAMS: &CStr = c"bumpless.datagrams/1";

pub const OK: u32 = 0;
pub const FAILED: u32 = 1;
pub const NO_PEER: u32 = 2;
pub const BROKEN: u32 = 3;

pub const INPUT: u32 = 0;
pub const OUTPUT: u32 = 1;
pub const STATE: u32 = 2;
pub const RETAINED: u32 = 3;

pub const ABOUT_DRIVER: u32 = 0;
pub const ABOUT_SETTING: u32 = 1;
pub const ABOUT_POINT: u32 = 2;

pub const ROLE_PUBLISHER: u32 = 0;
pub const ROLE_SUBSCRIBER: u32 = 1;
pub const ROLE_CLIENT: u32 = 2;
pub const ROLE_SERVER: u32 = 3;

pub const LINK_OPENED: u32 = 0;
pub const LINK_OPENED_REAL_TIME: u32 = 1;
pub const LINK_OPENED_STREAM: u32 = 2;
pub const LINK_CLOSED: u32 = 3;
pub const LINK_SEND_FAILED: u32 = 4;
pub const LINK_RECEIVE_FAILED: u32 = 5;
pub const LINK_BROKEN: u32 = 6;

#[repr(C)]
pub struct Plugin {
    pub abi_version: u32,
    pub name: *const c_char,
    pub version: *const c_char,
    pub extension: Option<unsafe extern "C" fn(*const c_char, u32) -> *const c_void>,
}

#[repr(C)]
pub struct Variable {
    pub name: *const c_char,
    pub kind: u32,
    pub type_name: *const c_char,
    pub count: u32,
    pub offset: usize,
    pub initial: *const c_char,
}

#[repr(C)]
pub struct EventInput {
    pub name: *const c_char,
    pub with: *const c_char,
    pub emits: u64,
    pub may_emit: u64,
    pub execution_ns: u64,
}

#[repr(C)]
pub struct EventOutput {
    pub name: *const c_char,
    pub with: *const c_char,
    pub is_spontaneous: bool,
}

#[repr(C)]
pub struct Interface {
    pub name: *const c_char,
    pub size: usize,
    pub variables: *const Variable,
    pub variable_count: usize,
    pub inputs: *const EventInput,
    pub input_count: usize,
    pub outputs: *const EventOutput,
    pub output_count: usize,
}

#[repr(C)]
pub struct Call {
    pub now_ns: i64,
    pub emit: u64,
    pub reason: [u8; 112],
}

#[repr(C)]
pub struct Block {
    pub interface: Interface,
    pub run: Option<unsafe extern "C" fn(*mut c_void, u32, *mut Call) -> u32>,
}

#[repr(C)]
pub struct ServiceHost {
    pub context: *mut c_void,
    pub extension: unsafe extern "C" fn(*mut c_void, *const c_char) -> *const c_void,
    pub emit: unsafe extern "C" fn(*mut c_void, u32, *const c_void) -> u32,
    pub fail: unsafe extern "C" fn(*mut c_void, *const c_char),
    pub heartbeat: unsafe extern "C" fn(*mut c_void, u32),
}

#[repr(C)]
pub struct Service {
    pub interface: Interface,
    pub open: Option<unsafe extern "C" fn(*const c_void, *const ServiceHost) -> *mut c_void>,
    pub request: Option<unsafe extern "C" fn(*mut c_void, u32, *const c_void) -> u32>,
    pub close: Option<unsafe extern "C" fn(*mut c_void)>,
}

#[repr(C)]
pub struct Setting {
    pub key: *const c_char,
    pub value: *const c_char,
}

#[repr(C)]
pub struct Point {
    pub name: *const c_char,
    pub address: *const c_char,
    pub type_name: *const c_char,
    pub bits: u32,
    pub is_output: bool,
}

#[repr(C)]
pub struct DriverConfig {
    pub settings: *const Setting,
    pub setting_count: usize,
    pub points: *const Point,
    pub point_count: usize,
    pub context: *mut c_void,
    pub problem: unsafe extern "C" fn(*mut c_void, u32, usize, *const c_char, *const c_char),
    pub describe: unsafe extern "C" fn(*mut c_void, *const c_char, u32),
}

#[repr(C)]
pub struct DriverHost {
    pub context: *mut c_void,
    pub extension: unsafe extern "C" fn(*mut c_void, *const c_char) -> *const c_void,
    pub output: unsafe extern "C" fn(*mut c_void, usize) -> u64,
    pub set_input: unsafe extern "C" fn(*mut c_void, usize, u64),
    pub set_good: unsafe extern "C" fn(*mut c_void, usize, bool),
    pub report: unsafe extern "C" fn(*mut c_void, bool, *const c_char),
}

#[repr(C)]
pub struct Driver {
    pub name: *const c_char,
    pub create: Option<unsafe extern "C" fn(*const DriverConfig) -> *mut c_void>,
    pub start: Option<unsafe extern "C" fn(*mut c_void, *const DriverHost) -> u32>,
    pub outputs_changed: Option<unsafe extern "C" fn(*mut c_void) -> u32>,
    pub stop: Option<unsafe extern "C" fn(*mut c_void, u32) -> u32>,
    pub destroy: Option<unsafe extern "C" fn(*mut c_void)>,
}

#[repr(C)]
pub struct Pin {
    pub type_name: *const c_char,
    pub size: usize,
    pub count: usize,
}

#[repr(C)]
pub struct LinkConfig {
    pub role: u32,
    pub parameters: *const c_char,
    pub sent: *const Pin,
    pub sent_count: usize,
    pub received: *const Pin,
    pub received_count: usize,
}

#[repr(C)]
pub struct LinkHost {
    pub context: *mut c_void,
    pub extension: unsafe extern "C" fn(*mut c_void, *const c_char) -> *const c_void,
    pub event: unsafe extern "C" fn(*mut c_void, u32, *const c_char),
    pub received: unsafe extern "C" fn(*mut c_void, *const u8, usize) -> usize,
}

#[repr(C)]
pub struct Datagrams {
    pub offer: unsafe extern "C" fn(*mut c_void, i32) -> bool,
}

#[repr(C)]
pub struct Layer {
    pub name: *const c_char,
    pub carries_values: bool,
    pub open: Option<unsafe extern "C" fn(*const LinkConfig, *const LinkHost) -> *mut c_void>,
    pub send: Option<unsafe extern "C" fn(*mut c_void, *const u8, usize) -> u32>,
    pub close: Option<unsafe extern "C" fn(*mut c_void)>,
}

/// Copies text that crossed the ABI. NULL is empty.
///
/// # Safety
/// `text` is NULL or ends in NUL.
pub unsafe fn read_text(text: *const c_char) -> String {
    if text.is_null() {
        return String::new();
    }
    // SAFETY: the caller's promise.
    unsafe { CStr::from_ptr(text) }.to_string_lossy().into_owned()
}

/// Text for the other side. A NUL within it would cut it short, so it becomes U+FFFD.
pub fn c_text(text: &str) -> std::ffi::CString {
    std::ffi::CString::new(text.replace('\0', "\u{FFFD}")).unwrap_or_default()
}

/// The address of constant text for a table.
pub const fn terminated(text: &'static str) -> *const c_char {
    match CStr::from_bytes_with_nul(text.as_bytes()) {
        Ok(text) => text.as_ptr(),
        Err(_) => panic!("the text must end in its only NUL"),
    }
}

/// An array that crossed the ABI.
///
/// # Safety
/// `first` leads `count` items that stay unchanged for `'a`, or `count` is 0.
pub unsafe fn items<'a, T>(first: *const T, count: usize) -> &'a [T] {
    // SAFETY: the caller's promise.
    if count == 0 { &[] } else { unsafe { std::slice::from_raw_parts(first, count) } }
}
