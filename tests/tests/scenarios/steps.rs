//! Each step does what it says, and each expectation can fail.

use bumpless_tests::Folder;
use serde_json::json;

use crate::{fails, passes, play, rig};

#[test]
fn conditions_read_variables_counts_states_and_points() {
    passes(
        &rig(""),
        &["expect Main.Rig.Fresh AND NOT Main.Rig.Used AND Main.START.COLD = 1; \
           set Main.Rig.Divisor := 4; trigger Main.Rig.REQ; trigger main.rig.req; \
           expect Main.Rig.Used AND Main.Rig.CNF = 2 AND Twice(Main.Rig.Ratio) = 50; \
           set Main.Rig.Light := Green; expect Main.Rig.Light = Green AND Main.Rig.Light <> Colour#Red; \
           set Main.Rig.Joints[2].Angle := 2.5; \
           expect Main.Rig.Joints[1].Angle + Main.Rig.Joints[Main.Rig.CNF].Angle = 4.0; \
           set Main.Rig.Text := 'it$'s for // +/- 1s'; expect Main.Rig.Text = 'it$'s for // +/- 1s' // so; \
           expect LEN(Main.Rig.Text) = 18; \
           expect NOT Plant.Valve; set Plant.Switch := TRUE; expect Plant.Valve AND Device.Plant.Switch; \
           disconnect Plant; expect NOT Main.Switch.QO; reconnect Plant; expect Main.Switch.QO"],
    );
}

#[test]
fn each_kind_of_operand_can_fail_and_shows_its_value() {
    let all = "Main.Rig.Used OR Main.Clock.EO = 3 OR Plant.Valve OR Main.Rig.Level > 1.0";
    let (code, failures) = play(&rig(""), &[&format!("wait 250ms; expect {all}")]);
    let values = json!({
        "Main.Rig.Used": "FALSE (the state is Fresh)", "Main.Clock.EO": "2",
        "Plant.Valve": "FALSE", "Main.Rig.Level": "0.3",
    });
    assert_eq!((code, &failures[0]["values"]), (1, &values));
    assert_eq!((&failures[0]["line"], &failures[0]["time"]), (&json!(4), &json!("T#250ms")));
}

#[test]
fn a_force_holds_until_it_is_released_and_tests_start_cold() {
    passes(
        &rig(""),
        &[
            "force Main.Valve.OUT := FALSE; set Plant.Switch := TRUE; expect NOT Plant.Valve; \
             release Main.Valve.OUT; trigger Main.Valve.REQ; expect Plant.Valve; \
             force Main.Valve.OUT := TRUE; wait 1s",
            "expect Main.Count.CV = 0 AND NOT (Plant.Switch OR Plant.Valve OR Main.Valve.OUT)",
        ],
    );
}

#[test]
fn waits_end_at_the_exact_instant() {
    let folder = rig("");
    passes(
        &folder,
        &["expect Main.Count.CV = 0 for 99ms999us; wait 1 us; expect Main.Count.CV = 1; \
           wait until Main.Count.CV = 1 within 0s; wait until Main.Count.CV = 3 within T#200ms; \
           wait until Main.Count.CV = 5 within 1h; expect Main.Count.CV = 5 for 99ms"],
    );
    fails(
        &folder,
        &[
            (
                "wait until Main.Count.CV = 3 within 299ms",
                "T#299ms",
                "not come true within T#299ms",
            ),
            ("wait 50ms; expect Main.Count.CV <> 3 for 1s", "T#300ms", "held for only T#250ms"),
            ("expect Main.Count.CV < 3 for 300ms", "T#300ms", "held for only"),
            ("expect Main.Count.CV > 0 for 1s", "T#0ns", "does not hold"),
            ("expect 1 / Main.Rig.Ratio = 0", "T#0ns", "division by zero"),
        ],
    );
}

#[test]
fn a_tolerance_belongs_to_its_comparison() {
    let folder = rig("");
    passes(
        &folder,
        &["expect Main.Rig.Level = 0.1 + 0.2 +/- 1.0E-9 AND Main.Rig.Level <> 0.1 + 0.2; \
           expect Main.Rig.Level = 0.5 ± 0.25 AND Main.Rig.Level <> 0.5 +/- 0.1; \
           expect Main.Rig.Level = -1 +/- 2 AND Main.Rig.Joints[1].Angle = 1.4 +/- 0.11; \
           expect Main.Count.CV = 2 +/- 2 AND Main.Count.CV <> 2 +/- 1; \
           expect Main.Rig.Age = T#1s +/- T#1s AND Main.Rig.Age <> T#1s +/- T#999ms"],
    );
    let cases = [
        "expect Main.Rig.Level = 0.2 +/- 0.05",
        "expect Main.Rig.Level = 0.4 +/- 0.05",
        "expect Main.Rig.Level = 0.31 AND Main.Rig.Level = 0.3 +/- 1.0",
        "expect SQRT(-Main.Rig.Level) = 0.0 +/- 1.0E300",
        "set Main.Rig.Small := 32767; expect Main.Rig.Small = -32768 +/- 1",
    ];
    fails(&folder, &cases.map(|steps| (steps, "T#0ns", "")));
}

#[test]
fn only_an_expected_fault_passes() {
    let folder = rig("");
    passes(
        &folder,
        &["set Plant.Switch := TRUE; expect Plant.Valve; trigger Main.Rig.REQ; \
           expect fault 'Division by zero'; expect fault; expect NOT Plant.Valve for 1s"],
    );
    fails(
        &folder,
        &[
            ("wait 1s; trigger Main.Rig.REQ", "T#1s", "unexpected fault"),
            ("wait 1s; expect fault", "T#1s", "no such fault"),
            ("trigger Main.Rig.REQ; expect fault; expect fault 'index'", "T#0ns", "no such fault"),
            ("trigger Main.Rig.REQ; expect fault; wait 1s; expect fault", "T#1s", "no such fault"),
            ("trigger Main.Check.REQ", "T#0ns", "TEST_CONDITION"),
        ],
    );
    let (_, failures) = play(&folder, &["trigger Main.Rig.REQ; expect fault 'index'"]);
    assert!(failures[0]["message"].as_str().unwrap().contains("division by zero"), "{failures:?}");
}

#[test]
fn changes_are_accepted_or_refused_as_expected() {
    let folder = rig("");
    passes(
        &folder,
        &["wait 200ms; apply add.commands; expect accepted; trigger Main.Latch.S; \
           expect Main.Latch.Q AND Main.Count.CV = 2; apply add.commands; expect refused; \
           apply wrong.commands; expect refused 'Missing'; rollback; rollback; expect refused 'E0507'; \
           apply 'add.commands'; expect NOT Main.Latch.Q"],
    );
    fails(
        &folder,
        &[
            ("apply wrong.commands", "T#0ns", "was refused"),
            ("apply add.commands; expect refused", "T#0ns", "was accepted"),
            ("apply wrong.commands; expect refused 'loop'", "T#0ns", "another reason"),
            ("rollback", "T#0ns", "was refused"),
        ],
    );
}

#[test]
fn blocks_that_the_application_creates_are_looked_up_when_the_test_runs() {
    let project = r#"Project(format: 1, containers: {"Main": (blocks: {"Maker":
        ("ST_CREATE_FB", {"QI": "TRUE", "FB_NAME": "'Latch'", "FB_TYPE": "'E_SR'", "DST": "'Main'"})})})"#;
    let folder = Folder::with(&[("project.ron", project)]);
    passes(&folder, &["trigger Main.Maker.REQ; expect NOT Main.Latch.Q"]);
    fails(&folder, &[("expect NOT Main.Latch.Q", "T#0ns", "does not fit")]);
}

#[test]
fn devices_are_told_apart_by_name() {
    let device = r#"(containers: {"Main": (blocks: {"Count": "E_CTU"})})"#;
    let folder = rig("");
    folder.write(
        "project.ron",
        format!(r#"Project(format: 1, devices: {{"Left": {device}, "Right": {device}}})"#),
    );
    passes(
        &folder,
        &[
            "trigger Right.Main.Count.CU; expect Left.Main.Count.CV = 0 AND Right.Main.Count.CV = 1; \
           apply add.commands on Right; expect NOT Main.Latch.Q AND NOT Right.Main.Latch.Q",
        ],
    );
    folder.write(
        "tests/rig.test",
        "format 1\ntest a\ntrigger Main.Count.CU\nrollback\ntest b\nrollback on Up",
    );
    folder
        .run(&["test", "."])
        .expect(2, &["is ambiguous", "several devices", "Up names no device"]);
}

#[test]
fn a_wait_past_the_clocks_end_is_inconclusive_unless_another_test_fails() {
    let (folder, endless) = (rig(""), "trigger Main.Clock.STOP; wait 100000d; wait 100000d");
    assert_eq!(play(&folder, &[endless, "wait 1s"]).0, 3);
    assert_eq!(play(&folder, &[endless, "expect Plant.Valve"]).0, 1);
}

#[test]
fn an_instant_without_end_is_inconclusive_and_waiting_on_a_dead_device_fails() {
    let project = r#"Project(format: 1, containers: {"Main": (
        blocks: {"Gate": "E_PERMIT", "End": "STEST_END"}, connections: ["Gate.EO -> Gate.EI"])})"#;
    let folder = Folder::with(&[("project.ron", project)]);
    let (code, failures) = play(&folder, &["set Main.Gate.PERMIT := TRUE; trigger Main.Gate.EI"]);
    assert!(
        code == 3 && failures[0]["message"].to_string().contains("still queued"),
        "{failures:?}"
    );
    fails(&folder, &[("trigger Main.End.REQ; wait 1s", "T#0ns", "shut its device down")]);
}
