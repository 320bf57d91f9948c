//! Resolves a block network into the blueprint of a container.
//!
//! Linking unfolds composites, checks every name and connection, gives generic pins their types,
//! and has each block compiled for its place. A blueprint is all that the engine and the verifier
//! need to know.

#![forbid(unsafe_code)]

mod assemble;
mod blueprint;
mod broadcast;
pub mod codes;
mod generics;
mod graph;
pub mod modes;
mod parameter;
pub mod port;
pub mod probe;

use std::sync::Arc;

use bumpless_compiler::{Compiler, Signature};
use bumpless_model::block::Body;
use bumpless_model::diagnostic::has_errors;
use bumpless_model::network::{Connection, Instance};
use bumpless_model::project::Settings;
use bumpless_model::st::Name;
use bumpless_model::{BlockType, Diagnostic, Nanos, Scope, Span};
use parking_lot::Mutex;
use rustc_hash::{FxHashMap, FxHashSet};

pub use blueprint::{
    Blueprint, Destination, Due, LinkedBlock, LinkedOutlet, ModeWiring, OutletPlan, Source,
};

/// The most blocks in one container, those inside composites included.
pub const MAX_BLOCKS: usize = 500_000;
/// The most connections in one container, likewise.
pub const MAX_CONNECTIONS: usize = 2_000_000;
/// The most levels of composites inside each other.
pub const MAX_NESTING: usize = 64;
/// The most bytes of state in one container.
pub const MAX_STATE: usize = 1 << 30;
/// Names come from outside, and one type has many spellings.
const MAX_CACHED_NAMES: usize = 10_000;

/// A block type with its resolved pins.
#[derive(Debug)]
pub struct ResolvedType {
    pub block: Arc<BlockType>,
    pub signature: Arc<Signature>,
}

/// What to link.
pub struct Design<'a> {
    pub name: &'a str,
    pub span: &'a Span,
    pub blocks: Vec<Member<'a>>,
    pub connections: Vec<&'a Connection>,
    pub settings: &'a Settings,
    /// Relative deadlines of the chains that start at these event outputs.
    pub deadlines: &'a [(Name, Nanos)],
}

/// A block to link.
#[derive(Clone, Copy)]
pub struct Member<'a> {
    pub instance: &'a Instance,
    /// See [`LinkedBlock::identity`].
    pub identity: u64,
    /// Its type, if that is known and need not be looked up.
    pub resolved: Option<&'a Arc<ResolvedType>>,
}

type TypesByName = FxHashMap<String, Arc<ResolvedType>>;

pub struct Linker {
    compiler: Compiler,
    resolved: Mutex<FxHashMap<Arc<Scope>, TypesByName>>,
}

impl Linker {
    pub fn new(compiler: Compiler) -> Self {
        Self { compiler, resolved: Mutex::default() }
    }

    pub fn compiler(&self) -> &Compiler {
        &self.compiler
    }

    /// The type of an instance. Errors name the instance.
    pub fn resolve(&self, instance: &Instance) -> Result<Arc<ResolvedType>, Vec<Diagnostic>> {
        let Instance { name, type_name, scope, .. } = instance;
        if let Some(known) = self.resolved.lock().get(scope).and_then(|t| t.get(&type_name.text)) {
            return Ok(known.clone());
        }
        let block = self.compiler.catalog().block(type_name, scope).map_err(|mut error| {
            error.message = format!("block {name}: {}", error.message);
            vec![error]
        })?;
        let resolved = self.with_signature(block)?;
        let mut cache = self.resolved.lock();
        let names = cache.entry(scope.clone()).or_default();
        if names.len() < MAX_CACHED_NAMES {
            names.insert(type_name.text.clone(), resolved.clone());
        }
        Ok(resolved)
    }

    /// There is a blueprint if there is no error among the diagnostics.
    pub fn link(&self, design: &Design<'_>) -> (Option<Blueprint>, Vec<Diagnostic>) {
        let mut graph = graph::Graph::new(self);
        graph.add_network(&design.blocks, &design.connections, None);
        Self::finish(graph, design)
    }

    /// What keeps a block type from being used, beyond what the compiler finds in it: a missing
    /// implementation, or mistakes in its network.
    pub fn check_block(&self, block: &Arc<BlockType>) -> Vec<Diagnostic> {
        let is_bare =
            |own: &BlockType| matches!(own.body, Body::Service { .. }) && own.service().is_none();
        if is_bare(block)
            && self
                .compiler
                .catalog()
                .block(&block.name, &block.scope)
                .ok()
                .is_none_or(|own| is_bare(&own))
        {
            let message = format!("service type {} has no implementation here", block.name);
            let error = Diagnostic::error(codes::NOT_IMPLEMENTED, &block.name.span, message);
            return vec![
                error.help("an application that uses it will be refused; give the type a body"),
            ];
        }
        if !matches!(block.body, Body::Composite(_) | Body::SubApplication(_)) {
            return Vec::new();
        }
        let mut as_composite = BlockType::clone(block);
        if let Body::SubApplication(network) = as_composite.body {
            as_composite.body = Body::Composite(network);
        }
        let resolved = match self.with_signature(Arc::new(as_composite)) {
            Ok(resolved) => resolved,
            Err(errors) => return errors,
        };
        let instance = Instance {
            name: block.name.clone(),
            type_name: block.name.clone(),
            scope: block.scope.clone(),
            parameters: Vec::new(),
        };
        let mut graph = graph::Graph::new(self);
        graph.add_block(&instance, resolved, 0, None);
        let (blocks, connections) = (Vec::new(), Vec::new());
        let settings = &Settings::default();
        Self::finish(
            graph,
            &Design {
                name: &block.name.text,
                span: &block.name.span,
                blocks,
                connections,
                settings,
                deadlines: &[],
            },
        )
        .1
    }

    pub fn with_signature(
        &self,
        block: Arc<BlockType>,
    ) -> Result<Arc<ResolvedType>, Vec<Diagnostic>> {
        Ok(Arc::new(ResolvedType { signature: self.compiler.signature(&block)?, block }))
    }

    fn finish(
        mut graph: graph::Graph<'_>,
        design: &Design<'_>,
    ) -> (Option<Blueprint>, Vec<Diagnostic>) {
        let blueprint = (!graph.is_too_large()).then(|| {
            broadcast::wire(&mut graph);
            generics::resolve(&mut graph);
            assemble::blueprint(&mut graph, design)
        });
        // A composite's mistake shows in each of its instances, and is worth saying once.
        let mut seen = FxHashSet::default();
        let mut diagnostics = graph.diagnostics;
        diagnostics.retain(|diagnostic| seen.insert(diagnostic.clone()));
        (blueprint.flatten().filter(|_| !has_errors(&diagnostics)), diagnostics)
    }
}
