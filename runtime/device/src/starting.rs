//! How a device comes up: from its project's files, or from the version in its store.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use bumpless_model::command::Operation;
use bumpless_model::network::{Connection, Instance, Parameter};
use bumpless_model::project::{ContainerSpec, DeviceSpec};
use bumpless_model::report::{Intent, Report};
use bumpless_model::st::Name;
use bumpless_model::{Diagnostic, Network, Scope, Span};
use bumpless_store::{CRASH_MARK, Head, Retained, Store, Version};

use crate::change::{Change, Manner};
use crate::device::{Manager, Resources};
use crate::edition::{Edition, Sources};
use crate::keeper::unusable;
use crate::orders::Order;
use crate::planner::Planner;
use crate::retain::Restoration;
use crate::swapping::plan_project;
use crate::transaction::{Kind, Proposal};
use crate::{Device, agent, os};

/// After this many starts in a row that crashed, or this many that ended in any unclean way, the
/// device comes up stopped. A kill or a power failure need not be the application's doing.
const MAX_CRASHES: usize = 3;
const MAX_FAILED_STARTS: usize = 20;

#[derive(Clone, Copy, Default)]
pub struct StartOptions<'a> {
    /// Without one, nothing outlasts the process.
    pub store: Option<&'a Path>,
    /// Load the project's files, whatever is stored.
    pub fresh: bool,
    /// Give retained variables their initial values.
    pub cold: bool,
    /// For a simulation without a store: add the plant model of the project's `verify` section.
    pub with_plant: bool,
}

type Stored = (Head, Version, Vec<u8>);

impl Device {
    /// What starting a project would report. Nothing runs.
    pub fn try_out(&self, sources: &Arc<Sources>, spec: &DeviceSpec) -> Report {
        let mut manager = self.manager.lock();
        match from_files(&manager, sources, spec) {
            Ok(proposal) => {
                self.transact(&mut manager, Proposal { intent: Intent::Trial, ..proposal }).report
            }
            Err(diagnostics) => Report::refused(0, diagnostics),
        }
    }

    /// Starts the project, or what has become of it in the store, as one transaction.
    pub fn start(
        &self,
        sources: &Arc<Sources>,
        spec: &DeviceSpec,
        options: StartOptions<'_>,
    ) -> Report {
        let mut manager = self.manager.lock();
        let mut warnings = Vec::new();
        let report = match self.propose_start(&manager, sources, spec, options, &mut warnings) {
            Ok(proposal) => self.transact(&mut manager, proposal).report,
            Err(diagnostics) => self.refuse(Kind::Start(None), Intent::Commit, diagnostics),
        };
        warnings.iter().for_each(|warning| log::warn!("{warning}"));
        if !report.accepted {
            self.keeper.lock().forget_failed_starts();
        }
        report
    }

    fn propose_start(
        &self,
        manager: &Manager,
        sources: &Arc<Sources>,
        spec: &DeviceSpec,
        options: StartOptions<'_>,
        warnings: &mut Vec<String>,
    ) -> Result<Proposal, Vec<Diagnostic>> {
        let Some(folder) = options.store else {
            let proposal = from_files(manager, sources, spec);
            return if options.with_plant { proposal.map(with_plant) } else { proposal };
        };
        let must_stay_stopped = self.open_store(folder, warnings);
        let stored = self
            .read_store()
            .or_else(|error| if options.fresh { Ok(None) } else { Err(vec![error]) })?;
        let (fingerprint, project) = (sources.fingerprint(), sources.bundle.project.as_ref());
        let is_current = |(_, version, _): &&Stored| {
            project.is_none()
                || version.fingerprints.contains(fingerprint) && version.device == spec.name
        };
        let resumed = stored.as_ref().filter(|_| !options.fresh).filter(is_current);
        self.keeper.lock().origin = resumed
            .filter(|_| project.is_none())
            .map_or(fingerprint, |(_, own, _)| &own.fingerprints[1])
            .clone();

        let files = project.map_or("an empty device".into(), |path| {
            format!("the project's files in {}", path.display())
        });
        let remark = match (resumed, &stored) {
            (Some((head, ..)), _) => {
                format!("version {} from the store in {}", head.version, folder.display())
            }
            (None, Some((head, ..))) if !options.fresh => {
                format!("{files}, which differ from those of the stored version {}", head.version)
            }
            (None, _) => files,
        };
        log::info!("running {remark}");
        let mut proposal = match resumed {
            Some(stored) => self.resume(manager, stored, sources, spec)?,
            None => from_files(manager, sources, spec)?,
        };
        let retained = match (&stored, options.cold) {
            (Some((head, ..)), false) => self
                .read_retained(head.version, &proposal.edition, warnings)
                .map_err(|error| vec![error])?,
            _ => Retained::new(),
        };
        let restoration = Arc::new(Restoration::new(retained, &proposal.edition.spec.mapping));
        // New files are a new application, which deserves its chance.
        let stays_stopped = must_stay_stopped.filter(|_| resumed.is_some());
        for edit in proposal.change.values_mut().flatten() {
            edit.orders.retain(|_| stays_stopped.is_none());
            edit.orders.insert(0, Order::Restore(restoration.clone()));
        }
        warnings.extend(stays_stopped.iter().map(|why| {
            format!("{why}, so the application stays stopped: start it, or swap in another")
        }));
        Ok(Proposal {
            remark: Some([remark].into_iter().chain(stays_stopped).collect::<Vec<_>>().join("; ")),
            ..proposal
        })
    }

    /// Returns why the stored application should not be started, if it should not.
    fn open_store(&self, folder: &Path, warnings: &mut Vec<String>) -> Option<String> {
        let mut keeper = self.keeper.lock();
        match Store::open(folder) {
            Ok(store) => {
                self.version.store(store.latest_number(), Ordering::Relaxed);
                (keeper.starts, keeper.store) = (store.note_start().ok(), Some(store));
            }
            Err(error) => {
                keeper.go_without_store(&error.to_string());
                warnings.extend(keeper.status.lock().problems.clone());
            }
        }
        let starts = keeper.starts.as_ref()?;
        _ = os::mark_crashes(&starts.file, CRASH_MARK);
        match (starts.crashed, starts.failed) {
            (MAX_CRASHES.., _) => Some(format!("{} starts in a row have crashed", starts.crashed)),
            (_, MAX_FAILED_STARTS..) => {
                Some(format!("{} starts in a row were cut short", starts.failed))
            }
            _ => None,
        }
    }

    fn read_store(&self) -> Result<Option<Stored>, Diagnostic> {
        let help =
            "restore the store from a backup, or start from the project's files with --fresh";
        let mut keeper = self.keeper.lock();
        let head = keeper
            .store
            .as_ref()
            .map(Store::head)
            .transpose()
            .map_err(|error| unusable(&error, help))?;
        let Some(head) = head.flatten() else { return Ok(None) };
        let (version, bundle) = keeper.read_version(head.version)?.ok_or_else(|| {
            let message = format!("the store lacks its version {}", head.version);
            Diagnostic::error(crate::codes::BAD_STORE, &Span::default(), message).help(help)
        })?;
        keeper.head = Some(head.clone());
        Ok(Some((head, version, bundle)))
    }

    fn read_retained(
        &self,
        version: u64,
        edition: &Edition,
        warnings: &mut Vec<String>,
    ) -> Result<Retained, Diagnostic> {
        let keeper = self.keeper.lock();
        let Some(store) = &keeper.store else { return Ok(Retained::new()) };
        store.retained(version).or_else(|error| {
            if !edition.spec.retention.cold_if_damaged {
                return Err(unusable(
                    &error,
                    "restore the file from a backup, or start from initial values with --cold",
                ));
            }
            warnings.push(format!("starting cold: {error}"));
            store.set_retained_aside(version);
            Ok(Retained::new())
        })
    }

    fn resume(
        &self,
        manager: &Manager,
        (head, version, bundle): &Stored,
        sources: &Arc<Sources>,
        spec: &DeviceSpec,
    ) -> Result<Proposal, Vec<Diagnostic>> {
        let mut edition = self.stored_edition(version, bundle)?;
        let mut kind = Kind::Start(Some((version.number, version.previous)));
        // What was deployed to an empty device goes on with the types that the device has now.
        let is_bare = |own: &Sources| own.bundle.project.is_none();
        if is_bare(sources)
            && is_bare(&edition.sources)
            && !sources.bundle.files.is_empty()
            && *sources.fingerprint() != version.fingerprints[0]
        {
            (edition, kind) = (Edition::new(sources.clone(), spec)?, Kind::Start(None));
        }
        let (change, diagnostics) = self.stored_resources(version, &edition, &head.stopped);
        Ok(Proposal { edition, diagnostics, ..manager.propose(kind, Intent::Commit, change) })
    }

    pub(crate) fn stored_edition(
        &self,
        version: &Version,
        bundle: &[u8],
    ) -> Result<Arc<Edition>, Vec<Diagnostic>> {
        // Its plugins were admitted before it was stored.
        let (sources, spec, _) = self.open_bundle(bundle, &version.device, &|_| Ok(()))?;
        Edition::new(sources, &DeviceSpec { name: version.device.clone(), ..spec })
    }

    /// A stored version's resources, as they would be created on an empty device.
    pub(crate) fn stored_resources(
        &self,
        version: &Version,
        edition: &Edition,
        stopped: &[String],
    ) -> (Change, Vec<Diagnostic>) {
        let mut planner = Planner {
            resources: &Resources::new(),
            linker: edition.linker(),
            manner: Manner::Batch,
            change: Change::new(),
        };
        let mut diagnostics = Vec::new();
        for resource in &version.resources {
            let edits: Vec<_> = resource
                .blocks
                .iter()
                .flat_map(|block| {
                    block.edits.iter().map(|text| (block.name.as_str(), text.as_str()))
                })
                .collect();
            diagnostics.extend(planner.add_container(&container(resource), &edits));
            if let Some(Some(edit)) = planner.change.get_mut(&resource.name) {
                edit.application_mut().type_name.clone_from(&resource.type_name);
                edit.orders.retain(|order| {
                    !(stopped.contains(&resource.name)
                        && matches!(order, Order::Operate(Operation::Start, _)))
                });
            }
        }
        (planner.change, diagnostics)
    }
}

fn from_files(
    manager: &Manager,
    sources: &Arc<Sources>,
    spec: &DeviceSpec,
) -> Result<Proposal, Vec<Diagnostic>> {
    let edition = Edition::new(sources.clone(), spec)?;
    let (change, diagnostics) = plan_project(spec, &edition);
    Ok(Proposal {
        edition,
        diagnostics,
        ..manager.propose(Kind::Start(None), Intent::Commit, change)
    })
}

fn with_plant(mut proposal: Proposal) -> Proposal {
    let Proposal { edition, change, diagnostics, .. } = &mut proposal;
    for verify in edition.spec.verify.iter() {
        for edit in change.values_mut().flatten() {
            edit.application =
                agent::changed(&edit.application, &verify.plant, edition.linker(), diagnostics);
        }
    }
    proposal
}

fn container(resource: &bumpless_store::Resource) -> ContainerSpec {
    let named = |text: &String| Name::new(text, Span::default());
    let blocks = resource.blocks.iter().map(|block| Instance {
        name: named(&block.name),
        type_name: named(&block.type_name),
        scope: Arc::new(Scope { package: block.package.clone(), imports: block.imports.clone() }),
        parameters: (block.parameters.iter())
            .map(|[pin, text]| Parameter {
                pin: named(pin),
                value: bumpless_formats::parse_value(text, Span::default()),
            })
            .collect(),
    });
    let connection = |[source, destination]: [String; 2]| Connection {
        source,
        destination,
        span: Span::default(),
    };
    let connections = resource.connections.iter().cloned().map(connection).collect();
    ContainerSpec {
        name: named(&resource.name),
        network: Network { blocks: blocks.collect(), connections, ..Network::default() },
        settings: resource.settings.clone(),
        declared: Arc::default(),
        deadlines: resource.deadlines.iter().map(|(output, time)| (named(output), *time)).collect(),
    }
}
