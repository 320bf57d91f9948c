//! What users have from earlier releases still works.

use std::process::Command;

use bumpless_access::Client;
use bumpless_tests::Folder;

fn frozen(version: u32) -> Folder {
    let folder = Folder::with(&[]);
    let source = format!("{}/compatibility/{version}/.", env!("CARGO_MANIFEST_DIR"));
    assert!(
        Command::new("cp").args(["-r", &source]).arg(folder.path()).status().unwrap().success()
    );
    folder
}

#[test]
fn a_project_of_format_1_passes_its_tests() {
    frozen(1).run(&["test", "project"]).prints(0, "2 passed");
}

#[test]
fn a_store_of_format_1_opens_whole() {
    let folder = frozen(1);
    folder.run(&["user", "list", "--state", "store"]).prints(0, "ada");
    folder.run(&["sim", "store/recording-1"]).prints(0, "are as recorded");

    let device = folder.start(&["--state", "store", "--opcua", "127.0.0.1:0", "--no-auth"]);
    let client = Client::connect(&device.opcua_url()).unwrap();
    let read = |path: &str| client.read(&[path]).unwrap().remove(0);
    let retained =
        ["Total", "Label", "Recent[2]"].map(|own| read(&format!("Meter.Sum.{own}")).unwrap());
    assert_eq!(retained, ["7", "'used'", "0.5"]);
    assert!(read("Meter.Sum.Quality").unwrap().ends_with("Good"));
    assert_eq!(client.history(100).unwrap()[7].action, "edit");

    assert!(read("Meter.Added.CV").is_some());
    assert!(client.rollback().unwrap().accepted);
    assert_eq!((read("Meter.Added.CV"), read("Meter.Sum.Total")), (None, Some("7".into())));
}

#[test]
fn a_plugin_of_abi_1_keeps_the_contract() {
    let folder = frozen(1);
    let arguments = ["-O2", "-shared", "-fPIC", "plugin/biquad.c", "-lm", "-o", "biquad.so"];
    assert!(
        Command::new("cc").args(arguments).current_dir(folder.path()).status().unwrap().success()
    );
    let report = folder.run(&["plugin", "test", "./biquad.so", "--json"]).json();
    let findings = report["subjects"][0]["findings"].as_array().unwrap();
    // That one depends on the machine.
    let others = findings.iter().filter(|own| own["check"] != "keeps to its execution time");
    assert_eq!(others.map(|own| &own["outcome"]).collect::<Vec<_>>(), ["passed"; 6], "{report:#}");
}
