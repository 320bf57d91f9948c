//! Earlier versions, and the way back to them.

use std::collections::VecDeque;
use std::sync::Arc;

use bumpless_engine::Departed;
use bumpless_model::command::{Operation, RunState};
use bumpless_model::report::{Intent, Report};
use bumpless_model::{Diagnostic, Span};

use crate::application::Application;
use crate::change::Edit;
use crate::device::{Manager, Resources};
use crate::edition::Edition;
use crate::idle::IfBusy;
use crate::orders::Order;
use crate::transaction::{Kind, Proposal};
use crate::{Device, codes};

/// So many versions, or so many blocks in all but the latest. Those further back are read from the
/// store.
const KEPT_IN_MEMORY: usize = 32;
const KEPT_BLOCKS: usize = 30_000;

/// A resource as it was before a transaction changed it.
pub(crate) struct Earlier {
    pub name: String,
    /// `None` if it did not exist.
    pub application: Option<Arc<Application>>,
    pub state: RunState,
    pub departed: Arc<[Departed]>,
}

/// How to undo one transaction.
pub(crate) struct Entry {
    pub resources: Vec<Earlier>,
    pub edition: Arc<Edition>,
    /// The version to which a further rollback would return.
    pub previous: Option<u64>,
}

#[derive(Default)]
pub(crate) struct History(VecDeque<Entry>);

impl History {
    pub fn record(&mut self, entry: Entry) {
        self.0.push_front(entry);
        let mut blocks = 0;
        let fits = |entry: &&Entry| {
            let applications = entry.resources.iter().filter_map(|own| own.application.as_ref());
            blocks += applications.map(|own| own.blocks.len()).sum::<usize>();
            blocks <= KEPT_BLOCKS
        };
        let older = self.0.iter().skip(1).take_while(fits).count();
        self.0.truncate(KEPT_IN_MEMORY.min(1 + older));
    }
}

impl Earlier {
    fn edit(&self, resources: &Resources) -> Option<Edit> {
        let resource = resources.get(&self.name);
        let mut edit = Edit::new(self.application.clone()?, resource);
        edit.returning = Some(self.departed.clone());
        if resource.is_none() && self.state == RunState::Running {
            edit.orders.push(Order::Operate(Operation::Start, None));
        }
        Some(edit)
    }
}

impl Device {
    pub(crate) fn roll_back(
        &self,
        manager: &mut Manager,
        if_busy: IfBusy,
        remark: Option<&str>,
    ) -> Report {
        let mut proposal = match self.way_back(manager) {
            Ok(proposal) => proposal,
            Err(diagnostics) => {
                return self.refuse(Kind::Rollback(None), Intent::Commit, diagnostics);
            }
        };
        let target = manager.previous.map(|number| format!("to version {number}"));
        proposal.remark = Some(
            target.into_iter().chain(remark.map(str::to_owned)).collect::<Vec<_>>().join(", "),
        );
        let report = self.transact(manager, Proposal { if_busy, ..proposal }).report;
        if report.accepted {
            manager.history.0.pop_front();
            self.shorten_probation();
        }
        report
    }

    fn way_back(&self, manager: &Manager) -> Result<Proposal, Vec<Diagnostic>> {
        let inverse = || manager.edition.spec.mapping.inverse();
        if let Some(entry) = manager.history.0.front() {
            let change = entry
                .resources
                .iter()
                .map(|earlier| (earlier.name.clone(), earlier.edit(&manager.resources)))
                .collect();
            let mapping = (!Arc::ptr_eq(&entry.edition, &manager.edition)).then(inverse);
            let proposal = manager.propose(Kind::Rollback(entry.previous), Intent::Commit, change);
            return Ok(Proposal { edition: entry.edition.clone(), mapping, ..proposal });
        }
        let stored = manager
            .previous
            .map(|number| self.keeper.lock().read_version(number))
            .transpose()
            .map_err(|error| vec![error])?;
        let (version, bundle) = stored.flatten().ok_or_else(|| {
            let error = Diagnostic::error(
                codes::NO_EARLIER_VERSION,
                &Span::default(),
                "there is no earlier version",
            );
            vec![error.help(format!(
                "the store keeps the last {} versions since the project was loaded",
                bumpless_store::KEPT_VERSIONS
            ))]
        })?;
        let is_same_project = version.project == *manager.edition.sources.hash();
        let edition = self.stored_edition(&version, &bundle)?;
        let (fresh, diagnostics) = self.stored_resources(&version, &edition, &[]);
        let mut change = manager.replace_all(fresh);
        change.values_mut().flatten().for_each(|edit| edit.returning = Some(Arc::default()));
        let mapping = Some(if is_same_project { Default::default() } else { inverse() });
        Ok(Proposal {
            edition,
            mapping,
            diagnostics,
            ..manager.propose(Kind::Rollback(version.previous), Intent::Commit, change)
        })
    }
}
