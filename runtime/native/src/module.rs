//! Compiling a batch of units into one mapping of executable memory.

use std::sync::{Arc, Mutex};

use bumpless_compiler::ir::{Function, Unit};
use bumpless_compiler::routine::Routine;
use cranelift_codegen::ir::{AbiParam, Signature, types};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::{ArenaMemoryProvider, JITBuilder, JITModule};
use cranelift_module::{FuncId, Module, default_libcall_names};

use crate::expression::native_type;
use crate::statement::{CONTEXT_PARAMETERS, Translator};
use crate::{Entry, NativeUnit, RawEntry};

/// Address space for one batch. Keeping its code together keeps every call within reach.
const ARENA_SIZE: usize = 128 << 20;

#[derive(Debug, thiserror::Error)]
#[error("cannot generate native code: {0}")]
pub struct Error(String);

fn failed(cause: impl std::fmt::Debug) -> Error {
    Error(format!("{cause:?}"))
}

/// Owns executable memory and what its code points at.
pub(crate) struct Mapped {
    /// Never locked: the mutex only makes the module `Sync`.
    module: Mutex<Option<JITModule>>,
    routines: Vec<Box<[Routine]>>,
}

impl Drop for Mapped {
    fn drop(&mut self) {
        if let Some(module) = self.module.get_mut().ok().and_then(Option::take) {
            // SAFETY: entries may be called only while their unit, and so this value, is alive.
            unsafe { module.free_memory() }
        }
    }
}

/// Gives one [`NativeUnit`] for each unit, in order.
pub fn compile(units: &[&Unit]) -> Result<Vec<NativeUnit>, Error> {
    if units.is_empty() {
        return Ok(Vec::new());
    }
    let mut builder = JITBuilder::with_isa(host_isa()?, default_libcall_names());
    builder
        .memory_provider(Box::new(ArenaMemoryProvider::new_with_size(ARENA_SIZE).map_err(failed)?));
    for (name, address) in crate::runtime::rounding_functions() {
        builder.symbol(name, address);
    }
    let mut module = JITModule::new(builder);
    let routines = units.iter().map(|unit| unit.routines.clone().into()).collect();
    let mut mapped = Mapped { module: Mutex::new(None), routines };

    let defined: Result<Vec<_>, _> = (units.iter().zip(&mapped.routines))
        .map(|(unit, routines)| define(&mut module, unit, routines))
        .collect();
    let ids = defined?;
    module.finalize_definitions().map_err(failed)?;

    let entry = |(function, id): (&Function, &FuncId)| {
        (function.parameters == 0 && function.result.is_none()).then(|| {
            let address = module.get_finalized_function(*id);
            // SAFETY: `signature` gave such a function exactly the parameters of `RawEntry`.
            Entry(unsafe { std::mem::transmute::<*const u8, RawEntry>(address) })
        })
    };
    let entries: Vec<Vec<_>> = (units.iter().zip(&ids))
        .map(|(unit, ids)| unit.functions.iter().zip(ids).map(entry).collect())
        .collect();
    mapped.module = Mutex::new(Some(module));
    let mapped = Arc::new(mapped);
    Ok(entries.into_iter().map(|entries| NativeUnit { entries, _module: mapped.clone() }).collect())
}

fn host_isa() -> Result<OwnedTargetIsa, Error> {
    let mut flags = settings::builder();
    let verify = if cfg!(debug_assertions) { "true" } else { "false" };
    for (name, value) in [
        ("opt_level", "speed"),
        ("enable_verifier", verify),
        ("unwind_info", "false"),
        ("enable_probestack", "true"),
        ("probestack_strategy", "inline"),
        ("use_colocated_libcalls", "false"),
        ("is_pic", "false"),
    ] {
        flags.set(name, value).map_err(failed)?;
    }
    let isa = cranelift_native::builder().map_err(failed)?;
    let isa = isa.finish(settings::Flags::new(flags)).map_err(failed)?;
    match isa.pointer_type() {
        types::I64 => Ok(isa),
        _ => Err(Error("the processor is not a 64-bit one".into())),
    }
}

fn signature(module: &JITModule, function: &Function) -> Signature {
    let mut signature = module.make_signature();
    let own = function.locals[..function.parameters as usize].iter().map(|s| native_type(*s));
    signature
        .params
        .extend([types::I64; CONTEXT_PARAMETERS].into_iter().chain(own).map(AbiParam::new));
    signature.returns.extend(function.result.map(|scalar| AbiParam::new(native_type(scalar))));
    signature
}

fn define(module: &mut JITModule, unit: &Unit, routines: &[Routine]) -> Result<Vec<FuncId>, Error> {
    let ids: Vec<_> = (unit.functions.iter())
        .map(|function| {
            module.declare_anonymous_function(&signature(module, function)).map_err(failed)
        })
        .collect::<Result<_, _>>()?;
    let mut context = module.make_context();
    let mut builder_context = FunctionBuilderContext::new();
    for (function, id) in unit.functions.iter().zip(&ids) {
        context.func.signature = signature(module, function);
        let builder = FunctionBuilder::new(&mut context.func, &mut builder_context);
        Translator::translate(builder, module, function, &ids, routines);
        module.define_function(*id, &mut context).map_err(failed)?;
        module.clear_context(&mut context);
    }
    Ok(ids)
}
