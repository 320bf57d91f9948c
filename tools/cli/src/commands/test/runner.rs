//! Plays one test on a system of its own.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::Arc;

use bumpless_device::{Device, Progress};
use bumpless_model::command::{Action, Command};
use bumpless_model::report::Management;
use bumpless_model::st::{Name, ValueText};
use bumpless_model::supervision::Supervision;
use bumpless_model::{Diagnostic, Nanos, Scope, Span};
use bumpless_simulator::Simulation;
use parking_lot::Mutex;

use super::codes;
use super::names::{self, Kind, Names, Place};
use super::script::{ChangeKind, Script, Step, StepKind, Test};
use super::waiting::Faults;
use crate::arguments::Libraries;
use crate::exit::Failure;
use crate::project::Loaded;
use crate::system::System;

const MAX_LOGGED: usize = 100_000;

/// The project under test.
pub struct Subject<'a> {
    pub project: Loaded,
    pub folder: PathBuf,
    pub libraries: &'a Libraries,
}

/// Why a test did not pass.
pub struct Finding {
    pub is_conclusive: bool,
    pub span: Span,
    pub time: Nanos,
    pub message: String,
    /// Paths with their values.
    pub values: Vec<(String, String)>,
    /// What the device said.
    pub diagnostics: Vec<Diagnostic>,
}

pub struct Played {
    pub time: Nanos,
    pub finding: Option<Finding>,
}

/// Why a step was not completed.
pub enum Halt {
    Mistakes(Vec<Diagnostic>),
    Found(Box<Finding>),
}

impl From<Diagnostic> for Halt {
    fn from(mistake: Diagnostic) -> Self {
        Self::Mistakes(vec![mistake])
    }
}

impl From<Finding> for Halt {
    fn from(finding: Finding) -> Self {
        Self::Found(finding.into())
    }
}

pub struct Runner<'a> {
    pub subject: &'a Subject<'a>,
    pub simulation: Simulation,
    pub system: System,
    pub devices: Vec<Arc<Device>>,
    pub names: Names,
    pub is_rehearsal: bool,
    /// Whether the real run may be at another version by now than the rehearsal.
    pub may_differ: bool,
    /// The device of the latest change.
    pub changed: Option<usize>,
    /// The step that is being played.
    pub span: Span,
    pub faults: Faults,
    /// The lines of the audit logs that no step has matched yet.
    pub logged: Arc<Mutex<VecDeque<String>>>,
    /// What the latest instant left.
    pub rest: Progress,
    /// Loop passes of functions that conditions called.
    pub own_work: u64,
}

impl Subject<'_> {
    fn cold_start(&self, test: &Test, is_rehearsal: bool) -> Result<Runner<'_>, Failure> {
        let simulation = Simulation::starting_at(0);
        let logged = Arc::<Mutex<VecDeque<_>>>::default();
        let system = System::start(&self.project, &simulation, false, |host| {
            let (logged, device) = (logged.clone(), host.device.name().to_owned());
            host.device.listen(Box::new(move |entry| {
                let mut logged = logged.lock();
                logged.extend(entry.details.iter().map(|own| format!("{device}: {own}")));
                let surplus = logged.len().saturating_sub(MAX_LOGGED);
                logged.drain(..surplus);
            }));
        })?;
        Ok(Runner {
            subject: self,
            simulation,
            devices: system.devices(),
            system,
            names: Names::default(),
            is_rehearsal,
            may_differ: false,
            changed: None,
            span: test.name.span.clone(),
            faults: Faults::default(),
            logged,
            rest: Progress::default(),
            own_work: 0,
        })
    }

    /// The test's mistakes, and the warnings of the application's start.
    pub fn rehearse(&self, script: &Script, test: &Test) -> Result<Vec<Diagnostic>, Failure> {
        let mut runner = self.cold_start(test, true)?;
        let mut found = std::mem::take(&mut runner.system.warnings);
        for step in script.setup.iter().chain(&test.steps) {
            runner.span = step.span.clone();
            let has_managers = runner.system.hosts.iter().any(|own| own.services.has_managers());
            runner.names.has_met_namesakes = false;
            match runner.play(step) {
                Ok(()) => {}
                // Which of them is meant depends on the mode that the real run is in by now.
                Err(_) if runner.names.has_met_namesakes => {}
                Err(Halt::Found(_)) => runner.may_differ = true,
                Err(Halt::Mistakes(mistakes)) => {
                    let is_sure = |own: &Diagnostic| match &*own.code {
                        codes::UNKNOWN_NAME => !runner.may_differ && !has_managers,
                        codes::BAD_CONDITION | codes::UNFIT_STEP => !runner.may_differ,
                        _ => true,
                    };
                    found.extend(mistakes.into_iter().filter(is_sure));
                    runner.may_differ |= matches!(&step.kind, StepKind::Change(own) if !matches!(own.kind, ChangeKind::Select(_)));
                }
            }
        }
        Ok(found)
    }

    pub fn run(&self, script: &Script, test: &Test) -> Result<Played, Failure> {
        let mut runner = self.cold_start(test, false)?;
        let steps: Vec<_> = script.setup.iter().chain(&test.steps).collect();
        let finding = runner.play_all(&steps).err().map(|halt| match halt {
            Halt::Found(finding) => *finding,
            Halt::Mistakes(diagnostics) => Finding {
                diagnostics,
                ..runner.finding("the step does not fit the application as it is now")
            },
        });
        Ok(Played { time: runner.simulation.elapsed(), finding })
    }
}

fn unfit(path: &Name, why: &str, help: &str) -> Halt {
    Diagnostic::error(codes::UNFIT_STEP, &path.span, format!("{path} {why}")).help(help).into()
}

fn as_unfit(errors: impl IntoIterator<Item = Diagnostic>) -> Halt {
    let recoded = |own| Diagnostic { code: codes::UNFIT_STEP.into(), ..own };
    Halt::Mistakes(errors.into_iter().filter(Diagnostic::is_error).map(recoded).collect())
}

impl Runner<'_> {
    /// A failure of the present step, at the present time.
    pub fn finding(&self, message: impl Into<String>) -> Finding {
        Finding {
            is_conclusive: true,
            span: self.span.clone(),
            time: self.simulation.elapsed(),
            message: message.into(),
            values: Vec::new(),
            diagnostics: Vec::new(),
        }
    }

    fn play_all(&mut self, steps: &[&Step]) -> Result<(), Halt> {
        self.faults.expect(steps);
        self.settle()?;
        for (index, step) in steps.iter().enumerate() {
            self.span = step.span.clone();
            if !matches!(step.kind, StepKind::ExpectFault(_)) {
                self.faults.expect(&steps[index + 1..]);
            }
            self.play(step)?;
        }
        Ok(())
    }

    fn play(&mut self, step: &Step) -> Result<(), Halt> {
        match &step.kind {
            StepKind::Set(all) => all.iter().try_for_each(|(path, value)| self.set(path, value))?,
            StepKind::Force(path, value) => {
                self.command(path, |pin| Action::Force { pin, value: value.clone() })?
            }
            StepKind::Release(path) => self.command(path, |pin| Action::ClearForce { pin })?,
            StepKind::Trigger(path) => self.command(path, |pin| Action::Trigger { pin })?,
            StepKind::Connect { driver, is_connected } => {
                let (device, driver) = names::driver(&self.system, driver)?;
                if let Some(plant) = self.system.hosts[device].device.io().simulated() {
                    plant.set_connected(driver, *is_connected);
                }
            }
            StepKind::Change(change) => self.change(change)?,
            StepKind::Wait(time) => return self.wait(*time),
            StepKind::WaitUntil(claim, limit) => return self.wait_until(claim, *limit),
            StepKind::Expect(claim, time) => return self.expect(claim, *time),
            StepKind::ExpectFault(text) => return self.expect_fault(text),
            StepKind::ExpectLogged { text, is_denied } => {
                return self.expect_logged(text, *is_denied);
            }
            StepKind::Unreadable => self.may_differ = true,
        }
        self.settle()
    }

    fn set(&mut self, path: &Name, value: &ValueText) -> Result<(), Halt> {
        match self.names.find(&self.system, path)? {
            point @ Place { kind: Kind::Point, .. } => self.set_point(path, &point, value),
            _ => self.command(path, |pin| Action::Write { pin, value: value.clone() }),
        }
    }

    fn set_point(&self, path: &Name, point: &Place, value: &ValueText) -> Result<(), Halt> {
        let data_type = point.read(&self.system).map(|own| own.data_type);
        let linker = self.devices[point.device].linker();
        let value = linker.compiler().constant(value, &Scope::default(), data_type.as_ref());
        let bits = value.map_err(|error| as_unfit([error]))?.as_ref().bits();
        let plant = self.system.hosts[point.device].device.io().simulated();
        let result = plant.map_or(Ok(()), |own| own.set_input(&point.owner, &point.inside, bits));
        result.map_err(|why| unfit(path, why, "only inputs of a connected driver can be set"))
    }

    fn command(&mut self, path: &Name, action: impl Fn(String) -> Action) -> Result<(), Halt> {
        let Place { device, owner, inside, kind } = self.names.find(&self.system, path)?;
        match kind {
            Kind::Pin => {}
            Kind::Point => return Err(unfit(path, "is a point", "set it, or name a block's pin")),
            Kind::State(_) => return Err(unfit(path, "is a state", "only conditions can name it")),
        }
        let command = Command { resource: owner, action: action(inside), span: path.span.clone() };
        self.devices[device].execute(&command).map(drop).map_err(|own| as_unfit(own.diagnostics))
    }
}
