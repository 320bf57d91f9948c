//! The steps that change the application. They go through the device's transactions, as any client's do.

use std::sync::Arc;

use bumpless_model::diagnostic::has_errors;
use bumpless_model::report::{Management, Report, Verdict};
use bumpless_model::st::Name;
use bumpless_model::{Diagnostic, SourceFile};

use super::runner::{Finding, Halt, Runner};
use super::script::{Change, ChangeKind};
use super::{codes, names};

impl Runner<'_> {
    pub fn change(&mut self, change: &Change) -> Result<(), Halt> {
        let device = self.devices[self.device(change.device.as_ref())?].clone();
        self.has_changed = true;
        let report = match &change.kind {
            ChangeKind::Apply(file) => {
                let (commands, diagnostics) = bumpless_formats::boot::parse(&self.source(file)?);
                match (has_errors(&diagnostics), &change.refusal) {
                    (false, _) => device.apply(&commands),
                    (true, Some(_)) => Report::refused(0, diagnostics),
                    (true, None) => return Err(Halt::Mistakes(diagnostics)),
                }
            }
            ChangeKind::Rollback => device.rollback(),
        };
        self.judge(report, change.refusal.as_ref())
    }

    /// The one that is named, or the only one.
    fn device(&self, name: Option<&Name>) -> Result<usize, Diagnostic> {
        let all = || names::listed(self.devices.iter().map(|own| own.name().to_owned()));
        match name {
            Some(name) => {
                (self.devices.iter().position(|own| name.is(own.name()))).ok_or_else(|| {
                    let error =
                        names::unknown(name, "device", format!("the devices are: {}", all()));
                    Diagnostic { code: codes::UNFIT_STEP.into(), ..error }
                })
            }
            None if self.devices.len() == 1 => Ok(0),
            None => Err(Diagnostic::error(
                codes::UNFIT_STEP,
                &self.span,
                "this could mean several devices",
            )
            .help(format!("add `on` and one of: {}", all()))),
        }
    }

    fn source(&self, file: &Name) -> Result<Arc<SourceFile>, Diagnostic> {
        let path = self.subject.folder.join(&file.text);
        bumpless_formats::read_source(path.strip_prefix(".").unwrap_or(&path)).map_err(|error| {
            Diagnostic::error(codes::BAD_FILE, &file.span, error.message)
                .help("name a text file, by its path from the project's folder")
        })
    }

    fn judge(&self, report: Report, refusal: Option<&Name>) -> Result<(), Halt> {
        let says = |text: &Name| {
            let has = |own: &Diagnostic| {
                format!("{} {}", own.code, own.message)
                    .to_lowercase()
                    .contains(&text.text.to_lowercase())
            };
            text.text.is_empty() || report.diagnostics.iter().any(has)
        };
        let is_undecided = !report.accepted && report.verdict == Verdict::Inconclusive;
        let message = match (report.accepted, refusal) {
            (true, None) => return Ok(()),
            (true, Some(_)) => "the change was accepted",
            (false, Some(text)) if says(text) && !(is_undecided && text.text.is_empty()) => {
                return Ok(());
            }
            (false, _) if is_undecided => "the change could be neither verified nor refuted",
            (false, Some(_)) => "the change was refused for another reason",
            (false, None) => "the change was refused",
        };
        let span = refusal.map_or(&self.span, |own| &own.span).clone();
        let diagnostics = report.diagnostics;
        Err(Finding { is_conclusive: !is_undecided, span, diagnostics, ..self.finding(message) }
            .into())
    }
}
