//! What goes into the audit log.

use bumpless_model::Diagnostic;
use bumpless_model::report::{AuditEntry, Intent, REPORT_FORMAT, Report};

use crate::Device;
use crate::transaction::Kind;

/// An entry lists this many lines of each part of a plan, and this much of each.
const LINES: usize = 20;
const LINE_LENGTH: usize = 2000;

impl Device {
    pub(crate) fn audit(
        &self,
        action: &str,
        accepted: bool,
        mut details: Vec<String>,
        is_durable: bool,
    ) {
        details.iter_mut().for_each(|line| line.truncate(line.floor_char_boundary(LINE_LENGTH)));
        let time = chrono::DateTime::from_timestamp_nanos(
            self.setup.clock.epoch().saturating_add(self.setup.clock.now()),
        );
        let time = time.to_rfc3339_opts(chrono::SecondsFormat::Millis, true);
        let entry = AuditEntry {
            format: REPORT_FORMAT,
            time,
            action: action.to_owned(),
            accepted,
            version: self.version(),
            details,
        };
        self.keeper.lock().append(entry, is_durable);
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
        let findings: Vec<_> = report
            .diagnostics
            .iter()
            .map(|own| format!("[{}] {}", own.code, own.message))
            .collect();
        let shows_plan = report.accepted && !matches!(kind, Kind::Start(_));
        let parts =
            report.plan.parts().into_iter().filter(|(verb, _)| shows_plan && *verb != "carry over");
        let mut details: Vec<_> = remark.into_iter().collect();
        for (verb, lines) in parts.chain([("then", &findings[..])]) {
            let prefix = if verb == "then" { String::new() } else { format!("{verb} ") };
            details.extend(lines.iter().take(LINES).map(|line| format!("{prefix}{line}")));
            details.extend(
                (lines.len() > LINES).then(|| format!("{prefix}{} more", lines.len() - LINES)),
            );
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
