//! A change: for each resource, its next application and its orders.

use std::sync::Arc;

use bumpless_engine::Departed;
use bumpless_linker::Linker;
use bumpless_linker::codes as network;
use bumpless_model::Span;
use bumpless_model::command::{Action, Operation, Reason, Refusal, RunState};
use bumpless_model::network::{Connection, Instance};
use bumpless_model::project::START_BLOCK;
use bumpless_model::st::Name;
use indexmap::IndexMap;

use crate::application::{Application, refusal};
use crate::codes;
use crate::device::Resource;
use crate::orders::Order;
use crate::station::Station;

/// Parameters that 4diac IDE writes to a device or resource, and that mean nothing here.
pub(crate) const IGNORED_PARAMETERS: [&str; 2] = ["MGR_ID", "OPCUA_Namespace"];

/// How commands are judged.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Manner {
    /// Each by itself, as IEC 61499-1 has it: a new block is idle, and a running one stays.
    Single,
    /// By their joint result: new blocks of a running resource start, and old ones stop.
    Batch,
}

/// One resource's part of a change.
#[derive(Clone)]
pub(crate) struct Edit {
    pub application: Arc<Application>,
    pub orders: Vec<Order>,
    /// In a rollback: the last state of the blocks that come back.
    pub returning: Option<Arc<[Departed]>>,
    station: Option<Arc<Station>>,
}

/// `None` deletes the resource.
pub(crate) type Change = IndexMap<String, Option<Edit>>;

pub(crate) fn unknown_resource(name: &str, span: &Span) -> Refusal {
    let message = format!("there is no resource {name}");
    refusal(
        Reason::InvalidDestination,
        codes::UNKNOWN_RESOURCE,
        span,
        message,
        "create it first; names are case-sensitive",
    )
}

pub(crate) fn wrong_state(
    action: impl std::fmt::Display,
    name: &str,
    state: RunState,
    span: &Span,
) -> Refusal {
    let help = "START needs idle or stopped, STOP and KILL running, RESET stopped or killed, and DELETE anything but running";
    refusal(
        Reason::InvalidState,
        codes::WRONG_STATE,
        span,
        format!("cannot {action} {name}: it is {state}"),
        help,
    )
}

impl Edit {
    pub fn new(application: Arc<Application>, resource: Option<&Resource>) -> Self {
        Self {
            application,
            orders: Vec::new(),
            returning: None,
            station: resource.map(|own| own.station.clone()),
        }
    }

    /// The state that the orders so far leave the resource in.
    pub fn state(&self) -> RunState {
        let operations = self.orders.iter().filter_map(|order| match order {
            Order::Operate(operation, None) => Some(*operation),
            _ => None,
        });
        after_all(
            self.station.as_ref().map_or(RunState::Idle, |station| station.state()),
            operations,
        )
    }

    /// Whether the orders leave the resource meant to run, if they say.
    pub fn is_started(&self) -> Option<bool> {
        self.orders.iter().rev().find_map(|order| match order {
            Order::Operate(operation, None) => Some(*operation == Operation::Start),
            _ => None,
        })
    }

    fn block_state(&self, name: &str, identity: u64) -> RunState {
        let now = self.station.as_ref().and_then(|station| {
            let mut link = station.link.lock();
            let block = link.program.same_block(link.mode(), name, identity)?;
            link.visit((block, RunState::Idle), |container, (block, state)| {
                *state = container.block_state(*block)
            })
        });
        let operations = self.orders.iter().filter_map(|order| match order {
            Order::Operate(operation, on)
                if on.as_ref().is_none_or(|own| (own.0.as_str(), own.1) == (name, identity)) =>
            {
                Some(*operation)
            }
            _ => None,
        });
        after_all(now.map_or(RunState::Idle, |(_, state)| state), operations)
    }

    pub fn application_mut(&mut self) -> &mut Application {
        Arc::make_mut(&mut self.application)
    }

    /// A command that is refused leaves the edit as it was.
    pub fn perform(
        &mut self,
        action: &Action,
        span: &Span,
        manner: Manner,
        linker: &Linker,
    ) -> Result<(), Refusal> {
        let named = |text: &str| Name::new(text, span.clone());
        let order = match action {
            Action::Create { name, type_name } => {
                let instance = Instance {
                    name: named(name),
                    type_name: named(type_name),
                    scope: Arc::default(),
                    parameters: Vec::new(),
                };
                let identity = self.application_mut().create(instance, linker)?;
                let starts = manner == Manner::Batch && self.state() == RunState::Running;
                starts.then(|| Order::Operate(Operation::Start, Some((name.clone(), identity))))
            }
            Action::Delete { name } => self.delete(name, span, manner).map(|()| None)?,
            Action::Connect { source, destination } => {
                let connection = Connection {
                    source: source.clone(),
                    destination: destination.clone(),
                    span: span.clone(),
                };
                if !self.application_mut().connect(connection)? {
                    let message = format!("{source} is already connected to {destination}");
                    return Err(refusal(
                        Reason::InvalidState,
                        network::ALREADY_CONNECTED,
                        span,
                        message,
                        "create it only once",
                    ));
                }
                None
            }
            Action::Disconnect { source, destination } => {
                self.application_mut().disconnect(source, destination, span).map(|()| None)?
            }
            Action::Operate { operation, name: None } => {
                let state = self.state();
                state.after(*operation).ok_or_else(|| {
                    wrong_state(operation, &self.application.name.text, state, span)
                })?;
                Some(Order::Operate(*operation, None))
            }
            Action::Operate { operation, name: Some(name) } => {
                self.operate(*operation, name, span, manner).map(|()| None)?
            }
            Action::Write { pin, .. } if IGNORED_PARAMETERS.contains(&pin.as_str()) => None,
            // It may be a block that only some modes have.
            Action::Write { pin, value } if self.application.owner(pin, span).is_err() => {
                Some(Order::Write(pin.clone(), value.clone()))
            }
            Action::Write { pin, value } => {
                match self.application_mut().set_parameter(pin, value, linker)? {
                    Some((block, identity)) => {
                        let running = self
                            .station
                            .as_ref()
                            .and_then(|station| station.program().same_block(0, block, identity));
                        running.map(|_| Order::Reapply(pin.clone(), identity))
                    }
                    None => Some(Order::Write(pin.clone(), value.clone())),
                }
            }
            Action::Force { pin, value } => Some(Order::Force(pin.clone(), value.clone())),
            Action::ClearForce { pin } => Some(Order::ClearForce(pin.clone(), span.clone())),
            Action::Trigger { pin } => Some(Order::Trigger(pin.clone(), span.clone())),
            Action::ResetCount { pin } => Some(Order::ResetCount(pin.clone(), span.clone())),
            _ => return Err(no_change(span)),
        };
        self.orders.extend(order);
        Ok(())
    }

    fn unknown_block(&self, name: &str, span: &Span) -> Refusal {
        let message = format!("resource {} has no block {name}", self.application.name);
        match self.application.owner(name, span) {
            Ok(_) => refusal(
                Reason::InvalidDestination,
                network::UNKNOWN_BLOCK,
                span,
                message,
                "a composite is managed as a whole",
            ),
            Err(_) => refusal(
                Reason::NoSuchObject,
                network::UNKNOWN_BLOCK,
                span,
                message,
                "names are case-sensitive",
            ),
        }
    }

    fn delete(&mut self, name: &str, span: &Span, manner: Manner) -> Result<(), Refusal> {
        let identity = self
            .application
            .blocks
            .get(name)
            .ok_or_else(|| self.unknown_block(name, span))?
            .identity;
        if name == START_BLOCK {
            let message = format!("{START_BLOCK} belongs to the resource's type");
            return Err(refusal(
                Reason::InvalidOperation,
                codes::UNSUPPORTED,
                span,
                message,
                "leave it unconnected instead",
            ));
        }
        if manner == Manner::Single && self.block_state(name, identity) == RunState::Running {
            return Err(wrong_state("delete", name, RunState::Running, span));
        }
        if manner == Manner::Single && self.application.is_connected(name) {
            let message = format!("cannot delete {name}: it is still connected");
            return Err(refusal(
                Reason::InvalidState,
                codes::WRONG_STATE,
                span,
                message,
                "delete its connections first",
            ));
        }
        self.application_mut().delete(name);
        Ok(())
    }

    /// On a block, or on all blocks of a sub-application.
    fn operate(
        &mut self,
        operation: Operation,
        name: &str,
        span: &Span,
        manner: Manner,
    ) -> Result<(), Refusal> {
        let blocks = &self.application.blocks;
        if let Some(member) = blocks.get(name) {
            let state = self.block_state(name, member.identity);
            let is_moot = manner == Manner::Batch
                && (operation, state) == (Operation::Start, RunState::Running);
            if !is_moot {
                state.after(operation).ok_or_else(|| wrong_state(operation, name, state, span))?;
                self.orders
                    .push(Order::Operate(operation, Some((name.to_owned(), member.identity))));
            }
            return Ok(());
        }
        let inside = blocks
            .iter()
            .filter(|(own, _)| own.strip_prefix(name).is_some_and(|rest| rest.starts_with('.')));
        let orders: Vec<_> = inside
            .map(|(own, member)| Order::Operate(operation, Some((own.clone(), member.identity))))
            .collect();
        if orders.is_empty() {
            return Err(self.unknown_block(name, span));
        }
        self.orders.extend(orders);
        Ok(())
    }
}

fn after_all(state: RunState, operations: impl Iterator<Item = Operation>) -> RunState {
    operations.fold(state, |state, operation| state.after(operation).unwrap_or(state))
}

pub(crate) fn no_change(span: &Span) -> Refusal {
    let help = "send reads, queries and watches by themselves, over the management protocol";
    refusal(
        Reason::UnsupportedCommand,
        codes::UNSUPPORTED,
        span,
        "this command is no part of a change".into(),
        help,
    )
}
