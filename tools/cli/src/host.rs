//! One device with its services.

use std::sync::{Arc, OnceLock};

use bumpless_access::Security;
use bumpless_device::{Clock, Device, Setup, StartOptions, Verifier};
use bumpless_model::Diagnostic;
use bumpless_model::project::DeviceSpec;
use bumpless_model::report::{Management, Report};
use bumpless_services::{Mode, Services};

use crate::InProcess;
use crate::analyst::Timekeeper;
use crate::project::Loaded;

/// Dropping it stops the application, and puts the outputs in their safe state.
pub struct Host {
    pub device: Arc<Device>,
    pub services: Services,
    /// Once it is set, a plugin that a swap brings needs the signature of one of its signers.
    pub security: Arc<OnceLock<Arc<Security>>>,
}

impl Host {
    /// Nothing runs yet. Under a virtual clock nothing ever reaches outside the process.
    pub fn new(
        project: &Loaded,
        spec: &DeviceSpec,
        clock: Clock,
        verifier: Arc<dyn Verifier>,
        on_kill: impl Fn() + Send + Sync + 'static,
    ) -> Result<Self, Vec<Diagnostic>> {
        let services =
            Services::new(if matches!(clock, Clock::Real) { Mode::Live } else { Mode::Simulated });
        let security = Arc::<OnceLock<Arc<Security>>>::default();
        let signers = security.clone();
        let device = Device::new(Setup {
            name: spec.name.clone(),
            builtins: bumpless_library::builtins(),
            plugins: project.plugins.clone(),
            // Without accounts, a swap can come only from this machine.
            admit_plugin: Box::new(move |file| {
                signers.get().map_or(Ok(()), |own| own.trust.admit_plugin(file))
            }),
            verifier,
            judge_system: crate::coordination::judge,
            services: Arc::new(services.clone()),
            on_kill: Box::new(on_kill),
            clock,
        })?;
        device.set_analyst(Arc::new(Timekeeper { is_isolated: false }));
        services.attach(Arc::downgrade(&(device.clone() as Arc<dyn Management>)));
        Ok(Self { device, services, security })
    }

    pub fn start(&self, project: &Loaded, spec: &DeviceSpec, options: StartOptions<'_>) -> Report {
        self.device.start(&project.sources, spec, options)
    }

    /// What starting a device would report. Nothing runs.
    pub fn try_out(project: &Loaded, spec: &DeviceSpec) -> Report {
        match Self::new(project, spec, Clock::Virtual(Arc::default()), Arc::new(InProcess), || ()) {
            Ok(host) => host.device.try_out(&project.sources, spec),
            Err(diagnostics) => Report::refused(0, diagnostics),
        }
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        self.device.shut_down();
        self.services.shutdown();
    }
}
