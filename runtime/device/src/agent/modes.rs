//! Links a container in each of the agent's modes.

use std::sync::Arc;

use bumpless_actions::{annotate, supervise};
use bumpless_linker::{Blueprint, Linker, codes as network, modes};
use bumpless_model::agent::{AgentSpec, Difference};
use bumpless_model::command::{Reason, Refusal};
use bumpless_model::diagnostic::has_errors;
use bumpless_model::network::{Connection, Instance};
use bumpless_model::st::Name;
use bumpless_model::{Diagnostic, Span};

use crate::application::{Application, refusal};
use crate::codes;
use crate::edition::Edition;

pub(crate) struct Linked {
    /// What runs.
    pub blueprint: Arc<Blueprint>,
    /// What is verified: each different network that it can be.
    pub variants: Vec<Arc<Blueprint>>,
}

/// The rest of a path, if it starts with the container's name.
pub(crate) fn inside<'a>(container: &str, path: &'a str) -> Option<&'a str> {
    path.strip_prefix(container)?.strip_prefix('.')
}

/// `None` if there are errors, which are then among `diagnostics`.
pub(crate) fn link(
    application: &Arc<Application>,
    edition: &Edition,
    diagnostics: &mut Vec<Diagnostic>,
) -> Option<Linked> {
    let (linker, declared) = (edition.linker(), edition.declared(&application.name.text));
    let link_one = |application: &Application| {
        let (mut blueprint, findings) = linker.link(&application.design());
        blueprint.iter_mut().for_each(|own| annotate(own, &declared));
        (blueprint, findings)
    };
    let (base, findings) = link_one(application);
    diagnostics.extend(findings);
    let mut base = base?;
    let seat = edition.conditions.as_ref().and_then(|own| Some((own, own.seat_of(&base.name)?)));
    let (Some(agent), Some((conditions, seat))) = (&edition.spec.agent, seat) else {
        diagnostics.extend(supervise(&mut base, &declared));
        let base = Arc::new(base);
        return Some(Linked { variants: vec![base.clone()], blueprint: base });
    };

    let base = Arc::new(base);
    let (mut all, mut variants) = (vec![Some((application.clone(), base.clone()))], vec![base]);
    for mode in &agent.modes[1..] {
        let parent = mode.parent.and_then(|parent| all[parent].clone());
        all.push(parent.and_then(|(parent, blueprint)| {
            let mut findings = Vec::new();
            let application = changed(&parent, &mode.difference, linker, &mut findings);
            let mut own = Some(blueprint);
            if !Arc::ptr_eq(&application, &parent) && findings.is_empty() {
                let (linked, found) = link_one(&application);
                (own, findings) = (linked.map(Arc::new), found);
                variants.extend(own.clone());
            }
            own.take_if(|_| has_errors(&findings));
            findings.retain(|finding| !diagnostics.contains(finding));
            findings.iter_mut().for_each(|finding| {
                finding.message = format!("in mode {}: {}", mode.name, finding.message)
            });
            diagnostics.extend(findings);
            Some((application, own?))
        }));
    }
    let blueprints: Vec<_> = all.into_iter().map(|own| Some(own?.1)).collect::<Option<_>>()?;
    let mut merged = modes::merge(&blueprints);
    claim_faults(&mut merged, agent, diagnostics);
    diagnostics.extend(supervise(&mut merged, &declared));
    let terms = conditions.of_seat(seat).map(|term| term.expression.clone()).collect();
    linker.add_probe(&mut merged, terms).map_err(|errors| diagnostics.extend(errors)).ok()?;
    Some(Linked { blueprint: Arc::new(merged), variants })
}

/// An application with those parts of a difference that concern it; the same one if none does.
pub(crate) fn changed(
    application: &Arc<Application>,
    difference: &Difference,
    linker: &Linker,
    diagnostics: &mut Vec<Diagnostic>,
) -> Arc<Application> {
    let mut editor = Editor { application: application.clone(), linker, errors: Vec::new() };
    editor.apply(difference);
    diagnostics.append(&mut editor.errors);
    editor.application
}

fn claim_faults(blueprint: &mut Blueprint, agent: &AgentSpec, diagnostics: &mut Vec<Diagnostic>) {
    for (index, name) in agent
        .modes
        .iter()
        .enumerate()
        .flat_map(|(index, mode)| mode.faults.iter().map(move |name| (index, name)))
    {
        if name.text == blueprint.name {
            blueprint.fault_claims.push((index, None));
        } else if let Some(path) = inside(&blueprint.name, &name.text) {
            let count = blueprint.fault_claims.len();
            let named = (0..)
                .zip(&blueprint.blocks)
                .filter(|(_, block)| block.path == path || inside(path, &block.path).is_some());
            blueprint.fault_claims.extend(named.map(|(block, _)| (index, Some(block))));
            if blueprint.fault_claims.len() == count {
                diagnostics.extend(no_block(name).diagnostics);
            }
        }
    }
}

fn no_block(name: &Name) -> Refusal {
    refusal(
        Reason::NoSuchObject,
        network::UNKNOWN_BLOCK,
        &name.span,
        format!("there is no block {name}"),
        "write Container.Block",
    )
}

/// Applies those parts of a difference that concern one container.
struct Editor<'a> {
    application: Arc<Application>,
    linker: &'a Linker,
    errors: Vec<Diagnostic>,
}

impl Editor<'_> {
    fn edit(
        &mut self,
        path: &str,
        edit: impl FnOnce(&mut Application, &str) -> Result<(), Refusal>,
    ) {
        if let Some(path) = inside(&self.application.name.text, path) {
            self.errors.extend(
                edit(Arc::make_mut(&mut self.application), path)
                    .err()
                    .into_iter()
                    .flat_map(|own| own.diagnostics),
            );
        }
    }

    fn edit_connection(
        &mut self,
        own: &Connection,
        edit: impl FnOnce(&mut Application, Connection) -> Result<(), Refusal>,
    ) {
        self.edit(&own.source, |application, source| {
            let destination =
                inside(&application.name.text, &own.destination).ok_or_else(|| {
                    let message = format!(
                        "{} and {} are in different containers",
                        own.source, own.destination
                    );
                    bad_mode(&own.span, message, "use PUBLISH and SUBSCRIBE between containers")
                })?;
            edit(
                application,
                Connection {
                    source: source.into(),
                    destination: destination.into(),
                    span: own.span.clone(),
                },
            )
        });
    }

    fn apply(&mut self, difference: &Difference) {
        let linker = self.linker;
        let renamed = |block: &Instance, name: &str| Instance {
            name: Name::new(name, block.name.span.clone()),
            ..block.clone()
        };
        for own in &difference.disconnect {
            self.edit_connection(own, |application, own| {
                application.disconnect(&own.source, &own.destination, &own.span)
            });
        }
        for name in &difference.remove {
            self.edit(&name.text, |application, path| {
                application.remove(path).then_some(()).ok_or_else(|| no_block(name))
            });
        }
        for block in &difference.add {
            self.edit(&block.name.text, |application, path| {
                application.create_as(renamed(block, path), 0, linker)
            });
        }
        for block in &difference.replace {
            self.edit(&block.name.text, |application, path| {
                application
                    .replace(renamed(block, path), linker)?
                    .then_some(())
                    .ok_or_else(|| no_block(&block.name))
            });
        }
        difference.connect.iter().for_each(|own| {
            self.edit_connection(own, |application, own| application.connect(own).map(drop))
        });
        for set in &difference.set {
            self.edit(&set.pin.text, |application, pin| {
                let refuse = || {
                    bad_mode(
                        &set.pin.span,
                        format!("{} is no data input", set.pin),
                        "a mode sets parameters",
                    )
                };
                application.set_parameter(pin, &set.value, linker)?.map(drop).ok_or_else(refuse)
            });
        }
    }
}

fn bad_mode(span: &Span, message: String, help: &str) -> Refusal {
    refusal(Reason::InvalidOperation, codes::BAD_MODE, span, message, help)
}
