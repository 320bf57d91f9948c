//! The `simulate` section of `project.ron`.

use bumpless_model::simulation::{Arrivals, Component, SimulateSpec};
use bumpless_model::st::{ExpressionKind, Literal, Name};
use bumpless_model::timing::MAX_TIME;
use bumpless_model::{Elementary, Nanos, Span};
use rustc_hash::FxHashMap;

use super::Loader;
use super::node::{Fields, Node};
use crate::{codes, parse_value};

const KEYS: [&str; 5] = ["duration", "arrivals", "error_period", "defaults", "components"];
#[rustfmt::skip]
const COMPONENT_KEYS: [&str; 12] = [
    "enters", "leaves", "buffer", "algorithm", "interface", "process", "bound", "next", "level",
    "sensors", "actuators", "network",
];
const MAX_COMPONENTS: usize = 10_000;
const MAX_BUFFER: u32 = 1_000_000;
const ARRIVALS_HELP: &str = "write `every T#1s`, `gap T#1s mean T#3s` or `mean T#3s`";

/// A duration may lack its `T#`.
pub fn parse_arrivals(text: &str) -> Result<Arrivals, &'static str> {
    let time = |text: &str| -> Result<Nanos, _> {
        let literal = if text.contains('#') { text.to_owned() } else { format!("t#{text}") };
        match parse_value(&literal, Span::default()).expression.map(|own| own.kind) {
            Ok(ExpressionKind::Literal(Literal::Temporal(
                Elementary::Time | Elementary::Ltime,
                nanos @ 1..,
            ))) => Ok(nanos),
            _ => Err("write each duration above zero, and with its unit"),
        }
    };
    match text.to_ascii_lowercase().split_whitespace().collect::<Vec<_>>()[..] {
        ["every", period] => Ok(Arrivals::Periodic { period: time(period)? }),
        ["mean", mean] => Ok(Arrivals::Aperiodic { mean: time(mean)? }),
        ["gap", gap, "mean", mean] => match (time(gap)?, time(mean)?) {
            (gap, mean) if gap <= mean => Ok(Arrivals::Sporadic { gap, mean }),
            _ => Err("the mean cannot be below the least gap"),
        },
        _ => Err(ARRIVALS_HELP),
    }
}

impl Loader<'_> {
    pub fn simulate(&mut self, node: Node<'_>) -> SimulateSpec {
        let fields = self.fields(node, &KEYS);
        let [duration, error_period] = ["duration", "error_period"]
            .map(|key| fields.get(key).and_then(|own| self.duration(own)));
        let arrivals =
            self.entries(fields.get("arrivals")).into_iter().filter_map(|(pin, node)| {
                let parsed = parse_arrivals(&self.name(node)?.text);
                Some((pin, parsed.map_or_else(|help| self.refuse(node, "arrivals", help), Some)?))
            });
        let arrivals = arrivals.collect();
        let defaults = fields.get("defaults").map(|own| self.fields(own, &COMPONENT_KEYS));
        let mut entries = self.entries(fields.get("components"));
        if let Some((name, _)) = entries.get(MAX_COMPONENTS) {
            let message = format!("there are more than {MAX_COMPONENTS} components");
            self.report(codes::LIMIT, &name.span, message, "simulate the plant in parts");
            entries.clear();
        }
        let indices = entries.iter().zip(0..).map(|((name, _), at)| (name.text.to_lowercase(), at));
        let indices = indices.collect();
        let components = entries
            .into_iter()
            .map(|(name, node)| self.component(name, node, defaults.as_ref(), &indices));
        SimulateSpec { duration, arrivals, error_period, components: components.collect() }
    }

    fn component<'n>(
        &mut self,
        name: Name,
        node: Node<'n>,
        defaults: Option<&Fields<'n>>,
        indices: &FxHashMap<String, usize>,
    ) -> Component {
        let fields = self.fields(node, &COMPONENT_KEYS);
        let get = |key: &str| fields.get(key).or_else(|| defaults?.get(key));
        for (key, example) in [("enters", "[\"PIECE\"]"), ("leaves", "\"DONE\"")] {
            if get(key).is_none() {
                self.required(node, &fields, key, example);
            }
        }
        let [enters, sensors, actuators, network] = ["enters", "sensors", "actuators", "network"]
            .map(|key| get(key).map(|own| self.names(own)).unwrap_or_default());
        let [algorithm, interface, process, bound] = ["algorithm", "interface", "process", "bound"]
            .map(|key| Some(self.time(get(key)?)?.min(MAX_TIME)));
        let [buffer, level] =
            ["buffer", "level"].map(|key| get(key).and_then(|own| self.count(own, MAX_BUFFER)));
        Component {
            leaves: get("leaves").and_then(|own| self.name(own)).unwrap_or_default(),
            next: get("next").map(|own| self.successors(own, indices)).unwrap_or_default(),
            buffer: buffer.unwrap_or(1),
            level: level.unwrap_or(1),
            algorithm: algorithm.unwrap_or(0),
            interface: interface.unwrap_or(0),
            process: process.unwrap_or(0),
            delayed: [sensors, actuators, network],
            name,
            enters,
            bound,
        }
    }

    fn successors(
        &mut self,
        node: Node<'_>,
        indices: &FxHashMap<String, usize>,
    ) -> Vec<Vec<usize>> {
        let choices =
            node.elements('[').or_else(|| self.refuse(node, "a list", "write [\"Next\"]"));
        let choice = |own: Node<'_>| {
            let is_list = own.text().starts_with('[');
            let names = if is_list { self.names(own) } else { Vec::from_iter(self.name(own)) };
            let index = |name: Name| {
                let found = indices.get(&name.text.to_lowercase()).copied();
                if found.is_none() {
                    let message = format!("there is no component {name}");
                    self.report(codes::BAD_SETTING, &name.span, message, "add it to `components`");
                }
                found
            };
            names.into_iter().filter_map(index).collect()
        };
        choices.into_iter().flatten().map(choice).collect()
    }
}
