//! Dissolves sub-applications, as 4diac IDE does when it deploys them.
//!
//! Their blocks get dotted names, and connections run from block to block. Fan-out keeps its order:
//! the destinations behind a sub-application's pin take the place of that pin.

mod pin_ids;
mod route;

use std::sync::Arc;

use bumpless_model::block::{Body, Interface};
use bumpless_model::network::{Connection, Instance, Parameter};
use bumpless_model::st::{Name, ValueText};
use bumpless_model::{BlockType, Catalog, Diagnostic, Network, Span};
use rustc_hash::FxHashMap;

use crate::codes;

/// How deep sub-applications may lie inside each other.
pub const MAX_SUB_APPLICATION_DEPTH: usize = 30;
/// The most blocks, pins and connections that dissolving sub-applications may handle.
pub const MAX_FLAT_SIZE: usize = 1 << 20;

/// A block whose type is unknown stays as it is, for the linker to report.
pub fn flatten(network: Network, catalog: &Catalog) -> (Network, Vec<Diagnostic>) {
    let mut expansion = Expansion { catalog, types: FxHashMap::default(), flat: Flat::default() };
    if network.sub_applications.is_empty()
        && network.blocks.iter().all(|own| expansion.sub_application_type(own).is_none())
    {
        return (pin_ids::with_names(&network, catalog).unwrap_or(network), Vec::new());
    }
    let result = expansion.expand(&network, None, &mut Vec::new());
    let mut flat = expansion.flat;
    match result.and_then(|()| route::route(&mut flat)) {
        Ok(connections) => {
            (Network { blocks: flat.blocks, connections, ..Network::default() }, flat.diagnostics)
        }
        Err(error) => (Network::default(), vec![error]),
    }
}

/// All that the networks hold, under full names.
#[derive(Default)]
struct Flat {
    blocks: Vec<Instance>,
    shells: Vec<Shell>,
    /// As written, with the shell that each is inside.
    connections: Vec<(Option<usize>, Connection)>,
    size: usize,
    diagnostics: Vec<Diagnostic>,
}

/// What is left of a sub-application without its contents.
struct Shell {
    name: Name,
    interface: Interface,
    parameters: Vec<Parameter>,
}

impl Flat {
    fn full_name(&self, inside: Option<usize>, name: &str) -> String {
        inside
            .map_or_else(|| name.to_owned(), |shell| format!("{}.{name}", self.shells[shell].name))
    }

    fn grow(&mut self, by: usize, span: &Span) -> Result<(), Diagnostic> {
        self.size += by;
        if self.size <= MAX_FLAT_SIZE {
            return Ok(());
        }
        let message = format!("sub-applications unfold to more than {MAX_FLAT_SIZE} elements");
        Err(Diagnostic::error(codes::LIMIT, span, message).help("use fewer of them"))
    }
}

/// Long texts count as several elements, so that the limit bounds memory too.
fn weight(bytes: usize) -> usize {
    1 + bytes / 256
}

/// A value's tree takes far more room than its text.
fn value_weight(value: &ValueText) -> usize {
    weight(16 * value.text.len())
}

fn parameters_weight(parameters: &[Parameter]) -> usize {
    parameters.iter().map(|own| own.pin.text.len() / 256 + value_weight(&own.value)).sum()
}

struct Expansion<'a> {
    catalog: &'a Catalog,
    /// By type name and the address of the scope; `None` for all but sub-application types.
    types: FxHashMap<(String, usize), Option<Arc<BlockType>>>,
    flat: Flat,
}

impl Expansion<'_> {
    /// `enclosing` has an entry for each sub-application around the network, with its type if any.
    fn expand(
        &mut self,
        network: &Network,
        inside: Option<usize>,
        enclosing: &mut Vec<Option<Arc<BlockType>>>,
    ) -> Result<(), Diagnostic> {
        let named = pin_ids::with_names(network, self.catalog);
        let network = named.as_ref().unwrap_or(network);
        self.flat.connections.extend(network.connections.iter().map(|own| (inside, own.clone())));
        let full = |flat: &Flat, name: &Name| {
            Name::new(flat.full_name(inside, &name.text), name.span.clone())
        };
        for block in &network.blocks {
            let (name, parameters) = (full(&self.flat, &block.name), block.parameters.clone());
            let found = self.sub_application_type(block);
            let Some((own, Body::SubApplication(inner))) =
                found.as_ref().map(|own| (own, &own.body))
            else {
                let (type_name, scope) = (block.type_name.clone(), block.scope.clone());
                self.flat.blocks.push(Instance { name, type_name, scope, parameters });
                continue;
            };
            if enclosing.iter().flatten().any(|outer| Arc::ptr_eq(outer, own)) {
                let message = format!("sub-application type {} contains itself", own.name);
                let error =
                    Diagnostic::error(codes::SUB_APPLICATION_LOOP, &block.type_name.span, message);
                return Err(error.help("build it from other types"));
            }
            enclosing.push(found.clone());
            self.enter(
                Shell { name, interface: own.interface.clone(), parameters },
                inner,
                enclosing,
            )?;
        }
        for own in &network.sub_applications {
            let (interface, parameters) = (own.interface.clone(), own.parameters.clone());
            let shell = Shell { name: full(&self.flat, &own.name), interface, parameters };
            enclosing.push(None);
            self.enter(shell, &own.network, enclosing)?;
        }
        Ok(())
    }

    /// Takes the shell's own entry off `enclosing` when it is done.
    fn enter(
        &mut self,
        shell: Shell,
        network: &Network,
        enclosing: &mut Vec<Option<Arc<BlockType>>>,
    ) -> Result<(), Diagnostic> {
        if enclosing.len() > MAX_SUB_APPLICATION_DEPTH {
            let message =
                format!("sub-applications nest more than {MAX_SUB_APPLICATION_DEPTH} deep");
            return Err(
                Diagnostic::error(codes::LIMIT, &shell.name.span, message).help("nest fewer")
            );
        }
        let prefix = shell.name.text.len();
        let blocks = network.blocks.iter().map(|own| {
            weight(prefix + own.name.text.len() + own.type_name.text.len())
                + parameters_weight(&own.parameters)
        });
        let connections = network
            .connections
            .iter()
            .map(|own| weight(2 * prefix + own.source.len() + own.destination.len()));
        let pins = route::pins(&shell.interface)
            .map(|(name, _, initial)| weight(name.text.len()) + initial.map_or(0, value_weight));
        let size = weight(prefix)
            + parameters_weight(&shell.parameters)
            + blocks.chain(connections).chain(pins).sum::<usize>();
        self.flat.grow(size, &shell.name.span)?;
        self.flat.shells.push(shell);
        self.expand(network, Some(self.flat.shells.len() - 1), enclosing)?;
        enclosing.pop();
        Ok(())
    }

    fn sub_application_type(&mut self, block: &Instance) -> Option<Arc<BlockType>> {
        let key = (block.type_name.text.clone(), Arc::as_ptr(&block.scope).addr());
        let find = || self.catalog.block(&block.type_name, &block.scope).ok();
        let is_wanted = |own: &Arc<BlockType>| matches!(own.body, Body::SubApplication(_));
        self.types.entry(key).or_insert_with(|| find().filter(is_wanted)).clone()
    }
}
