//! The coordination matrices of `project.ron`, and the system's properties.

use std::sync::Arc;

use bumpless_model::Span;
use bumpless_model::agent::{AgentRow, AgentSpec};
use bumpless_model::coordination::{
    CoordinationSpec, MAX_MATRICES, Matrix, Row, Rules, SystemProperty, Terms,
};
use bumpless_model::project::DeviceSpec;
use bumpless_model::st::Name;

use super::Loader;
use super::node::{Fields, Node};
use crate::codes;

const KEYS: [&str; 6] = ["matrices", "properties", "attempts", "recall_after", "timeout", "lease"];
/// Less would keep the agents busy with nothing but the protocol.
const LEAST_TIME: i64 = 10_000_000;

/// A matrix as it is written. Its rows are by device, and have the mode and whether the device asks.
struct Draft {
    name: Name,
    priority: i32,
    rows: Vec<(usize, usize, bool)>,
}

impl Loader<'_> {
    /// Comes after the devices, and adds their rows to their agents.
    pub fn coordination(&mut self, node: Option<Node<'_>>) {
        let mut devices = std::mem::take(&mut self.project.devices);
        if let Some(node) = node {
            let fields = self.fields(node, &KEYS);
            let (terms, properties) = (self.terms(&fields), self.system_properties(&fields));
            let drafts = self.drafts(node, &fields, &devices);
            let (rules, members) = distribute(&drafts, terms, &mut devices);
            self.check_matrices(&rules, &drafts);
            let agents = members.iter().filter_map(|own| devices[*own].agent.clone()).collect();
            let spans = drafts.into_iter().map(|own| own.name.span).collect();
            let spec = Arc::new(CoordinationSpec { rules, agents, spans, properties });
            devices.iter_mut().for_each(|own| own.coordination = Some(spec.clone()));
        }
        // A mistake in a matrix would make its modes look unused.
        if !bumpless_model::diagnostic::has_errors(&self.diagnostics) {
            devices.iter().flat_map(|own| &own.agent).for_each(|own| self.check_conditions(own));
        }
        self.project.devices = devices;
    }

    fn terms(&mut self, fields: &Fields<'_>) -> Terms {
        let usual = Terms::default();
        let [recall_after, timeout, lease] = ["recall_after", "timeout", "lease"].map(|key| {
            let node = fields.get(key)?;
            Some(self.duration(node)?)
                .filter(|own| *own >= LEAST_TIME)
                .or_else(|| self.refuse(node, "a duration of at least T#10ms", "lengthen it"))
        });
        let attempts = fields.get("attempts").and_then(|own| self.count(own, 1000));
        Terms {
            attempts: attempts.unwrap_or(usual.attempts),
            recall_after: recall_after.unwrap_or(usual.recall_after),
            timeout: timeout.unwrap_or(usual.timeout),
            lease: lease.unwrap_or(usual.lease),
        }
    }

    fn system_properties(&mut self, fields: &Fields<'_>) -> Vec<SystemProperty> {
        let entries = self.entries(fields.get("properties")).into_iter();
        let property = |(name, node): (Name, Node<'_>)| {
            let own = self.fields(node, &["whenever", "then"]);
            let premise = own.get("whenever").and_then(|text| self.expression(text));
            let claim = self.required(node, &own, "then", "\"NOT Packer.Fast\"")?;
            Some(SystemProperty { name, premise, claim: self.expression(claim)? })
        };
        entries.filter_map(property).collect()
    }

    fn drafts(
        &mut self,
        node: Node<'_>,
        fields: &Fields<'_>,
        devices: &[DeviceSpec],
    ) -> Vec<Draft> {
        let matrices = self.required(node, fields, "matrices", "{\"Fast\": (..)}");
        let mut entries = self.entries(matrices);
        if let Some((name, _)) = entries.get(MAX_MATRICES) {
            let message = format!("a system has at most {MAX_MATRICES} matrices");
            self.report(codes::LIMIT, &name.span, message, "leave finer choices to the devices");
            entries.truncate(MAX_MATRICES);
        }
        entries.into_iter().filter_map(|(name, own)| self.draft(name, own, devices)).collect()
    }

    fn draft(&mut self, name: Name, node: Node<'_>, devices: &[DeviceSpec]) -> Option<Draft> {
        self.check_name(&name);
        let fields = self.fields(node, &["priority", "asked_by", "modes"]);
        let priority = self.required(node, &fields, "priority", "1").and_then(|own| {
            own.read().or_else(|| self.refuse(own, "a whole number", "a higher one wins"))
        });
        let modes = self.required(node, &fields, "modes", "{\"Device\": \"Mode\"}");
        let (modes, askers) = (self.entries(modes), self.list(&fields, "asked_by"));
        if askers.is_empty() {
            let message = format!("no device asks for the matrix {name}");
            self.bad_matrix(&name.span, message, "add `asked_by: [\"Device\"]`");
        }
        for asker in askers.iter().filter(|own| modes.iter().all(|(name, _)| name.text != own.text))
        {
            let message = format!("{asker} asks for {name}, but has no mode in it");
            self.bad_matrix(&asker.span, message, "add the device to `modes`");
        }
        let row = |(device, mode): (Name, Node<'_>)| {
            let (index, mode) = self.row(&device, mode, devices)?;
            Some((index, mode, askers.iter().any(|own| own.text == device.text)))
        };
        let mut rows: Vec<_> = modes.into_iter().filter_map(row).collect();
        rows.sort_unstable();
        Some(Draft { name, priority: priority?, rows })
    }

    fn row(
        &mut self,
        device: &Name,
        mode: Node<'_>,
        devices: &[DeviceSpec],
    ) -> Option<(usize, usize)> {
        let mode = self.name(mode)?;
        let choose = |names: Vec<&str>| {
            format!("name one of these: {}", names[..names.len().min(20)].join(", "))
        };
        let Some(index) = devices.iter().position(|own| own.name == device.text) else {
            let help = choose(devices.iter().map(|own| own.name.as_str()).collect());
            self.bad_matrix(&device.span, format!("there is no device {device}"), &help);
            return None;
        };
        let agent = devices[index].agent.as_ref();
        let found = agent.and_then(|own| own.mode(&mode.text));
        if found.is_none() {
            let names = |own: &AgentSpec| {
                choose(own.modes.iter().map(|own| own.name.text.as_str()).collect())
            };
            let help = agent.map_or("give the device an `agent`".into(), names);
            self.bad_matrix(&mode.span, format!("{device} has no mode {mode}"), &help);
        }
        Some((index, found?))
    }

    fn bad_matrix(&mut self, span: &Span, message: String, help: &str) {
        self.report(codes::BAD_MATRIX, span, message, help);
    }

    fn check_matrices(&mut self, rules: &Rules, drafts: &[Draft]) {
        for (index, (own, draft)) in rules.matrices.iter().zip(drafts).enumerate() {
            for other in &rules.matrices[..index] {
                let names = format!("{} and {}", other.name, own.name);
                if let Some(agent) = own.conflict(other).filter(|_| own.priority == other.priority)
                {
                    let device = &rules.agents[agent];
                    let message = format!(
                        "{names} give {device} different modes, and have the same priority"
                    );
                    self.report(
                        codes::EQUAL_PRIORITY,
                        &draft.name.span,
                        message,
                        "raise the one that is to win",
                    );
                }
                let is_twice = |row: &&Row| row.asks && other.row(row.agent) == Some(row);
                if let Some(Row { agent, mode, .. }) = own.rows.iter().find(is_twice) {
                    let message = format!(
                        "{} asks for both {names} when {mode} is called for",
                        rules.agents[*agent]
                    );
                    self.bad_matrix(
                        &draft.name.span,
                        message,
                        "give each its own mode on that device",
                    );
                }
            }
        }
    }

    /// Refuses each condition that could have no effect.
    fn check_conditions(&mut self, agent: &AgentSpec) {
        for (index, mode) in agent.modes.iter().enumerate().skip(1) {
            let is_asked =
                |row: &AgentRow| row.asks && agent.lineage(row.mode).any(|own| own == index);
            let name = &mode.name;
            let (message, help) = if mode.requires.is_some() && !mode.is_coordinated {
                (format!("`requires` decides a vote, and no matrix names {name}"), "use `when`")
            } else if mode.is_protective && (agent.rows.is_empty() || mode.is_unconditional()) {
                (
                    format!("`protective` has no effect on {name}"),
                    "it needs a `when`, on a device that a matrix names",
                )
            } else if mode.is_coordinated
                && !(mode.is_unconditional() || mode.protects() || agent.rows.iter().any(is_asked))
            {
                let help = "add the device to `asked_by`, or make the mode `protective`";
                (
                    format!("the `when` of {name} has no effect, since only a decision enters it"),
                    help,
                )
            } else {
                continue;
            };
            self.bad_matrix(&name.span, message, help);
        }
    }
}

/// Returns the rules, and each agent's device.
fn distribute(
    drafts: &[Draft],
    terms: Terms,
    devices: &mut [DeviceSpec],
) -> (Arc<Rules>, Vec<usize>) {
    let mut members: Vec<_> = drafts.iter().flat_map(|own| &own.rows).map(|row| row.0).collect();
    members.sort_unstable();
    members.dedup();
    let mut matrices = Vec::new();
    for (matrix, draft) in drafts.iter().enumerate() {
        let row = |&(device, mode, asks): &(usize, usize, bool)| {
            let agent = devices[device].agent.as_mut()?;
            let lineage: Vec<_> = agent.lineage(mode).collect();
            lineage.iter().for_each(|own| agent.modes[*own].is_coordinated = true);
            agent.rows.push(AgentRow { matrix, mode, asks });
            Some(Row {
                agent: members.binary_search(&device).ok()?,
                mode: agent.modes[mode].name.text.as_str().into(),
                is_fallback: lineage.iter().all(|own| agent.modes[*own].is_unconditional()),
                asks,
            })
        };
        let rows = draft.rows.iter().filter_map(row).collect();
        matrices.push(Matrix {
            name: draft.name.text.as_str().into(),
            priority: draft.priority,
            rows,
        });
    }
    let names = members.iter().map(|own| devices[*own].name.as_str().into()).collect();
    let rules = Arc::new(Rules::new(names, matrices, terms));
    for device in &members {
        devices[*device].agent.iter_mut().for_each(|own| own.rules = Some(rules.clone()));
    }
    (rules, members)
}
