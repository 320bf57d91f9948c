//! Projects and devices that exist only in memory.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bumpless_device::{Clock, Device, Findings, Setup, Sources, Verifier};
use bumpless_field::Plugins;
use bumpless_formats::Bundle;
use bumpless_linker::Blueprint;
use bumpless_model::project::DeviceSpec;
use bumpless_model::report::Verdict;
use bumpless_proof::{Case, Oversight, Proof};
use bumpless_services::{Mode, Services};
use parking_lot::Mutex;
use walkdir::WalkDir;

/// The files below a folder of the checkout that have one of these extensions.
pub fn files(folder: &str, extensions: &[&str]) -> Vec<(PathBuf, Vec<u8>)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(folder);
    let paths = WalkDir::new(root).sort_by_file_name().into_iter().flatten();
    let is_wanted = |path: &PathBuf| {
        path.extension().is_some_and(|own| extensions.iter().any(|wanted| own == *wanted))
    };
    let paths = paths.map(walkdir::DirEntry::into_path).filter(is_wanted);
    paths.filter_map(|path| Some((path.file_name()?.into(), std::fs::read(&path).ok()?))).collect()
}

/// `name` is the project's file, and `types` lie beside it.
pub fn load(
    name: &str,
    input: &[u8],
    types: &[(PathBuf, Vec<u8>)],
) -> Option<(Arc<Sources>, Vec<DeviceSpec>)> {
    let files = types.iter().cloned().chain([(name.into(), input.to_vec())]).collect();
    let bundle = Bundle { project: Some(name.into()), type_folders: Vec::new(), files };
    let (project, diagnostics) =
        bumpless_formats::load_bundle(&bundle, bumpless_library::builtins());
    assert!(project.is_some() || !diagnostics.is_empty(), "refused without a word");
    let project = project?;
    let plugins = Arc::new(Plugins::new());
    Some((Sources::new(&project, bundle, bumpless_library::builtins(), plugins), project.devices))
}

/// Lets every change pass, and keeps the latest question.
#[derive(Default)]
pub struct Clerk(pub Mutex<Option<Case>>);

impl Verifier for Clerk {
    fn verify(&self, _: &[Arc<Blueprint>]) -> Findings {
        Findings { verdict: Verdict::Holds, diagnostics: Vec::new() }
    }

    fn prove(&self, case: &Case, _: &Oversight) -> Proof {
        *self.0.lock() = Some(case.clone());
        Proof::without_search(Verdict::Holds, Vec::new())
    }

    fn is_offline(&self) -> bool {
        true
    }
}

pub fn device(clerk: Arc<Clerk>) -> Arc<Device> {
    let setup = Setup {
        name: "Device".into(),
        builtins: bumpless_library::builtins(),
        plugins: Arc::new(Plugins::new()),
        admit_plugin: Box::new(|_| Ok(())),
        verifier: clerk,
        judge_system: |_| Vec::new(),
        services: Arc::new(Services::new(Mode::Simulated)),
        on_kill: Box::new(|| ()),
        clock: Clock::Virtual(Arc::default()),
    };
    Device::new(setup).expect("an empty device")
}
