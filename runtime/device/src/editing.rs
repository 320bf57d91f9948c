//! Online edits of one reconfigurable block. The block gets a type of its own.

use bumpless_model::Span;
use bumpless_model::command::Refusal;
use bumpless_model::report::{Intent, Report};

use crate::Device;
use crate::change::{Change, unknown_resource};
use crate::device::Manager;
use crate::transaction::{Kind, Proposal};

impl Device {
    pub(crate) fn edit_block(&self, path: &str, edits: &str, intent: Intent) -> Report {
        let mut manager = self.manager.lock();
        self.judge_probation(&mut manager);
        match propose(&manager, path, edits, intent) {
            Ok(proposal) => self.transact(&mut manager, proposal).report,
            Err(refusal) => self.refuse(Kind::Edit, intent, refusal.diagnostics),
        }
    }
}

fn propose(
    manager: &Manager,
    path: &str,
    edits: &str,
    intent: Intent,
) -> Result<Proposal, Refusal> {
    let (resource, block) = path.split_once('.').unwrap_or((path, ""));
    let mut edit = manager
        .resources
        .get(resource)
        .ok_or_else(|| unknown_resource(resource, &Span::default()))?
        .next();
    edit.application_mut().edit_type(block, edits, manager.edition.linker())?;
    let proposal =
        manager.propose(Kind::Edit, intent, Change::from([(resource.to_owned(), Some(edit))]));
    Ok(Proposal { remark: Some(format!("{path}: {edits}")), ..proposal })
}
