//! `bumpless test`

#[path = "scenarios/files.rs"]
mod files;
#[path = "scenarios/reconfiguration.rs"]
mod reconfiguration;
#[path = "scenarios/steps.rs"]
mod steps;

use std::path::{Path, PathBuf};

use bumpless_tests::Folder;
use serde_json::Value;

const PROJECT: &str = r#"Project(
    format: 1,
    types: ["types"],
    containers: {"Main": (
        blocks: {
            "Clock": ("E_CYCLE", {"DT": "T#100ms"}),
            "Count": "E_CTU",
            "Rig": "Rig",
            "Switch": ("IX", {"QI": "TRUE", "PARAMS": "'Switch'"}),
            "Valve": ("QX", {"QI": "TRUE", "PARAMS": "'Valve'"}),
            "Check": "TEST_CONDITION",
        },
        connections: [
            "START.COLD -> Clock.START", "Clock.EO -> Count.CU",
            "START.COLD -> Switch.INIT", "Switch.INITO -> Valve.INIT",
            "Switch.IND -> Valve.REQ", "Switch.IN -> Valve.OUT",
        ],
    )},
    io: {"Plant": (
        driver: "modbus-tcp",
        settings: {"address": "127.0.0.1:1502"},
        inputs: {"Switch": (type: "BOOL", address: "d0")},
        outputs: {"Valve": (type: "BOOL", address: "c0")},
    )},
)"#;

const TYPES: &str = "
TYPE Colour : (Red, Green); END_TYPE
TYPE Joint : STRUCT Angle : REAL := 1.5; END_STRUCT; END_TYPE
FUNCTION Twice : DINT VAR_INPUT X : DINT; END_VAR Twice := 2 * X; END_FUNCTION
FUNCTION_BLOCK Rig
    EVENT_INPUT REQ WITH Divisor; END_EVENT
    EVENT_OUTPUT CNF WITH Ratio; END_EVENT
    VAR_INPUT Divisor : DINT; END_VAR
    VAR_OUTPUT Ratio : DINT; END_VAR
    VAR
        Level : LREAL := 0.3; Small : INT; Age : TIME; Text : STRING; Light : Colour;
        Joints : ARRAY[1..2] OF Joint;
    END_VAR
    EC_STATES Fresh; Used : Divide -> CNF; END_STATES
    EC_TRANSITIONS Fresh TO Used := REQ; Used TO Used := REQ; END_TRANSITIONS
    ALGORITHM Divide Ratio := 100 / Divisor; END_ALGORITHM
END_FUNCTION_BLOCK";

const ADD: &str =
    r#"Main;<Request ID="1" Action="CREATE"><FB Name="Latch" Type="E_SR"/></Request>"#;

/// A project with this test file.
fn rig(tests: &str) -> Folder {
    Folder::with(&[
        ("project.ron", PROJECT),
        ("types/rig.st", TYPES),
        ("add.commands", ADD),
        ("wrong.commands", &ADD.replace("E_SR", "Missing").replace("Latch", "Other")),
        ("tests/rig.test", tests),
    ])
}

/// Runs each text as a test, with `;` between its steps. Returns the exit code and the failures.
#[track_caller]
fn play(folder: &Folder, tests: &[&str]) -> (i32, Vec<Value>) {
    let test =
        |(index, steps): (usize, &&str)| format!("test {index}\n{}\n", steps.replace("; ", "\n"));
    let text: String = tests.iter().enumerate().map(test).collect();
    folder.write("tests/rig.test", format!("format 1\n{text}"));
    let finished = folder.run(&["test", ".", "--json"]);
    let results = finished.json()["tests"].as_array().unwrap().clone();
    assert_eq!(results.len(), tests.len(), "{}", finished.stderr);
    (finished.code.unwrap(), results.iter().map(|own| own["failure"].clone()).collect())
}

#[track_caller]
fn passes(folder: &Folder, tests: &[&str]) {
    assert_eq!(play(folder, tests), (0, vec![Value::Null; tests.len()]));
}

/// Each test fails at its last step, at this time and with this text in its message.
#[track_caller]
fn fails(folder: &Folder, cases: &[(&str, &str, &str)]) {
    let (code, failures) = play(folder, &cases.iter().map(|case| case.0).collect::<Vec<_>>());
    for ((steps, time, message), failure) in cases.iter().zip(failures) {
        let is_as_said = failure["step"] == steps.rsplit("; ").next().unwrap()
            && failure["time"] == *time
            && failure["message"].as_str().is_some_and(|own| own.contains(message));
        assert!(is_as_said, "{steps}: {failure:#}");
    }
    assert_eq!(code, 1);
}

fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

#[test]
fn every_example_passes_its_tests() {
    let examples = repository().join("configs").read_dir().unwrap().map(|own| own.unwrap().path());
    let examples: Vec<_> = examples.filter(|path| path.is_dir()).collect();
    assert!(examples.len() >= 2);
    for example in examples {
        let finished = Folder::with(&[]).run(&["test", example.to_str().unwrap()]);
        assert!(
            finished.code == Some(0) && finished.stderr.is_empty(),
            "{example:?}: {finished:#?}"
        );
    }
}

#[test]
fn a_new_project_has_tests_that_notice_a_broken_lamp() {
    let folder = Folder::with(&[]);
    assert!(folder.run(&["new", "lamp"]).stdout.contains("bumpless test lamp\n"));
    let lamp = std::fs::read_to_string(folder.path().join("lamp/types/Blinker.st")).unwrap();
    folder.write("lamp/types/Blinker.st", lamp.replace("Blinks + 1", "Blinks + 2"));
    let finished = folder.run(&["test", "lamp"]);
    finished.expect(1, &[]);
    let failure = "FAILED  The lamp blinks once a second
  lamp/tests/lamp.test:11: expect Main.Lamp.Blinks = 60
  at T#1m: this does not hold
    Main.Lamp.Blinks = 120
";
    assert!(finished.stdout.contains(failure), "{}", finished.stdout);
    assert!(finished.stdout.ends_with("\n3 tests: 2 passed, 1 failed\n"));
}

#[test]
fn the_manuals_example_passes() {
    let read = |path: &str| std::fs::read_to_string(repository().join(path)).unwrap();
    let manual = read("docs/testing.md");
    let example = manual.split("```text\n").nth(1).unwrap().split("```").next().unwrap();
    let folder = Folder::with(&[("tests/manual.test", example)]);
    for file in ["project.ron", "changes/mistake.commands"] {
        folder.write(file, read(&format!("configs/tank/{file}")));
    }
    let types = repository().join("configs/tank/types");
    let finished = folder.run(&["test", ".", "--types", types.to_str().unwrap(), "--json"]);
    assert_eq!(finished.expect(0, &[]).json()["passed"], 2);
}
