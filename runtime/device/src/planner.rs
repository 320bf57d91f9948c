//! Turns a project's containers, and commands, into a change.

use std::sync::Arc;

use bumpless_linker::Linker;
use bumpless_linker::codes as network;
use bumpless_model::command::{Action, Command, Operation, Reason, Refusal, RunState};
use bumpless_model::network::Connection;
use bumpless_model::project::{ContainerSpec, Settings};
use bumpless_model::st::Name;
use bumpless_model::{Diagnostic, Span};

use crate::application::{Application, check_name, refusal};
use crate::change::{
    Change, Edit, IGNORED_PARAMETERS, Manner, no_change, unknown_resource, wrong_state,
};
use crate::codes;
use crate::device::Resources;
use crate::orders::Order;

const MAX_RESOURCES: usize = 256;
const RESOURCE_TYPES: [&str; 3] = ["EMB_RES", "Config_EMB_RES", "RMT_RES"];

/// Collects a change to the device's resources.
pub(crate) struct Planner<'a> {
    pub resources: &'a Resources,
    pub linker: &'a Linker,
    pub manner: Manner,
    pub change: Change,
}

impl Planner<'_> {
    fn exists(&self, name: &str) -> bool {
        self.change.get(name).map_or_else(|| self.resources.contains_key(name), Option::is_some)
    }

    /// Commands that await the resource's START have been acknowledged, so a change builds on them.
    fn edit(&mut self, name: &str, span: &Span) -> Result<&mut Edit, Refusal> {
        if let (false, Some(resource)) = (self.change.contains_key(name), self.resources.get(name))
        {
            self.change.insert(name.to_owned(), Some(resource.next()));
        }
        self.change
            .get_mut(name)
            .and_then(Option::as_mut)
            .ok_or_else(|| unknown_resource(name, span))
    }

    pub fn perform(&mut self, command: &Command) -> Result<(), Refusal> {
        let command = &crate::commands::addressed(command, |name| self.exists(name));
        let Command { resource, action, span } = &**command;
        let (linker, manner) = (self.linker, self.manner);
        if !resource.is_empty() {
            return self.edit(resource, span)?.perform(action, span, manner, linker);
        }
        let no_such_object = |refusal| Refusal { reason: Reason::NoSuchObject, ..refusal };
        match action {
            Action::Create { name, type_name } => {
                let simple = type_name.split('#').next().unwrap_or_default().replace("__", "::");
                let simple = simple.rsplit("::").next().unwrap_or_default();
                if !RESOURCE_TYPES.iter().any(|known| known.eq_ignore_ascii_case(simple)) {
                    let message = format!("{type_name} is no resource type");
                    let help = "a device holds resources of type EMB_RES; to create a block, name its resource";
                    return Err(refusal(
                        Reason::UnsupportedType,
                        codes::UNSUPPORTED,
                        span,
                        message,
                        help,
                    ));
                }
                self.create(Name::new(name, span.clone()), type_name, Settings::for_4diac())
                    .map(drop)
            }
            Action::Delete { name } => {
                let state = self.edit(name, span).map_err(no_such_object)?.state();
                if (manner, state) == (Manner::Single, RunState::Running) {
                    return Err(wrong_state("delete", name, state, span));
                }
                self.change.insert(name.clone(), None);
                Ok(())
            }
            Action::Operate { operation, name: Some(name) } => {
                let own = Action::Operate { operation: *operation, name: None };
                self.edit(name, span).map_err(no_such_object)?.perform(&own, span, manner, linker)
            }
            // A recorded deployment may end by starting the device, which always runs.
            Action::Operate { operation: Operation::Start, name: None } => Ok(()),
            Action::Write { pin, .. } if IGNORED_PARAMETERS.contains(&pin.as_str()) => Ok(()),
            Action::Connect { source: pin, .. }
            | Action::Disconnect { source: pin, .. }
            | Action::Write { pin, .. }
            | Action::Force { pin, .. }
            | Action::ClearForce { pin }
            | Action::Trigger { pin } => Err(no_such_object(unknown_resource(
                pin.split('.').next().unwrap_or_default(),
                span,
            ))),
            _ => Err(no_change(span)),
        }
    }

    fn create(
        &mut self,
        name: Name,
        type_name: &str,
        settings: Settings,
    ) -> Result<&mut Edit, Refusal> {
        let Name { text, span } = name.clone();
        check_name(&text, 1, &span)?;
        if self.exists(&text) {
            let message = format!("there already is a resource named {text}");
            return Err(refusal(
                Reason::InvalidState,
                network::DUPLICATE_BLOCK,
                &span,
                message,
                "delete it first, or choose another name",
            ));
        }
        let added = self.change.keys().filter(|name| !self.resources.contains_key(*name));
        if self.resources.len() + added.count() >= MAX_RESOURCES {
            let message = format!("a device cannot have more than {MAX_RESOURCES} resources");
            return Err(refusal(
                Reason::Overflow,
                codes::LIMIT,
                &span,
                message,
                "put several applications in one resource",
            ));
        }
        let earlier = self.resources.get(&text);
        let mut edit =
            Edit::new(Arc::new(Application::new(name, type_name, settings, self.linker)?), earlier);
        if earlier.is_some() {
            // It was deleted in this change. Its container takes the new application, from idle.
            edit.orders.extend(
                [Operation::Kill, Operation::Reset]
                    .map(|operation| Order::Operate(operation, None)),
            );
        }
        self.change.insert(text.clone(), Some(edit));
        self.edit(&text, &span)
    }

    /// Adds a project's container, and starts it. Returns all that is wrong with it. `edits` are
    /// those that its blocks' types have had online.
    pub fn add_container(
        &mut self,
        spec: &ContainerSpec,
        edits: &[(&str, &str)],
    ) -> Vec<Diagnostic> {
        let linker = self.linker;
        let edit = match self.create(spec.name.clone(), RESOURCE_TYPES[0], spec.settings.clone()) {
            Ok(edit) => edit,
            Err(refusal) => return refusal.diagnostics,
        };
        edit.orders.push(Order::Operate(Operation::Start, None));
        let application = edit.application_mut();
        application.deadlines.clone_from(&spec.deadlines);
        let (mut diagnostics, mut broken) = (Vec::new(), Broken::default());
        for instance in &spec.network.blocks {
            if let Err(refusal) = application.create(instance.clone(), linker) {
                diagnostics.extend(refusal.diagnostics);
                broken.add(&instance.name.text);
            }
        }
        let refusals = edits
            .iter()
            .filter_map(|(block, text)| application.edit_type(block, text, linker).err());
        diagnostics.extend(refusals.flat_map(|refusal| refusal.diagnostics));
        for connection @ Connection { source, destination, span } in &spec.network.connections {
            match application.connect(connection.clone()) {
                Ok(true) => {}
                Ok(false) => {
                    let message =
                        format!("{source} is connected to {destination} twice; it counts once");
                    diagnostics.push(
                        Diagnostic::warning(codes::DUPLICATE_CONNECTION, span, message)
                            .help("remove one"),
                    );
                }
                Err(_) if broken.explains(source) || broken.explains(destination) => {}
                Err(refusal) => diagnostics.extend(refusal.diagnostics),
            }
        }
        diagnostics
    }

    /// Performs all commands, and returns all that is wrong with them.
    pub fn add_commands(&mut self, commands: &[Command]) -> Vec<Diagnostic> {
        let (mut diagnostics, mut broken) = (Vec::new(), Broken::default());
        for command in commands {
            let Err(refusal) = self.perform(command) else { continue };
            let is_explained = broken.0.contains(&command.resource)
                || match &command.action {
                    Action::Connect { source, destination } => {
                        broken.explains(source) || broken.explains(destination)
                    }
                    Action::Write { pin, .. } => broken.explains(pin),
                    _ => false,
                };
            if let (Action::Create { name, .. }, Reason::UnsupportedType) =
                (&command.action, refusal.reason)
            {
                broken.add(name);
            }
            diagnostics.extend(refusal.diagnostics.into_iter().filter(|_| !is_explained));
        }
        diagnostics
    }
}

/// Names that could not be created. What goes wrong with their pins is not worth reporting too.
#[derive(Default)]
struct Broken(rustc_hash::FxHashSet<String>);

impl Broken {
    fn add(&mut self, name: &str) {
        self.0.insert(name.to_owned());
    }

    fn explains(&self, pin: &str) -> bool {
        bumpless_linker::port::split(pin, |name| self.0.get(name)).is_some()
    }
}
