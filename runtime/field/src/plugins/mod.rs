//! The plugin host: the host's side of the C ABI, behind safe handles.
//!
//! A plugin is checked whole when it is added, and its code is never unloaded, because threads and
//! their destructors may still reach it.

#![allow(unsafe_code)]

mod driver;
mod link;

use std::collections::BTreeMap;
use std::error::Error;
use std::ffi::{CStr, c_char, c_void};
use std::path::Path;

use bumpless_model::{Diagnostic, Span};
use bumpless_plugin::{Entry, abi};
use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};

pub(crate) use self::driver::{DriverCalls, DriverInstance, PointAccess};
pub(crate) use self::link::{LayerCalls, Link, Listener};
use crate::codes;

/// The most tables of one extension in one plugin.
const MAX_TABLES: u32 = 256;
/// The layers that the host implements itself.
const OWN_LAYERS: [&str; 3] = ["fbdk", "raw", "loc"];

/// Calls by their name in lower case, each with the plugin that it came from.
type Offers<T> = BTreeMap<String, (T, String)>;

#[derive(Default)]
pub struct Plugins {
    drivers: Offers<DriverCalls>,
    layers: Offers<LayerCalls>,
}

fn refusal(code: &str, origin: &str, reason: &str, help: &str) -> Diagnostic {
    Diagnostic::error(code, &Span::default(), format!("plugin {origin}: {reason}")).help(help)
}

impl Plugins {
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a plugin that is linked into the program.
    pub fn add_bundled(&mut self, entry: &'static Entry) -> Result<(), Diagnostic> {
        // SAFETY: an `Entry` keeps the contract.
        unsafe { self.add(entry.as_abi(), &abi::read_text(entry.as_abi().name)) }
    }

    /// Loads every `.so` file of a folder, in the order of their names. That runs their code with
    /// all the rights of this process. Sound plugins are added even if others are refused.
    pub fn load_folder(&mut self, folder: &Path) -> Result<(), Vec<Diagnostic>> {
        let listed = folder.read_dir().and_then(|all| all.map(|own| Ok(own?.path())).collect());
        let mut files: Vec<_> = listed.map_err(|error| {
            let origin = format!("folder {}", folder.display());
            let help = "name a folder that holds plugins as .so files";
            vec![refusal(codes::UNLOADABLE, &origin, &error.to_string(), help)]
        })?;
        files.retain(|file| file.extension().is_some_and(|own| own.eq_ignore_ascii_case("so")));
        files.sort();
        let errors: Vec<_> = files.iter().filter_map(|file| self.load(file).err()).collect();
        if errors.is_empty() { Ok(()) } else { Err(errors) }
    }

    fn load(&mut self, file: &Path) -> Result<(), Diagnostic> {
        let origin = file.display().to_string();
        let unloadable = |reason: &str| {
            let help =
                "build it for this machine against bumpless_plugin.h, or take it out of the folder";
            refusal(codes::UNLOADABLE, &origin, reason, help)
        };
        let explain = |error: libloading::Error| {
            unloadable(&error.source().map_or_else(|| error.to_string(), ToString::to_string))
        };
        if !file.is_file() {
            return Err(unloadable("it is not a file"));
        }
        // SAFETY: whoever names a plugin folder trusts its files to keep the contract. The library is
        // leaked, so its symbols and tables stay valid.
        unsafe {
            // An unresolved symbol must fail here, and not at its first call in a running machine.
            let library = Library::open(Some(file), RTLD_NOW | RTLD_LOCAL).map_err(explain)?;
            let library = std::mem::ManuallyDrop::new(library);
            type EntryPoint = unsafe extern "C" fn() -> *const abi::Plugin;
            let entry = library.get::<EntryPoint>(abi::ENTRY_SYMBOL).map_err(explain)?;
            self.add(entry(), &origin)
        }
    }

    /// # Safety
    /// `plugin` is NULL, or starts with its ABI version and keeps that version's contract.
    unsafe fn add(&mut self, plugin: *const abi::Plugin, origin: &str) -> Result<(), Diagnostic> {
        let malformed = |reason: &str| {
            refusal(
                codes::MALFORMED_PLUGIN,
                origin,
                reason,
                "fill in all that bumpless_plugin.h declares",
            )
        };
        // SAFETY: the caller's promise. Another version may have another size, so this comes first.
        let version = unsafe { plugin.cast::<u32>().as_ref() };
        let (version, own) =
            (*version.ok_or_else(|| malformed("its entry is NULL"))?, abi::ABI_VERSION);
        if version != own {
            let reason =
                format!("it has ABI version {version}, and this runtime has version {own}");
            let help = "rebuild it against this runtime's bumpless_plugin.h";
            return Err(refusal(codes::WRONG_VERSION, origin, &reason, help));
        }
        // SAFETY: the caller's promise, and each extension's tables have the type that is read.
        let (drivers, layers) = unsafe {
            let extension = (*plugin).extension.ok_or_else(|| malformed("`extension` is NULL"))?;
            let drivers = tables(extension, abi::EXT_DRIVER, DriverCalls::of);
            (drivers, tables(extension, abi::EXT_LAYER, LayerCalls::of))
        };
        let (drivers, layers) = drivers.zip(layers).ok_or_else(|| {
            malformed("a table lacks a name or a function, or the list of tables does not end")
        })?;
        if drivers.is_empty() && layers.is_empty() {
            return Err(malformed("it offers no extension that this runtime knows"));
        }
        let drivers = extended(&self.drivers, drivers, &[], origin)?;
        self.layers = extended(&self.layers, layers, &OWN_LAYERS, origin)?;
        self.drivers = drivers;
        Ok(())
    }

    pub(crate) fn driver(&self, name: &str) -> Option<DriverCalls> {
        self.drivers.get(&name.to_ascii_lowercase()).map(|(calls, _)| *calls)
    }

    pub(crate) fn driver_names(&self) -> Vec<&str> {
        self.drivers.keys().map(String::as_str).collect()
    }

    pub(crate) fn layer(&self, name: &str) -> Option<LayerCalls> {
        self.layers.get(&name.to_ascii_lowercase()).map(|(calls, _)| *calls)
    }
}

/// # Safety
/// `extension` keeps the contract, and the tables of `id` are `T`s.
unsafe fn tables<T, C>(
    extension: unsafe extern "C" fn(*const c_char, u32) -> *const c_void,
    id: &CStr,
    calls: fn(&T) -> Option<(*const c_char, C)>,
) -> Option<Vec<(String, C)>> {
    let mut found = Vec::new();
    for index in 0..=MAX_TABLES {
        // SAFETY: the caller's promise.
        let table = unsafe { extension(id.as_ptr(), index).cast::<T>().as_ref() };
        let Some(table) = table else { return Some(found) };
        let (name, calls) = calls(table)?;
        // SAFETY: the caller's promise.
        let name = unsafe { abi::read_text(name) }.to_ascii_lowercase();
        found.push((!name.is_empty()).then_some((name, calls))?);
    }
    None
}

fn extended<T: Clone>(
    offers: &Offers<T>,
    new: Vec<(String, T)>,
    reserved: &[&str],
    origin: &str,
) -> Result<Offers<T>, Diagnostic> {
    let mut offers = offers.clone();
    for (name, calls) in new {
        let earlier = offers.insert(name.clone(), (calls, origin.into())).map(|(_, origin)| origin);
        let runtime = reserved.contains(&name.as_str()).then(|| "the runtime".into());
        if let Some(other) = earlier.or(runtime) {
            let reason = format!("it offers {name:?}, and so does {other}");
            return Err(refusal(
                codes::OFFERED_TWICE,
                origin,
                &reason,
                "remove or rename one of them",
            ));
        }
    }
    Ok(offers)
}

/// The host has no extensions in this version of the ABI.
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
