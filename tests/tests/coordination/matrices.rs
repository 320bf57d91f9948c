//! What a project may say, and how its agents behave.

use bumpless_access::Client;
use bumpless_tests::{Finished, Folder, eventually};

const PROJECT: &str = r#"Project(format: 1,
    coordination: (
        matrices: {
            "Slow": (priority: 0, asked_by: ["A"], modes: {"A": "Slow", "B": "Slow"}),
            "Fast": (priority: 1, asked_by: ["A"], modes: {"A": "Fast", "B": "Fast"}),
        },
        properties: {"Together": (whenever: "A.Fast", then: "B.Fast OR B.Safe")},
    ),
    devices: {
        "A": (opcua: "127.0.0.1:0", probation: (window: "T#0s"),
            containers: {"Main": (blocks: {"Wish": "E_SR"})},
            agent: (data: {"Slow": (), "Fast": (when: "Main.Wish.Q")})),
        "B": (opcua: "127.0.0.1:0", probation: (window: "T#0s"),
            containers: {"Main": (blocks: {"Alarm": "E_SR", "Cold": "E_SR", "Busy": "E_SR"})},
            agent: (data: {
                "Slow": (),
                "Fast": (requires: "NOT Main.Cold.Q", safe_point: "NOT Main.Busy.Q"),
                "Safe": (when: "Main.Alarm.Q", protective: true),
            })),
    })"#;

#[track_caller]
fn changed(old: &str, new: &str) -> String {
    assert!(PROJECT.contains(old), "{old}");
    PROJECT.replacen(old, new, 1)
}

fn verify(project: &str) -> Finished {
    Folder::with(&[("project.ron", project)]).run(&["verify", "."])
}

#[track_caller]
fn passes(steps: &str) {
    let test = format!("format 1\ntest It\n{}", steps.replace(" | ", "\n"));
    let next = changed(r#", "Busy": "E_SR""#, r#", "Busy": "E_SR", "More": "E_SR""#);
    let files = [("project.ron", PROJECT), ("tests/own.test", &test), (".next/project.ron", &next)];
    let run = Folder::with(&files).run(&["test", "."]);
    assert_eq!(run.code, Some(0), "{}{}", run.stdout, run.stderr);
}

#[test]
fn each_mistake_in_a_matrix_is_named() {
    let mistakes = [
        (r#""B": "Fast""#, r#""B": "Quick""#, "E0170", "B has no mode Quick"),
        (r#""B": "Fast""#, r#""C": "Fast""#, "E0170", "there is no device C"),
        ("priority: 1", "priority: 0", "E0171", "Slow and Fast give A different modes"),
        (r#"1, asked_by: ["A"]"#, "1", "E0170", "no device asks for the matrix Fast"),
        (
            r#"1, asked_by: ["A"]"#,
            r#"1, asked_by: ["B"]"#,
            "E0170",
            "the `when` of Fast has no effect",
        ),
        (r#"{"A": "Fast", "B""#, r#"{"B""#, "E0170", "A asks for Fast, but has no mode in it"),
        (r#""A": "Fast""#, r#""A": "Slow""#, "E0170", "A asks for both Slow and Fast"),
        ("protective: true", r#"requires: "TRUE""#, "E0170", "no matrix names Safe"),
        ("matrices:", r#"lease: "T#1ms", matrices:"#, "E0155", "at least T#10ms"),
    ];
    for (old, new, code, text) in mistakes {
        verify(&changed(old, new)).expect(2, &[code, text, "project.ron:"]);
    }
}

#[test]
fn a_property_is_proven_refuted_vacuous_or_undecided() {
    assert_eq!(verify(PROJECT).expect(0, &[]).stderr, "");
    verify(&changed(" OR B.Safe", "")).expect(1, &["E1402", "B.Main.Alarm.Q", "A.Fast, B.Safe"]);
    verify(&changed(r#""A.Fast""#, r#""A.Fast AND A.Slow""#)).expect(0, &["W1404"]);
    verify(&changed("B.Safe", "B.Saef")).expect(1, &["E1401", "B has no mode Saef"]);
    verify(&changed("NOT Main.Cold.Q", "FALSE")).expect(0, &["W1405", "Fast can never be applied"]);
    let opaque = changed("Main.Alarm.Q", "Main.Alarm.Q <> Main.Alarm.Q").replace(" OR B.Safe", "");
    verify(&opaque).expect(3, &["E1403"]);
}

#[test]
fn the_model_checker_takes_every_decision_as_possible() {
    let check = |property: &str| {
        let section = format!(
            r#"verify: (inputs: {{"Main.Alarm.S": "free", "Main.Busy.S": "free"}}, properties: {{"Own": "{property}"}}),
            agent: (data: {{
"#
        );
        let folder = Folder::with(&[("project.ron", &changed("agent: (data: {\n", &section))]);
        folder.write("found.json", folder.run(&["verify", ".", "--json"]).stdout);
        (folder.run(&["verify", "."]), folder)
    };
    let holds = [
        "AG (Main.Busy.Q AND Mode.Slow -> AG NOT Mode.Fast)",
        "Main.Alarm.Q leads to Mode.Safe within T#1ms",
        "Main.Alarm.Q leads to Mode.Safe",
        "EF (Mode.Fast AND EF Mode.Slow)",
    ];
    for property in holds {
        check(property).0.prints(0, "the devices may agree on any mode");
    }
    let (refuted, folder) = check("never Mode.Fast AND Main.Busy.Q");
    refuted.prints(1, "the devices agree on Fast");
    folder.run(&["sim", ".", "--replay", "found.json"]).expect(0, &[]);
}

#[test]
fn a_vote_follows_requires_and_a_switch_its_safe_point() {
    passes(
        "trigger Main.Cold.S | trigger Main.Wish.S | expect mode Slow on A for 20s | expect logged 'for good'
        trigger Main.Busy.S | trigger Main.Cold.R | expect mode Fast on A | expect mode Slow on B for 5s
        trigger Main.Busy.R | expect mode Fast on B",
    );
}

#[test]
fn a_request_lasts_for_the_dwell_time() {
    passes(
        "trigger Main.Wish.S | trigger Main.Wish.R | expect mode Fast on B for 999ms | wait 1ms | expect mode Slow on B",
    );
}

#[test]
fn a_protective_mode_waits_for_nothing_and_the_agreed_one_comes_back() {
    passes(
        "trigger Main.Wish.S | trigger Main.Busy.S | trigger Main.Alarm.S | expect mode Safe on B | expect mode Fast on A
        trigger Main.Wish.R | wait 2s | expect logged 'Slow: rejected for now at attempt 1: B cannot'
        trigger Main.Busy.R | trigger Main.Alarm.R | wait until mode Slow on B within 2s | expect mode Slow on A",
    );
}

#[test]
fn a_mode_that_is_selected_by_hand_is_asked_for() {
    passes(
        "select mode Fast on B | expect refused 'only a decision' | select mode Fast on A
        expect mode Fast on B for 5s | select auto on A | wait until mode Slow on B within 2s",
    );
}

#[test]
fn a_swap_keeps_the_agreed_mode() {
    passes(
        "trigger Main.Wish.S | swap .next on B | expect mode Fast on B for 5s | trigger Main.Wish.R | expect mode Slow on B",
    );
}

#[test]
fn the_ledger_outlasts_the_process_and_a_damaged_one_is_not_overwritten() {
    let folder = Folder::with(&[("project.ron", &PROJECT.replace(r#"opcua: "127.0.0.1:0","#, ""))]);
    let ledger = folder.path().join(".bumpless/ledger.d/coordination");
    for term in [1, 2] {
        let runtime = folder.spawn(&[], &["run", "."]).ready();
        let has = |text: &str| std::fs::read_to_string(&ledger).is_ok_and(|own| own.contains(text));
        eventually("the ledger", || has(&format!(r#""term":{term}"#)) && has(r#""decisions":1"#));
        runtime.terminate().expect(0, &[]);
    }
    std::fs::write(&ledger, "torn").unwrap();
    folder.run(&["run", ".", "--for", "0s"]).expect(2, &["coordination is damaged"]);
    assert_eq!(std::fs::read(&ledger).unwrap(), b"torn");
}

#[test]
fn a_system_is_swapped_on_all_devices_or_on_none() {
    let watched = |text: String| text.replace("T#0s", "T#2s");
    let with = |blocks: &str| {
        let text = changed(r#""Wish": "E_SR""#, r#""Wish": "E_SR", "New": "E_SR""#);
        text.replace(r#""Busy": "E_SR"})"#, &format!(r#""Busy": "E_SR", {blocks})"#))
    };
    let faulty = r#""Div": ("F_DIV", {"IN1": "INT#1", "IN2": "INT#0"})}, connections: ["START.COLD -> Div.REQ"]"#;
    let folder = Folder::with(&[
        ("old/project.ron", PROJECT),
        ("good/project.ron", &with(r#""New": "E_SR"}"#)),
        ("refused/project.ron", &with(r#""New": "E_SR"}, connections: ["New.EO -> New.Q"]"#)),
        ("faulty/project.ron", &watched(with(faulty))),
    ]);
    let runtime = folder.spawn(&[], &["run", "old", "--no-auth"]).ready();
    let log = runtime.log();
    let urls: Vec<_> = log.split_whitespace().filter(|own| own.starts_with("opc.tcp://")).collect();
    let blocks = || -> Vec<_> {
        let status = |url: &&str| folder.run(&["status", "--to", url, "--json"]).json();
        urls.iter().map(|url| status(url)["containers"][0]["blocks"].as_u64().unwrap()).collect()
    };
    let (before, all) = (blocks(), urls.join(","));

    let twice = format!("{0},{0}", urls[0]);
    folder.run(&["swap", "good", "--to", &twice]).expect(2, &["none of them is B"]);
    folder.run(&["swap", "refused", "--to", &all]).expect(1, &[]);
    assert_eq!(blocks(), before);
    let failed = folder.run(&["swap", "faulty", "--to", &all]);
    assert!(failed.expect(1, &[]).stdout.contains("A: rolled back"), "{}", failed.stdout);
    assert_eq!(blocks(), before);
    folder.run(&["swap", "good", "--to", &all]).expect(0, &[]);
    assert_eq!(blocks(), [before[0] + 1, before[1] + 1]);
}

#[test]
fn a_swap_whose_client_is_killed_is_rolled_back_on_every_device() {
    let next = PROJECT.replace("T#0s", "T#1h").replace("blocks: {", r#"blocks: {"New": "E_SR", "#);
    let folder = Folder::with(&[("old/project.ron", PROJECT), ("new/project.ron", &next)]);
    let runtime = folder.spawn(&[], &["run", "old", "--no-auth"]).ready();
    let log = runtime.log();
    let urls: Vec<_> = log.split_whitespace().filter(|own| own.starts_with("opc.tcp://")).collect();
    let clients: Vec<_> = urls.iter().map(|url| Client::connect(url).unwrap()).collect();
    let changed = || {
        let has_new = |own: &&Client| own.variables().unwrap().contains(&"Main.New.Q".into());
        clients.iter().filter(has_new).count()
    };
    let swap = folder.spawn(&[], &["swap", "new", "--to", &urls.join(",")]);
    eventually("both commits", || changed() == 2);
    drop(swap);
    eventually("both rollbacks", || changed() == 0);
    runtime.logged("has not confirmed it");
}
