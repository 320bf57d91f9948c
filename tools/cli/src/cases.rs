//! What the verifier is asked when no device runs. A device on a virtual clock makes the start and
//! the swaps, and its questions are kept for later.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bumpless_device::{Clock, Findings, Verifier};
use bumpless_linker::Blueprint;
use bumpless_model::Diagnostic;
use bumpless_model::report::{Intent, Management, Report, SwapRequest, Verdict};
use bumpless_proof::{Case, Oversight, Proof};
use parking_lot::Mutex;

use crate::InProcess;

use crate::host::Host;
use crate::project::{self, Loaded};

/// One device's way to the project.
pub struct Lineage {
    pub device: String,
    /// Each follows on the one before. There are none unless the structure holds.
    pub cases: Vec<Case>,
    /// Of the structure.
    pub verdict: Verdict,
    pub diagnostics: Vec<Diagnostic>,
}

#[derive(Default)]
struct Clerk(Mutex<Vec<Case>>);

impl Verifier for Clerk {
    fn verify(&self, blueprints: &[Arc<Blueprint>]) -> Findings {
        InProcess.verify(blueprints)
    }

    fn prove(&self, case: &Case, _: &Oversight) -> Proof {
        self.0.lock().push(case.clone());
        Proof::without_search(Verdict::Holds, Vec::new())
    }

    fn is_offline(&self) -> bool {
        true
    }
}

/// `earlier` are the versions that ran before the project, oldest first. Only the devices that the
/// project has are looked at.
pub fn lineages(
    path: &Path,
    earlier: &[PathBuf],
    types: &[PathBuf],
    plugins: &[PathBuf],
) -> Result<(Loaded, Vec<Lineage>), Vec<Diagnostic>> {
    let load = |path| project::load(Some(path), types, plugins);
    let (newest, oldest) = (load(path)?, earlier.first().map(|own| load(own)).transpose()?);
    let later =
        earlier.iter().skip(1).map(PathBuf::as_path).chain([path]).filter(|_| oldest.is_some());
    let bundles = later.map(|own| project::bundle(own, types)).collect::<Result<Vec<_>, _>>()?;
    let mut all = Vec::new();
    for spec in &newest.devices {
        let old = oldest.as_ref().and_then(|own| {
            let namesake = own.devices.iter().find(|own| own.name == spec.name);
            Some((
                own,
                namesake.or(own
                    .devices
                    .first()
                    .filter(|_| own.devices.len() + newest.devices.len() == 2))?,
            ))
        });
        let ((project, first), clerk) = (old.unwrap_or((&newest, spec)), Arc::<Clerk>::default());
        let host = Host::new(project, first, Clock::Virtual(Arc::default()), clerk.clone(), || ())?;
        let mut report: Report = match old {
            Some(_) => host.start(project, first, Default::default()),
            None => host.device.try_out(&project.sources, first),
        };
        for (number, bundle) in (1..).zip(bundles.iter().filter(|_| old.is_some())) {
            let intent = if number == bundles.len() { Intent::Trial } else { Intent::Commit };
            if report.accepted {
                report = host.device.swap(&SwapRequest {
                    bundle: bundle.0.as_bytes(),
                    basis: None,
                    intent,
                });
            }
        }
        let cases = std::mem::take(&mut *clerk.0.lock())
            .into_iter()
            .skip(old.is_some().into())
            .filter(|_| report.accepted);
        all.push(Lineage {
            device: spec.name.clone(),
            cases: cases.collect(),
            verdict: report.verdict,
            diagnostics: report.diagnostics,
        });
    }
    Ok((newest, all))
}
