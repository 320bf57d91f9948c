//! Online edits of one reconfigurable block. The block gets a type of its own.

use bumpless_model::command::Refusal;
use bumpless_model::report::{Intent, Report};
use bumpless_model::{Declaration, Span};

use crate::Device;
use crate::application::Application;
use crate::change::{Change, unknown_resource};
use crate::device::Manager;
use crate::transaction::{Kind, Proposal};

impl Device {
    pub(crate) fn edit_block(&self, path: &str, edits: &str, intent: Intent) -> Report {
        self.when_idle(|manager, if_busy| {
            self.judge_probation(manager);
            match propose(manager, path, edits, intent) {
                Ok(proposal) => self.transact(manager, Proposal { if_busy, ..proposal }).report,
                Err(refusal) => self.refuse(Kind::Edit, intent, refusal.diagnostics),
            }
        })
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
    let linker = manager.edition.linker();
    let warnings = |application: &Application| {
        let declared =
            application.blocks.get(block).map(|own| Declaration::Block(own.block_type().clone()));
        let mut found = declared.map(|own| linker.compiler().check(&own)).unwrap_or_default();
        // Errors are for the linker to find, which knows the types of generic pins.
        found.retain(|own| !own.is_error());
        found
    };
    let known = warnings(&edit.application);
    edit.application_mut().edit_type(block, edits, linker)?;
    let mut diagnostics = warnings(&edit.application);
    diagnostics.retain(|own| known.iter().all(|old| old.message != own.message));
    let proposal =
        manager.propose(Kind::Edit, intent, Change::from([(resource.to_owned(), Some(edit))]));
    Ok(Proposal { remark: Some(format!("{path}: {edits}")), diagnostics, ..proposal })
}
