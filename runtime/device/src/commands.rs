//! Single commands, as the management protocol and the management blocks send them.
//!
//! An edit of a running resource is a transaction by itself. Edits of any other are answered at
//! once, and collect in a draft until something needs the blocks themselves.

use std::borrow::Cow;

use bumpless_model::command::{
    Action, Command, Operation, Reason, Refusal, Reply, RunState, TypeKind,
};
use bumpless_model::report::Intent;
use bumpless_model::st::Name;
use bumpless_model::{Scope, Span};

use crate::Device;
use crate::change::{Change, Edit, Manner, unknown_resource, wrong_state};
use crate::device::Manager;
use crate::orders::Order;
use crate::transaction::Kind;

/// The command with a resource's name as its destination, where a longer path was given: the
/// destination `RES.Sub`, or none and a name like `RES.Block`.
pub(crate) fn addressed(command: &Command, exists: impl Fn(&str) -> bool) -> Cow<'_, Command> {
    if !command.resource.is_empty() && !command.resource.contains('.') {
        return Cow::Borrowed(command);
    }
    let mut moved = command.clone();
    let mut paths = moved.action.paths_mut();
    if let Some((resource, inside)) = command.resource.split_once('.') {
        paths.iter_mut().for_each(|path| **path = format!("{inside}.{path}"));
        if let Action::Operate { name: name @ None, .. } = &mut moved.action {
            *name = Some(inside.to_owned());
        }
        moved.resource = resource.to_owned();
    } else if let Some((resource, _)) = paths.first().and_then(|path| path.split_once('.')) {
        let prefix = format!("{resource}.");
        if exists(resource) && paths.iter().all(|path| path.starts_with(&prefix)) {
            moved.resource = resource.to_owned();
            paths.iter_mut().for_each(|path| path.replace_range(..prefix.len(), ""));
        }
    }
    Cow::Owned(moved)
}

impl Device {
    pub(crate) fn execute_one(&self, command: &Command) -> Result<Reply, Refusal> {
        let command = addressed(command, |name| self.station(name).is_some());
        let Command { resource, action, span } = &*command;
        match action {
            Action::ReadWatches => self.read_watches(resource, span),
            Action::QueryType { kind, name } => self.query_type(*kind, name.as_deref(), span),
            Action::QueryBlocks | Action::QueryConnections => self.query(&command),
            Action::Read { pin } | Action::AddWatch { pin } | Action::RemoveWatch { pin } => {
                let station =
                    self.station(resource).ok_or_else(|| unknown_resource(resource, span))?;
                self.commit_draft(resource)?;
                self.monitor_pin(&station, action, pin, span)
            }
            Action::Operate { operation, name: None } if resource.is_empty() => {
                self.operate_device(*operation, span)
            }
            _ => self.change(&mut self.manager.lock(), &command).map(|()| Reply::Done),
        }
    }

    fn change(&self, manager: &mut Manager, command: &Command) -> Result<(), Refusal> {
        let Command { resource, action, span } = command;
        let is_edit = matches!(
            action,
            Action::Create { .. }
                | Action::Delete { .. }
                | Action::Connect { .. }
                | Action::Disconnect { .. }
                | Action::Write { .. }
        );
        if let Some(own) = manager.resources.get_mut(resource).filter(|_| is_edit)
            && (own.draft.is_some() || own.station.state() != RunState::Running)
        {
            let mut draft =
                own.draft.take().unwrap_or_else(|| Edit::new(own.application.clone(), Some(own)));
            let result = draft.perform(action, span, Manner::Single, manager.edition.linker());
            // Only the running blocks can tell whether a write to anything but an input is sound.
            let needs_blocks =
                draft.orders.pop_if(|order| matches!(order, Order::Write(..))).is_some();
            own.draft = Some(draft);
            if !needs_blocks {
                return result;
            }
        }
        let mut planner = manager.planner(Manner::Single);
        planner.perform(command)?;
        let change = planner.change;
        self.commit_change(manager, change)
    }

    fn commit_change(&self, manager: &mut Manager, change: Change) -> Result<(), Refusal> {
        let proposal = manager.propose(Kind::Command, Intent::Commit, change);
        let outcome = self.transact(manager, proposal);
        if !outcome.report.accepted {
            return Err(Refusal {
                reason: outcome.reason,
                diagnostics: outcome.report.diagnostics,
            });
        }
        outcome.report.diagnostics.iter().for_each(|warning| log::warn!("{warning}"));
        Ok(())
    }

    fn commit_draft(&self, resource: &str) -> Result<(), Refusal> {
        let mut manager = self.manager.lock();
        let Some(draft) = manager.resources.get(resource).and_then(|own| own.draft.clone()) else {
            return Ok(());
        };
        self.commit_change(&mut manager, Change::from([(resource.to_owned(), Some(draft))]))
    }

    fn operate_device(&self, operation: Operation, span: &Span) -> Result<Reply, Refusal> {
        if operation == Operation::Kill {
            (self.setup.on_kill)();
            return Ok(Reply::Done);
        }
        let mut manager = self.manager.lock();
        let state = if manager.is_stopped { RunState::Stopped } else { RunState::Running };
        state.after(operation).ok_or_else(|| wrong_state(operation, "the device", state, span))?;
        let edits = manager.resources.iter().filter_map(|(name, resource)| {
            let mut edit = resource.next();
            edit.state().after(operation)?;
            edit.orders.push(Order::Operate(operation, None));
            Some((name.clone(), Some(edit)))
        });
        let change = edits.collect();
        self.commit_change(&mut manager, change)?;
        manager.is_stopped = operation != Operation::Start;
        Ok(Reply::Done)
    }

    fn query(&self, Command { resource, action, span }: &Command) -> Result<Reply, Refusal> {
        let manager = self.manager.lock();
        let lists_blocks = *action == Action::QueryBlocks;
        if resource.is_empty() {
            let resources = manager
                .resources
                .iter()
                .map(|(name, own)| (name.clone(), own.application.type_name.clone()));
            return Ok(if lists_blocks {
                Reply::Blocks(resources.collect())
            } else {
                Reply::Connections(Vec::new())
            });
        }
        let application = manager
            .resources
            .get(resource)
            .ok_or_else(|| unknown_resource(resource, span))?
            .next()
            .application;
        let blocks = application
            .blocks
            .iter()
            .map(|(name, member)| (name.clone(), member.instance.type_name.text.clone()));
        let connections = application.connections().map(|ends| ends.clone().into());
        Ok(if lists_blocks {
            Reply::Blocks(blocks.collect())
        } else {
            Reply::Connections(connections.collect())
        })
    }

    fn query_type(
        &self,
        kind: TypeKind,
        name: Option<&str>,
        span: &Span,
    ) -> Result<Reply, Refusal> {
        let linker = self.manager.lock().edition.linker().clone();
        let catalog = linker.compiler().catalog();
        let Some(name) = name else { return Ok(Reply::TypeNames(catalog.names(kind))) };
        let (wanted, scope) = (&Name::new(name, span.clone()), &Scope::default());
        let found = match kind {
            TypeKind::Block => catalog.block(wanted, scope).map(drop),
            TypeKind::Adapter => catalog.adapter(wanted, scope).map(drop),
            TypeKind::DataType => catalog.data_type(wanted, scope).map(drop),
            TypeKind::Constants => catalog.constants(wanted, scope).map(drop),
        };
        found.map_err(|error| Refusal::new(Reason::UnsupportedType, error))?;
        Ok(Reply::Type { kind, name: name.split('#').next().unwrap_or(name).to_owned() })
    }
}
