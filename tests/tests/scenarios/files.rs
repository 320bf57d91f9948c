//! Finding, choosing and reading test files.

use bumpless_tests::Folder;
use serde_json::Value;

use crate::rig;

const SOUND: &str =
    "format 1\nsetup\n  wait 1s\ntest Zähler's count // it's ten\n  expect Main.Count.CV = 10\n";

fn places(diagnostics: &Value) -> Vec<(u64, &str)> {
    let all = diagnostics.as_array().unwrap().iter();
    all.map(|own| (own["line"].as_u64().unwrap(), own["code"].as_str().unwrap())).collect()
}

#[test]
fn all_mistakes_are_reported_in_one_run_by_test_and_by_check() {
    let lines = [
        ("wait 1s", "E0701 E0703"),
        ("test one", ""),
        ("expect Main.Rig.Levl > 0.0", "E0704"),
        ("expect Main.Latch.Q", "E0704"),
        ("expect Main.Rig.CNF", "E0705"),
        ("expect NOT Main.Rig.CNF", "E0705"),
        ("expect Main.Rig.Level = 'high'", "E0705"),
        ("expect Main.Rig.Level >", "E0705"),
        ("expect Main.Rig.Level > 1.0 +/- 0.1", "E0705"),
        ("expect Plant.Valve within 1s", "E0702"),
        ("set Plant.Valve := TRUE", "E0706"),
        ("set Main.Rig.Small := 40000", "E0706"),
        ("set Main.Rig.Small = 4", "E0702"),
        ("force Plant.Switch := TRUE", "E0706"),
        ("trigger Main.Rig.Fresh", "E0706"),
        ("trigger Main.Rig.Ratio", "E0706"),
        ("disconnect Plan", "E0704"),
        ("wait 5", "E0702"),
        ("wait 1 5s", "E0702"),
        ("wait -1s", "E0702"),
        ("wait until Plant.Valve", "E0702"),
        ("expect refused", "E0703"),
        ("expect fault zero", "E0702"),
        ("apply add.commands", ""),
        ("expect Main.Latch.Q", ""),
        ("rollback", ""),
        ("expect Main.Latch.Q", "E0704"),
        ("apply gone.commands", "E0707"),
        ("press Main.Rig.REQ", "E0702"),
        ("setup", "E0703"),
        ("test One", "E0703 E0703"),
    ];
    let folder = rig(&lines.map(|(line, _)| line).join("\n"));
    let codes = |(line, (_, codes)): (u64, (&str, &'static str))| {
        codes.split_whitespace().map(move |code| (line, code))
    };
    let expected: Vec<_> = (1..).zip(lines).flat_map(codes).collect();

    let tested = folder.run(&["test", ".", "--json"]);
    let json = tested.expect(2, &["tests/rig.test:3:8", "Main.Rig has: Age, CNF"]).json();
    assert_eq!(places(&json["diagnostics"]), expected);
    assert_eq!(json["tests"], Value::Array(Vec::new()));
    for path in [".", "tests/rig.test"] {
        let checked = folder.run(&["check", path, "--json"]).expect(1, &[]).json();
        let file = checked["files"].as_array().unwrap().last().unwrap();
        assert_eq!(places(&file["diagnostics"]), expected);
    }
}

#[test]
fn check_runs_no_test() {
    let finished = rig("format 1\ntest it\nwait 1000d\nexpect Plant.Valve").run(&["check", "."]);
    assert!(finished.expect(0, &[]).stdout.starts_with("3 files checked"));
}

#[test]
fn tests_are_chosen_by_their_name_or_their_files() {
    let folder = rig(SOUND);
    folder.write(
        "Tests/more/Valve.TEST",
        "format 1\ntest Shut\nexpect NOT Plant.Valve\ntest Open\nexpect Plant.Valve",
    );
    let names = |only: &[&str], code| {
        let json = folder
            .run(&[&["test", "project.ron", "--json"], only].concat())
            .expect(code, &[])
            .json();
        let tests = json["tests"].as_array().unwrap().iter();
        tests.map(|own| own["name"].as_str().unwrap()).collect::<Vec<_>>().join(", ")
    };
    assert_eq!(names(&["--only", "ZÄHLER", "--only", "shut"], 0), "Shut, Zähler's count");
    assert_eq!(names(&["--only", "valve"], 1), "Shut, Open");
    folder
        .run(&["test", ".", "--only", "shut", "--only", "test"])
        .expect(2, &["E0709", "\"test\""]);
}

#[test]
fn nothing_to_test_is_bad_input() {
    let folder =
        Folder::with(&[("project.ron", r#"Project(format: 1, containers: {"Main": ()})"#)]);
    folder.run(&["test", "."]).expect(2, &["E0709", "no tests"]);
    folder.run(&["test", "elsewhere"]).expect(2, &["cannot read elsewhere"]);
    folder.write("tests/empty.test", "format 1\n// later\n");
    folder.run(&["test", "."]).expect(2, &["E0709", "empty.test"]);

    let folder = rig(SOUND);
    folder.write("project.ron", crate::PROJECT.replace("Count.CU", "Count.UC"));
    folder.run(&["test", "."]).expect(2, &["Count.UC"]);
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let folder = rig(SOUND);
    let windows = format!("\u{feff}{}", SOUND.replace('\n', "\r\n"));
    let utf16: Vec<_> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin1: Vec<_> = SOUND.chars().map(|own| own as u8).collect();
    folder.write("tests/utf16.test", utf16);
    folder.write("tests/latin1.test", latin1);
    let typed = SOUND.replace("expect Main", "EXPECT\tMAIN").replace("wait 1s", "Wait\u{a0}1 S;");
    folder.write("tests/typed.test", typed);
    let finished = folder.run(&["test", "."]);
    assert!(finished.expect(0, &[]).stdout.starts_with(&"ok      Zähler's count\n".repeat(4)));
}

#[test]
fn a_file_of_commands_that_is_no_text_is_told_from_a_missing_one() {
    let folder = rig("format 1\ntest it\napply binary.commands\n");
    folder.write("binary.commands", "Main;<Request\0 />");
    let finished = folder.run(&["test", "."]);
    assert!(!finished.expect(2, &["binary.commands", "as UTF-8 text"]).stderr.contains("its path"));
}

#[test]
fn files_past_a_limit_or_of_a_newer_format_are_refused() {
    let folder = rig("format 2\nwhatever comes");
    let many: String = (0..1001).map(|index| format!("test {index}\nwait 1s\n")).collect();
    let deep = format!("{}TRUE{}", "(".repeat(2000), ")".repeat(2000));
    let nested = (0..100).fold("1".to_owned(), |inner, _| format!("SEL({inner} = 1 +/- 1, 1, 1)"));
    for (name, text) in [
        ("large", "// text\n".repeat(140_000)),
        ("long", format!("test it\nexpect {}TRUE", "NOT ".repeat(1100))),
        ("many", many),
        ("wrong", format!("test it\n{}", "what\n".repeat(200))),
        ("deep", format!("test it\nexpect {deep}\nexpect {nested} = 1")),
    ] {
        folder.write(&format!("tests/{name}.test"), format!("format 1\n{text}"));
    }
    let texts = [
        "only format 1",
        "than 1 MiB",
        "than 4096 bytes",
        "than 1000 tests",
        "after 100 errors",
        "deep.test:3",
        "deep.test:4",
    ];
    let finished = folder.run(&["test", ".", "--only", "it"]);
    assert!(!finished.expect(2, &texts).stderr.contains("whatever"));
}
