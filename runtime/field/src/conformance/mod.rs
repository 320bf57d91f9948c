//! Checks a library against the contract of `bumpless_plugin.h`.
//!
//! Each thing that it offers is tried in a child process of its own, so a crash or a hang is a
//! finding like any other.

mod block;
mod lifecycle;
mod sandbox;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bumpless_compiler::Compiler;
use bumpless_compiler::signature::Specialization;
use bumpless_model::plugin::PluginStatus;
use bumpless_model::project::DriverSpec;
use bumpless_model::{Declaration, Diagnostic};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::io::driver_config;
use crate::isolation::Child;
use crate::isolation::protocol::{DriverMessage, Notice, Order};
use crate::plugins::library::Library;
use crate::plugins::manifest::Interface;
use crate::plugins::native::Native;
use crate::plugins::open_file;

/// For all checks of one thing together.
const LIMIT: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Passed,
    Failed,
    Skipped,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Finding {
    /// What should hold.
    pub check: String,
    pub outcome: Outcome,
    pub detail: String,
}

#[derive(Debug, Serialize)]
pub struct Subject {
    pub kind: &'static str,
    pub name: String,
    pub findings: Vec<Finding>,
}

#[derive(Debug, Serialize)]
pub struct Conformance {
    pub plugin: PluginStatus,
    pub subjects: Vec<Subject>,
}

/// An index into the manifest's list, and the initial variables or a configuration.
#[derive(Serialize, Deserialize)]
pub(crate) enum Trial {
    Block(usize, Vec<u8>),
    Service(usize, Vec<u8>),
    Driver(usize, Option<DriverMessage>),
    Layer(usize),
}

/// The child's way to report.
struct Record<'a>(&'a dyn Fn(Notice));

impl Record<'_> {
    /// Returns whether it passed. `Ok` has a remark, which may be empty.
    fn check(&self, check: &str, run: impl FnOnce() -> Result<String, String>) -> bool {
        self.0(Notice::Testing(check.into()));
        let result = run();
        let outcome = if result.is_ok() { Outcome::Passed } else { Outcome::Failed };
        let (Ok(detail) | Err(detail)) = result;
        self.0(Notice::Found(Finding { check: check.into(), outcome, detail }));
        outcome == Outcome::Passed
    }

    fn skip(&self, check: &str, why: &str) {
        self.0(Notice::Found(Finding {
            check: check.into(),
            outcome: Outcome::Skipped,
            detail: why.into(),
        }));
    }
}

/// A driver is started only with the configurations among `drivers` that name it. Services are opened
/// with their initial values.
pub fn test(file: &Path, drivers: &[DriverSpec]) -> Result<Conformance, Diagnostic> {
    let member = open_file(file)?;
    let (library, mut subjects) = (&member.library, Vec::new());
    let mut add = |kind, name: &str, trial| {
        subjects.push(Subject { kind, name: name.into(), findings: run(library, trial) })
    };
    for (index, (interface, declaration)) in library.interfaces().zip(&library.types).enumerate() {
        let initial = initial(interface, declaration);
        match index.checked_sub(library.manifest.blocks.len()) {
            None => add("block", &interface.name, Trial::Block(index, initial)),
            Some(index) => add("service", &interface.name, Trial::Service(index, initial)),
        }
    }
    for (index, name) in library.manifest.drivers.iter().enumerate() {
        let specs: Vec<_> = drivers.iter().filter(|spec| spec.driver.is(name)).collect();
        if specs.is_empty() {
            add("driver", name, Trial::Driver(index, None));
        }
        for spec in specs {
            add(
                "driver",
                &format!("{name}, as {}", spec.name),
                Trial::Driver(index, Some((&driver_config(spec)).into())),
            );
        }
    }
    for (index, (name, _)) in library.manifest.layers.iter().enumerate() {
        add("layer", name, Trial::Layer(index));
    }
    Ok(Conformance { plugin: member.status(), subjects })
}

fn initial(interface: &Interface, declaration: &Declaration) -> Vec<u8> {
    let mut bytes = vec![0; interface.size];
    let Declaration::Block(block) = declaration else { return bytes };
    let Ok(code) = Compiler::new(Arc::default()).compile(block, &Specialization::default()) else {
        return bytes;
    };
    for variable in &interface.variables {
        let slots = code.variable(&variable.name).map(|at| &code.variables[at]).into_iter();
        slots.for_each(|slot| bytes[variable.range()].copy_from_slice(&code.image[slot.range()]));
    }
    bytes
}

fn run(library: &Library, trial: Trial) -> Vec<Finding> {
    let progress = Arc::new(Mutex::new((String::from("loads"), Vec::new())));
    let shared = progress.clone();
    let hear = move |notice| match notice {
        Notice::Testing(check) => shared.lock().0 = check,
        Notice::Found(finding) => shared.lock().1.push(finding),
        _ => {}
    };
    let ended = Child::start(&library.source, hear)
        .and_then(|mut child| child.call(&Order::Test(trial), LIMIT));
    let (check, mut findings) = std::mem::take(&mut *progress.lock());
    findings.extend(ended.err().map(|detail| Finding { check, outcome: Outcome::Failed, detail }));
    findings
}

/// In the child.
pub(crate) fn carry_out(native: &Native, trial: Trial, tell: &dyn Fn(Notice)) {
    let (record, manifest) = (Record(tell), &native.manifest);
    match trial {
        Trial::Block(index, initial) => {
            block::test(&record, native.blocks[index], &manifest.blocks[index], &initial)
        }
        Trial::Service(index, initial) => {
            lifecycle::service(&record, native.services[index], &manifest.services[index], &initial)
        }
        Trial::Driver(index, config) => {
            lifecycle::driver(&record, native.drivers[index], config.map(Into::into))
        }
        Trial::Layer(index) => lifecycle::layer(&record, native.layers[index]),
    }
}
