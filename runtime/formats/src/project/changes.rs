//! What `project.ron` says about swaps and restarts: `migrate`, `probation` and `retain`.

use bumpless_model::mapping::Mapping;
use bumpless_model::project::{Probation, Retention};
use bumpless_model::st::Name;

use super::Loader;
use super::node::{Fields, Node};
use crate::codes;

/// Saving more often would only wear the disk.
const SHORTEST_SAVE_GAP: i64 = 10_000_000;

impl Loader<'_> {
    pub fn mapping(&mut self, node: Node<'_>) -> Mapping {
        let fields =
            self.fields(node, &["blocks", "variables", "states", "convert", "discard", "trigger"]);
        let [blocks, variables, states] =
            ["blocks", "variables", "states"].map(|key| self.renames(&fields, key));
        let [convert, discard, trigger] =
            ["convert", "discard", "trigger"].map(|key| self.list(&fields, key));
        let container = |path: &Name| path.text.split('.').next().map(str::to_owned);
        for (_, new) in blocks.iter().filter(|(old, new)| container(old) != container(new)) {
            let message = "a block's state cannot move to another container".into();
            self.report(
                codes::BAD_SETTING,
                &new.span,
                message,
                "write both names as Container.Block",
            );
        }
        let olds = [&blocks, &variables, &states].into_iter().flatten().map(|(old, _)| old);
        for name in olds.chain(&convert).chain(&trigger).filter(|name| !name.text.contains('.')) {
            let help =
                "start with the container's name, or for a variable or a state with the type's";
            self.report(
                codes::BAD_SETTING,
                &name.span,
                format!("{name} does not say whose it is"),
                help,
            );
        }
        Mapping { blocks, variables, states, convert, discard, trigger }
    }

    /// A new name may repeat its owner, which is then left out.
    fn renames(&mut self, fields: &Fields<'_>, key: &str) -> Vec<(Name, Name)> {
        let entries = self.entries(fields.get(key)).into_iter();
        let rename = |(old, node): (Name, Node<'_>)| {
            let mut new = self.name(node)?;
            if let Some((owner, _)) = old.text.rsplit_once('.').filter(|_| key != "blocks") {
                new.text =
                    new.text.strip_prefix(&format!("{owner}.")).unwrap_or(&new.text).to_owned();
            }
            Some((old, new))
        };
        entries.filter_map(rename).collect()
    }

    pub fn probation(&mut self, node: Node<'_>) -> Probation {
        let (fields, usual) = (self.fields(node, &["window", "misses"]), Probation::default());
        let misses = fields.get("misses").and_then(|own| {
            own.read().or_else(|| self.refuse(own, "a count", "write it without quotes"))
        });
        let window = fields.get("window").and_then(|own| self.time(own));
        Probation { window: window.unwrap_or(usual.window), misses: misses.unwrap_or(usual.misses) }
    }

    pub fn retention(&mut self, node: Node<'_>) -> Retention {
        let (fields, usual) = (self.fields(node, &["every", "if_damaged"]), Retention::default());
        let every = fields.get("every").and_then(|own| {
            let every = Some(self.duration(own)?).filter(|every| *every >= SHORTEST_SAVE_GAP);
            every.or_else(|| self.refuse(own, "at least T#10ms", "each save waits for the disk"))
        });
        let starts_cold = fields.get("if_damaged").and_then(|own| match own.text() {
            "Refuse" => Some(false),
            "StartCold" => Some(true),
            _ => self.refuse(own, "Refuse or StartCold", "write it without quotes"),
        });
        Retention {
            every: every.unwrap_or(usual.every),
            cold_if_damaged: starts_cold.unwrap_or(usual.cold_if_damaged),
        }
    }
}
