//! Compiling a batch of units, or of pieces, into one mapping of executable memory.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use bumpless_compiler::ir::{Function, Table, Unit};
use bumpless_compiler::optimise::Optimised;
use bumpless_compiler::routine::Routine;
use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{AbiParam, InstBuilder, Signature, types};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::{ArenaMemoryProvider, JITBuilder, JITModule};
use cranelift_module::{FuncId, Module, default_libcall_names};

use crate::call::context_needed;
use crate::expression::native_type;
use crate::fused::{self, Body, NativePiece, RawPiece, Recipe};
use crate::schedule::hoist_arithmetic;
use crate::translator::{
    Binding, CONTEXT_PARAMETERS, Callee, Callees, Scope, Shared, Translator, begin,
};
use crate::{Entry, NativeUnit, RawEntry, UnitCode};

/// Address space for one batch. Keeping its code together keeps every call within reach.
const ARENA_SIZE: usize = 128 << 20;
/// A batch of pieces is what one thread takes at a time, and is unmapped as a whole.
const PIECES_IN_BATCH: usize = 16;
const PIECE_ARENA_SIZE: usize = 16 << 20;
const MAX_THREADS: usize = 4;
const STACK_SIZE: usize = 16 << 20;

#[derive(Debug, thiserror::Error)]
#[error("cannot generate native code: {0}")]
pub struct Error(String);

fn failed(cause: impl std::fmt::Debug) -> Error {
    Error(format!("{cause:?}"))
}

/// Owns executable memory, and the tables that its code points at.
pub(crate) struct Mapped {
    /// The mutex is never locked: it only makes the module `Sync`.
    module: Mutex<Option<JITModule>>,
    _tables: Vec<Table>,
}

/// A module whose functions are being defined.
struct Batch {
    module: JITModule,
    context: Context,
    builder_context: FunctionBuilderContext,
    /// The module's own target does not optimise, so that a pass of ours can come after that.
    optimiser: OwnedTargetIsa,
    tables: Vec<Table>,
}

impl Drop for Mapped {
    fn drop(&mut self) {
        if let Some(module) = self.module.get_mut().ok().and_then(Option::take) {
            // SAFETY: code may be called only while its unit or piece, and so this value, is alive.
            unsafe { module.free_memory() }
        }
    }
}

impl Mapped {
    /// Has `fill` define functions, and gives their addresses in its order.
    fn new(
        size: usize,
        fill: impl FnOnce(&mut Batch) -> Result<Vec<FuncId>, Error>,
    ) -> Result<(Arc<Self>, Vec<*const u8>), Error> {
        let mut builder = JITBuilder::with_isa(host_isa(false)?, default_libcall_names());
        builder
            .memory_provider(Box::new(ArenaMemoryProvider::new_with_size(size).map_err(failed)?));
        for (name, address) in crate::runtime::rounding_functions() {
            builder.symbol(name, address);
        }
        let module = JITModule::new(builder);
        let (context, builder_context) = (module.make_context(), FunctionBuilderContext::new());
        let optimiser = host_isa(true)?;
        let mut batch = Batch { module, context, builder_context, optimiser, tables: Vec::new() };
        let ids = fill(&mut batch)?;
        let Batch { mut module, tables, .. } = batch;
        module.finalize_definitions().map_err(failed)?;
        let addresses = ids.into_iter().map(|id| module.get_finalized_function(id)).collect();
        Ok((Arc::new(Self { module: Mutex::new(Some(module)), _tables: tables }), addresses))
    }
}

impl Batch {
    /// Compiles the function in the context.
    fn define(&mut self, id: FuncId, is_optimised: bool) -> Result<(), Error> {
        let Self { module, context, optimiser, .. } = self;
        if is_optimised {
            context.optimize(&**optimiser, &mut ControlPlane::default()).map_err(failed)?;
            hoist_arithmetic(&mut context.func);
            context.flowgraph();
        }
        module.define_function(id, context).map_err(failed)?;
        module.clear_context(context);
        Ok(())
    }
}

/// Gives one [`NativeUnit`] for each unit, in order.
pub fn compile(units: &[&Unit]) -> Result<Vec<NativeUnit>, Error> {
    if units.is_empty() {
        return Ok(Vec::new());
    }
    let routines: Vec<Box<[_]>> = units.iter().map(|unit| unit.routines.clone().into()).collect();
    let (mapped, addresses) = Mapped::new(ARENA_SIZE, |batch| {
        let ids = units.iter().zip(&routines).map(|(unit, own)| define(batch, unit, own));
        Ok(ids.collect::<Result<Vec<_>, _>>()?.concat())
    })?;
    let entry = |(function, address): (&Function, &*const u8)| {
        (function.parameters == 0 && function.result.is_none()).then(|| {
            // SAFETY: `signature` gave such a function exactly the parameters of `RawEntry`.
            Entry(unsafe { std::mem::transmute::<*const u8, RawEntry>(*address) })
        })
    };
    let mut addresses = addresses.into_iter();
    let native = |(unit, routines): (&&Unit, _)| {
        let own: Vec<_> = addresses.by_ref().take(unit.functions.len()).collect();
        // Callees come before their callers.
        let mut callees = Vec::new();
        for (function, address) in unit.functions.iter().zip(&own) {
            callees.push(callee(function, *address, &callees));
        }
        NativeUnit(Arc::new(UnitCode {
            entries: unit.functions.iter().zip(&own).map(entry).collect(),
            callees,
            routines,
            plain: unit.plain.clone(),
            _module: mapped.clone(),
        }))
    };
    Ok(units.iter().zip(routines).map(native).collect())
}

/// Gives one [`NativePiece`] for each recipe, in order. It uses several threads if there are many.
pub fn fuse(recipes: &[&Recipe]) -> Result<Vec<NativePiece>, Error> {
    compile_called_bodies(recipes)?;
    let (batches, next) =
        (recipes.chunks(PIECES_IN_BATCH).collect::<Vec<_>>(), AtomicUsize::new(0));
    let work = || {
        let take = || Some(next.fetch_add(1, Ordering::Relaxed)).filter(|at| *at < batches.len());
        std::iter::from_fn(take).map(|at| (at, fuse_batch(batches[at]))).collect::<Vec<_>>()
    };
    let threads = match batches.len() {
        0 | 1 => 1,
        many => std::thread::available_parallelism().map_or(1, usize::from).min(many),
    };
    let mut done = std::thread::scope(|scope| {
        let spawn = |_| {
            std::thread::Builder::new()
                .name("fuse".into())
                .stack_size(STACK_SIZE)
                .spawn_scoped(scope, work)
                .ok()
        };
        let helpers: Vec<_> = (1..threads.min(MAX_THREADS)).filter_map(spawn).collect();
        helpers.into_iter().try_fold(work(), |mut done, helper| {
            done.extend(helper.join().map_err(|_| failed("a thread of the compiler has failed"))?);
            Ok(done)
        })
    })?;
    done.sort_by_key(|(at, _)| *at);
    Ok(done.into_iter().map(|(_, pieces)| pieces).collect::<Result<Vec<_>, _>>()?.concat())
}

fn fuse_batch(recipes: &[&Recipe]) -> Result<Vec<NativePiece>, Error> {
    let (mapped, addresses) = Mapped::new(PIECE_ARENA_SIZE, |batch| {
        let mut signature = batch.module.make_signature();
        signature.params = vec![AbiParam::new(types::I64); 6];
        signature.returns = vec![AbiParam::new(types::I32)];
        let define = |recipe: &&Recipe| {
            let id = batch.module.declare_anonymous_function(&signature).map_err(failed)?;
            batch.context.func.signature = signature.clone();
            let builder = FunctionBuilder::new(&mut batch.context.func, &mut batch.builder_context);
            fused::translate(builder, &mut batch.module, recipe);
            batch.define(id, recipe.wants_optimiser()).map(|()| id)
        };
        recipes.iter().map(define).collect()
    })?;
    let piece = |(recipe, address): (&&Recipe, *const u8)| {
        let mut bodies: Vec<_> = recipe.steps.iter().map(|step| step.body.clone()).collect();
        bodies.sort_by_key(Arc::as_ptr);
        bodies.dedup_by_key(|body| Arc::as_ptr(body));
        bodies.shrink_to_fit();
        // SAFETY: the signature above is that of `RawPiece`.
        let code = unsafe { std::mem::transmute::<*const u8, RawPiece>(address) };
        NativePiece { code, _owners: Arc::new((mapped.clone(), bodies)) }
    };
    Ok(recipes.iter().zip(addresses).map(piece).collect())
}

fn host_isa(is_optimised: bool) -> Result<OwnedTargetIsa, Error> {
    let mut flags = settings::builder();
    let verify = if cfg!(debug_assertions) { "true" } else { "false" };
    for (name, value) in [
        ("opt_level", if is_optimised { "speed" } else { "none" }),
        ("enable_verifier", verify),
        ("log2_min_function_alignment", "5"),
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

fn callee(function: &Function, address: *const u8, callees: &[Callee]) -> Callee {
    Callee { address: address.expose_provenance(), context: context_needed(function, callees) }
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

fn define(batch: &mut Batch, unit: &Unit, routines: &[Routine]) -> Result<Vec<FuncId>, Error> {
    let module = &mut batch.module;
    let ids: Vec<_> = (unit.functions.iter())
        .map(|function| {
            module.declare_anonymous_function(&signature(module, function)).map_err(failed)
        })
        .collect::<Result<_, _>>()?;
    let setting = Setting { routines, plain: &unit.plain, callees: Callees::InModule(&ids) };
    for (function, id) in unit.functions.iter().zip(&ids) {
        define_function(batch, (function, *id), setting)?;
    }
    Ok(ids)
}

/// What a function of a type refers to.
#[derive(Clone, Copy)]
struct Setting<'a> {
    routines: &'a [Routine],
    plain: &'a [u32],
    callees: Callees<'a>,
}

fn define_function(
    batch: &mut Batch,
    (function, id): (&Function, FuncId),
    Setting { routines, plain, callees }: Setting<'_>,
) -> Result<(), Error> {
    let Batch { module, context, builder_context, tables, .. } = batch;
    let optimised = Optimised::of(function, plain);
    let function = optimised.as_ref().map_or(function, |own| &own.function);
    context.func.signature = signature(module, function);
    let mut builder = FunctionBuilder::new(&mut context.func, builder_context);
    let parameters = begin(&mut builder);
    let [memory, this, links, slots, memory_length] = std::array::from_fn(|at| parameters[1 + at]);
    let instance = builder.ins().iadd(memory, this);
    let binding = Binding::Shared(Shared { this, instance, links, slots, memory_length, callees });
    let scope = Scope { function, optimised: optimised.as_ref(), routines, plain, binding };
    let mut translator = Translator::new(builder, module, &parameters, scope);
    translator.body(&parameters[CONTEXT_PARAMETERS..]);
    tables.extend(translator.finish());
    batch.define(id, true)
}

/// Compiles the bodies that these recipes call, and that have no code yet.
fn compile_called_bodies(recipes: &[&Recipe]) -> Result<(), Error> {
    let bodies = recipes.iter().flat_map(|recipe| &recipe.steps).map(|step| &step.body);
    let is_wanting = |body: &&Arc<Body>| body.caller.is_some() && body.code.get().is_none();
    let mut bodies: Vec<_> = bodies.filter(is_wanting).collect();
    bodies.sort_by_key(|body| Arc::as_ptr(body));
    bodies.dedup_by_key(|body| Arc::as_ptr(body));
    if bodies.is_empty() {
        return Ok(());
    }
    let (mapped, addresses) = Mapped::new(ARENA_SIZE, |batch| {
        let define = |body: &&Arc<Body>| {
            let (function, UnitCode { routines, plain, callees, .. }) =
                (&body.straight.function, &*body.unit.0);
            let signature = signature(&batch.module, function);
            let id = batch.module.declare_anonymous_function(&signature).map_err(failed)?;
            let setting = Setting { routines, plain, callees: Callees::At(callees) };
            define_function(batch, (function, id), setting).map(|()| id)
        };
        bodies.iter().map(define).collect()
    })?;
    for (body, address) in bodies.into_iter().zip(addresses) {
        let callee = callee(&body.straight.function, address, &body.unit.0.callees);
        body.code.get_or_init(|| ([callee], mapped.clone()));
    }
    Ok(())
}
