//! Earlier versions, and the way back to them.

use std::collections::VecDeque;
use std::sync::Arc;

use bumpless_engine::Departed;
use bumpless_model::command::{Operation, RunState};
use bumpless_model::report::Report;
use bumpless_model::{Diagnostic, Span};

use crate::application::Application;
use crate::change::{Change, Edit};
use crate::device::Resources;
use crate::orders::Order;
use crate::plan::counterpart;
use crate::{Device, Intent, codes};

const KEPT_VERSIONS: usize = 32;

/// A resource as it was before a transaction changed it.
pub(crate) struct Earlier {
    pub name: String,
    /// `None` if it did not exist.
    pub application: Option<Arc<Application>>,
    pub state: RunState,
    pub departed: Arc<[Departed]>,
}

#[derive(Default)]
pub(crate) struct History(VecDeque<Vec<Earlier>>);

impl History {
    pub fn record(&mut self, undo: Vec<Earlier>) {
        if !undo.is_empty() {
            self.0.push_front(undo);
            self.0.truncate(KEPT_VERSIONS);
        }
    }
}

impl Earlier {
    fn edit(&self, resources: &Resources) -> Option<Edit> {
        let (application, resource) = (self.application.as_ref()?, resources.get(&self.name));
        let mut edit = Edit::new(application.clone(), resource);
        edit.returning = Some(self.departed.clone());
        if resource.is_none() && self.state == RunState::Running {
            edit.orders.push(Order::Operate(Operation::Start, None));
        } else if edit.state() == RunState::Running {
            // Blocks that come back without a saved state start afresh.
            let saved: rustc_hash::FxHashSet<_> =
                self.departed.iter().map(Departed::path).collect();
            let running = resource.map(|resource| &*resource.application);
            let fresh = application.blocks.iter().filter(|(name, member)| {
                counterpart(running, name, member).is_none() && !saved.contains(name.as_str())
            });
            edit.orders.extend(fresh.map(|(name, member)| {
                Order::Operate(Operation::Start, Some((name.clone(), member.identity)))
            }));
        }
        Some(edit)
    }
}

impl Device {
    pub(crate) fn roll_back(&self) -> Report {
        let mut manager = self.manager.lock();
        let Some(undo) = manager.history.0.front() else {
            let error = Diagnostic::error(
                codes::NO_EARLIER_VERSION,
                &Span::default(),
                "there is no earlier version",
            );
            let help =
                format!("the device keeps the last {KEPT_VERSIONS} changes since it started");
            return Report::refused(self.version(), vec![error.help(help)]);
        };
        let change: Change = undo
            .iter()
            .map(|earlier| (earlier.name.clone(), earlier.edit(&manager.resources)))
            .collect();
        let report = self.transact(&mut manager, change, Vec::new(), Intent::Commit).report;
        if report.accepted {
            manager.history.0.pop_front();
        }
        report
    }
}
