//! Swaps, edits and modes.

use bumpless_tests::Folder;
use serde_json::json;

use crate::{PROJECT, TYPES, fails, passes, play, rig};

const AGENT: &str = r#"Project(
    format: 1,
    containers: {"Main": (
        blocks: {"Clock": ("E_CYCLE", {"DT": "T#100ms"}), "Count": "E_CTU", "Piece": "E_SR", "Tool": "E_CTU"},
        connections: ["START.COLD -> Clock.START", "Clock.EO -> Count.CU"],
    )},
    agent: (architectures: {
        "Heavy": (
            when: "Main.Count.CV >= 3",
            safe_point: "NOT Main.Piece.Q",
            add: {"Main.Second": "E_CTU"},
            compositions: {"Both": (connect: ["Main.Clock.EO -> Main.Second.CU"], replace: {"Main.Tool": "E_CTUD"})},
        ),
        "Heav": (when: "Main.Count.CV > 1000"),
    }),
)"#;

const SORTER: &str = "FUNCTION_BLOCK Sorter
    EVENT_INPUT Piece; END_EVENT
    VAR_OUTPUT Lane : INT; END_VAR
    MATRIX All : ON Piece THEN Left; END_MATRIX
    SCENARIO Left := 1
        EC_STATES Idle; Busy : Go; END_STATES
        EC_TRANSITIONS Idle TO Busy := Piece; Busy TO Idle := 1; END_TRANSITIONS
        ALGORITHM Go Lane := 1; END_ALGORITHM
    END_SCENARIO
END_FUNCTION_BLOCK";

const RIGHT: &str = "FORMAT 1
    ADD SCENARIO Right := 2
        EC_STATES Idle; Busy : Go; END_STATES
        EC_TRANSITIONS Idle TO Busy := Piece; Busy TO Idle := Piece; END_TRANSITIONS
        ALGORITHM Go Lane := 2; END_ALGORITHM
    END_SCENARIO
    UPDATE RULE All : ON Piece THEN Right;";

#[test]
fn a_swap_brings_its_types_and_blocks_and_may_be_rolled_back() {
    let folder = rig("");
    folder
        .write("next/project.ron", PROJECT.replace(r#""Count": "#, r#""Lamp": "E_SR", "Count": "#));
    let types = TYPES.replace("100 /", "200 /").replace("Twice", "Double");
    folder.write("next/types/rig.st", types);
    folder.write("broken/project.ron", "Project(");
    passes(
        &folder,
        &[
            "wait 1s; set Main.Rig.Divisor := 4; swap next; expect Main.Count.CV = 10 AND NOT Main.Lamp.Q; \
             set Main.Rig.Divisor := 4; trigger Main.Rig.REQ; expect Double(Main.Rig.Ratio) = 100; \
             swap broken; expect refused; rollback; rollback; expect Twice(Main.Count.CV) = 20",
            "swap next; wait 1s; trigger Main.Rig.REQ; expect fault; \
             set Main.Rig.Divisor := 4; trigger Main.Rig.REQ; expect Twice(Main.Rig.Ratio) = 50",
        ],
    );
    fails(&folder, &[("swap next; expect refused", "T#0ns", "was accepted")]);
    folder.write("tests/rig.test", "format 1\ntest it\nexpect Main.Lamp.Q\nswap gone\nswap broken");
    folder
        .run(&["test", "."])
        .expect(2, &["Main.Lamp.Q names no", "cannot read gone", "broken/project.ron"]);
}

#[test]
fn an_edit_changes_one_block_and_its_refusal_names_its_file() {
    let project =
        r#"Project(format: 1, containers: {"Main": (blocks: {"A": "Sorter", "B": "Sorter"})})"#;
    let folder = Folder::with(&[
        ("project.ron", project),
        ("types/Sorter.st", SORTER),
        ("right.edit", RIGHT),
    ]);
    passes(
        &folder,
        &["edit Main.A with right.edit; trigger Main.A.Piece; trigger Main.B.Piece; \
           expect Main.A.Lane = 2 AND Main.A.Right.Busy AND Main.B.Lane = 1; \
           edit Main.A with right.edit; expect refused 'E0161'"],
    );
    let (code, failures) =
        play(&folder, &["edit Main.B with right.edit; edit main.b with right.edit"]);
    assert_eq!((code, &failures[0]["diagnostics"][0]["path"]), (1, &json!("right.edit")));
    folder.write(
        "tests/rig.test",
        "format 1\ntest it\nexpect Main.A.Right.Busy\nedit Main.C with right.edit\nedit Main.A",
    );
    folder
        .run(&["test", "."])
        .expect(2, &["Busy names no", "Main.C names no block", "expected `with`"]);
}

#[test]
fn modes_are_awaited_selected_and_expected() {
    let folder = Folder::with(&[("project.ron", AGENT)]);
    passes(
        &folder,
        &[
            "expect mode Base for 299ms; wait until mode heavy.both within 1ms; expect mode Heavy for 1s; \
             expect Main.Second.CV = 10 AND Main.Tool.CD = 0; select mode Base; expect mode Base for 2s; \
             select auto; wait until mode Heavy within 1s",
            "wait until Main.Second.CV = 1 within 400ms",
        ],
    );
    fails(
        &folder,
        &[
            ("expect mode Base for 1s", "T#300ms", "held for only"),
            ("wait 1s; expect mode Heav", "T#1s", "does not hold"),
            ("expect Main.Tool.CD = 0", "T#0ns", "does not fit"),
        ],
    );
    let (_, failures) = play(&folder, &["trigger Main.Piece.S; wait until mode Heavy within 1s"]);
    assert_eq!(
        failures[0]["values"],
        json!({"mode": "Base", "waiting to switch to": "Heavy.Both"})
    );
    folder.write(
        "tests/rig.test",
        "format 1\ntest it\nexpect mode Light\nexpect Main.Second.VC = 0\nselect mode Dark",
    );
    folder
        .run(&["check", "."])
        .expect(1, &["Light names no mode", "Second.VC names no", "Dark names no mode"]);
}
