//! The steps that change the application. They go through the device's transactions, as any client's do.

use std::path::PathBuf;
use std::sync::Arc;

use bumpless_model::diagnostic::has_errors;
use bumpless_model::report::{Intent, Management, Report, SwapRequest, Verdict};
use bumpless_model::st::Name;
use bumpless_model::{Diagnostic, SourceFile};

use super::runner::{Finding, Halt, Runner};
use super::script::{Change, ChangeKind};
use super::{codes, names};
use crate::project;

/// What a device calls a text of edits.
const EDITS: &str = "edits";

fn unreadable_file(name: &Name, message: String) -> Diagnostic {
    Diagnostic::error(codes::BAD_FILE, &name.span, message)
        .help("write its path from the project's folder")
}

impl Runner<'_> {
    pub fn change(&mut self, Change { kind, device, refusal }: &Change) -> Result<(), Halt> {
        // A file with a mistake is what a device refuses, if the test says that it must.
        let unreadable = |diagnostics| match refusal {
            Some(_) => Ok(Report::refused(0, diagnostics)),
            None => Err(Halt::Mistakes(diagnostics)),
        };
        let device = device.as_ref();
        let (device, report) = match kind {
            ChangeKind::Apply(file) => {
                let device = self.device(device)?;
                let (commands, diagnostics) = bumpless_formats::boot::parse(&self.source(file)?);
                let report = match has_errors(&diagnostics) {
                    true => unreadable(diagnostics)?,
                    false => self.devices[device].apply(&commands),
                };
                (device, report)
            }
            ChangeKind::Rollback => {
                self.device(device).map(|own| (own, self.devices[own].rollback()))?
            }
            ChangeKind::Edit { block, file } => {
                let device = device.map(|name| self.device(Some(name))).transpose()?;
                let (block, edits) =
                    (self.names.block(&self.system, block, device)?, self.source(file)?);
                let mut report =
                    self.devices[block.device].edit(&block.path(), edits.text(), Intent::Commit);
                // The device was sent a text, and does not know its file.
                let places = report.diagnostics.iter_mut().filter_map(|own| own.location.as_mut());
                places
                    .filter(|at| at.path == EDITS)
                    .for_each(|at| at.path = edits.path().to_owned());
                (block.device, report)
            }
            ChangeKind::Swap(folder) => {
                let (device, path) = (self.device(device)?, self.path(folder));
                path.metadata().map_err(|error| {
                    unreadable_file(folder, format!("cannot read {}: {error}", path.display()))
                })?;
                let report = match project::bundle(&path, &self.subject.libraries.types.folders) {
                    Ok((bundle, _)) => self.devices[device].swap(&SwapRequest {
                        bundle: bundle.as_bytes(),
                        basis: None,
                        intent: Intent::Commit,
                    }),
                    Err(diagnostics) => unreadable(diagnostics)?,
                };
                (device, report)
            }
            ChangeKind::Select(mode) => {
                let device = self.agent(device)?;
                let mode = mode.as_ref().map(|own| self.mode(device, own)).transpose()?;
                (device, self.devices[device].select_mode(mode.as_deref()))
            }
        };
        self.changed = Some(device);
        self.judge(report, refusal.as_ref())
    }

    /// The device that is named, or the only one with an agent.
    pub fn agent(&self, name: Option<&Name>) -> Result<usize, Diagnostic> {
        let has_agent = |device: &usize| self.devices[*device].status().agent.is_some();
        match (0..self.devices.len()).filter(has_agent).collect::<Vec<_>>()[..] {
            [only] if name.is_none() => Ok(only),
            _ => self.device(name),
        }
    }

    /// The mode's name as the agent spells it.
    pub fn mode(&self, device: usize, name: &Name) -> Result<String, Diagnostic> {
        let modes =
            self.devices[device].status().agent.map(|agent| agent.modes).unwrap_or_default();
        let found = modes.iter().find(|own| name.is(own)).cloned();
        found.ok_or_else(|| {
            names::unknown(name, "mode", format!("the modes are: {}", names::listed(modes)))
        })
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

    fn path(&self, name: &Name) -> PathBuf {
        let folder = &self.subject.folder;
        folder.strip_prefix(".").unwrap_or(folder).join(&name.text)
    }

    fn source(&self, file: &Name) -> Result<Arc<SourceFile>, Diagnostic> {
        let path = self.path(file);
        bumpless_formats::read_source(&path).map_err(|error| match path.is_file() {
            true => error,
            false => unreadable_file(file, error.message),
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
