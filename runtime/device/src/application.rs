//! What a resource is to run, as blocks and connections by name.
//!
//! Each edit checks at once all that the types involved can tell, in constant time. The linker
//! checks the whole again.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bumpless_compiler::signature::PinType;
use bumpless_linker::codes as network;
use bumpless_linker::port::{self, End, Endpoint, Port};
use bumpless_linker::{Design, Linker, MAX_BLOCKS, MAX_CONNECTIONS, ResolvedType};
use bumpless_model::block::Body;
use bumpless_model::command::{Reason, Refusal};
use bumpless_model::network::{Connection, Instance, Parameter};
use bumpless_model::project::{START_BLOCK, Settings};
use bumpless_model::st::{Direction, Name, ValueText};
use bumpless_model::{BlockType, Diagnostic, Nanos, SourceFile, Span};
use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashSet};

use crate::codes;

const MAX_NAME_LENGTH: usize = 1024;
const MAX_NAME_PARTS: usize = 30;

#[derive(Clone)]
pub(crate) struct Member {
    pub instance: Arc<Instance>,
    /// A block that is deleted and created again is another block.
    pub identity: u64,
    /// The online edits that made `resolved` of the type that the instance names.
    pub edits: Vec<String>,
    pub resolved: Arc<ResolvedType>,
    connections: u32,
}

impl Member {
    pub fn block_type(&self) -> &Arc<BlockType> {
        &self.resolved.block
    }
}

#[derive(Clone)]
struct Wire {
    connection: Connection,
    /// Whether the source, and whether the destination, can have no other connection.
    exclusive: [bool; 2],
}

#[derive(Clone)]
pub(crate) struct Application {
    pub name: Name,
    pub type_name: String,
    pub settings: Settings,
    pub deadlines: Vec<(Name, Nanos)>,
    pub blocks: IndexMap<String, Member, FxBuildHasher>,
    /// By their ends as the types spell them, in the order of their creation.
    wires: IndexMap<[String; 2], Wire, FxBuildHasher>,
    taken: FxHashSet<String>,
}

pub(crate) fn refusal(
    reason: Reason,
    code: &str,
    span: &Span,
    message: String,
    help: &str,
) -> Refusal {
    Refusal::new(reason, Diagnostic::error(code, span, message).help(help))
}

pub(crate) fn check_name(name: &str, parts: usize, span: &Span) -> Result<(), Refusal> {
    let is_sound = |part: &str| {
        !part.is_empty() && !part.contains(|c: char| c.is_control() || "[]*".contains(c))
    };
    if name.len() <= MAX_NAME_LENGTH
        && name.split('.').count() <= parts
        && name.split('.').all(is_sound)
    {
        return Ok(());
    }
    let message = format!("{:?} cannot be a name", &name[..name.floor_char_boundary(80)]);
    let dots = if parts == 1 {
        "no dots".to_owned()
    } else {
        format!("at most {parts} parts between dots")
    };
    let help = format!(
        "a name has 1 to {MAX_NAME_LENGTH} bytes, {dots}, and no brackets, stars or control characters"
    );
    Err(refusal(Reason::InvalidObject, codes::BAD_NAME, span, message, &help))
}

impl Application {
    /// Has only the block `START`.
    pub fn new(
        name: Name,
        type_name: &str,
        settings: Settings,
        linker: &Linker,
    ) -> Result<Self, Refusal> {
        let start = Instance {
            name: Name::new(START_BLOCK, name.span.clone()),
            type_name: Name::new("E_RESTART", name.span.clone()),
            scope: Arc::default(),
            parameters: Vec::new(),
        };
        let mut application = Self {
            name,
            type_name: type_name.to_owned(),
            settings,
            deadlines: Vec::new(),
            blocks: IndexMap::default(),
            wires: IndexMap::default(),
            taken: FxHashSet::default(),
        };
        application.create(start, linker)?;
        Ok(application)
    }

    pub fn design(&self) -> Design<'_> {
        Design {
            name: &self.name.text,
            span: &self.name.span,
            blocks: self
                .blocks
                .values()
                .map(|member| bumpless_linker::Member {
                    instance: &member.instance,
                    identity: member.identity,
                    resolved: Some(&member.resolved),
                })
                .collect(),
            connections: self.wires.values().map(|wire| &wire.connection).collect(),
            settings: &self.settings,
            deadlines: &self.deadlines,
        }
    }

    pub fn connections(&self) -> impl Iterator<Item = &[String; 2]> {
        self.wires.keys()
    }

    pub fn has_connection(&self, ends: &[String; 2]) -> bool {
        self.wires.contains_key(ends)
    }

    /// The block at the start of `Block.PIN`, and the rest.
    pub fn owner<'t>(&self, text: &'t str, span: &Span) -> Result<(&Member, &'t str), Refusal> {
        port::split(text, |name| self.blocks.get(name))
            .ok_or_else(|| port::unknown_block(text, span))
    }

    fn within_limit(
        &self,
        count: usize,
        limit: usize,
        what: &str,
        span: &Span,
    ) -> Result<(), Refusal> {
        let message = || format!("resource {} cannot have more than {limit} {what}", self.name);
        let help = "spread the application over several resources";
        (count < limit)
            .then_some(())
            .ok_or_else(|| refusal(Reason::Overflow, codes::LIMIT, span, message(), help))
    }

    /// Returns the new block's identity.
    pub fn create(&mut self, instance: Instance, linker: &Linker) -> Result<u64, Refusal> {
        static IDENTITIES: AtomicU64 = AtomicU64::new(1);
        let identity = IDENTITIES.fetch_add(1, Ordering::Relaxed);
        self.create_as(instance, identity, linker).map(|()| identity)
    }

    pub fn create_as(
        &mut self,
        instance: Instance,
        identity: u64,
        linker: &Linker,
    ) -> Result<(), Refusal> {
        let name = &instance.name;
        check_name(&name.text, MAX_NAME_PARTS, &name.span)?;
        self.within_limit(self.blocks.len(), MAX_BLOCKS, "blocks", &name.span)?;
        if self.blocks.contains_key(&name.text) {
            let message = format!("there already is a block named {name}");
            return Err(refusal(
                Reason::InvalidState,
                network::DUPLICATE_BLOCK,
                &name.span,
                message,
                "choose another name",
            ));
        }
        let (name, resolved) = (name.text.clone(), resolve(&instance, linker)?);
        self.blocks.insert(
            name,
            Member {
                instance: Arc::new(instance),
                identity,
                edits: Vec::new(),
                resolved,
                connections: 0,
            },
        );
        Ok(())
    }

    /// Gives a block another type. It keeps its connections, and those parameters that the type has
    /// pins for. Returns false if there is no such block.
    pub fn replace(&mut self, mut instance: Instance, linker: &Linker) -> Result<bool, Refusal> {
        let Some(member) = self.blocks.get_mut(&instance.name.text) else { return Ok(false) };
        let resolved = resolve(&instance, linker)?;
        let kept = member
            .instance
            .parameters
            .iter()
            .filter(|own| resolved.signature.pin(&own.pin.text).is_some());
        instance.parameters.splice(..0, kept.cloned());
        *member = Member { instance: Arc::new(instance), edits: Vec::new(), resolved, ..*member };
        Ok(true)
    }

    /// Gives a reconfigurable block a type of its own, with these edits.
    pub fn edit_type(&mut self, name: &str, edits: &str, linker: &Linker) -> Result<(), Refusal> {
        let message = format!("resource {} has no block {name}", self.name);
        let unknown = || {
            refusal(
                Reason::NoSuchObject,
                network::UNKNOWN_BLOCK,
                &Span::default(),
                message,
                "write Resource.Block",
            )
        };
        let member = self.blocks.get_mut(name).ok_or_else(unknown)?;
        let edited =
            bumpless_formats::edit_type(&member.resolved.block, &SourceFile::new("edits", edits));
        let resolved = edited.and_then(|own| linker.with_signature(Arc::new(own)));
        member.resolved = resolved
            .map_err(|diagnostics| Refusal { reason: Reason::InvalidObject, diagnostics })?;
        member.edits.push(edits.to_owned());
        Ok(())
    }

    /// Deletes a block with its connections. Returns false if there is no such block.
    pub fn remove(&mut self, name: &str) -> bool {
        let is_own = |end: &String| {
            port::split(end, |own| self.blocks.get_key_value(own))
                .is_some_and(|((own, _), _)| own == name)
        };
        for [source, destination] in
            self.connections().filter(|ends| ends.iter().any(is_own)).cloned().collect::<Vec<_>>()
        {
            _ = self.disconnect(&source, &destination, &Span::default());
        }
        self.blocks.shift_remove(name).is_some()
    }

    /// Whether any connection ends at the block. It is exact if no block was ever deleted with
    /// connections and created again; the linker has the last word.
    pub fn is_connected(&self, name: &str) -> bool {
        self.blocks.get(name).is_some_and(|member| member.connections > 0)
    }

    /// Its connections stay, for a new block of the same name or to be deleted too.
    pub fn delete(&mut self, name: &str) {
        self.blocks.shift_remove(name);
    }

    /// An end with its block's index, and with its name as the type spells it.
    fn end<'a>(
        &'a self,
        text: &'a str,
        end: End,
        span: &Span,
    ) -> Result<(usize, Endpoint<'a>, String), Refusal> {
        let found = port::split(text, |name| self.blocks.get_full(name));
        let ((index, name, member), pin) = found.ok_or_else(|| port::unknown_block(text, span))?;
        let endpoint = Endpoint::find(text, pin, &member.resolved.signature, (end, false), span)?;
        let spelling = format!("{name}.{}", endpoint.canonical_name(end));
        Ok((index, endpoint, spelling))
    }

    /// Returns false, and changes nothing, if this very connection exists.
    pub fn connect(&mut self, connection: Connection) -> Result<bool, Refusal> {
        let span = &connection.span;
        self.within_limit(self.wires.len(), MAX_CONNECTIONS, "connections", span)?;
        let (from, source, source_name) = self.end(&connection.source, End::Source, span)?;
        let (to, destination, destination_name) =
            self.end(&connection.destination, End::Destination, span)?;
        port::check_pair(&source, &destination, span)?;
        let exclusive =
            [matches!(source.port, Port::Adapter(_)), !matches!(source.port, Port::Event(_))];
        let ends = [source_name, destination_name];
        if self.wires.contains_key(&ends) {
            return Ok(false);
        }
        let exclusive_ends =
            || ends.iter().zip(exclusive).filter(|(_, is_exclusive)| *is_exclusive);
        if let Some((end, _)) = exclusive_ends().find(|(end, _)| self.taken.contains(*end)) {
            return Err(port::already_connected(end, span));
        }
        self.taken.extend(exclusive_ends().map(|(end, _)| end.clone()));
        [from, to].into_iter().for_each(|block| self.blocks[block].connections += 1);
        self.wires.insert(ends, Wire { connection, exclusive });
        Ok(true)
    }

    pub fn disconnect(
        &mut self,
        source: &str,
        destination: &str,
        span: &Span,
    ) -> Result<(), Refusal> {
        // A block that the same change has deleted no longer tells how its pins are spelled.
        let found = [(source, End::Source), (destination, End::Destination)].map(|(text, end)| {
            self.end(text, end, span)
                .map_or((None, text.to_owned()), |(at, _, name)| (Some(at), name))
        });
        let [(from, source), (to, destination)] = found;
        let ends = [source, destination];
        let Some(wire) = self.wires.shift_remove(&ends) else {
            let message = format!("there is no connection from {} to {}", ends[0], ends[1]);
            return Err(refusal(
                Reason::NoSuchObject,
                codes::NO_SUCH_CONNECTION,
                span,
                message,
                "QUERY lists the connections",
            ));
        };
        for (end, _) in ends.iter().zip(wire.exclusive).filter(|(_, is_exclusive)| *is_exclusive) {
            self.taken.remove(end);
        }
        for block in [from, to].into_iter().flatten() {
            self.blocks[block].connections = self.blocks[block].connections.saturating_sub(1);
        }
        Ok(())
    }

    /// Makes a value the parameter of `Block.PIN`, and returns the block's name and identity. `None` if that
    /// is no whole data input of one of the application's own blocks.
    pub fn set_parameter<'p>(
        &mut self,
        pin: &'p str,
        value: &ValueText,
        linker: &Linker,
    ) -> Result<Option<(&'p str, u64)>, Refusal> {
        let (member, name) = self.owner(pin, &value.span)?;
        let signature = &member.resolved.signature;
        let input = signature.pin(name).map(|index| &signature.pins[index]);
        let Some(input) = input.filter(|input| input.direction != Direction::Output) else {
            return Ok(None);
        };
        let checked = linker.parameter(value, &member.instance.scope, &input.pin_type);
        // Only the whole network tells the type of a generic pin, and so what an aggregate means.
        let is_open = matches!(input.pin_type, PinType::Generic(_))
            && value.text.trim_start().starts_with(['[', '(']);
        checked
            .map(drop)
            .or_else(|error| is_open.then_some(()).ok_or(Refusal::new(Reason::BadParams, error)))?;
        let parameter =
            Parameter { pin: Name::new(&input.name, value.span.clone()), value: value.clone() };
        let block = &pin[..pin.len() - name.len() - 1];
        let member = &mut self.blocks[block];
        let parameters = &mut Arc::make_mut(&mut member.instance).parameters;
        parameters.retain(|earlier| !earlier.pin.is(&parameter.pin.text));
        // Most blocks have one or two, and room for four would be a tenth of a large device's heap.
        parameters.reserve_exact(1);
        parameters.push(parameter);
        Ok(Some((block, member.identity)))
    }
}

fn resolve(instance: &Instance, linker: &Linker) -> Result<Arc<ResolvedType>, Refusal> {
    let resolved = linker
        .resolve(instance)
        .map_err(|diagnostics| Refusal { reason: Reason::UnsupportedType, diagnostics })?;
    if !matches!(resolved.block.body, Body::Service { .. } | Body::SubApplication(_))
        || resolved.block.service().is_some()
    {
        return Ok(resolved);
    }
    let Instance { name, type_name, .. } = instance;
    let message = format!("block {name}: type {type_name} has no implementation here");
    let help = "give the type a body, or use a block of the library instead";
    Err(refusal(Reason::UnsupportedType, network::NOT_IMPLEMENTED, &type_name.span, message, help))
}
