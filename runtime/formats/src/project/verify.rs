//! The `verify` section of `project.ron`.

use bumpless_model::st::Name;
use bumpless_model::verification::{SafePoint, VerifySpec};

use super::Loader;
use super::node::{Fields, Node};

const KEYS: [&str; 12] = [
    "properties",
    "inputs",
    "parameters",
    "fair",
    "plant",
    "arrivals",
    "time_step",
    "safe_point",
    "wait",
    "allow_inconclusive",
    "time_limit",
    "memory_limit_mib",
];
const PLANT_KEYS: [&str; 6] = ["add", "remove", "replace", "connect", "disconnect", "set"];
const MAX_MEMORY_MIB: u32 = 1 << 16;

impl Loader<'_> {
    pub fn verify(&mut self, node: Node<'_>) -> VerifySpec {
        let (fields, usual) = (self.fields(node, &KEYS), VerifySpec::default());
        let plant = fields.get("plant").map(|own| {
            let fields = self.fields(own, &PLANT_KEYS);
            self.difference(&fields)
        });
        let between_chains = fields.get("arrivals").and_then(|own| match own.text() {
            "AnyTime" => Some(false),
            "BetweenChains" => Some(true),
            _ => self.refuse(own, "AnyTime or BetweenChains", "write it without quotes"),
        });
        let safe_point = fields.get("safe_point").and_then(|own| match own.text() {
            "Auto" => Some(SafePoint::Auto),
            _ => self.name(own).map(SafePoint::Declared),
        });
        let [time_step, wait, time_limit] = ["time_step", "wait", "time_limit"]
            .map(|key| fields.get(key).and_then(|own| self.duration(own)));
        let memory = fields.get("memory_limit_mib").and_then(|own| self.count(own, MAX_MEMORY_MIB));
        let allows = fields.get("allow_inconclusive").and_then(|own| self.flag(own));
        VerifySpec {
            properties: self.texts(&fields, "properties"),
            inputs: self.texts(&fields, "inputs"),
            parameters: self.texts(&fields, "parameters"),
            fair: self.list(&fields, "fair"),
            plant: plant.unwrap_or_default(),
            between_chains: between_chains.unwrap_or(usual.between_chains),
            time_step,
            safe_point,
            wait: wait.unwrap_or(usual.wait),
            allow_inconclusive: allows.unwrap_or(usual.allow_inconclusive),
            time_limit: time_limit.unwrap_or(usual.time_limit),
            memory_limit: memory.map_or(usual.memory_limit, |own| u64::from(own) << 20),
        }
    }

    fn texts(&mut self, fields: &Fields<'_>, key: &str) -> Vec<(Name, Name)> {
        let entries = self.entries(fields.get(key)).into_iter();
        let text = |(name, node): (Name, Node<'_>)| {
            Some((name, Name::new(self.scalar(node)?, node.span())))
        };
        entries.filter_map(text).collect()
    }
}
