//! A device inside the test's process, on a virtual clock unless the test asks for the real one.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use bumpless::InProcess;
use bumpless::host::Host;
use bumpless_device::{Clock, Device};
use bumpless_model::command::{Command, Reading};
use bumpless_model::report::{ContainerStatus, Intent, Management, Report, SwapRequest};
use bumpless_model::{Nanos, SourceFile};
use bumpless_simulator::{Ending, Simulation, Surroundings};

use crate::{Boot, Folder};

pub struct Bench {
    host: Host,
    simulation: Simulation,
}

impl Surroundings for Bench {
    fn settle(&self) -> bool {
        self.host.services.settle()
    }

    fn has_ended(&self) -> bool {
        false
    }
}

impl Bench {
    /// The project is the first of the files. It has started, but no event has run yet.
    #[track_caller]
    pub fn new(files: &[(&str, &str)]) -> Self {
        Self::starting_at(0, files)
    }

    #[track_caller]
    pub fn starting_at(start: Nanos, files: &[(&str, &str)]) -> Self {
        let simulation = Simulation::starting_at(start);
        Self::on(simulation.clock(), simulation, files)
    }

    /// With threads, sockets and the real clock.
    #[track_caller]
    pub fn live(files: &[(&str, &str)]) -> Self {
        Self::on(Clock::Real, Simulation::starting_at(0), files)
    }

    /// A boot file, with block types in the textual syntax.
    #[track_caller]
    pub fn boot(boot: &Boot, types: &str) -> Self {
        let files = [("app.fboot", &*boot.text()), ("types.st", types)];
        Self::new(&files[..if types.is_empty() { 1 } else { 2 }])
    }

    #[track_caller]
    fn on(clock: Clock, simulation: Simulation, files: &[(&str, &str)]) -> Self {
        let folder = Folder::with(files);
        let project = bumpless::project::load(
            Some(&folder.path().join(files[0].0)),
            &[folder.path().to_owned()],
            &[],
        )
        .unwrap();
        let host =
            Host::new(&project, &project.devices[0], clock, Arc::new(InProcess), || ()).unwrap();
        host.device.record_flights(1 << 20);
        let report = host.start(&project, &project.devices[0], Default::default());
        expect_accepted(&report);
        Self { host, simulation }
    }

    pub fn device(&self) -> &Arc<Device> {
        &self.host.device
    }

    /// Runs up to a time after the start, that instant included.
    #[track_caller]
    pub fn run_until(&self, time: Nanos) -> &Self {
        let ending =
            self.simulation.run(std::slice::from_ref(self.device()), self, Vec::new(), Some(time));
        assert_eq!(ending, Ok(Ending::Over));
        self
    }

    /// Runs all that is queued, without letting time pass.
    #[track_caller]
    pub fn settle(&self) -> &Self {
        self.run_until(self.simulation.elapsed())
    }

    /// Lets time pass while nothing runs, as it does during a slow block.
    pub fn stall(&self, duration: Nanos) {
        if let Clock::Virtual(now) = self.simulation.clock() {
            now.fetch_add(duration, Ordering::Relaxed);
        }
    }

    pub fn commands(boot: &Boot) -> Vec<Command> {
        let (commands, diagnostics) =
            bumpless_formats::boot::parse(&SourceFile::new("change", boot.text()));
        assert_eq!(diagnostics, []);
        commands
    }

    pub fn attempt(&self, change: &Boot) -> Report {
        self.device().apply(&Self::commands(change))
    }

    #[track_caller]
    pub fn apply(&self, change: &Boot) -> Report {
        let report = self.attempt(change);
        expect_accepted(&report);
        report
    }

    /// Tries to swap to the project in these files.
    #[track_caller]
    pub fn attempt_swap(&self, files: &[(&str, &str)]) -> Report {
        let bundle = Self::bundle(files);
        self.device().swap(&SwapRequest {
            bundle: bundle.as_bytes(),
            basis: None,
            intent: Intent::Commit,
        })
    }

    #[track_caller]
    pub fn swap(&self, files: &[(&str, &str)]) -> Report {
        let report = self.attempt_swap(files);
        expect_accepted(&report);
        report
    }

    /// The first file is the project.
    pub fn bundle(files: &[(&str, &str)]) -> String {
        let texts: serde_json::Map<_, _> =
            files.iter().map(|(name, text)| (name.to_string(), (*text).into())).collect();
        serde_json::json!({"format": 1, "project": files[0].0, "files": texts}).to_string()
    }

    /// The agent's.
    #[track_caller]
    pub fn mode(&self) -> String {
        self.device().status().agent.unwrap().mode
    }

    /// A variable's literal, or an event's count.
    #[track_caller]
    pub fn get(&self, path: &str) -> String {
        match self.device().read(&[path]).remove(0) {
            Some(Reading::Data { value, .. }) => value.to_string(),
            Some(Reading::Event { count, .. }) => count.to_string(),
            None => panic!("{path} names nothing"),
        }
    }

    #[track_caller]
    pub fn status(&self, container: &str) -> ContainerStatus {
        self.device().status().containers.into_iter().find(|own| own.name == container).unwrap()
    }
}

#[track_caller]
fn expect_accepted(report: &Report) {
    let findings: Vec<_> = report.diagnostics.iter().map(ToString::to_string).collect();
    assert!(report.accepted, "{findings:#?}");
}
