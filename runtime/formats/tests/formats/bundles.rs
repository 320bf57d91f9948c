use std::path::PathBuf;

use bumpless_formats::{Bundle, load_bundle, record_project};
use bumpless_library::builtins;

use crate::support::{Folder, places};
use crate::systems::{LINE, workspace};

#[test]
fn a_bundle_loads_like_the_files_that_it_was_recorded_from() {
    for path in [
        Some("line/sys/Line.sys"),
        Some("line/sys"),
        Some("timed"),
        Some("timed/../timed/project.ron"),
        None,
    ] {
        let folder = workspace();
        folder.write("other/Broken.st", "?");
        let path = path.map(|path| folder.path(path));
        let (project, diagnostics, bundle) =
            record_project(path.as_deref(), &[folder.path("other")], builtins());
        drop(folder);
        assert_eq!(project.as_ref().unwrap().unreadable.len(), 1);
        // The project's folder may be spelled either way.
        let [loaded, recorded] = [load_bundle(&bundle, builtins()), (project, diagnostics)]
            .map(|own| format!("{own:?}").replace("timed/../timed\"", "timed\""));
        assert_eq!(loaded, recorded);
    }
}

#[test]
fn a_bundle_sees_nothing_of_the_disk() {
    let disk = Folder::with(&[("A.st", "ADAPTER A END_ADAPTER"), ("Line.sys", LINE)]);
    let load = |project: String| {
        let files = [(PathBuf::from("./project.ron"), project.into_bytes())].into();
        load_bundle(
            &Bundle { project: Some(".".into()), type_folders: vec![disk.path("")], files },
            builtins(),
        )
    };
    assert_eq!(load(format!("(format: 1, types: [{:?}])", disk.path(""))).0.unwrap().types, []);
    assert_eq!(
        places(&load(format!("(format: 1, system: {:?})", disk.path("Line.sys"))).1),
        ["E0101 1:21"]
    );
}
