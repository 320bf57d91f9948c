//! `bumpless verify`, `export` and `sim --replay`, as users call them.

use bumpless_model::report::Verdict;
use bumpless_model::verification::Origin::Start;
use bumpless_tests::{Boot, Folder};

use super::support::{check, example, project, verify};

const BOTH: &str = "AG NOT (RES.A.Q AND RES.B.Q)";

/// Each latch is set only while the other is not. The test and the setting are two events apart.
fn interlock() -> Boot {
    let mut boot = Boot::new("RES");
    for name in ["A", "B"] {
        boot = boot.block(name, "E_SR", &[]).block(&format!("Ask{name}"), "E_SWITCH", &[]);
    }
    for (own, other) in [("A", "B"), ("B", "A")] {
        boot = boot
            .connect(&format!("Ask{own}.EO0"), &format!("{own}.S"))
            .connect(&format!("{other}.Q"), &format!("Ask{own}.G"));
    }
    boot.start()
}

#[test]
fn a_race_in_a_boot_file_is_found_and_replays() {
    let folder = Folder::with(&[("app.fboot", &interlock().text())]);
    let arguments =
        ["app.fboot", "--property", BOTH, "--free", "RES.AskA.EI", "--free", "RES.AskB.EI"];
    let (code, polite) = verify(&folder, &[&arguments[..], &["--between-chains"]].concat());
    assert!(code == 0 && !check(&polite, Start, BOTH).is_vacuous);
    let (code, report) = verify(&folder, &arguments);
    assert_eq!(code, 1);
    assert!(check(&report, Start, BOTH).counterexample.as_ref().unwrap().steps.len() <= 5);
    let values = &folder
        .run(&["sim", "app.fboot", "--replay", "report.json", "--json"])
        .expect(0, &[])
        .json()["values"];
    assert_eq!([&values["RES.A.Q"], &values["RES.B.Q"]], ["TRUE", "TRUE"]);

    let corrected = interlock().disconnect("AskB.EO0", "B.S");
    folder.write("app.fboot", corrected.text());
    folder.run(&["sim", "app.fboot", "--replay", "report.json"]).expect(1, &["E1205"]);
}

#[test]
fn a_system_file_is_verified_by_the_paths_of_its_application() {
    let system = r#"<System Name="S"><Application Name="App"><SubAppNetwork>
        <FB Name="Count" Type="E_CTU"><Parameter Name="PV" Value="3"/></FB><FB Name="Full" Type="E_PERMIT"/>
        <EventConnections><Connection Source="Count.CUO" Destination="Full.EI"/>
        <Connection Source="Full.EO" Destination="Count.R"/></EventConnections>
        <DataConnections><Connection Source="Count.Q" Destination="Full.PERMIT"/></DataConnections>
        </SubAppNetwork></Application></System>"#;
    let folder = Folder::with(&[("s.sys", system)]);
    let code =
        |property| verify(&folder, &["s.sys", "--free", "App.Count.CU", "--property", property]).0;
    assert_eq!(
        ["AG App.Count.CV < 3", "AG App.Count.CV < 2", "AG EF App.Count.CV = 0"].map(code),
        [0, 1, 0]
    );
}

#[test]
fn a_property_whose_premise_never_holds_is_warned_of() {
    let folder = Folder::with(&[("app.fboot", &interlock().text())]);
    let arguments = ["verify", "app.fboot", "--free", "RES.AskA.EI", "--property"];
    for property in [BOTH, "never both RES.A.Q and RES.B.Q", "RES.B.Q leads to RES.A.Q within T#2s"]
    {
        folder
            .run(&[&arguments[..], &[property]].concat())
            .expect(0, &["W1210", "no run has RES.B.Q"]);
    }
}

#[test]
fn mistakes_in_claims_are_bad_input() {
    let folder = Folder::with(&[("app.fboot", &interlock().text())]);
    let deep = format!("{}RES.A.Q{}", "AG (".repeat(200), ")".repeat(200));
    for (flag, text, expected) in [
        ("--property", "AG RES.C.Q", "RES.C.Q names no block"),
        ("--property", "AG RES.A.Z", "names no pin"),
        ("--property", "AG (RES.A.Q", "not closed"),
        ("--property", "AG", "a condition is missing"),
        ("--property", "", "a condition is missing"),
        ("--property", "AG RES.A.Q + 1", "E1201"),
        ("--property", "RES.A.Q leads to RES.B.Q within soon", "no duration"),
        ("--property", "P>=2 [F RES.A.Q]", "no probability"),
        ("--property", &deep, "levels"),
        ("--free", "RES.A.EO", "cannot act on this"),
        ("--free", "RES.A.S=0..3", "an event cannot be"),
        ("--free", "RES.A.S=rate -1", "above 0"),
        ("--set", "Tr=1", "no parameter Tr"),
    ] {
        folder.run(&["verify", "app.fboot", flag, text]).expect(2, &[expected]);
    }
}

const TYPES: &str = "
FUNCTION_BLOCK Ratio EVENT_INPUT REQ WITH IN; END_EVENT EVENT_OUTPUT CNF; END_EVENT
VAR_INPUT IN : INT := 1; END_VAR VAR_OUTPUT OUT : INT; END_VAR
ALGORITHM REQ OUT := 100 / IN; END_ALGORITHM END_FUNCTION_BLOCK

FUNCTION_BLOCK Once EVENT_INPUT REQ; END_EVENT
EC_STATES Ready; Spent; Unused; END_STATES
EC_TRANSITIONS Ready TO Spent := REQ; Ready TO Unused := REQ; END_TRANSITIONS END_FUNCTION_BLOCK

FUNCTION_BLOCK Sum EVENT_INPUT REQ; END_EVENT EVENT_OUTPUT CNF; END_EVENT VAR_OUTPUT Total : LINT; END_VAR
ALGORITHM REQ Total := Total + 1; END_ALGORITHM END_FUNCTION_BLOCK

FUNCTION_BLOCK Limit EVENT_INPUT REQ WITH IN; END_EVENT EVENT_OUTPUT CNF; END_EVENT
VAR_INPUT IN : REAL; END_VAR VAR_OUTPUT Low, High : BOOL; END_VAR
ALGORITHM REQ Low := IN < 17.5; High := IN >= 17.5; END_ALGORITHM END_FUNCTION_BLOCK

FUNCTION_BLOCK Cell EVENT_INPUT Choose : RECONFIGURATION WITH Wanted; Work; END_EVENT
VAR_INPUT RECONFIGURATION Wanted : UINT := 2; END_VAR
SCENARIO Stuck := 1 EC_STATES Idle; Busy; END_STATES EC_TRANSITIONS Idle TO Busy := Work; END_TRANSITIONS END_SCENARIO
SCENARIO Other := 2 EC_STATES Idle; END_STATES END_SCENARIO END_FUNCTION_BLOCK";

fn folder_of(blocks: &str, connections: &str, rest: &str) -> Folder {
    Folder::with(&[("project.ron", &project(blocks, connections, rest)), ("types.st", TYPES)])
}

#[test]
fn the_built_in_checks_find_their_faults() {
    let gate = r#""B": "E_PERMIT""#;
    for (blocks, connections, free, name, detail, code) in [
        (
            r#""B": "Ratio""#,
            "",
            &["M.B.REQ", "M.B.IN=-3..3"][..],
            "no fault",
            "division by zero",
            1,
        ),
        (gate, "B.EO -> B.EI", &["M.B.EI", "M.B.PERMIT"], "no endless chain", "", 1),
        (
            r#""B": "E_PERMIT", "S": "E_SPLIT""#,
            "B.EO -> S.EI, S.EO1 -> B.EI, S.EO2 -> B.EI",
            &["M.B.EI", "M.B.PERMIT=TRUE"],
            "no queue overflow",
            "",
            1,
        ),
        (r#""B": "Once""#, "", &["M.B.REQ"], "no deadlock", "M.B", 0),
        (r#""B": "Once""#, "", &["M.B.REQ"], "no dead state", "M.B.Unused", 0),
        (r#""B": "Cell""#, "", &["M.B.Choose", "M.B.Work"], "no waiting switch", "M.B", 0),
    ] {
        let folder = folder_of(blocks, connections, "");
        let arguments: Vec<_> =
            free.iter().flat_map(|own| ["--free", own]).chain(["--between-chains", "."]).collect();
        let (exit, report) = verify(&folder, &arguments);
        let own = check(&report, Start, name);
        assert!(
            exit == code && own.verdict == Verdict::Refuted && own.detail.contains(detail),
            "{report:#?}"
        );
        if code == 0 {
            assert_eq!(
                verify(&folder, &[&arguments[..], &["--property", name]].concat()).0,
                1,
                "{name}"
            );
        } else {
            folder.run(&["sim", ".", "--replay", "report.json", "--check", name]).expect(0, &[]);
        }
    }
    let folder = folder_of(r#""B": "Ratio""#, "", "");
    assert_eq!(verify(&folder, &[".", "--free", "M.B.REQ", "--free", "M.B.IN=1..300"]).0, 0);
}

#[test]
fn parts_share_a_queue_unless_their_only_events_come_between_chains() {
    let verdict = |count: usize, are_started: bool, arrivals: &str| {
        let each =
            |text: &str| String::from_iter((0..count).map(|at| text.replace('@', &at.to_string())));
        let (blocks, inputs) =
            (each(r#""B@": "E_SR", "R@": "E_RESTART","#), each(r#""M.B@.S": "free","#));
        let connections = each(if are_started { r#""R@.COLD -> B@.R","# } else { "" });
        let text = format!(
            r#"Project(format: 1, verify: (arrivals: {arrivals}, inputs: {{{inputs}}}, properties: {{"P": "AG EF M.B0.Q"}}),
            containers: {{"M": (queue: 2, blocks: {{{blocks}}}, connections: [{connections}])}})"#
        );
        let (_, report) = verify(&Folder::with(&[("project.ron", &text)]), &["."]);
        check(&report, Start, "no queue overflow").verdict
    };
    assert_eq!(verdict(60, false, "BetweenChains"), Verdict::Holds);
    assert_eq!(verdict(3, false, "AnyTime"), Verdict::Refuted);
    assert_eq!(verdict(3, true, "BetweenChains"), Verdict::Refuted);
}

#[test]
fn at_a_cap_the_answer_is_inconclusive_and_names_the_variable() {
    let folder = folder_of(
        r#""B": "Sum""#,
        "",
        r#"verify: (memory_limit_mib: 1, time_limit: "T#1h", inputs: {"M.B.REQ": "free"})"#,
    );
    folder
        .run(&["verify", ".", "--property", "always M.B.Total >= 0"])
        .expect(3, &["E1212", "the memory ran out", "M.B.Total"]);
    folder.run(&["verify", ".", "--property", "always M.B.Total < 100"]).expect(1, &["E1210"]);
}

#[test]
fn a_real_input_is_covered_by_its_thresholds_and_by_not_a_number() {
    let folder = folder_of(r#""B": "Limit""#, "", "");
    let code = |input, property| {
        verify(&folder, &[".", "--free", "M.B.REQ", "--free", input, "--property", property]).0
    };
    assert_eq!(code("M.B.IN", "never both M.B.Low and M.B.High"), 0);
    let judged = "always M.B.CNF -> M.B.Low OR M.B.High";
    assert_eq!([code("M.B.IN", judged), code("M.B.IN=0.0..100.0", judged)], [1, 0]);
}

#[test]
fn a_plant_model_closes_the_loop() {
    let blocks = r#""Clock": ("E_CYCLE", {"DT": "T#1s"}), "Full": "E_SWITCH", "Valve": "E_SR""#;
    let wires =
        "START.COLD -> Clock.START, Clock.EO -> Full.EI, Full.EO0 -> Valve.S, Full.EO1 -> Valve.R";
    let code = |limit: u32| {
        let rest = format!(
            r#"verify: (properties: {{"no spill": "always M.Tank.CV <= {limit}"}}, inputs: {{"M.Tank.CD": "free"}},
            plant: (add: {{"M.Tank": ("E_CTUD", {{"PV": "4"}})}},
                    connect: ["M.Full.EO0 -> M.Tank.CU", "M.Tank.QU -> M.Full.G"]))"#
        );
        verify(&folder_of(blocks, wires, &rest), &["."]).0
    };
    assert_eq!([4, 3].map(code), [0, 1]);
}

#[test]
fn an_input_block_may_deliver_any_value_at_any_time() {
    let io = r#"io: {"P": (driver: "modbus-tcp", settings: {"address": "127.0.0.1:1"}, inputs: {"Door": (type: "BOOL", address: "d0")})}"#;
    let blocks = r#""Door": ("IX", {"QI": "TRUE", "PARAMS": "'Door'"}), "Lamp": "E_D_FF""#;
    let wires = "START.COLD -> Door.INIT, Door.IND -> Lamp.CLK, Door.IN -> Lamp.D";
    let folder = folder_of(blocks, wires, io);
    let code = |property| verify(&folder, &[".", "--property", property]).0;
    assert_eq!(
        ["never M.Lamp.Q", "always M.Lamp.Q = M.Door.IN", "eventually M.Lamp.Q"].map(code),
        [1, 0, 1]
    );
}

#[test]
fn probabilities_equal_their_closed_forms_and_gate_by_thresholds() {
    let rest = r#"verify: (parameters: {"Tr": "T#1h"}, inputs: {"M.Down.S": "rate 1 / T#99h", "M.Down.R": "rate 1 / Tr"},
        properties: {"up": "availability of NOT M.Down.Q is at least 98.5%", "soon": "P=? [F<=T#99h M.Down.Q]"})"#;
    let folder = folder_of(r#""Down": "E_SR""#, "", rest);
    let (code, report) = verify(&folder, &["."]);
    let [up, soon] = ["up", "soon"].map(|name| check(&report, Start, name).value.unwrap());
    assert!(
        code == 0 && (up - 0.99).abs() < 1e-12 && (soon - 1.0 + (-1f64).exp()).abs() < 1e-12,
        "{report:#?}"
    );
    assert_eq!(verify(&folder, &[".", "--set", "Tr=T#2h"]).0, 1);
    let swept = folder
        .run(&["verify", ".", "--sweep", "Tr=T#1h..T#21h:3", "--plot", "up.svg", "--json"])
        .expect(0, &[])
        .json();
    assert!(
        (swept["sweep"]["series"][0]["probabilities"][1].as_f64().unwrap() - 0.9).abs() < 1e-12
    );
    assert!(std::fs::read_to_string(folder.path().join("up.svg")).unwrap().contains("<polyline"));
    folder.run(&["verify", ".", "--free", "M.Down.S"]).expect(3, &["M.Down.S has no rate"]);
}

#[test]
fn the_cache_serves_only_the_parts_that_are_unchanged() {
    let rest = r#"verify: (inputs: {"M.A.CU": "free", "M.B.CU": "free"}, arrivals: BetweenChains,
        properties: {"a": "always M.A.CV < 3", "b": "always M.B.CV < 3"})"#;
    let text = |limit: u32| {
        let blocks = format!(
            r#""A": ("E_CTU", {{"PV": 3}}), "B": ("E_CTU", {{"PV": {limit}}}), "GA": "E_PERMIT", "GB": "E_PERMIT""#
        );
        let wires = "A.CUO -> GA.EI, A.Q -> GA.PERMIT, GA.EO -> A.R";
        project(&blocks, &format!("{wires}, {}", wires.replace("A.", "B.")), rest)
    };
    let folder = Folder::with(&[]);
    let mut outcomes = Vec::new();
    for limit in [3, 3, 2, 4] {
        folder.write("project.ron", text(limit));
        let (code, report) = verify(&folder, &[".", "--cache", "cache"]);
        outcomes.push((code, ["a", "b"].map(|name| check(&report, Start, name).is_reused)));
    }
    assert_eq!(outcomes, [(0, [false; 2]), (0, [true; 2]), (0, [true, false]), (1, [true, false])]);
    folder.run(&["verify", ".", "--cache", "project.ron"]).expect(2, &["is no cache"]);
}

#[test]
fn the_net_of_flisr_has_all_eight_rules_and_a_drawing() {
    let (folder, flisr) = (Folder::with(&[]), example("flisr"));
    let net = folder.run(&["export", "net", &flisr]).expect(0, &[]).json();
    let rules =
        net["modules"].as_object().unwrap().values().map(|own| own["rule"].as_u64().unwrap());
    assert_eq!(rules.collect::<std::collections::BTreeSet<_>>(), (1..=8).collect());
    let rate = net["transitions"]["Grid.Line1.Fault is fired"]["rate"].as_f64().unwrap();
    assert!((rate * 30.0 * 86_400.0 - 1.0).abs() < 1e-12);
    assert!(
        folder
            .run(&["export", "drawing", &flisr])
            .expect(0, &[])
            .stdout
            .contains(">FaultOperation<")
    );
}
