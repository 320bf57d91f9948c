//! Wires `E_TRIG`, which fires every unconnected event input of one event type in its container.

use bumpless_model::block::{BROADCAST_ATTRIBUTE, Event};
use bumpless_model::st::attribute;
use bumpless_model::{DataType, Diagnostic};
use rustc_hash::FxHashSet;

use crate::graph::{Graph, Node};
use crate::{Destination, codes};

/// The type of `INIT` in the library's service blocks.
const INITIALISATION: &str = "EInit";

fn event_type<'a>(node: &Node, event: &'a Event) -> Option<&'a str> {
    let is_initialisation = event.name.is("INIT") && node.resolved.block.service().is_some();
    event.type_name.as_deref().or(is_initialisation.then_some(INITIALISATION))
}

/// Puts those inputs in front of the own destinations of each output that is marked so.
pub(crate) fn wire(graph: &mut Graph<'_>) {
    let marked = (0..).zip(&graph.nodes).flat_map(|(index, node): (u32, _)| {
        let outputs = node.resolved.block.interface.event_outputs.iter().enumerate();
        outputs.filter_map(move |(outlet, own)| {
            Some((
                index,
                outlet,
                node.signature().pin(attribute(&own.attributes, BROADCAST_ATTRIBUTE)?)?,
            ))
        })
    });
    let marked: Vec<_> = marked.collect();
    if marked.is_empty() {
        return;
    }
    let outlets = graph.nodes.iter().flat_map(|node| &node.outlets);
    let connected: FxHashSet<_> =
        outlets.flat_map(|outlet| outlet.destinations.iter().copied()).collect();
    for (index, outlet, pin) in marked {
        let wanted = match wanted_type(graph, index, pin) {
            Ok(wanted) => wanted,
            Err(error) => {
                graph.diagnostics.push(error);
                continue;
            }
        };
        let outermost = (0..).zip(&graph.nodes).filter(|(_, node)| node.parent.is_none());
        let inputs = outermost.flat_map(|(block, node)| {
            let events = (0..).zip(&node.resolved.block.interface.event_inputs);
            let matching = events.filter(|(_, own)| {
                event_type(node, own).is_some_and(|own| own.eq_ignore_ascii_case(&wanted))
            });
            matching.map(move |(entry, _)| Destination { block, entry })
        });
        let inputs: Vec<_> = inputs.filter(|input| !connected.contains(input)).collect();
        graph.nodes[index as usize].outlets[outlet].destinations.splice(..0, inputs);
    }
}

fn wanted_type(graph: &Graph<'_>, index: u32, pin: usize) -> Result<String, Diagnostic> {
    let node = graph.node(index);
    if let Some(wire) = graph.wires_into(index, pin).next() {
        let message =
            format!("{} must be known when the network is built", graph.name_of(&wire.to));
        return Err(Diagnostic::error(codes::BAD_PARAMETER, &wire.span, message)
            .help("give it a parameter instead"));
    }
    let parameter = node.parameters.iter().rfind(|(own, _)| *own == pin).map(|(_, own)| &own.value);
    let declared = || node.resolved.block.interface.inputs.get(pin)?.initial.as_ref();
    let Some(text) = parameter.or_else(declared) else { return Ok(String::new()) };
    let value = graph.linker.compiler().constant(text, &node.scope, Some(&DataType::STRING))?;
    Ok(value.as_ref().chars().collect())
}
