//! From a graph whose pins all have types to a blueprint.

use std::sync::Arc;

use bumpless_compiler::BlockCode;
use bumpless_compiler::signature::{FeedSpec, PinType, Specialization};
use bumpless_model::block::Body;
use bumpless_model::diagnostic::has_errors;
use bumpless_model::project::FaultPolicy;
use bumpless_model::st::Direction;
use bumpless_model::{DataType, Diagnostic, Span, Value};
use rustc_hash::FxHashMap;

use crate::graph::{Graph, Terminal, Wire};
use crate::port::{self, End, Endpoint, Port};
use crate::{
    Blueprint, Design, Destination, LinkedBlock, LinkedOutlet, MAX_CONNECTIONS, MAX_NESTING,
    MAX_STATE, Source, codes,
};

/// `None` if there are errors, which are then among the graph's diagnostics.
pub(crate) fn blueprint(graph: &mut Graph<'_>, design: &Design<'_>) -> Option<Blueprint> {
    let mut diagnostics = std::mem::take(&mut graph.diagnostics);
    let blueprint = assemble(graph, design, &mut diagnostics);
    graph.diagnostics = diagnostics;
    blueprint
}

fn assemble(
    graph: &mut Graph<'_>,
    design: &Design<'_>,
    errors: &mut Vec<Diagnostic>,
) -> Option<Blueprint> {
    let count = graph.nodes.len() as u32;
    let state: usize =
        graph.nodes.iter().flat_map(|node| node.types.iter().flatten()).map(DataType::size).sum();
    within_state_limit(state, design, errors)?;
    let mut parameters: Vec<_> = (0..count).map(|node| parameters(graph, node, errors)).collect();
    let origins = Origins::new(graph, errors);
    let fault_handler = apply_settings(graph, design, errors);

    let mut blueprint = Blueprint {
        name: design.name.to_owned(),
        settings: design.settings.clone(),
        fault_handler,
        ..Blueprint::default()
    };
    let mut compiled = FxHashMap::default();
    let codes: Vec<Option<u32>> = (0..count)
        .map(|index| {
            let block = &graph.node(index).resolved.block;
            let key = (Arc::as_ptr(block).addr(), specialization(graph, index, errors)?);
            *compiled.entry(key).or_insert_with_key(|(_, specialization)| {
                let code =
                    compile(graph, index, specialization).map_err(|found| errors.extend(found));
                blueprint.types.push(code.ok()?);
                Some(blueprint.types.len() as u32 - 1)
            })
        })
        .collect();
    let codes: Vec<u32> =
        codes.into_iter().collect::<Option<_>>().filter(|_| !has_errors(errors))?;
    let code_of = |node: u32| &*blueprint.types[codes[node as usize] as usize];
    let statics: usize = blueprint.types.iter().map(|code| code.statics_size as usize).sum();
    let instances: usize = (0..count).map(|node| code_of(node).image.len()).sum();
    within_state_limit(statics + instances, design, errors)?;

    let mut room = MAX_CONNECTIONS;
    let mut blocks = Vec::with_capacity(count as usize);
    for (index, node) in (0..).zip(&graph.nodes) {
        let source = |feed: &bumpless_compiler::code::Feed| {
            let wire = graph.wires_into(index, feed.pin).find(|wire| wire.to.path == feed.path);
            let own = Terminal { node: index, pin: feed.pin, path: String::new(), inside: false };
            let is_shared = node.signature().pins[feed.pin].direction == Direction::InOut;
            let from = wire.map(|wire| &wire.from).or(is_shared.then_some(&own))?;
            origins.place(graph, from, code_of)
        };
        let outlet = |outlet: &LinkedOutlet| {
            let mut destinations = Vec::with_capacity(outlet.destinations.len());
            past_adapter_boundaries(
                graph,
                &outlet.destinations,
                MAX_NESTING,
                &mut room,
                &mut destinations,
            );
            LinkedOutlet { destinations, deadline: outlet.deadline, plan: None }
        };
        blocks.push(LinkedBlock {
            path: node.path.clone(),
            identity: node.identity,
            parent: node.parent,
            code: codes[index as usize],
            parameters: std::mem::take(&mut parameters[index as usize]),
            sources: code_of(index).feeds.iter().map(source).collect(),
            outlets: node.outlets.iter().map(outlet).collect(),
            span: node.span.clone(),
        });
    }
    if room == 0 {
        errors.push(too_large(design, format!("{MAX_CONNECTIONS} event connections")));
    }
    Some(Blueprint { blocks, ..blueprint })
}

fn too_large(design: &Design<'_>, limit: String) -> Diagnostic {
    let message = format!("container {} needs more than {limit}", design.name);
    Diagnostic::error(codes::TOO_LARGE, design.span, message)
        .help("spread the application over several containers")
}

fn within_state_limit(
    bytes: usize,
    design: &Design<'_>,
    errors: &mut Vec<Diagnostic>,
) -> Option<()> {
    if bytes > MAX_STATE {
        errors.push(too_large(design, format!("{} MiB of state", MAX_STATE >> 20)));
    }
    (bytes <= MAX_STATE).then_some(())
}

/// Evaluates a node's parameters, and widens string pins to fit them.
fn parameters(
    graph: &mut Graph<'_>,
    index: u32,
    errors: &mut Vec<Diagnostic>,
) -> Vec<(usize, Value)> {
    let mut values: Vec<(usize, Value)> = Vec::new();
    let node = graph.node(index);
    for (pin, parameter) in &node.parameters {
        let declared = &node.signature().pins[*pin].pin_type;
        let is_generic = matches!(declared, PinType::Generic(_));
        let value = graph.linker.compiler().constant(
            &parameter.value,
            &node.scope,
            node.types[*pin].as_ref(),
        );
        match value {
            Ok(value) => {
                values.retain(|(earlier, _)| earlier != pin);
                values.push((*pin, value));
            }
            // The source gave the pin another type, and will give it its values too.
            Err(_) if is_generic && graph.wires_into(index, *pin).next().is_some() => {}
            Err(error) => {
                let own = graph.linker.parameter(&parameter.value, &node.scope, declared);
                errors.push(own.err().unwrap_or(error));
            }
        }
    }
    values.sort_by_key(|(pin, _)| *pin);
    for (pin, value) in &values {
        graph.nodes[index as usize].types[*pin] = Some(value.data_type.clone());
    }
    values
}

/// Where each pin's value really lives.
struct Origins {
    /// For each connected in-out, the first of its chain.
    heads: FxHashMap<(u32, usize), Terminal>,
}

impl Origins {
    fn new(graph: &Graph<'_>, errors: &mut Vec<Diagnostic>) -> Self {
        let is_shared = |at: &Terminal| {
            graph.node(at.node).signature().pins[at.pin].direction == Direction::InOut
        };
        let mut heads: FxHashMap<_, Terminal> = FxHashMap::default();
        for wire in graph.wires.iter().filter(|wire| is_shared(&wire.to)) {
            let mut chain = vec![(wire.to.node, wire.to.pin)];
            let mut head = &wire.from;
            while !head.inside && !heads.contains_key(&(head.node, head.pin)) {
                let Some(earlier) = graph.wires_into(head.node, head.pin).next() else { break };
                if chain.len() > graph.wires.len() {
                    let message =
                        format!("the in-outs around {} form a circle", graph.name_of(&wire.to));
                    let error = Diagnostic::error(codes::IN_OUT_CYCLE, &wire.span, message);
                    errors.push(error.help("leave the first one unconnected; it holds the value"));
                    break;
                }
                chain.push((head.node, head.pin));
                head = &earlier.from;
            }
            let known = heads.get(&(head.node, head.pin)).filter(|_| !head.inside);
            let head = known.unwrap_or(head).clone();
            heads.extend(chain.into_iter().map(|member| (member, head.clone())));
        }
        Self { heads }
    }

    fn place<'c>(
        &self,
        graph: &Graph<'_>,
        from: &Terminal,
        code_of: impl Fn(u32) -> &'c BlockCode,
    ) -> Option<Source> {
        let head = self.heads.get(&(from.node, from.pin)).filter(|_| !from.inside);
        let mut origin = head.unwrap_or(from);
        // Adapter data goes straight to the blocks inside a composite, as adapter events do.
        while origin.inside
            && graph.node(origin.node).signature().pins[origin.pin].adapter.is_some()
        {
            let whole = graph.node(origin.node).types[origin.pin].as_ref();
            let is_plain = |wire: &&Wire| {
                let paths = [&wire.from.path, &wire.to.path];
                !wire.negated
                    && paths.iter().all(|p| p.is_empty())
                    && graph.type_at(&wire.from) == whole
            };
            let Some(outer) = graph.wires_into(origin.node, origin.pin).find(is_plain) else {
                break;
            };
            origin = &outer.from;
        }
        let slot = &code_of(origin.node).variables[origin.pin];
        let start = if origin.inside { slot.offset } else { slot.buffer? };
        Some(Source {
            block: origin.node,
            offset: start + slot.data_type.follow(&from.path)?.0 as u32,
        })
    }
}

/// Adapter events for a composite go straight to the blocks inside it.
fn past_adapter_boundaries(
    graph: &Graph<'_>,
    destinations: &[Destination],
    depth: usize,
    room: &mut usize,
    reached: &mut Vec<Destination>,
) {
    for destination in destinations {
        let Some(left) = room.checked_sub(1) else { return };
        *room = left;
        let node = graph.node(destination.block);
        let signature = node.signature();
        let input = signature.event_inputs.get(destination.entry as usize);
        if depth > 0 && node.is_composite() && input.is_some_and(|input| input.adapter.is_some()) {
            let inward = &node.outlets[signature.event_outputs.len() + destination.entry as usize];
            past_adapter_boundaries(graph, &inward.destinations, depth - 1, room, reached);
        } else {
            reached.push(*destination);
        }
    }
}

/// `None` if a wire into the node has the wrong type.
fn specialization(
    graph: &Graph<'_>,
    index: u32,
    errors: &mut Vec<Diagnostic>,
) -> Option<Specialization> {
    let node = graph.node(index);
    let mut specialization = Specialization::default();
    let known_errors = errors.len();
    for (pin, declared) in node.signature().pins.iter().enumerate() {
        let own = node.types[pin].as_ref()?;
        if !matches!(&declared.pin_type, PinType::Concrete(concrete) if concrete == own) {
            specialization.pin_types.push((pin, own.clone()));
        }
        for wire in graph.wires_into(index, pin) {
            match check_wire(graph, wire, &declared.pin_type) {
                Ok(source) if source == own && !wire.negated && wire.to.path.is_empty() => {}
                Ok(source) => specialization.feeds.push(FeedSpec {
                    pin,
                    path: wire.to.path.clone(),
                    source: source.clone(),
                    negated: wire.negated,
                }),
                Err(error) => errors.push(error),
            }
        }
    }
    (errors.len() == known_errors).then_some(specialization)
}

/// Gives the source's type.
fn check_wire<'g>(
    graph: &'g Graph<'_>,
    wire: &Wire,
    declared: &PinType,
) -> Result<&'g DataType, Diagnostic> {
    let type_at = |at: &Terminal| {
        graph.type_at(at).ok_or_else(|| {
            let message = format!("{} names no part of its pin's type", graph.name_of(at));
            Diagnostic::error(codes::UNKNOWN_PIN, &wire.span, message)
                .help("check the member's name")
        })
    };
    let (from, to) = (type_at(&wire.from)?, type_at(&wire.to)?);
    let in_class =
        !matches!(declared, PinType::Generic(class) if wire.to.path.is_empty() && !to.is(*class));
    if from == to && in_class && !wire.negated {
        return Ok(from);
    }
    let (source, destination) = (graph.name_of(&wire.from), graph.name_of(&wire.to));
    let wanted = if in_class { PinType::Concrete(to.clone()) } else { declared.clone() };
    port::check_types((&source, from), (&destination, &wanted), wire.negated, &wire.span)?;
    if graph.node(wire.to.node).signature().pins[wire.to.pin].direction == Direction::InOut {
        let message = format!("in-outs {source} ({from}) and {destination} ({to}) differ in type");
        let error = Diagnostic::error(codes::TYPE_MISMATCH, &wire.span, message);
        return Err(error.help("they share one variable, so declare both alike"));
    }
    Ok(from)
}

fn compile(
    graph: &Graph<'_>,
    index: u32,
    specialization: &Specialization,
) -> Result<Arc<BlockCode>, Vec<Diagnostic>> {
    let node = graph.node(index);
    let block = &node.resolved.block;
    if matches!(block.body, Body::Service { .. }) && block.service().is_none() {
        let message =
            format!("block {}: service type {} has no implementation here", node.path, block.name);
        let error = Diagnostic::error(codes::NOT_IMPLEMENTED, &node.span, message);
        return Err(vec![
            error.help("give the type a body, or use a block of the library instead"),
        ]);
    }
    graph.linker.compiler().compile(block, specialization).map_err(|mut errors| {
        // The type's own text may be the library's, so point at the instance as well.
        if !specialization.pin_types.is_empty() {
            let named = |(pin, data_type): &(usize, DataType)| {
                format!("{} : {data_type}", node.signature().pins[*pin].name)
            };
            let pins: Vec<_> = specialization.pin_types.iter().map(named).collect();
            let message = format!(
                "block {}: {} cannot be compiled for {}",
                node.path,
                block.name,
                pins.join(", ")
            );
            let error = Diagnostic::error(codes::TYPE_MISMATCH, &node.span, message);
            errors.insert(0, error.help("feed its generic pins with types that go together"));
        }
        errors
    })
}

/// Puts the declared deadlines on their outlets, and finds the fault handler.
fn apply_settings(
    graph: &mut Graph<'_>,
    design: &Design<'_>,
    errors: &mut Vec<Diagnostic>,
) -> Option<Destination> {
    let mut event = |graph: &Graph<'_>, text: &str, end: End, span: &Span| {
        let found = port::split(text, |path| graph.by_path.get(path).copied())
            .ok_or_else(|| port::unknown_block(text, span))
            .and_then(|(node, name)| {
                Ok((
                    node,
                    Endpoint::find(text, name, graph.node(node).signature(), (end, false), span)?
                        .port,
                ))
            });
        match found {
            Ok((node, Port::Event(event))) => return Some((node, event)),
            Ok(_) => {
                let error =
                    Diagnostic::error(codes::KIND_MISMATCH, span, format!("{text} is no event"));
                errors
                    .push(error.help("a deadline names an event output, and Raise an event input"));
            }
            Err(refusal) => errors.extend(refusal.diagnostics),
        }
        None
    };
    for (output, deadline) in design.deadlines {
        if let Some((node, outlet)) = event(graph, &output.text, End::Source, &output.span) {
            graph.nodes[node as usize].outlets[outlet].deadline = Some(*deadline);
        }
    }
    let FaultPolicy::Raise(input) = &design.settings.on_fault else { return None };
    let (block, entry) = event(graph, input, End::Destination, design.span)?;
    Some(Destination { block, entry: entry as u32 })
}
