//! What the console shows of a device beyond its values.

use std::cell::LazyCell;
use std::sync::{Arc, OnceLock};

use bumpless_formats::annotation;
use bumpless_model::coordination::Request;
use bumpless_model::diagram::{Annotation, ContainerView, Diagram, Inspection, NetworkView};
use bumpless_model::project::START_BLOCK;
use rustc_hash::FxHashMap;

use crate::application::Application;
use crate::device::Manager;
use crate::drawing::Draughtsman;
use crate::edition::Edition;
use crate::swapping::plan_project;
use crate::transaction::Standing;
use crate::{Device, agent};

/// A version, for those who must not wait for the manager.
pub(crate) struct Portrait {
    version: u64,
    pub edition: Arc<Edition>,
    applications: Vec<Arc<Application>>,
    standing: Arc<Standing>,
    schedule: OnceLock<Option<Arc<str>>>,
}

impl Portrait {
    pub fn of(manager: &Manager, version: u64) -> Arc<Self> {
        Arc::new(Self {
            version,
            edition: manager.edition.clone(),
            applications: manager.resources.values().map(|own| own.application.clone()).collect(),
            standing: manager.standing.clone(),
            schedule: OnceLock::new(),
        })
    }
}

impl Device {
    /// By container and block. A version that comes from the store has forgotten its files.
    fn annotations(&self, edition: &Edition) -> FxHashMap<[String; 2], Annotation> {
        let (project, _) =
            bumpless_formats::load_bundle(&edition.sources.bundle, self.setup.builtins.clone());
        let devices = project.into_iter().flat_map(|own| own.devices);
        let containers =
            devices.filter(|own| own.name == edition.spec.name).flat_map(|own| own.containers);
        let blocks = containers.flat_map(|container| {
            let blocks = container.network.blocks.into_iter();
            blocks.map(move |own| {
                ([container.name.text.clone(), own.name.text], annotation(&own.name.span))
            })
        });
        blocks.collect()
    }

    fn draw(
        &self,
        Portrait { version, edition, applications, standing, .. }: &Portrait,
    ) -> Diagram {
        let (linker, agent) = (edition.linker(), edition.spec.agent.as_ref());
        let mode = self.board().map(|board| board.name(board.current()).to_owned());
        let lineage = agent.zip(mode.as_ref()).and_then(|(agent, name)| {
            Some(agent.lineage(agent.mode(name)?).map(|own| &agent.modes[own]).collect::<Vec<_>>())
        });
        let (mut draughtsman, stored) =
            (Draughtsman::new(linker), LazyCell::new(|| self.annotations(edition)));
        let container = |base: &Arc<Application>| {
            let application = lineage.iter().flatten().rev().fold(base.clone(), |own, mode| {
                agent::changed(&own, &mode.difference, linker, &mut Vec::new())
            });
            let (name, timing) = (application.name.text.clone(), application.settings.timing);
            let blocks = application.blocks.iter().map(|(block, member)| {
                let span = &member.instance.name.span;
                let noted = match span.file() {
                    _ if block == START_BLOCK => Annotation::default(),
                    Some(_) => annotation(span),
                    None => stored.get(&[name.clone(), block.clone()]).cloned().unwrap_or_default(),
                };
                draughtsman.block(&member.instance, &member.resolved, noted)
            });
            let network = NetworkView {
                blocks: blocks.collect(),
                connections: application.connections().cloned().collect(),
            };
            let allowance = standing
                .grants
                .get(&name)
                .map(|own| own.allowance)
                .or(timing.and_then(|own| own.budget));
            ContainerView { name, timing, allowance, network }
        };
        Diagram {
            version: *version,
            containers: applications.iter().map(container).collect(),
            types: draughtsman.finish(),
            writable: edition.spec.writable.iter().map(|own| own.text.clone()).collect(),
            mode,
        }
    }

    pub(crate) fn portrait(&self) -> Arc<Portrait> {
        self.portrait.read().clone()
    }
}

impl Inspection for Device {
    fn diagram(&self) -> Diagram {
        self.draw(&self.portrait())
    }

    fn preview(&self, bundle: &[u8]) -> Option<Diagram> {
        let (sources, spec, _) = self.open_new_bundle(bundle, &self.portrait().edition).ok()?;
        let edition = Edition::new(sources, &spec).ok()?;
        let (change, _) = plan_project(&spec, &edition);
        let applications = change.into_values().flatten().map(|own| own.application).collect();
        let (standing, schedule) = Default::default();
        Some(self.draw(&Portrait { version: 0, edition, applications, standing, schedule }))
    }

    fn bundle(&self) -> String {
        self.portrait().edition.sources.bundle.encode()
    }

    fn schedule(&self) -> Option<Arc<str>> {
        let (portrait, analyst) = (self.portrait(), self.analyst.read().clone()?);
        let draw = || Some(analyst.draw(portrait.standing.analysed(&portrait.edition)?).into());
        portrait.schedule.get_or_init(draw).clone()
    }

    fn requests(&self) -> Arc<[Request]> {
        self.requests.lock().clone()
    }
}
