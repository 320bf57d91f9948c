//! The device's side of the coordination between devices.

use std::sync::{Arc, OnceLock};

use bumpless_model::coordination::{
    Coordinated, CoordinationStatus, Request, Rules, Stance, UNDECIDED_PROPERTY,
};
use bumpless_model::report::{Report, Verdict};
use bumpless_model::supervision::Actor;

use crate::Device;
use crate::agent::Board;
use crate::transaction::{Kind, Proposal};

/// Tells the coordination that the agent's stance may have changed.
#[derive(Default)]
pub(crate) struct Herald(OnceLock<Box<dyn Fn() + Send + Sync>>);

impl Herald {
    pub fn call(&self) {
        self.0.get().into_iter().for_each(|wake| wake());
    }
}

impl Device {
    /// A stored version and the way back were judged when they came.
    pub(crate) fn judge_system(&self, proposal: &Proposal, report: &mut Report) {
        let is_new = matches!(proposal.kind, Kind::Start(None) | Kind::Swap);
        let Some(spec) = proposal.edition.spec.coordination.as_ref().filter(|_| is_new) else {
            return;
        };
        report.diagnostics.extend((self.setup.judge_system)(spec));
        let mut errors = report.diagnostics.iter().filter(|own| own.is_error()).peekable();
        if errors.peek().is_some() && errors.all(|own| &*own.code == UNDECIDED_PROPERTY) {
            report.verdict = Verdict::Inconclusive;
        }
    }

    pub(crate) fn put_board(&self, new: Option<Arc<Board>>) {
        let mut board = self.board.lock();
        let is_new = board.as_ref().map(Arc::as_ptr) != new.as_ref().map(Arc::as_ptr);
        *board = new;
        if is_new {
            board.iter().zip(&*self.agreed.lock()).for_each(|(board, mode)| board.agree(mode));
            self.herald.call();
        }
    }

    pub(crate) fn coordination_status(&self) -> Option<CoordinationStatus> {
        let is_coordinated = self.board().is_some_and(|own| own.is_coordinated());
        is_coordinated.then(|| self.coordination.lock().clone())
    }
}

impl Coordinated for Device {
    fn device_name(&self) -> &str {
        self.name()
    }

    fn stance(&self) -> Option<(Arc<Rules>, Stance)> {
        let board = self.board()?;
        Some((board.spec.rules.clone()?, board.stance()))
    }

    fn agree(&self, mode: &str) {
        // Under the lock that a commit takes to put in its board, so that the next board has it too.
        let board = self.board.lock();
        *self.agreed.lock() = Some(mode.to_owned());
        board.iter().for_each(|board| board.agree(mode));
    }

    fn show(&self, status: CoordinationStatus) {
        *self.coordination.lock() = status;
    }

    fn show_requests(&self, requests: Arc<[Request]>) {
        *self.requests.lock() = requests;
    }

    fn note(&self, accepted: bool, details: String) {
        let _acting = Actor::device().act();
        self.audit("coordination", accepted, vec![details], false);
    }

    fn on_news(&self, wake: Box<dyn Fn() + Send + Sync>) {
        _ = self.herald.0.set(wake);
    }
}
