//! All devices of a project, on one virtual clock.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bumpless_device::Device;
use bumpless_model::Diagnostic;
use bumpless_simulator::{Simulation, Surroundings};

use crate::InProcess;
use crate::exit::Failure;
use crate::host::Host;
use crate::project::Loaded;

pub struct System {
    pub hosts: Vec<Host>,
    pub paths_name_containers: bool,
    /// What loading the devices reported.
    pub warnings: Vec<Diagnostic>,
    is_killed: Arc<AtomicBool>,
}

impl Surroundings for System {
    fn settle(&self) -> bool {
        self.hosts.iter().fold(false, |any, host| host.services.settle() | any)
    }

    fn has_ended(&self) -> bool {
        self.is_killed.load(Ordering::Relaxed)
    }
}

impl System {
    pub fn start(project: &Loaded, simulation: &Simulation) -> Result<Self, Failure> {
        Self::start_with(project, simulation, |_| ())
    }

    /// `prepare` gets each device before it starts.
    pub fn start_with(
        project: &Loaded,
        simulation: &Simulation,
        prepare: impl Fn(&Host),
    ) -> Result<Self, Failure> {
        let mut system = Self {
            hosts: Vec::new(),
            warnings: Vec::new(),
            is_killed: Arc::default(),
            paths_name_containers: project.paths_name_containers,
        };
        for spec in &project.devices {
            let is_killed = system.is_killed.clone();
            let on_kill = move || is_killed.store(true, Ordering::Relaxed);
            let host = Host::new(project, spec, simulation.clock(), Arc::new(InProcess), on_kill)?;
            prepare(&host);
            let report = host.start(project, spec, Default::default());
            if !report.accepted {
                return Err(report.into());
            }
            system.warnings.extend(report.diagnostics);
            system.hosts.push(host);
        }
        Ok(system)
    }

    pub fn devices(&self) -> Vec<Arc<Device>> {
        self.hosts.iter().map(|host| host.device.clone()).collect()
    }

    /// How often a `TEST_CONDITION` found its input false.
    pub fn failed_conditions(&self) -> u64 {
        self.hosts.iter().map(|host| host.services.failed_conditions()).sum()
    }
}
