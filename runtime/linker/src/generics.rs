//! Gives every generic pin a type.
//!
//! An input takes the type of its source or of a typed parameter, and an output the type of what
//! the block computes from its inputs. Where that leaves pins open, in this order: an output that
//! the block cannot tell takes the type of an input that it feeds; an input takes the type of a
//! like pin of its block; any output takes the type of an input that it feeds; and the rest take
//! their class's default.

use std::sync::Arc;

use bumpless_compiler::default_type;
use bumpless_compiler::signature::PinType;
use bumpless_model::block::Body;
use bumpless_model::st::{Direction, ValueText};
use bumpless_model::{DataType, Generic};
use rustc_hash::FxHashMap;

use crate::graph::{Graph, Node};
use crate::parameter::is_untyped;

/// A guess inside a loop of generic blocks may prove too narrow once it has come round. It is then
/// replaced by what came round, and this bounds how often.
const ROUNDS: usize = 4;

type Types = Vec<Option<DataType>>;
type Pin = (u32, usize);

struct Resolver<'g, 'a> {
    graph: &'g mut Graph<'a>,
    inferred: FxHashMap<(usize, Types), Types>,
    /// Nodes that have learnt a type and not yet passed it on.
    changed: Vec<u32>,
    guessed: Vec<Pin>,
    better_guesses: FxHashMap<Pin, DataType>,
}

pub(crate) fn resolve(graph: &mut Graph<'_>) {
    let indexed = (0..).zip(&graph.nodes);
    let open: Vec<Pin> =
        indexed.flat_map(|(n, node)| open_pins(node).map(move |pin| (n, pin))).collect();
    let mut resolver = Resolver {
        graph,
        inferred: FxHashMap::default(),
        changed: Vec::new(),
        guessed: Vec::new(),
        better_guesses: FxHashMap::default(),
    };
    for _ in 0..ROUNDS {
        resolver.round(&open);
        if !resolver.improve_guesses() {
            break;
        }
    }
}

fn open_pins(node: &Node) -> impl Iterator<Item = usize> {
    (0..node.types.len()).filter(|pin| node.types[*pin].is_none())
}

fn class_of(node: &Node, pin: usize) -> Option<Generic> {
    match node.signature().pins[pin].pin_type {
        PinType::Generic(class) => Some(class),
        PinType::Concrete(_) => None,
    }
}

fn is_output(node: &Node, pin: usize) -> bool {
    node.signature().pins[pin].direction == Direction::Output
}

fn parameter_of(node: &Node, pin: usize) -> Option<&ValueText> {
    node.parameters.iter().rfind(|(own, _)| *own == pin).map(|(_, parameter)| &parameter.value)
}

impl Resolver<'_, '_> {
    fn round(&mut self, open: &[Pin]) {
        for (node, pin) in open {
            self.graph.nodes[*node as usize].types[*pin] = None;
        }
        self.guessed.clear();
        self.changed.extend(0..self.graph.nodes.len() as u32);
        self.spread();
        let rules: [fn(&mut Self, Pin) -> Option<DataType>; 8] = [
            Self::typed_parameter,
            Self::received,
            Self::like_a_sibling,
            Self::received,
            Self::untyped_parameter,
            Self::fed_input,
            Self::like_a_sibling,
            Self::class_default,
        ];
        for rule in rules {
            for &(node, pin) in open {
                if self.graph.node(node).types[pin].is_none()
                    && let Some(data_type) = rule(self, (node, pin))
                {
                    self.assign((node, pin), data_type);
                    self.spread();
                }
            }
        }
    }

    fn improve_guesses(&mut self) -> bool {
        let mut improved = false;
        for &(node, pin) in &self.guessed {
            let source = self.graph.wires_into(node, pin).find_map(|w| self.graph.type_at(&w.from));
            if let Some(source) =
                source.filter(|s| Some(*s) != self.graph.node(node).types[pin].as_ref())
            {
                self.better_guesses.insert((node, pin), source.clone());
                improved = true;
            }
        }
        improved
    }

    /// A type outside the pin's class is taken too, so that the error can name it.
    fn assign(&mut self, (node, pin): Pin, data_type: DataType) {
        self.graph.nodes[node as usize].types[pin].get_or_insert_with(|| {
            self.changed.push(node);
            data_type
        });
    }

    fn spread(&mut self) {
        while let Some(node) = self.changed.pop() {
            self.infer(node);
            for index in 0..self.graph.node(node).outgoing.len() {
                let wire = &self.graph.wires[self.graph.node(node).outgoing[index] as usize];
                if let (Some(source), true) =
                    (self.graph.type_at(&wire.from), wire.to.path.is_empty())
                {
                    self.assign((wire.to.node, wire.to.pin), source.clone());
                }
            }
        }
    }

    fn infer(&mut self, index: u32) {
        let node = self.graph.node(index);
        let is_service = matches!(node.resolved.block.body, Body::Service { .. });
        let waits = !is_service && open_pins(node).any(|pin| !is_output(node, pin));
        if waits || node.is_composite() || open_pins(node).next().is_none() {
            return;
        }
        let block = &node.resolved.block;
        let key = (Arc::as_ptr(block).addr(), node.types.clone());
        let compiler = self.graph.linker.compiler();
        let types = self.inferred.entry(key).or_insert_with(|| compiler.infer(block, &node.types));
        for (pin, data_type) in types.clone().into_iter().enumerate() {
            data_type.into_iter().for_each(|data_type| self.assign((index, pin), data_type));
        }
    }

    fn is_connected(&self, (node, pin): Pin) -> bool {
        self.graph.wires_into(node, pin).any(|wire| wire.to.path.is_empty())
    }

    fn parameter_type(&self, (node, pin): Pin, untyped: bool) -> Option<DataType> {
        let node = self.graph.node(node);
        let value = parameter_of(node, pin).filter(|value| is_untyped(value) == untyped)?;
        let pin_type = &node.signature().pins[pin].pin_type;
        Some(self.graph.linker.parameter(value, &node.scope, pin_type).ok()?.data_type)
    }

    fn typed_parameter(&mut self, at: Pin) -> Option<DataType> {
        self.parameter_type(at, false).filter(|_| !self.is_connected(at))
    }

    fn untyped_parameter(&mut self, at: Pin) -> Option<DataType> {
        self.parameter_type(at, true).filter(|_| !self.is_connected(at))
    }

    /// An output of a service, such as the data of a SUBSCRIBE.
    fn received(&mut self, at: Pin) -> Option<DataType> {
        let is_service = matches!(self.graph.node(at.0).resolved.block.body, Body::Service { .. });
        self.fed_input(at).filter(|_| is_service)
    }

    fn fed_input(&mut self, (node, pin): Pin) -> Option<DataType> {
        let class = class_of(self.graph.node(node), pin)?;
        let wires = self.graph.node(node).outgoing.iter().map(|w| &self.graph.wires[*w as usize]);
        let whole = wires.filter(|wire| wire.from.pin == pin && wire.from.path.is_empty());
        whole.filter_map(|wire| self.graph.type_at(&wire.to)).find(|fed| fed.is(class)).cloned()
    }

    fn like_a_sibling(&mut self, at @ (index, pin): Pin) -> Option<DataType> {
        let node = self.graph.node(index);
        if is_output(node, pin) || matches!(node.resolved.block.body, Body::Service { .. }) {
            return None;
        }
        let holds_parameter = |data_type: &&DataType| {
            let compiler = self.graph.linker.compiler();
            parameter_of(node, pin)
                .is_none_or(|v| compiler.constant(v, &node.scope, Some(data_type)).is_ok())
        };
        let siblings =
            (0..node.types.len()).filter(|other| class_of(node, *other) == class_of(node, pin));
        let mut known = siblings.filter_map(|other| node.types[other].as_ref());
        let guess = self.better_guesses.get(&at).or_else(|| known.find(holds_parameter))?.clone();
        self.guessed.push(at);
        Some(guess)
    }

    fn class_default(&mut self, at @ (node, pin): Pin) -> Option<DataType> {
        self.guessed.push(at);
        let known = self.better_guesses.get(&at).cloned();
        let known = known
            .or_else(|| self.parameter_type(at, false))
            .or_else(|| self.parameter_type(at, true));
        known.or_else(|| class_of(self.graph.node(node), pin).map(default_type))
    }
}
