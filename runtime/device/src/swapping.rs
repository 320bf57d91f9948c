//! Replacing a device's whole application by a project.

use std::sync::Arc;

use bumpless_formats::Bundle;
use bumpless_model::command::{Operation, RunState};
use bumpless_model::plugin::PluginFile;
use bumpless_model::project::{ContainerSpec, DeviceSpec};
use bumpless_model::report::{Basis, Intent, Report, SwapRequest};
use bumpless_model::{Diagnostic, Span};

use crate::change::{Change, Edit, Manner};
use crate::device::{Manager, Resources};
use crate::edition::{Edition, Sources};
use crate::orders::Order;
use crate::planner::Planner;
use crate::transaction::{Kind, Proposal};
use crate::{Clock, Device, codes};

type Opened = (Arc<Sources>, DeviceSpec, Vec<Diagnostic>);

/// A project's containers and its boot file, as they would be on an empty device.
pub(crate) fn plan_project(spec: &DeviceSpec, edition: &Edition) -> (Change, Vec<Diagnostic>) {
    let mut planner = Planner {
        resources: &Resources::new(),
        linker: edition.linker(),
        manner: Manner::Batch,
        change: Change::new(),
    };
    let mut diagnostics: Vec<_> =
        spec.containers.iter().flat_map(|own| planner.add_container(own, &[])).collect();
    diagnostics.extend(planner.add_commands(&spec.boot));
    (planner.change, diagnostics)
}

impl Manager {
    /// The change from the running resources to those that `fresh` would create on an empty device.
    pub fn replace_all(&self, fresh: Change) -> Change {
        let mut change = Change::new();
        for (name, new) in fresh.into_iter().filter_map(|(name, edit)| Some((name, edit?))) {
            let Some(resource) = self.resources.get(&name) else {
                change.insert(name, Some(new));
                continue;
            };
            let mut edit = Edit::new(new.application.clone(), Some(resource));
            // What a fault has stopped runs again with its correction. What a person has stopped stays.
            match edit.state() {
                RunState::Stopped if resource.is_started => edit
                    .orders
                    .extend([Order::Operate(Operation::Start, None), Order::ColdUnlessWarm]),
                RunState::Idle if new.is_started() == Some(true) => {
                    edit.orders.push(Order::Operate(Operation::Start, None))
                }
                _ => {}
            }
            change.insert(name, Some(edit));
        }
        self.resources.keys().for_each(|name| _ = change.entry(name.clone()).or_default());
        change
    }
}

impl Device {
    pub(crate) fn swap_project(&self, request: &SwapRequest<'_>) -> Report {
        let mut manager = self.manager.lock();
        self.judge_probation(&mut manager);
        let basis = Basis {
            version: self.version(),
            run: self.run.clone(),
            types: manager.edition.sources.type_hashes(),
        };
        let stale = request
            .basis
            .filter(|planned| **planned != basis)
            .map(|planned| vec![stale(planned, &basis)]);
        let proposal = stale.map_or_else(|| self.propose_swap(&manager, request), Err);
        let mut report = match proposal {
            // Freeing a large network takes a while, and can wait until after the commit.
            Ok((proposal, _networks)) => self.transact(&mut manager, proposal).report,
            Err(diagnostics) => self.refuse(Kind::Swap, request.intent, diagnostics),
        };
        if report.accepted && request.intent == Intent::Commit {
            self.bind_lease(report.version);
        }
        report.basis = (request.intent == Intent::Trial).then_some(basis);
        report
    }

    fn propose_swap(
        &self,
        manager: &Manager,
        request: &SwapRequest<'_>,
    ) -> Result<(Proposal, Vec<ContainerSpec>), Vec<Diagnostic>> {
        let began = Clock::Real.now();
        let (sources, spec, mut diagnostics) =
            self.open_new_bundle(request.bundle, &manager.edition)?;
        if sources.bundle.project.is_none() {
            let error = Diagnostic::error(
                codes::UNSUPPORTED,
                &Span::default(),
                "the bundle names no project",
            );
            return Err(vec![error.help(
                "set its `project` to the path of a project.ron, .sys or .fboot among its files",
            )]);
        }
        let edition = Edition::new(sources, &spec)?;
        let (fresh, found) = plan_project(&spec, &edition);
        diagnostics.extend(found);
        let mut change = manager.replace_all(fresh);
        for name in &spec.mapping.trigger {
            let (container, pin) = name.text.split_once('.').unwrap_or_default();
            match change.get_mut(container).and_then(Option::as_mut) {
                Some(edit) => edit
                    .orders
                    .push(Order::Greet(bumpless_model::st::Name::new(pin, name.span.clone()))),
                None => diagnostics
                    .extend(crate::change::unknown_resource(container, &name.span).diagnostics),
            }
        }
        let remark = edition
            .sources
            .bundle
            .project
            .as_ref()
            .map(|path| format!("project {}", path.display()));
        let proposal = Proposal {
            edition,
            mapping: Some(spec.mapping),
            diagnostics,
            remark,
            began,
            ..manager.propose(Kind::Swap, request.intent, change)
        };
        Ok((proposal, spec.containers))
    }

    /// One that comes from outside, whose new plugins must be admitted.
    pub(crate) fn open_new_bundle(
        &self,
        encoded: &[u8],
        running: &Edition,
    ) -> Result<Opened, Vec<Diagnostic>> {
        let admit = |file: &PluginFile| {
            if running.sources.plugins.has(file) { Ok(()) } else { (self.setup.admit_plugin)(file) }
        };
        self.open_bundle(encoded, &running.spec.name, &admit)
    }

    /// The project in an encoded bundle, its device of this name or its only one, and its warnings.
    pub(crate) fn open_bundle(
        &self,
        encoded: &[u8],
        device: &str,
        admit: &dyn Fn(&PluginFile) -> Result<(), Diagnostic>,
    ) -> Result<Opened, Vec<Diagnostic>> {
        let bundle = Bundle::decode(encoded).map_err(|error| vec![error])?;
        let (project, diagnostics) =
            bumpless_formats::load_bundle(&bundle, self.setup.builtins.clone());
        let Some(mut project) = project else { return Err(diagnostics) };
        let named = project.devices.iter().position(|own| own.name == device);
        let Some(index) = named.or((project.devices.len() == 1).then_some(0)) else {
            let names: Vec<_> = project.devices.iter().map(|own| own.name.as_str()).collect();
            let error = Diagnostic::error(
                codes::UNKNOWN_RESOURCE,
                &Span::default(),
                format!("the project has no device {device}"),
            );
            return Err(vec![error.help(format!(
                "its devices are {}; `run --device` names this one",
                names.join(", ")
            ))]);
        };
        let spec = project.devices.swap_remove(index);
        project.plugins.files.iter().try_for_each(admit).map_err(|error| vec![error])?;
        let builtins = self.setup.builtins.clone();
        let plugins = self.setup.plugins.for_project(&project.plugins, &*builtins)?;
        Ok((Sources::new(&project, bundle, builtins, plugins), spec, diagnostics))
    }
}

fn stale(planned: &Basis, running: &Basis) -> Diagnostic {
    let names: std::collections::BTreeSet<_> =
        planned.types.keys().chain(running.types.keys()).collect();
    let differing: Vec<_> = names
        .into_iter()
        .filter(|name| planned.types.get(*name) != running.types.get(*name))
        .map(String::as_str)
        .collect();
    let mut message = match planned.version == running.version {
        true => "the plan was made for another device, or before a restart".to_owned(),
        false => format!(
            "the plan was made against version {}, but version {} runs",
            planned.version, running.version
        ),
    };
    if !differing.is_empty() {
        message += &format!("; the content hashes of these types differ: {}", differing.join(", "));
    }
    Diagnostic::error(codes::STALE_PLAN, &Span::default(), message).help("plan the swap again")
}
