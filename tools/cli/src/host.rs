//! One device with its I/O and its services.

use std::sync::Arc;

use bumpless_device::{Clock, Device, Intent, Setup, Verifier};
use bumpless_engine::service::Provider;
use bumpless_field::Field;
use bumpless_model::project::DeviceSpec;
use bumpless_model::report::{Management, Report};
use bumpless_model::st::ValueText;
use bumpless_model::{DataType, Diagnostic, Scope};
use bumpless_services::Services;

use crate::InProcess;
use crate::exit::Failure;
use crate::project::Loaded;

/// Dropping it stops the application, and puts the outputs in their safe state.
pub struct Host {
    pub device: Arc<Device>,
    pub services: Services,
    pub field: Arc<Field>,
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
        let (field_mode, service_mode) = match clock {
            Clock::Real => (bumpless_field::Mode::Real, bumpless_services::Mode::Live),
            Clock::Virtual(_) => {
                (bumpless_field::Mode::Simulated, bumpless_services::Mode::Simulated)
            }
        };
        let constant = |value: &ValueText, data_type: &DataType| {
            project.linker.compiler().constant(value, &Scope::default(), Some(data_type))
        };
        let field =
            Arc::new(Field::new(project.plugins.clone(), &spec.drivers, field_mode, &constant)?);
        let (services, observed) = (Services::new(service_mode), field.clone());
        let device = Device::new(Setup {
            name: spec.name.clone(),
            linker: project.linker.clone(),
            verifier,
            providers: vec![field.clone() as Arc<dyn Provider>, Arc::new(services.clone())],
            io_status: Box::new(move || observed.status()),
            on_kill: Box::new(on_kill),
            clock,
            strict: spec.strict,
        });
        let device = device
            .map_err(|error| Failure::system("cannot start the device", &error).diagnostics)?;
        services.attach(Arc::downgrade(&(device.clone() as Arc<dyn Management>)));
        Ok(Self { device, services, field })
    }

    /// Opens the I/O, and starts the application.
    pub fn start(&self, spec: &DeviceSpec) -> Report {
        // An application that is refused must not have touched the plant.
        let trial = (!spec.drivers.is_empty()).then(|| self.device.load(spec, Intent::Trial));
        trial.filter(|report| !report.accepted).unwrap_or_else(|| {
            self.field.start();
            self.device.load(spec, Intent::Commit)
        })
    }

    /// What loading a device would report. Nothing runs.
    pub fn try_out(project: &Loaded, spec: &DeviceSpec) -> Report {
        match Self::new(project, spec, Clock::Virtual(Arc::default()), Arc::new(InProcess), || ()) {
            Ok(host) => host.device.load(spec, Intent::Trial),
            Err(diagnostics) => Report::refused(0, diagnostics),
        }
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        self.device.stop_containers();
        self.field.shutdown();
        self.device.shut_down();
        self.services.shutdown();
    }
}
