//! All devices of a project, on one virtual clock.

mod wires;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bumpless_device::{Device, StartOptions};
use bumpless_field::SimulatedNetwork;
use bumpless_model::{Diagnostic, Nanos};
use bumpless_simulator::{Simulation, Surroundings};
use parking_lot::Mutex;

use self::wires::Wires;
use crate::InProcess;
use crate::coordination::Stepped;
use crate::exit::Failure;
use crate::host::Host;
use crate::project::Loaded;

pub struct System {
    pub hosts: Vec<Host>,
    pub paths_name_containers: bool,
    /// What loading the devices reported.
    pub warnings: Vec<Diagnostic>,
    is_killed: Arc<AtomicBool>,
    wires: Mutex<Wires>,
    coordination: Mutex<Stepped>,
}

impl Surroundings for System {
    fn settle(&self) -> bool {
        let has_news = self.wires.lock().carry() | self.coordination.lock().settle();
        self.hosts.iter().fold(has_news, |any, host| host.services.settle() | any)
    }

    fn next_due(&self) -> Option<Nanos> {
        self.coordination.lock().next_due()
    }

    fn has_ended(&self) -> bool {
        self.is_killed.load(Ordering::Relaxed)
    }
}

impl System {
    /// `prepare` gets each device before it starts.
    pub fn start(
        project: &Loaded,
        simulation: &Simulation,
        with_plant: bool,
        prepare: impl Fn(&Host),
    ) -> Result<Self, Failure> {
        let (mut hosts, mut warnings) = (Vec::new(), Vec::new());
        let (is_killed, network) = (Arc::<AtomicBool>::default(), SimulatedNetwork::default());
        for spec in &project.devices {
            let is_killed = is_killed.clone();
            let on_kill = move || is_killed.store(true, Ordering::Relaxed);
            let host = Host::new(project, spec, simulation.clock(), Arc::new(InProcess), on_kill)?;
            host.device.io().join(&network);
            prepare(&host);
            let report =
                host.start(project, spec, StartOptions { with_plant, ..Default::default() });
            if !report.accepted {
                return Err(report.into());
            }
            warnings.extend(report.diagnostics);
            hosts.push(host);
        }
        let plants = hosts.iter().map(|host| host.device.io().simulated()).collect();
        Ok(Self {
            wires: Wires::new(&project.devices, plants).into(),
            coordination: Stepped::new(&hosts, simulation.clock())?.into(),
            paths_name_containers: project.paths_name_containers,
            hosts,
            warnings,
            is_killed,
        })
    }

    pub fn devices(&self) -> Vec<Arc<Device>> {
        self.hosts.iter().map(|host| host.device.clone()).collect()
    }

    /// How often a `TEST_CONDITION` found its input false.
    pub fn failed_conditions(&self) -> u64 {
        self.hosts.iter().map(|host| host.services.failed_conditions()).sum()
    }
}
