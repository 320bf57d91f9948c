//! The agent of `project.ron`: modes on three levels, each as a difference from its parent.

use std::sync::Arc;

use bumpless_model::Nanos;
use bumpless_model::agent::{AgentSpec, BASE_MODE, Difference, MAX_MODES, ModeSpec};
use bumpless_model::network::Parameter;
use bumpless_model::st::{Name, ValueText};

use super::Loader;
use super::node::{Fields, Node};
use crate::codes;

const DEFAULT_DWELL: Nanos = 1_000_000_000;
/// Outermost first, each with what its modes may change besides what the levels below may.
const LEVELS: [(&str, &[&str]); 3] = [
    ("architectures", &["add", "remove"]),
    ("compositions", &["replace", "connect", "disconnect"]),
    ("data", &["set", "trigger"]),
];
#[rustfmt::skip]
const CONDITIONS: [&str; 10] = [
    "priority", "when", "on_fault", "until", "safe_point", "delay", "dwell", "needs", "requires",
    "protective",
];

fn levels(from: usize) -> impl Iterator<Item = &'static str> {
    LEVELS[from..].iter().map(|(key, _)| *key)
}

impl Loader<'_> {
    pub fn agent(&mut self, node: Node<'_>) -> AgentSpec {
        let fields = self
            .fields(node, &["dwell", "reserves"].into_iter().chain(levels(0)).collect::<Vec<_>>());
        let dwell = fields.get("dwell").and_then(|own| self.time(own)).unwrap_or(DEFAULT_DWELL);
        let base =
            ModeSpec { name: Name::new(BASE_MODE, node.span()), dwell, ..ModeSpec::default() };
        let mut agent = AgentSpec { modes: vec![base], ..AgentSpec::default() };
        if let Some(reserves) =
            fields.get("reserves").map(|own| self.fields(own, &["memory", "energy"]))
        {
            [agent.memory_reserve, agent.energy_reserve] =
                ["memory", "energy"].map(|key| self.expression(reserves.get(key)?));
        }
        self.children(&fields, 0, 0, &mut agent);
        agent
    }

    fn children(
        &mut self,
        fields: &Fields<'_>,
        parent: usize,
        first_level: usize,
        agent: &mut AgentSpec,
    ) {
        let given: Vec<_> = (first_level..)
            .zip(levels(first_level))
            .filter_map(|(level, key)| Some((level, key, fields.get(key)?)))
            .collect();
        if let [(_, outer, _), (_, inner, node), ..] = given[..] {
            let message = format!(
                "`{inner}` stands beside `{outer}`, and only one of their modes could be active"
            );
            self.report(
                codes::BAD_SETTING,
                &node.span(),
                message,
                &format!("move it into each of the {outer}"),
            );
        }
        let Some(&(level, _, node)) = given.first() else { return };
        for (name, node) in self.entries(Some(node)) {
            self.check_name(&name);
            let path = if parent == 0 {
                name.text
            } else {
                format!("{}.{name}", agent.modes[parent].name)
            };
            if agent.mode(&path).is_some() {
                self.report(
                    codes::DUPLICATE_NAME,
                    &name.span,
                    format!("there already is a mode {path}"),
                    "rename it",
                );
            } else if agent.modes.len() == MAX_MODES {
                let message = format!("an agent has at most {} modes", MAX_MODES - 1);
                return self.report(
                    codes::LIMIT,
                    &name.span,
                    message,
                    "leave finer choices to reconfigurable blocks",
                );
            }
            let changes = LEVELS[level..].iter().flat_map(|(_, keys)| keys.iter().copied());
            let own = self.fields(
                node,
                &CONDITIONS.into_iter().chain(changes).chain(levels(level + 1)).collect::<Vec<_>>(),
            );
            let mode = self.mode(Name::new(path, name.span), &own, parent, agent);
            agent.modes.push(mode);
            self.children(&own, agent.modes.len() - 1, level + 1, agent);
        }
    }

    fn mode(
        &mut self,
        name: Name,
        fields: &Fields<'_>,
        parent: usize,
        agent: &AgentSpec,
    ) -> ModeSpec {
        let [when, until, safe_point, requires] = ["when", "until", "safe_point", "requires"]
            .map(|key| self.expression(fields.get(key)?));
        let [delay, dwell] = ["delay", "dwell"].map(|key| self.time(fields.get(key)?));
        let priority = fields.get("priority").and_then(|own| {
            own.read().or_else(|| self.refuse(own, "a whole number", "a higher one wins"))
        });
        let mut mode = ModeSpec {
            name,
            parent: Some(parent),
            priority: priority.unwrap_or(0),
            faults: self.list(fields, "on_fault"),
            delay: delay.unwrap_or(0),
            dwell: dwell.unwrap_or(agent.modes[parent].dwell),
            difference: self.difference(fields),
            when,
            until,
            safe_point,
            requires,
            is_protective: fields.get("protective").and_then(|own| self.flag(own)) == Some(true),
            ..ModeSpec::default()
        };
        if let Some(needs) = fields.get("needs").map(|own| self.fields(own, &["memory", "energy"]))
        {
            let [memory, energy] =
                [("memory", &agent.memory_reserve), ("energy", &agent.energy_reserve)].map(
                    |(key, reserve)| {
                        let node = needs.get(key)?;
                        if reserve.is_none() {
                            let help = format!("add `reserves: ({key}: ..)` to the agent");
                            self.report(
                                codes::MISSING_KEY,
                                &node.span(),
                                format!("the agent has no reserve of {key}"),
                                &help,
                            );
                        }
                        node.read::<f64>().filter(|own| (0.0..1e18).contains(own)).or_else(|| {
                            self.refuse(node, "a number, zero or more", "write it without quotes")
                        })
                    },
                );
            (mode.memory, mode.energy) = (memory.unwrap_or(0.0), energy.unwrap_or(0.0));
        }
        let idle = [
            ("until", fields.get("when").is_none() && mode.faults.is_empty()),
            ("delay", fields.get("when").is_none()),
        ];
        for (key, span) in idle
            .into_iter()
            .filter(|(_, is_idle)| *is_idle)
            .filter_map(|(key, _)| Some((key, fields.key_span(key)?)))
        {
            self.report(
                codes::BAD_SETTING,
                &span,
                format!("`{key}` has no effect here"),
                "give the mode a `when`",
            );
        }
        mode
    }

    pub fn difference(&mut self, fields: &Fields<'_>) -> Difference {
        let [add, replace] = ["add", "replace"].map(|key| {
            let entries = self.entries(fields.get(key)).into_iter();
            entries.filter_map(|(name, node)| self.block(name, node, &Arc::default())).collect()
        });
        let [connect, disconnect] = ["connect", "disconnect"].map(|key| {
            self.list(fields, key).into_iter().filter_map(|text| self.connection(text)).collect()
        });
        let set = self.entries(fields.get("set")).into_iter();
        let set = set
            .filter_map(|(pin, node)| Some(Parameter { pin, value: self.value(node)? }))
            .collect();
        Difference {
            remove: self.list(fields, "remove"),
            trigger: self.list(fields, "trigger"),
            add,
            replace,
            connect,
            disconnect,
            set,
        }
    }

    pub fn expression(&mut self, node: Node<'_>) -> Option<ValueText> {
        let value = self.value(node)?;
        if let Err(why) = &value.expression {
            let help = "write Structured Text, such as \"Control.Count.CV >= 10\"";
            self.report(
                codes::BAD_SETTING,
                &value.span,
                format!("this is no expression: {why}"),
                help,
            );
        }
        value.expression.is_ok().then_some(value)
    }
}
