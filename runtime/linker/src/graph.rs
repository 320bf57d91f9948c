//! The network with its composites unfolded and its connections resolved to pins.

use std::sync::Arc;

use bumpless_compiler::Signature;
use bumpless_compiler::signature::PinType;
use bumpless_model::block::Body;
use bumpless_model::command::Refusal;
use bumpless_model::network::{Connection, Instance, Parameter};
use bumpless_model::st::Direction;
use bumpless_model::{DataType, Diagnostic, Network, Scope, Span};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::port::{self, End, Endpoint, Port};
use crate::{
    Destination, LinkedOutlet, Linker, MAX_BLOCKS, MAX_CONNECTIONS, MAX_NESTING, Member,
    ResolvedType, codes,
};

pub(crate) struct Graph<'a> {
    pub linker: &'a Linker,
    pub nodes: Vec<Node>,
    pub by_path: FxHashMap<String, u32>,
    pub wires: Vec<Wire>,
    pub diagnostics: Vec<Diagnostic>,
    /// Composites' networks without their sub-applications, by the address of the type.
    flattened: FxHashMap<usize, Arc<Network>>,
    /// By composite type, as `flattened`.
    unfolded_sizes: FxHashMap<usize, usize>,
    joined_adapters: FxHashSet<(u32, usize, bool)>,
    connection_count: usize,
    too_large: bool,
}

pub(crate) struct Node {
    pub path: String,
    pub identity: u64,
    pub parent: Option<u32>,
    pub resolved: Arc<ResolvedType>,
    pub scope: Arc<Scope>,
    pub span: Span,
    pub parameters: Vec<(usize, Parameter)>,
    /// By pin; `None` while a generic one is open.
    pub types: Vec<Option<DataType>>,
    pub outlets: Vec<LinkedOutlet>,
    /// Indices of the wires that end here, and of those that start here.
    pub incoming: Vec<u32>,
    pub outgoing: Vec<u32>,
}

/// A data connection.
pub(crate) struct Wire {
    pub from: Terminal,
    pub to: Terminal,
    pub negated: bool,
    pub span: Span,
}

#[derive(Clone)]
pub(crate) struct Terminal {
    pub node: u32,
    pub pin: usize,
    pub path: String,
    pub inside: bool,
}

/// The blocks of one network by name; `None` for one whose type has errors.
type Names<'n> = FxHashMap<&'n str, Option<u32>>;

impl Node {
    pub fn signature(&self) -> &Signature {
        &self.resolved.signature
    }

    pub fn is_composite(&self) -> bool {
        matches!(self.resolved.block.body, Body::Composite(_))
    }
}

impl<'a> Graph<'a> {
    pub fn new(linker: &'a Linker) -> Self {
        Self {
            linker,
            nodes: Vec::new(),
            by_path: FxHashMap::default(),
            wires: Vec::new(),
            diagnostics: Vec::new(),
            flattened: FxHashMap::default(),
            unfolded_sizes: FxHashMap::default(),
            joined_adapters: FxHashSet::default(),
            connection_count: 0,
            too_large: false,
        }
    }

    pub fn is_too_large(&self) -> bool {
        self.too_large
    }

    pub fn node(&self, index: u32) -> &Node {
        &self.nodes[index as usize]
    }

    /// The wires that end at a pin.
    pub fn wires_into(&self, node: u32, pin: usize) -> impl Iterator<Item = &Wire> {
        let wires = self.node(node).incoming.iter().map(|wire| &self.wires[*wire as usize]);
        wires.filter(move |wire| wire.to.pin == pin)
    }

    pub fn type_at(&self, at: &Terminal) -> Option<&DataType> {
        Some(self.node(at.node).types[at.pin].as_ref()?.follow(&at.path)?.1)
    }

    pub fn name_of(&self, at: &Terminal) -> String {
        let node = self.node(at.node);
        format!("{}.{}{}", node.path, node.signature().pins[at.pin].name, at.path)
    }

    pub fn add_network(
        &mut self,
        blocks: &[Member<'_>],
        connections: &[&Connection],
        parent: Option<u32>,
    ) {
        let mut names = Names::default();
        for Member { instance, identity, resolved } in blocks {
            if self.too_large {
                return;
            }
            let resolved =
                resolved.map_or_else(|| self.linker.resolve(instance), |own| Ok(own.clone()));
            let resolved = resolved.map_err(|errors| self.diagnostics.extend(errors)).ok();
            let node = resolved.and_then(|r| self.add_block(instance, r, *identity, parent));
            names.entry(&instance.name.text).or_insert(node);
        }
        self.connection_count += connections.len();
        if let (Some(first), true) = (connections.first(), self.connection_count > MAX_CONNECTIONS)
        {
            self.exceed(&first.span, format!("{MAX_CONNECTIONS} connections"));
        }
        for connection in connections {
            if self.too_large {
                return;
            }
            if let Err(refusal) = self.connect(connection, &names, parent) {
                self.diagnostics.extend(refusal.diagnostics);
            }
        }
    }

    fn exceed(&mut self, span: &Span, limit: String) {
        if !std::mem::replace(&mut self.too_large, true) {
            let message =
                format!("with its composites unfolded, the container has more than {limit}");
            let error = Diagnostic::error(codes::TOO_LARGE, span, message);
            self.diagnostics.push(error.help("spread the application over several containers"));
        }
    }

    pub fn add_block(
        &mut self,
        instance: &Instance,
        resolved: Arc<ResolvedType>,
        identity: u64,
        parent: Option<u32>,
    ) -> Option<u32> {
        let span = &instance.name.span;
        if self.nodes.len() + self.unfolded_size(&resolved, 0) > MAX_BLOCKS {
            self.exceed(span, format!("{MAX_BLOCKS} blocks"));
            return None;
        }
        let path = match parent {
            Some(parent) => format!("{}.{}", self.node(parent).path, instance.name),
            None => instance.name.text.clone(),
        };
        if let Err(error) = self.admit(&path, instance, &resolved, parent) {
            self.diagnostics.push(error);
            return None;
        }
        let index = self.nodes.len() as u32;
        self.by_path.insert(path.clone(), index);
        let signature = &resolved.signature;
        let parameters = instance.parameters.iter().filter_map(|parameter| {
            let pin = crate::parameter::pin_of(signature, &instance.name.text, &parameter.pin);
            Some((pin.map_err(|error| self.diagnostics.push(error)).ok()?, parameter.clone()))
        });
        let parameters = parameters.collect();
        let types = signature.pins.iter().map(|pin| match &pin.pin_type {
            PinType::Concrete(data_type) => Some(data_type.clone()),
            PinType::Generic(_) => None,
        });
        let inner = match &resolved.block.body {
            Body::Composite(network) => Some(self.flatten(&resolved, network)),
            _ => None,
        };
        let inward = if inner.is_some() { signature.event_inputs.len() } else { 0 };
        self.nodes.push(Node {
            path,
            identity,
            parent,
            scope: instance.scope.clone(),
            span: span.clone(),
            parameters,
            types: types.collect(),
            outlets: vec![LinkedOutlet::default(); signature.event_outputs.len() + inward],
            incoming: Vec::new(),
            outgoing: Vec::new(),
            resolved: resolved.clone(),
        });
        if let Some(network) = inner {
            let blocks: Vec<_> = network
                .blocks
                .iter()
                .map(|instance| Member { instance, identity, resolved: None })
                .collect();
            self.add_network(&blocks, &network.connections.iter().collect::<Vec<_>>(), Some(index));
        }
        Some(index)
    }

    /// So that a few types which multiply each other are refused without being unfolded. What is
    /// recursive or too deep counts as one block, and is left to [`Self::admit`].
    fn unfolded_size(&mut self, resolved: &ResolvedType, depth: usize) -> usize {
        let (Body::Composite(network), ..MAX_NESTING) = (&resolved.block.body, depth) else {
            return 1;
        };
        let key = Arc::as_ptr(&resolved.block).addr();
        if let Some(size) = self.unfolded_sizes.get(&key) {
            return *size;
        }
        self.unfolded_sizes.insert(key, 1);
        let mut size = 1;
        for instance in &self.flatten(resolved, network).blocks {
            if let Ok(inner) = self.linker.resolve(instance) {
                size = (size + self.unfolded_size(&inner, depth + 1)).min(MAX_BLOCKS + 1);
            }
        }
        self.unfolded_sizes.insert(key, size);
        size
    }

    fn admit(
        &mut self,
        path: &str,
        instance: &Instance,
        resolved: &ResolvedType,
        parent: Option<u32>,
    ) -> Result<(), Diagnostic> {
        let Instance { name, type_name, .. } = instance;
        if self.by_path.contains_key(path) {
            let message = format!("there is more than one block named {name}");
            let error = Diagnostic::error(codes::DUPLICATE_BLOCK, &name.span, message);
            return Err(error.help("rename one of them"));
        }
        if let Body::SubApplication(_) = resolved.block.body {
            let message = format!("{type_name} is a sub-application, which a device cannot create");
            let error = Diagnostic::error(codes::NOT_IMPLEMENTED, &type_name.span, message);
            return Err(error.help("create the blocks inside it, with dotted names"));
        }
        let enclosing = || std::iter::successors(parent, |outer| self.node(*outer).parent);
        let is_own = |outer| Arc::ptr_eq(&self.node(outer).resolved.block, &resolved.block);
        let why = if enclosing().any(is_own) {
            "contains itself".to_owned()
        } else if enclosing().count() >= MAX_NESTING {
            format!("lies more than {MAX_NESTING} composites deep")
        } else {
            return Ok(());
        };
        // Going on would find the same along every other path, and there may be very many.
        self.too_large = true;
        let message = format!("composite {type_name} {why}");
        let error = Diagnostic::error(codes::RECURSIVE_COMPOSITE, &type_name.span, message);
        Err(error.help("build it from other types"))
    }

    fn flatten(&mut self, resolved: &ResolvedType, network: &Network) -> Arc<Network> {
        let flat = self.flattened.entry(Arc::as_ptr(&resolved.block).addr()).or_insert_with(|| {
            let (flat, diagnostics) =
                bumpless_formats::flatten(network.clone(), self.linker.compiler().catalog());
            self.diagnostics.extend(diagnostics);
            Arc::new(flat)
        });
        flat.clone()
    }

    fn connect(
        &mut self,
        connection: &Connection,
        names: &Names<'_>,
        parent: Option<u32>,
    ) -> Result<(), Refusal> {
        let Connection { source, destination, span } = connection;
        let owner = |text| match port::split(text, |name| names.get(name).copied()) {
            Some((node, name)) => Ok(node.map(|node| (node, name, false))),
            None => parent
                .map(|node| Some((node, text, true)))
                .ok_or_else(|| port::unknown_block(text, span)),
        };
        let (Some(from), Some(to)) = (owner(source)?, owner(destination)?) else {
            // The block's own error has been reported.
            return Ok(());
        };
        let [from_type, to_type] = [from.0, to.0].map(|node| self.node(node).resolved.clone());
        let source =
            Endpoint::find(source, from.1, &from_type.signature, (End::Source, from.2), span)?;
        let destination =
            Endpoint::find(destination, to.1, &to_type.signature, (End::Destination, to.2), span)?;
        port::check_pair(&source, &destination, span)?;
        self.join((from.0, &source), (to.0, &destination), span)
    }

    fn join(
        &mut self,
        (from, source): (u32, &Endpoint<'_>),
        (to, destination): (u32, &Endpoint<'_>),
        span: &Span,
    ) -> Result<(), Refusal> {
        match (&source.port, &destination.port) {
            (Port::Event(outlet), Port::Event(entry)) => {
                let destination = Destination { block: to, entry: *entry as u32 };
                self.nodes[from as usize].outlets[*outlet].destinations.push(destination);
            }
            (
                Port::Data { pin: from_pin, path: from_path, negated },
                Port::Data { pin, path, .. },
            ) => {
                // A chain of in-outs inside a composite already works on the composite's variable.
                if destination.inside
                    && destination.signature.pins[*pin].direction == Direction::InOut
                {
                    return Ok(());
                }
                if self.wires_into(to, *pin).any(|wire| overlap(&wire.to.path, path)) {
                    return Err(port::already_connected(destination.text, span));
                }
                let index = self.wires.len() as u32;
                self.nodes[from as usize].outgoing.push(index);
                self.nodes[to as usize].incoming.push(index);
                self.wires.push(Wire {
                    from: Terminal {
                        node: from,
                        pin: *from_pin,
                        path: from_path.clone(),
                        inside: source.inside,
                    },
                    to: Terminal {
                        node: to,
                        pin: *pin,
                        path: path.clone(),
                        inside: destination.inside,
                    },
                    negated: *negated,
                    span: span.clone(),
                });
            }
            (Port::Adapter(plug), Port::Adapter(socket)) => {
                let sides = [(from, source, *plug), (to, destination, *socket)];
                for (node, end, adapter) in sides {
                    if !self.joined_adapters.insert((node, adapter, end.inside)) {
                        return Err(port::already_connected(end.text, span));
                    }
                }
                self.join_adapter_pins(sides[0], sides[1], span)?;
                self.join_adapter_pins(sides[1], sides[0], span)?;
            }
            _ => {}
        }
        Ok(())
    }

    /// Connects each pin that the one side sends to its namesake on the other.
    fn join_adapter_pins(
        &mut self,
        (from, sender, sending): (u32, &Endpoint<'_>, usize),
        (to, receiver, receiving): (u32, &Endpoint<'_>, usize),
        span: &Span,
    ) -> Result<(), Refusal> {
        let Signature { event_inputs, event_outputs, pins, adapters } = sender.signature;
        let events = event_inputs.iter().chain(event_outputs).map(|e| (&e.name, e.adapter));
        let all = events.chain(pins.iter().map(|pin| (&pin.name, pin.adapter)));
        for (name, _) in all.filter(|(_, adapter)| *adapter == Some(sending)) {
            let member = &name[adapters[sending].name.len()..];
            let peer = format!("{}{member}", receiver.signature.adapters[receiving].name);
            let source = Endpoint::find(
                sender.text,
                name,
                sender.signature,
                (End::Source, sender.inside),
                span,
            );
            let side = (End::Destination, receiver.inside);
            let destination = Endpoint::find(receiver.text, &peer, receiver.signature, side, span);
            if let (Ok(source), Ok(destination)) = (source, destination) {
                self.join((from, &source), (to, &destination), span)?;
            }
        }
        Ok(())
    }
}

/// Whether one path into a value leads through the other.
fn overlap(one: &str, other: &str) -> bool {
    let (short, long) = if one.len() < other.len() { (one, other) } else { (other, one) };
    long.split_at_checked(short.len()).is_some_and(|(start, rest)| {
        start.eq_ignore_ascii_case(short) && (rest.is_empty() || rest.starts_with(['.', '[']))
    })
}
