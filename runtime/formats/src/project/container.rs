//! The containers of `project.ron`: their networks, timing and policies.

use std::sync::Arc;

use bumpless_model::network::{Connection, Instance, Parameter};
use bumpless_model::project::{
    ContainerSpec, FaultPolicy, OverflowPolicy, START_BLOCK, Settings, Timing,
};
use bumpless_model::st::Name;
use bumpless_model::{Nanos, Network, Scope};

use super::Loader;
use super::node::{Fields, Node};
use crate::{codes, flatten};

#[rustfmt::skip]
const KEYS: [&str; 11] = [
    "blocks", "connections", "timing", "deadlines", "on_fault", "on_overflow", "queue",
    "loop_budget", "lenient", "cpu", "spin",
];

impl Loader<'_> {
    /// If `is_fixed`, a system has made the containers and their networks.
    pub fn containers(
        &mut self,
        node: Option<Node<'_>>,
        containers: &mut Vec<ContainerSpec>,
        is_fixed: bool,
    ) {
        for (name, node) in self.entries(node) {
            let fields = self.fields(node, &KEYS);
            if !is_fixed {
                self.check_name(&name);
                let (network, settings) = (self.network(&fields), Settings::default());
                let mut container = ContainerSpec {
                    name,
                    network,
                    settings,
                    deadlines: Vec::new(),
                    declared: Arc::default(),
                };
                self.settings(&fields, &mut container);
                containers.push(container);
                continue;
            }
            for span in ["blocks", "connections"].into_iter().filter_map(|key| fields.key_span(key))
            {
                let message = "this project takes its networks from its system".into();
                self.report(codes::BAD_SETTING, &span, message, "make the change in the .sys file");
            }
            match containers.iter_mut().find(|own| own.name.text == name.text) {
                Some(container) => self.settings(&fields, container),
                None => self.not_in_system(
                    "resource",
                    &name,
                    containers.iter().map(|own| own.name.text.as_str()),
                ),
            }
        }
    }

    fn network(&mut self, fields: &Fields<'_>) -> Network {
        let scope = Arc::<Scope>::default();
        let entries = self.entries(fields.get("blocks")).into_iter();
        let blocks = entries.filter_map(|(name, node)| self.block(name, node, &scope)).collect();
        let written = fields.get("connections").map(|node| self.names(node)).unwrap_or_default();
        let connections = written.into_iter().filter_map(|text| self.connection(text)).collect();
        let (flat, diagnostics) =
            flatten(Network { blocks, connections, ..Network::default() }, &self.catalog);
        self.diagnostics.extend(diagnostics);
        flat
    }

    pub fn block(&mut self, name: Name, node: Node<'_>, scope: &Arc<Scope>) -> Option<Instance> {
        let is_word =
            |part: &str| !part.is_empty() && part.chars().all(|c| c.is_alphanumeric() || c == '_');
        if name.text == START_BLOCK {
            let message = format!("every container has the block {START_BLOCK} already");
            self.report(
                codes::DUPLICATE_NAME,
                &name.span,
                message,
                "remove this one, or rename it",
            );
        } else if !name.text.split('.').all(is_word) {
            let message = format!("{:?} cannot be the name of a block", name.text);
            self.report(codes::BAD_SETTING, &name.span, message, "use letters, digits and _");
        }
        let (type_name, parameters) = match node.elements('(').as_deref() {
            _ if !node.text().starts_with('(') => (node, None),
            Some(&[type_name, parameters]) => (type_name, Some(parameters)),
            Some(&[type_name]) => (type_name, None),
            _ => {
                return self.refuse(
                    node,
                    "a type and its parameters",
                    "write (\"E_CYCLE\", {\"DT\": \"T#10ms\"})",
                );
            }
        };
        let type_name = self.name(type_name);
        let entries = self.entries(parameters).into_iter();
        let parameters = entries
            .filter_map(|(pin, own)| Some(Parameter { pin, value: self.value(own)? }))
            .collect();
        Some(Instance { name, type_name: type_name?, scope: scope.clone(), parameters })
    }

    pub fn connection(&mut self, Name { text, span }: Name) -> Option<Connection> {
        let is_pin = |end: &&str| end.contains('.') && !end.contains(char::is_whitespace);
        let mut ends = text.split("->").map(str::trim);
        if let [Some(source), Some(destination), None] = std::array::from_fn(|_| ends.next())
            && [source, destination].iter().all(is_pin)
        {
            return Some(Connection {
                source: source.into(),
                destination: destination.into(),
                span,
            });
        }
        let message = format!("{text:.80?} is not a connection");
        self.report(
            codes::BAD_SETTING,
            &span,
            message,
            "write \"Block.OUTPUT -> Block.INPUT\", with one destination",
        );
        None
    }

    /// What the fields leave out stays as it is.
    fn settings(&mut self, fields: &Fields<'_>, container: &mut ContainerSpec) {
        let old = container.settings.clone();
        let (timing, declared) =
            fields.get("timing").map(|node| self.timing(node)).unwrap_or_default();
        container.declared = Arc::new(declared);
        container.settings = Settings {
            timing,
            on_fault: fields
                .get("on_fault")
                .and_then(|node| self.fault_policy(node))
                .unwrap_or(old.on_fault),
            on_overflow: fields
                .get("on_overflow")
                .and_then(|node| self.overflow_policy(node))
                .unwrap_or(old.on_overflow),
            queue: fields.get("queue").and_then(|node| self.count(node, Settings::MAX_QUEUE)),
            loop_budget: fields
                .get("loop_budget")
                .and_then(|node| self.count(node, u32::MAX))
                .unwrap_or(old.loop_budget),
            lenient: fields.get("lenient").and_then(|node| self.flag(node)).unwrap_or(old.lenient),
            cpu: fields.get("cpu").and_then(|node| self.processor(node)),
            spin: fields.get("spin").and_then(|node| self.spin(node, timing)).unwrap_or(0),
        };
        let deadlines = self.entries(fields.get("deadlines")).into_iter();
        container.deadlines =
            deadlines.filter_map(|(output, node)| Some((output, self.duration(node)?))).collect();
    }

    fn processor(&mut self, node: Node<'_>) -> Option<u32> {
        node.read().filter(|cpu| *cpu <= Settings::MAX_CPU).or_else(|| {
            let expected = format!("a processor's number from 0 to {}", Settings::MAX_CPU);
            self.refuse(node, &expected, "write it without quotes")
        })
    }

    fn spin(&mut self, node: Node<'_>, timing: Option<Timing>) -> Option<Nanos> {
        let spin = self.time(node)?;
        let room = timing.map(|own| own.budget.unwrap_or(own.deadline));
        if spin > Settings::MAX_SPIN {
            return self.refuse(node, "a duration of at most T#1ms", "T#30us is usually enough");
        } else if room.is_some_and(|room| spin >= room) {
            let expected = "a duration below the budget and the deadline";
            return self.refuse(node, expected, "spinning takes the container's processor time");
        }
        Some(spin)
    }

    fn fault_policy(&mut self, node: Node<'_>) -> Option<FaultPolicy> {
        let help = "write it without quotes; Raise names an event input";
        let is_sound =
            |own: &FaultPolicy| !matches!(own, FaultPolicy::Raise(input) if !input.contains('.'));
        node.read()
            .filter(is_sound)
            .or_else(|| self.refuse(node, "SafeStop, Restart or Raise(\"Block.EVENT\")", help))
    }

    fn overflow_policy(&mut self, node: Node<'_>) -> Option<OverflowPolicy> {
        node.read().or_else(|| self.refuse(node, "Fault or DropNewest", "write it without quotes"))
    }
}
