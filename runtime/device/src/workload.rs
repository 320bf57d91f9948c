//! A device's containers as the timing analysis sees them.

use std::sync::Arc;

use bumpless_actions::{ContainerLoad, DeviceLoad};
use bumpless_linker::Blueprint;
use bumpless_model::Diagnostic;
use bumpless_model::diagnostic::has_errors;
use bumpless_model::project::DeviceSpec;

use crate::agent::{inside, link};
use crate::edition::{Edition, Sources};
use crate::swapping::plan_project;

pub(crate) fn of_container(
    blueprint: &Blueprint,
    edition: &Edition,
) -> Result<Arc<ContainerLoad>, Vec<Diagnostic>> {
    let agent = edition.spec.agent.as_ref().filter(|_| !blueprint.modes.is_empty());
    let modes = agent.into_iter().flat_map(|agent| {
        agent.modes.iter().enumerate().map(|(index, mode)| {
            let triggers =
                agent.lineage(index).flat_map(|own| &agent.modes[own].difference.trigger);
            (
                &*mode.name.text,
                triggers.filter_map(|own| inside(&blueprint.name, &own.text)).collect(),
            )
        })
    });
    let declared = edition.declared(&blueprint.name);
    ContainerLoad::of(blueprint, &declared, &modes.collect::<Vec<_>>()).map(Arc::new)
}

/// Each container of a device that does not run, in all its modes.
pub fn blueprints(
    sources: &Arc<Sources>,
    spec: &DeviceSpec,
) -> Result<Vec<Arc<Blueprint>>, Vec<Diagnostic>> {
    linked(&*Edition::new(sources.clone(), spec)?, spec)
}

fn linked(edition: &Edition, spec: &DeviceSpec) -> Result<Vec<Arc<Blueprint>>, Vec<Diagnostic>> {
    let (change, mut diagnostics) = plan_project(spec, edition);
    let edits = change.values().flatten();
    let all = edits.filter_map(|edit| link(&edit.application, edition, &mut diagnostics));
    let all = all.map(|own| own.blueprint).collect();
    if has_errors(&diagnostics) { Err(diagnostics) } else { Ok(all) }
}

/// That of a device that does not run.
pub fn workload(sources: &Arc<Sources>, spec: &DeviceSpec) -> Result<DeviceLoad, Vec<Diagnostic>> {
    let (edition, mut errors) = (Edition::new(sources.clone(), spec)?, Vec::new());
    let blueprints = linked(&edition, spec)?;
    let loads = blueprints.iter().map(|own| of_container(own, &edition));
    let containers =
        loads.filter_map(|own| own.map_err(|found| errors.extend(found)).ok()).collect();
    let load =
        DeviceLoad { name: spec.name.clone(), timing: spec.timing, reservable: None, containers };
    if errors.is_empty() { Ok(load) } else { Err(errors) }
}
