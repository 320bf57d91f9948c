//! A plugin's code in this process. It is never unloaded, because threads and their destructors may
//! still reach it.

use std::error::Error;
use std::ffi::{CStr, c_char, c_void};
use std::fs::File;
use std::io::Write;
use std::os::fd::{AsRawFd, FromRawFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bumpless_plugin::abi::{self, items, read_text};
use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};
use serde::{Deserialize, Serialize};

use super::block::BlockCalls;
use super::driver::DriverCalls;
use super::link::LayerCalls;
use super::manifest::{self, EventInput, EventOutput, Interface, Manifest, Variable};
use super::service::ServiceCalls;

/// The most tables of one extension in one plugin, and the most items of one kind in an interface.
const MAX_TABLES: u32 = 256;
const MAX_ITEMS: usize = 1024;
/// Each keeps a file descriptor for ever.
const MAX_LIBRARIES: usize = 500;

static LIBRARIES: AtomicUsize = AtomicUsize::new(0);

/// The calls are in the order of the manifest.
pub struct Native {
    pub manifest: Manifest,
    pub blocks: Vec<BlockCalls>,
    pub services: Vec<ServiceCalls>,
    pub drivers: Vec<DriverCalls>,
    pub layers: Vec<LayerCalls>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Refusal {
    Unloadable(String),
    WrongVersion(u32),
    Malformed(String),
}

type Extension = unsafe extern "C" fn(*const c_char, u32) -> *const c_void;

fn incomplete() -> String {
    "a table lacks a name or a function".into()
}

/// The loader knows a library by its path, and would answer a rebuilt one with the old code. A copy
/// in memory has a path of its own, and no build can overwrite it while it runs.
fn copy_in_memory(bytes: &[u8]) -> std::io::Result<File> {
    // SAFETY: the name is text, and a descriptor that this returns has no other owner.
    let mut file = unsafe {
        let descriptor = libc::memfd_create(c"bumpless-plugin".as_ptr(), libc::MFD_CLOEXEC);
        if descriptor < 0 {
            return Err(std::io::Error::last_os_error());
        }
        File::from_raw_fd(descriptor)
    };
    file.write_all(bytes).map(|()| file)
}

impl Native {
    /// Runs a shared object's code, with all the rights of this process.
    pub fn load(bytes: &[u8]) -> Result<Self, Refusal> {
        if LIBRARIES.fetch_add(1, Ordering::Relaxed) >= MAX_LIBRARIES {
            let reason =
                format!("{MAX_LIBRARIES} libraries have been loaded since the runtime started");
            return Err(Refusal::Unloadable(reason));
        }
        let file = copy_in_memory(bytes).map_err(|error| Refusal::Unloadable(error.to_string()))?;
        let path = format!("/proc/self/fd/{}", file.as_raw_fd());
        let explain = |error: libloading::Error| {
            let reason = error.source().map_or_else(|| error.to_string(), ToString::to_string);
            Refusal::Unloadable(reason.replace(&format!("{path}: "), ""))
        };
        // SAFETY: whoever gives the runtime a plugin trusts it to keep the contract. The library is
        // leaked, so its symbols and tables stay valid, and so is the file, so its path stays taken.
        unsafe {
            // An unresolved symbol must fail here, and not at its first call in a running machine.
            let library =
                Library::open(Some(path.as_str()), RTLD_NOW | RTLD_LOCAL).map_err(explain)?;
            let kept = std::mem::ManuallyDrop::new((library, file));
            type EntryPoint = unsafe extern "C" fn() -> *const abi::Plugin;
            Self::read(kept.0.get::<EntryPoint>(abi::ENTRY_SYMBOL).map_err(explain)?())
        }
    }

    pub fn bundled(entry: &'static bumpless_plugin::Entry) -> Result<Self, Refusal> {
        // SAFETY: an `Entry` keeps the contract.
        unsafe { Self::read(entry.as_abi()) }
    }

    /// # Safety
    /// `plugin` is NULL, or starts with its ABI version and keeps that version's contract.
    unsafe fn read(plugin: *const abi::Plugin) -> Result<Self, Refusal> {
        // SAFETY: the caller's promise. Another version may have another size, so this comes first.
        match unsafe { plugin.cast::<u32>().as_ref() } {
            None => Err(Refusal::Malformed("its entry is NULL".into())),
            Some(&abi::ABI_VERSION) => {
                // SAFETY: the caller's promise.
                unsafe { Self::offers(&*plugin) }.map_err(Refusal::Malformed)
            }
            Some(other) => Err(Refusal::WrongVersion(*other)),
        }
    }

    /// # Safety
    /// `plugin` keeps the contract.
    unsafe fn offers(plugin: &abi::Plugin) -> Result<Self, String> {
        let extension = plugin.extension.ok_or("`extension` is NULL")?;
        // SAFETY: the caller's promise, and each extension's tables have the type that is read.
        unsafe {
            let name =
                |text| Some(read_text(text)).filter(|own| !own.is_empty()).ok_or_else(incomplete);
            let (blocks, block_calls) = tables(extension, abi::EXT_BLOCK, |table: &abi::Block| {
                let own = interface(&table.interface, false)?;
                Ok((own, BlockCalls::of(table).ok_or_else(incomplete)?))
            })?;
            let (services, service_calls) =
                tables(extension, abi::EXT_SERVICE, |table: &abi::Service| {
                    let own = interface(&table.interface, true)?;
                    Ok((own, ServiceCalls::of(table).ok_or_else(incomplete)?))
                })?;
            let (drivers, driver_calls) =
                tables(extension, abi::EXT_DRIVER, |table: &abi::Driver| {
                    Ok((name(table.name)?, DriverCalls::of(table).ok_or_else(incomplete)?))
                })?;
            let (layers, layer_calls) = tables(extension, abi::EXT_LAYER, |table: &abi::Layer| {
                let (text, calls) = LayerCalls::of(table).ok_or_else(incomplete)?;
                Ok(((name(text)?, calls.carries_values), calls))
            })?;
            if blocks.len() + services.len() + drivers.len() + layers.len() == 0 {
                return Err("it offers no extension that this runtime knows".into());
            }
            let (name, version) = (name(plugin.name)?, read_text(plugin.version));
            Ok(Self {
                manifest: Manifest { name, version, blocks, services, drivers, layers },
                blocks: block_calls,
                services: service_calls,
                drivers: driver_calls,
                layers: layer_calls,
            })
        }
    }
}

/// # Safety
/// `extension` keeps the contract, and the tables of `id` are `T`s.
unsafe fn tables<T, D, C>(
    extension: Extension,
    id: &CStr,
    read: impl Fn(&T) -> Result<(D, C), String>,
) -> Result<(Vec<D>, Vec<C>), String> {
    let mut found = Vec::new();
    for index in 0..=MAX_TABLES {
        // SAFETY: the caller's promise.
        match unsafe { extension(id.as_ptr(), index).cast::<T>().as_ref() } {
            Some(table) => found.push(read(table)?),
            None => return Ok(found.into_iter().unzip()),
        }
    }
    Err("the list of tables does not end".into())
}

/// # Safety
/// `table` is as the header describes it.
unsafe fn interface(table: &abi::Interface, is_service: bool) -> Result<Arc<Interface>, String> {
    // SAFETY: the caller's promise.
    unsafe {
        let name = read_text(table.name);
        let lists = [
            (table.variables.is_null(), table.variable_count),
            (table.inputs.is_null(), table.input_count),
            (table.outputs.is_null(), table.output_count),
        ];
        if lists.iter().any(|&(is_null, count)| count > if is_null { 0 } else { MAX_ITEMS }) {
            return Err(format!("{name}: a list is NULL, or has more than {MAX_ITEMS} items"));
        }
        let variable = |own: &abi::Variable| {
            let (variable, type_name) = (read_text(own.name), read_text(own.type_name));
            let unknown =
                || format!("{name}: {variable} cannot be a {type_name:?} of count {}", own.count);
            let data_type = manifest::data_type(&type_name, own.count).ok_or_else(unknown)?;
            let initial = read_text(own.initial);
            Ok(Variable { name: variable, kind: own.kind, data_type, offset: own.offset, initial })
        };
        let input = |own: &abi::EventInput| EventInput {
            name: read_text(own.name),
            with: read_text(own.with),
            emits: own.emits,
            may_emit: own.may_emit,
            execution_ns: own.execution_ns,
        };
        let output = |own: &abi::EventOutput| EventOutput {
            name: read_text(own.name),
            with: read_text(own.with),
            is_spontaneous: own.is_spontaneous,
        };
        let variables = items(table.variables, table.variable_count).iter().map(variable);
        Ok(Arc::new(Interface {
            variables: variables.collect::<Result<_, String>>()?,
            inputs: items(table.inputs, table.input_count).iter().map(input).collect(),
            outputs: items(table.outputs, table.output_count).iter().map(output).collect(),
            size: table.size,
            is_service,
            name,
        }))
    }
}
