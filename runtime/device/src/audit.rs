//! What goes into the audit log.

use std::cell::Cell;

use bumpless_model::Diagnostic;
use bumpless_model::command::{Action, Command, Operation, Refusal, Reply};
use bumpless_model::report::{AuditEntry, Intent, REPORT_FORMAT, Report};
use bumpless_model::supervision::Actor;

use crate::Device;
use crate::transaction::Kind;

/// An entry lists this many lines of each part of a plan, and this much of each.
const LINES: usize = 20;
const LINE_LENGTH: usize = 2000;

thread_local! {
    /// Whether the command that this thread carries out has got an entry.
    static IS_AUDITED: Cell<bool> = const { Cell::new(false) };
}

fn finding(diagnostic: &Diagnostic) -> String {
    format!("[{}] {}", diagnostic.code, diagnostic.message)
}

impl Device {
    /// Adds the entries that no transaction makes: for a change that is refused before it becomes
    /// one, and for the end of the device.
    pub(crate) fn execute_audited(&self, command: &Command) -> Result<Reply, Refusal> {
        if command.resource.is_empty()
            && command.action == (Action::Operate { operation: Operation::Kill, name: None })
        {
            self.audit("command", true, vec!["kill the device".into()], true);
        }
        IS_AUDITED.set(false);
        let outcome = self.execute_one(command);
        let only_looks = matches!(
            command.action,
            Action::Read { .. }
                | Action::AddWatch { .. }
                | Action::RemoveWatch { .. }
                | Action::ReadWatches
                | Action::QueryBlocks
                | Action::QueryConnections
                | Action::QueryType { .. }
        );
        if let (Err(refusal), false) = (&outcome, only_looks || IS_AUDITED.get()) {
            let findings = refusal.diagnostics.iter().take(LINES).map(finding).collect();
            self.audit("command", false, findings, false);
        }
        outcome
    }

    /// In RFC 3339.
    pub(crate) fn time_of_day(&self) -> String {
        let clock = &self.setup.clock;
        chrono::DateTime::from_timestamp_nanos(clock.epoch().saturating_add(clock.now()))
            .to_rfc3339_opts(chrono::SecondsFormat::Millis, true)
    }

    pub(crate) fn audit(
        &self,
        action: &str,
        accepted: bool,
        mut details: Vec<String>,
        is_durable: bool,
    ) {
        details.iter_mut().for_each(|line| line.truncate(line.floor_char_boundary(LINE_LENGTH)));
        let Actor { user, via } = Actor::current();
        let entry = AuditEntry {
            format: REPORT_FORMAT,
            time: self.time_of_day(),
            user,
            via,
            action: action.to_owned(),
            accepted,
            version: self.version(),
            details,
        };
        IS_AUDITED.set(true);
        self.keeper.lock().append(entry.clone(), is_durable);
        self.listeners.read().iter().for_each(|listener| listener(&entry));
    }

    pub(crate) fn audit_transaction(&self, kind: Kind, remark: Option<String>, report: &Report) {
        let action = match kind {
            Kind::Start(_) => "start",
            Kind::Command => "command",
            Kind::Apply => "apply",
            Kind::Edit => "edit",
            Kind::Swap => "swap",
            Kind::Rollback(_) => "rollback",
        };
        let findings: Vec<_> = report.diagnostics.iter().map(finding).collect();
        let shows_plan = report.accepted && !matches!(kind, Kind::Start(_));
        let parts =
            report.plan.parts().into_iter().filter(|(verb, _)| shows_plan && *verb != "carry over");
        let mut details: Vec<_> = remark.into_iter().collect();
        for (verb, lines) in parts.chain([("then", &findings[..])]) {
            let prefix = if verb == "then" { String::new() } else { format!("{verb} ") };
            // No force goes unnamed.
            let is_shown =
                |(index, line): &(usize, &String)| *index < LINES || line.starts_with("force ");
            let shown: Vec<_> = lines.iter().enumerate().filter(is_shown).collect();
            details.extend(shown.iter().map(|(_, line)| format!("{prefix}{line}")));
            let more = lines.len() - shown.len();
            details.extend((more > 0).then(|| format!("{prefix}{more} more")));
        }
        self.audit(action, report.accepted, details, kind != Kind::Command);
    }

    /// The report of a change that could not even be planned.
    pub(crate) fn refuse(
        &self,
        kind: Kind,
        intent: Intent,
        diagnostics: Vec<Diagnostic>,
    ) -> Report {
        let report = Report::refused(self.version(), diagnostics);
        if intent == Intent::Commit {
            self.audit_transaction(kind, None, &report);
        }
        report
    }
}
