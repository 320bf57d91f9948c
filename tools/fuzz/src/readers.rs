//! The files that users write. What can be read is also compiled and linked.

use std::path::PathBuf;
use std::sync::{Arc, LazyLock};

use bumpless_model::st::Name;
use bumpless_model::verification::VerifySpec;
use bumpless_model::{Declaration, Scope, SourceFile};
use bumpless_proof::Case;
use bumpless_verifier::Task;

use crate::program::block_around;
use crate::rig::{self, Clerk};

static TYPES: LazyLock<Vec<(PathBuf, Vec<u8>)>> = LazyLock::new(|| {
    ["configs/tank/types", "configs/mixer/types", "configs/conveyor/types"]
        .iter()
        .flat_map(|folder| rig::files(folder, &["st"]))
        .collect()
});

static GRID: LazyLock<Case> = LazyLock::new(|| {
    let (project, types) =
        (rig::files("configs/flisr", &["ron"]), rig::files("configs/flisr", &["st"]));
    let (sources, devices) = rig::load("project.ron", &project[0].1, &types).expect("the example");
    let clerk = Arc::<Clerk>::default();
    rig::device(clerk.clone()).try_out(&sources, &devices[0]);
    clerk.0.lock().take().expect("a question")
});

fn check_types(name: &str, input: &[u8]) {
    let Ok(file) = bumpless_formats::decode(name, input) else { return };
    let (types, _) = bumpless_formats::parse_type_file(&file);
    let linker = bumpless_device::linker(bumpless_library::builtins(), types.clone(), Vec::new());
    for declaration in &types {
        linker.compiler().check(declaration);
        if let Declaration::Block(block) = declaration {
            linker.check_block(block);
        }
    }
}

fn link(name: &str, input: &[u8], types: &[(PathBuf, Vec<u8>)]) {
    if let Some((sources, devices)) = rig::load(name, input, types) {
        devices.iter().for_each(|spec| _ = bumpless_device::workload(&sources, spec));
    }
}

fn name(text: &str) -> Name {
    Name::new(text, SourceFile::new("input", text).span(0..text.len()))
}

/// As a parameter's value, and as the body of an algorithm.
pub fn structured_text(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let linker = bumpless_device::linker(bumpless_library::builtins(), Vec::new(), Vec::new());
    let value = bumpless_formats::parse_value(&text, name(&text).span);
    _ = linker.compiler().constant(&value, &Scope::default(), None).map(|own| own.to_string());
    check_types("input.st", block_around(&text).as_bytes());
}

pub fn blocks(input: &[u8]) {
    check_types("input.st", input);
}

pub fn xml(input: &[u8]) {
    check_types("input.fbt", input);
    link("input.sys", input, &[]);
}

pub fn project(input: &[u8]) {
    link("project.ron", input, &TYPES);
}

pub fn boot_file(input: &[u8]) {
    link("input.fboot", input, &[]);
}

/// In each place of a `verify` section that takes a text.
pub fn formula(input: &[u8]) {
    let (text, mut case) = (name(&String::from_utf8_lossy(input)), GRID.clone());
    let beside = |key: &str| (name(key), text.clone());
    case.new.spec = Some(VerifySpec {
        properties: vec![beside("property")],
        inputs: vec![beside("Grid.Line1.Fault"), beside("Grid.CSWI1.Load")],
        parameters: vec![beside("parameter")],
        fair: vec![text.clone()],
        ..VerifySpec::default()
    });
    Task::of(&[case], &mut Vec::new());
}
