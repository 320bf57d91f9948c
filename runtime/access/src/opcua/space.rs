//! What all services share.
//!
//! Nothing is copied into the library's address space, so a swap costs the server nothing until a
//! client looks, and no value can be stale.

use std::sync::Arc;

use bumpless_model::report::{Management, VariableInfo};
use bumpless_model::supervision::Outline;
use opcua::server::node_manager::RequestContext;
use opcua::types::StatusCode;
use parking_lot::Mutex;

use super::Board;
use super::gate::{Connection, Gate};
use super::tree::Tree;
use super::uploads::Uploads;
use crate::listen::blocking;
use crate::security::{Caller, Guard, Login, Role};

pub struct Space {
    pub guard: Arc<Guard>,
    pub device: Arc<dyn Management>,
    pub gate: Arc<Gate>,
    pub board: Arc<Board>,
    pub uploads: Uploads,
    version: Mutex<Option<Arc<Version>>>,
}

/// What is known of one version of the application.
pub struct Version {
    /// The device gives the same `Arc` until its next commit.
    variables: Arc<[VariableInfo]>,
    pub outline: Outline,
    /// With the revision of the board that it shows.
    tree: Mutex<Option<(u64, Arc<Tree>)>>,
}

impl Space {
    pub fn new(guard: Arc<Guard>, gate: Arc<Gate>, board: Arc<Board>) -> Self {
        let (device, (uploads, version)) = (guard.device.clone(), Default::default());
        Self { guard, device, gate, board, uploads, version }
    }

    /// Runs work that may wait for the device, away from the protocol's thread.
    pub async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> Result<T, StatusCode> {
        let space = self.clone();
        blocking(move || work(&space)).await.ok_or(StatusCode::BadInternalError)
    }

    pub fn connection(&self, context: &RequestContext) -> Result<Arc<Connection>, StatusCode> {
        let channel = context.session.read().secure_channel_id();
        self.gate.connection(channel).ok_or(StatusCode::BadSecureChannelClosed)
    }

    /// Who makes a request, with the role that the account has now.
    pub fn caller(&self, context: &RequestContext) -> Result<Caller, StatusCode> {
        let (connection, login) = (self.connection(context)?, Login(context.token.0.clone()));
        let caller = self.guard.caller(Some(&login), format!("opcua {}", connection.peer));
        connection.note(login);
        caller.ok_or(StatusCode::BadUserAccessDenied)
    }

    /// A refusal goes into the audit log, which may block.
    pub fn permit(&self, caller: &Caller, needed: Role, deed: &str) -> Result<(), StatusCode> {
        self.guard
            .permits(caller, needed, deed)
            .then_some(())
            .ok_or(StatusCode::BadUserAccessDenied)
    }

    /// It may block.
    pub fn version(&self) -> Arc<Version> {
        let mut known = self.version.lock();
        let variables = self.device.variables();
        known.take_if(|own| !Arc::ptr_eq(&own.variables, &variables));
        let new = || {
            Arc::new(Version { variables, outline: self.device.outline(), tree: Mutex::default() })
        };
        known.get_or_insert_with(new).clone()
    }

    /// The nodes of the running version. It may block.
    pub fn tree(&self) -> Arc<Tree> {
        let version = self.version();
        let (mut known, revision) = (version.tree.lock(), self.board.revision());
        known.take_if(|(shown, _)| *shown != revision);
        let new = || {
            let mut tree =
                Tree::new(&version.outline, &self.device.status(), &self.device.points());
            self.board.entries().into_iter().for_each(|entry| tree.add_entry(entry));
            (revision, Arc::new(tree))
        };
        known.get_or_insert_with(new).1.clone()
    }
}
