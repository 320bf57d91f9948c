//! `bumpless verify` on names, types, connections and loops.

use bumpless_tests::{Boot, Finished, Folder};

fn verify(boot: &Boot, types: &str) -> Finished {
    let folder = Folder::with(&[
        ("app.fboot", &boot.text()),
        ("types/own.st", &format!("TYPE Unused : INT; END_TYPE {types}")),
    ]);
    folder.run(&["verify", "app.fboot", "--types", "types"])
}

/// `Gate` leads from `Entry.EO` back to `Entry.EI1` through each of `outputs`.
fn ring(gate: &str, parameters: &[(&str, &str)], input: &str, outputs: &[&str]) -> Boot {
    let boot = Boot::new("R").block("Entry", "E_MERGE", &[]).block("Gate", gate, parameters).block(
        "Flag",
        "E_SR",
        &[],
    );
    let boot = boot.connect("Entry.EO", &format!("Gate.{input}"));
    outputs.iter().fold(boot, |boot, output| boot.connect(&format!("Gate.{output}"), "Entry.EI1"))
}

#[test]
fn a_loop_that_no_data_can_end_is_refuted_with_its_steps() {
    let steps = "Entry.EI1 -> Gate.EI -> Entry.EI1";
    verify(&ring("E_SPLIT", &[], "EI", &["EO2"]), "").expect(1, &["E0401", steps, "app.fboot:2:"]);
    verify(&ring("E_SWITCH", &[], "EI", &["EO0", "EO1"]).connect("Flag.Q", "Gate.G"), "")
        .expect(1, &[steps]);
    verify(&ring("F_ADD", &[("IN1", "INT#1")], "REQ", &["CNF"]), "").expect(1, &["E0401"]);
    verify(&ring("E_T_FF", &[], "CLK", &["EO"]), "").expect(1, &["E0401"]);
}

#[test]
fn a_loop_through_a_composite_is_found() {
    let types = "FUNCTION_BLOCK Wrapper EVENT_INPUT EI; END_EVENT EVENT_OUTPUT EO; END_EVENT FBS Inner : E_SPLIT; END_FBS
        EVENT_CONNECTIONS EI TO Inner.EI; Inner.EO1 TO EO; END_CONNECTIONS END_FUNCTION_BLOCK";
    verify(&ring("Wrapper", &[], "EI", &["EO"]), types).expect(1, &["E0401", "Gate.Inner.EI"]);
}

#[test]
fn a_loop_that_can_end_is_accepted() {
    let loops = [
        ring("E_SWITCH", &[], "EI", &["EO0"]).connect("Flag.Q", "Gate.G"),
        ring("E_PERMIT", &[("PERMIT", "FALSE")], "EI", &["EO"]),
        ring("E_DELAY", &[("DT", "T#1s")], "START", &["EO"]),
        ring("E_CTU", &[], "CU", &["CUO"]),
        ring("E_SR", &[], "S", &["EO"]),
    ];
    for boot in loops {
        assert_eq!(verify(&boot, "").expect(0, &[]).stderr, "");
    }
}

#[test]
fn a_loop_that_only_a_new_parameter_can_end_is_a_warning() {
    verify(&ring("E_PERMIT", &[("PERMIT", "TRUE")], "EI", &["EO"]), "").expect(0, &["W0401"]);
}

#[test]
fn a_chart_that_never_rests_is_refuted_and_one_that_may_is_not() {
    let chart = |back: &str| {
        format!(
            "FUNCTION_BLOCK Spin EVENT_INPUT GO WITH X; END_EVENT VAR_INPUT X : BOOL; END_VAR
            EC_STATES Idle; A; B; END_STATES
            EC_TRANSITIONS Idle TO A := GO; A TO B := 1; {back} END_TRANSITIONS END_FUNCTION_BLOCK"
        )
    };
    let boot = Boot::new("R").block("S", "Spin", &[]);
    verify(&boot, &chart("B TO A := 1;")).expect(1, &["E0402", "Spin", "own.st:3:"]);
    verify(&boot, &chart("B TO A := [X]; B TO B := [NOT X];")).expect(1, &["E0402"]);
    verify(&boot, &chart("B TO A := [X];")).expect(0, &[]);
    verify(&boot, &chart("B TO Idle := [X]; B TO A := 1;")).expect(0, &[]);
}

#[test]
fn mistakes_in_a_network_are_all_reported_with_their_lines() {
    let boot = Boot::new("R")
        .block("A", "E_CTU", &[("PV", "'seven'")])
        .block("A", "E_SR", &[])
        .block("T", "STRING2STRING", &[]);
    let boot = boot.connect("A.CUO", "T.NOPE").connect("T.OUT", "A.PV").connect("A.CV", "T.REQ");
    verify(&boot, "").expect(
        1,
        &[
            "app.fboot:3:",
            "E0301",
            "E0303",
            "E0305",
            "(STRING) to A.PV (UINT)",
            "E0304",
            "app.fboot:8:",
        ],
    );
}

#[test]
fn a_composite_that_contains_itself_is_refused() {
    let types = "FUNCTION_BLOCK Doll EVENT_INPUT EI; END_EVENT FBS A : Doll; B : Doll; END_FBS END_FUNCTION_BLOCK";
    verify(&Boot::new("R").block("D", "Doll", &[]), types).expect(1, &["E0307"]);
}

#[test]
fn a_running_device_refuses_the_connection_that_closes_an_endless_loop() {
    let runtime = Folder::with(&[]).start(&[]);
    let mut client = runtime.client();
    client.deploy(&ring("E_SPLIT", &[], "EI", &[]).start());
    assert_eq!(
        client.attempt(&Boot::change("R").connect("Gate.EO1", "Entry.EI1")),
        Err("INVALID_OPERATION".into())
    );
    assert!(runtime.logged("E0401").contains("never ends"));
    client.deploy(&Boot::change("R").connect("Gate.EO1", "Flag.S").trigger("Entry.EI1"));
    client.await_value("R.Flag.Q", "TRUE");
}

#[test]
fn composites_that_multiply_each_other_are_refused_where_they_are_used() {
    let level = |own: usize| {
        let inner = if own == 0 { "E_SR".into() } else { format!("Level{}", own - 1) };
        format!(
            "FUNCTION_BLOCK Level{own} FBS A : {inner}; B : {inner}; END_FBS END_FUNCTION_BLOCK\n"
        )
    };
    verify(&Boot::new("R").block("Top", "Level40", &[]), &(0..=40).map(level).collect::<String>())
        .expect(1, &["more than 500000 blocks", "app.fboot:2:"]);
}
