//! The command line, as the README walks through it.

use bumpless_tests::{Boot, Folder};

const LAMP: &str = "FUNCTION_BLOCK Lamp EVENT_INPUT REQ; END_EVENT VAR_OUTPUT Q : BOOL; END_VAR
ALGORITHM REQ Q := TRUE; END_ALGORITHM END_FUNCTION_BLOCK";
const PROJECT: &str = r#"Project(format: 1, containers: {"C": (
    blocks: {"Hall": "Lamp"},
    connections: ["START.COLD -> Hall.REQ"],
)})"#;

#[test]
fn a_new_project_checks_simulates_runs_and_can_be_watched() {
    let folder = Folder::with(&[]);
    folder.run(&["new", "lamp"]).expect(0, &[]);
    folder.run(&["new", "lamp"]).expect(2, &["not empty"]);
    assert_eq!(
        folder.run(&["check", "lamp"]).expect(0, &[]).stdout,
        "3 files checked: 3 sound, 0 with errors; 0 warnings\n"
    );
    let result = folder.run(&["sim", "lamp", "--for", "10s", "--json"]).json();
    assert_eq!(
        (&result["events"]["Main.Clock.EO"], &result["values"]["Main.Lamp.Blinks"]),
        (&20.into(), &"10".into())
    );

    let runtime = folder.start(&["lamp", "--opcua", "127.0.0.1:0", "--no-auth"]);
    let url = runtime.opcua_url();
    let status = folder.run(&["status", "--to", &url]);
    assert!(status.stdout.contains("container Main: running, 3 blocks"), "{status:?}");
    let force = |words: &[&str]| folder.run(&[&["force", "--to", &url], words].concat());
    force(&["Main.Lamp.Q", "TRUE"]).expect(0, &[]);
    force(&["Main.Lamp.Q", "--release"]).expect(0, &[]);
    force(&["Main.Lamp.Blinks", "-1"]).expect(1, &["UDINT"]);
    force(&["Main.Lamp.Blinks", "41"]).expect(0, &[]);
    assert_eq!(runtime.client().read("Main.Lamp.Blinks"), "41");
    assert_eq!(
        folder.run(&["status", "--to", &url, "--json"]).json()["containers"][0]["forced"][0],
        "Lamp.Blinks"
    );
    let watch = folder.run(&["watch", "Main.Clock", "--to", &url, "--for", "0s"]);
    assert!(watch.stdout.contains("Main.Clock.DT = T#500ms"), "{watch:?}");
    folder.run(&["watch", "Main.Nope", "--to", &url]).expect(2, &["Main.Nope names nothing"]);
    runtime.terminate().expect(0, &["stopping: SIGTERM"]);
    folder.run(&["status", "--to", &url]).expect(2, &[]);
}

#[test]
fn the_demo_swaps_its_controller_and_leaves_the_pump_safe() {
    let demo = Folder::with(&[]).run(&["demo", "--phase", "1s"]);
    let shown = &demo.expect(0, &[]).stdout;
    let texts = [
        "Verdict: refuted. Version 1",
        "Control.Pid : PID",
        "Verdict: holds. Version 2",
        "Pause:",
        "Missed cycles:",
        "pump is at 0 %",
    ];
    assert!(texts.iter().all(|text| shown.contains(text)) && !shown.contains("NaN"), "{shown}");
}

#[test]
fn the_examples_are_sound() {
    let examples = concat!(env!("CARGO_MANIFEST_DIR"), "/../configs");
    assert_eq!(Folder::with(&[]).run(&["check", examples]).expect(0, &[]).stderr, "");
}

#[test]
fn check_judges_each_file_and_only_warns_of_a_service_without_implementation() {
    let service = "FUNCTION_BLOCK Lamp EVENT_INPUT REQ; END_EVENT END_FUNCTION_BLOCK";
    let broken = LAMP.replace("Lamp", "Broken").replace("Q := TRUE", "Z := TRUE");
    let folder = Folder::with(&[("project.ron", PROJECT), ("a.st", service), ("b.st", &broken)]);
    let result = folder.run(&["check", ".", "--json"]).expect(1, &[]).json();
    let summary = |file: &serde_json::Value| {
        let first = &file["diagnostics"][0];
        format!(
            "{} {} {} {}:{}",
            file["path"], file["ok"], first["severity"], first["line"], first["column"]
        )
        .replace('"', "")
    };
    let files: Vec<_> = result["files"].as_array().unwrap().iter().map(summary).collect();
    assert_eq!(files[..2], ["a.st true warning 1:16", "b.st false error 2:15"]);
    assert!(files[2].starts_with("project.ron true warning 2:"), "{files:?}");
    folder.run(&["run", ".", "--for", "0s"]).expect(1, &["E0309", "Hall"]);
    folder.run(&["check", "missing.st"]).expect(2, &["missing.st"]);
}

#[test]
fn sim_fires_triggers_at_their_times_and_waits_for_delays() {
    let boot = Boot::new("R")
        .block("D", "E_DELAY", &[("DT", "T#2s")])
        .block("N", "E_CTU", &[])
        .connect("D.EO", "N.CU")
        .start();
    let folder = Folder::with(&[("app.fboot", &boot.text())]);
    let result = folder
        .run(&["sim", "app.fboot", "--trigger", "R.D.START@T#1m", "--trigger", "R.N.CU", "--json"])
        .json();
    assert_eq!((&result["time"], &result["values"]["R.N.CV"]), (&"T#1m2s".into(), &"2".into()));
    folder
        .run(&["sim", "app.fboot", "--trigger", "R.N.CV"])
        .expect(2, &["names no event", "R.N.CU"]);
    folder.run(&["sim", "app.fboot", "--for", "10"]).expect(2, &["with its unit"]);
}

#[test]
fn nothing_listens_without_a_login_unless_asked_and_then_only_on_loopback() {
    let folder = Folder::with(&[]);
    folder.run(&["run", "--opcua", ":0", "--for", "0s"]).expect(0, &["nobody can log in"]);
    // An address that is reserved for documentation; it is refused before anything binds.
    folder
        .run(&["run", "--opcua", "127.0.0.1:0", "--mgmt", "192.0.2.1:0", "--no-auth"])
        .expect(2, &["only on loopback"]);
    folder.run(&["run", "--http", "192.0.2.1:0", "--no-auth"]).expect(2, &["only on loopback"]);
    folder.run(&["run", "--mgmt", "192.0.2.1:0"]).expect(2, &["no login", "--mgmt-allow"]);
    folder
        .run(&["run", "--mgmt", ":0", "--for", "0s"])
        .expect(0, &["management protocol on 127.0.0.1:"]);
}

#[test]
fn a_port_that_is_taken_is_found_out_before_the_application_starts() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let folder = Folder::with(&[("project.ron", PROJECT), ("Lamp.st", LAMP)]);
    for flag in ["--mgmt", "--opcua", "--http"] {
        let run = folder.run(&["run", ".", flag, &address, "--no-auth", "--for", "0s"]);
        assert!(!run.expect(2, &[&address, "in use"]).stderr.contains("is running"));
    }
}

/// F1
#[test]
fn a_type_that_is_missing_or_declared_twice_is_named_with_its_instance_and_files() {
    let other = LAMP.replace("TRUE", "FALSE");
    let folder =
        Folder::with(&[("p/project.ron", PROJECT), ("one/Lamp.st", LAMP), ("two/Lamp.st", &other)]);
    folder.run(&["run", "p"]).expect(1, &["E0201", "block Hall", "Lamp", "project.ron:2:"]);
    folder
        .run(&["run", "p", "--types", "one", "--types", "two"])
        .expect(1, &["E0202", "block Hall", "one/Lamp.st", "two/Lamp.st"]);
    folder.run(&["run", "p", "--types", "one", "--for", "0s"]).expect(0, &["ready"]);
}

/// F2
#[test]
fn an_empty_project_or_an_unknown_setting_is_refused_with_its_place() {
    let unknown = PROJECT.replace("connections", "konnections");
    let folder = Folder::with(&[
        ("a/project.ron", ""),
        ("b/project.ron", &unknown),
        ("c.sys", ""),
        ("d.fboot", ""),
    ]);
    folder.run(&["run", "a"]).expect(2, &["a/project.ron:1:1"]);
    folder.run(&["run", "b"]).expect(2, &["b/project.ron:3:5", "konnections"]);
    folder.run(&["run", "c.sys"]).expect(2, &["c.sys:1:1"]);
    folder.run(&["run", "d.fboot"]).expect(2, &["d.fboot:1:1"]);
}

/// F3
#[test]
fn a_path_with_any_letters_and_files_with_byte_order_marks_load() {
    let folder = Folder::with(&[(
        "Füllstand 水/project.ron",
        &format!("\u{feff}{}", PROJECT.replace('\n', "\r\n")),
    )]);
    let utf16: Vec<_> =
        format!("\u{feff}{LAMP}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    folder.write("Füllstand 水/Lämpchen.ST", utf16);
    assert_eq!(folder.run(&["sim", "Füllstand 水", "--json"]).json()["values"]["C.Hall.Q"], "TRUE");
}
