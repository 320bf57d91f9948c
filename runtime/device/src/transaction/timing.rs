//! The timing analysis as a step of a transaction.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use bumpless_actions::{ContainerLoad, DeviceLoad, Effort, Grant, Judgement, Question, System};
use bumpless_model::report::Verdict;
use bumpless_model::timing::{DeclaredPlatform, Scheduling};
use bumpless_model::{Diagnostic, Severity};

use super::{Kind, Outcome, Planned};
use crate::agent::inside;
use crate::device::Manager;
use crate::edition::Edition;
use crate::{Device, platform, workload};

/// Judges whether a device meets its deadlines.
pub trait Analyst: Send + Sync {
    fn judge(&self, question: Question) -> Judgement;
    /// The schedule, as SVG.
    fn draw(&self, system: System) -> String;
}

/// What the analysis of a version has found.
#[derive(Clone, Default)]
pub(crate) struct Standing {
    loads: Vec<Arc<ContainerLoad>>,
    /// A timed container without one goes by its budget.
    pub grants: BTreeMap<String, Grant>,
}

impl Standing {
    /// `None` if no container's chains were analysed.
    pub fn analysed(&self, edition: &Edition) -> Option<System> {
        self.loads
            .iter()
            .any(|own| !own.modes.is_empty())
            .then(|| system(edition, self.loads.clone()))
    }

    /// As it is once the commit is over.
    pub fn settled(&self) -> Arc<Self> {
        let mut own = self.clone();
        own.grants.values_mut().for_each(|grant| grant.bridge = None);
        Arc::new(own)
    }
}

impl Device {
    /// Without one, and under a virtual clock, the timing of changes is not judged.
    pub fn set_analyst(&self, analyst: Arc<dyn Analyst>) {
        *self.analyst.write() = Some(analyst);
    }

    /// `None` if the change is refused.
    pub(super) fn judge_timing(
        &self,
        manager: &Manager,
        planned: &Planned<'_>,
        outcome: &mut Outcome,
    ) -> Option<Arc<Standing>> {
        let applies = self.setup.clock.is_real()
            && !self.is_measuring.load(Ordering::Relaxed)
            && planned.is_structural(manager);
        let Some(analyst) = self.analyst.read().clone().filter(|_| applies) else {
            return Some(manager.standing.clone());
        };
        let (verdict, mut diagnostics, standing) = match question(manager, planned) {
            Ok(question) => {
                let loads = question.system.devices[0].containers.clone();
                if loads.iter().all(|own| own.timing.is_none()) {
                    return Some(Arc::new(Standing { loads, ..Standing::default() }));
                }
                let Judgement { verdict, diagnostics, advice, grants } = analyst.judge(question);
                outcome.report.timing = Some(advice);
                (verdict, diagnostics, Standing { loads, grants })
            }
            Err(errors) => (Verdict::Inconclusive, errors, Standing::default()),
        };
        // A machine must come up after a power failure, and find its way back from a bad change.
        let is_known = matches!(planned.proposal.kind, Kind::Start(Some(_)) | Kind::Rollback(_));
        let verify = planned.proposal.edition.spec.verify.as_ref();
        let is_allowed = verify.is_some_and(|own| own.allow_inconclusive);
        let passes =
            verdict == Verdict::Holds || is_known || verdict == Verdict::Inconclusive && is_allowed;
        if passes {
            diagnostics.iter_mut().for_each(soften);
        } else {
            outcome.report.verdict = verdict;
        }
        outcome.report.diagnostics.extend(diagnostics);
        passes.then(|| Arc::new(standing))
    }
}

fn soften(diagnostic: &mut Diagnostic) {
    diagnostic.severity = Severity::Warning;
    diagnostic.code = diagnostic.code.replacen('E', "W", 1).into();
}

fn question(manager: &Manager, planned: &Planned<'_>) -> Result<Question, Vec<Diagnostic>> {
    let edition = &planned.proposal.edition;
    let (mut containers, mut commits, mut errors) = (Vec::new(), BTreeMap::new(), Vec::new());
    for name in planned.applications(manager).into_iter().map(|own| &own.name.text) {
        let running = manager.resources.get(name).map(|own| own.station.program());
        let part = planned.parts.iter().find(|part| part.name == name);
        let new = part.and_then(|part| Some(&part.linked.as_ref()?.blueprint));
        let known = manager.standing.loads.iter().find(|own| own.name == *name && new.is_none());
        let Some(blueprint) = new.or(running.as_ref().map(|own| own.blueprint())) else { continue };
        let load =
            match known.cloned().map_or_else(|| workload::of_container(blueprint, edition), Ok) {
                Ok(load) => load,
                Err(found) => {
                    errors.extend(found);
                    continue;
                }
            };
        if let Some((old, new)) = running.as_ref().zip(new).filter(|_| !load.modes.is_empty()) {
            let triggers = planned.proposal.mapping.iter().flat_map(|own| &own.trigger);
            let triggers: Vec<_> = triggers.filter_map(|own| inside(name, &own.text)).collect();
            match Effort::of_commit((old.blueprint(), new), &edition.declared(name), &triggers) {
                Ok(effort) => _ = commits.insert(name.clone(), effort),
                Err(found) => errors.extend(found),
            }
        }
        containers.push(load);
    }
    let is_starting = matches!(planned.proposal.kind, Kind::Start(_));
    let before = (!is_starting).then(|| manager.standing.loads.clone());
    let question = Question { system: system(edition, containers), before, commits };
    if errors.is_empty() { Ok(question) } else { Err(errors) }
}

/// The device as the kernel really runs it, and the project's other devices if it depends on them.
fn system(edition: &Edition, containers: Vec<Arc<ContainerLoad>>) -> System {
    let (spec, sources) = (&edition.spec, &edition.sources);
    let mut own =
        DeviceLoad { name: spec.name.clone(), timing: spec.timing, reservable: None, containers };
    if own.containers.iter().all(|own| own.timing.is_none()) {
        return System { devices: vec![own], ..System::default() };
    }
    let (declared, real) = (spec.timing.platform, platform::processors());
    own.reservable = Some(platform::reservable());
    own.timing.platform = DeclaredPlatform {
        processors: Some(declared.processors.map_or(real, |own| own.min(real))),
        scheduling: if platform::grants_reservations() {
            declared.scheduling
        } else {
            Some(Scheduling::Fifo)
        },
        ..declared
    };
    let mut chains = own.containers.iter().flat_map(|own| own.chains());
    let traffic = sources.traffic.clone();
    let needs_others =
        traffic != Default::default() || chains.any(|own| own.arrivals.period.is_none());
    drop(chains);
    let others = sources.devices.iter().filter(|other| needs_others && other.name != spec.name);
    let others = others.filter_map(|other| workload::workload(sources, other).ok());
    System { devices: std::iter::once(own).chain(others).collect(), traffic }
}
