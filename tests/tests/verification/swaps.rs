//! A device that proves its changes, on the virtual clock.

use bumpless_model::command::RunState;
use bumpless_model::report::{Management, Report, Verdict};
use bumpless_model::verification::Origin::{Start, Swap};
use bumpless_model::verification::TraceAction;
use bumpless_tests::{Bench, Boot, Folder};

use super::support::{check, example, project, read, verify};

const MS: i64 = 1_000_000;

#[track_caller]
fn refused(report: &Report, code: &str) {
    assert!(
        !report.accepted && report.diagnostics.iter().any(|own| &*own.code == code),
        "{report:#?}"
    );
}

fn files<'a>(project: &'a str, types: &'a str) -> [(&'static str, &'a str); 2] {
    [("project.ron", project), ("types/all.st", types)]
}

#[test]
fn two_safe_recipes_are_swapped_only_at_the_proposed_safe_point() {
    let (text, lye_first) =
        (read("mixer/project.ron"), read("mixer/changes/lye-first/types/Recipe.st"));
    let bench = Bench::new(&files(&text, &read("mixer/types/Recipe.st")));
    let report = bench.run_until(100 * MS).attempt_swap(&files(&text, &lye_first));
    refused(&report, "E1211");
    let proposed = report.verification.unwrap().proposed_safe_point.unwrap();
    let guarded = text.replace("verify: (", &format!("verify: (safe_point: {proposed:?},"));
    refused(&bench.run_until(1100 * MS).attempt_swap(&files(&guarded, &lye_first)), "E1220");
    let report = bench.run_until(1600 * MS).swap(&files(&guarded, &lye_first));
    assert_eq!(report.verification.unwrap().rollback, Some(Verdict::Refuted));
    assert_eq!(bench.run_until(2600 * MS).get("Tank.Recipe.Lye"), "TRUE");

    // By hand, the way back waits for a safe point of its own.
    refused(&bench.run_until(3100 * MS).device().rollback(), "E1220");
    assert!(bench.run_until(3600 * MS).device().rollback().accepted);
}

#[test]
fn the_counterexample_of_a_swap_replays_across_it() {
    let (folder, old, new) =
        (Folder::with(&[]), example("mixer"), example("mixer/changes/lye-first"));
    assert_eq!([&old, &new].map(|own| verify(&folder, &[own]).0), [0, 0]);
    assert_eq!(verify(&folder, &[&new, "--from", &old, "--safe-point", "Tank.Recipe.Empty"]).0, 0);
    assert_eq!(verify(&folder, &[&new, "--from", &old, "--safe-point", "Tank.Recipe.Lye"]).0, 1);
    assert_eq!(verify(&folder, &[&new, "--from", &old]).0, 1);
    let played = folder
        .run(&["sim", &new, "--from", &old, "--replay", "report.json", "--json"])
        .expect(0, &[])
        .json();
    assert_eq!(
        ["Lye", "Drain"].map(|own| &played["values"][format!("Tank.Recipe.{own}")]),
        ["TRUE"; 2]
    );
}

fn stage(statement: &str) -> String {
    format!(
        "FUNCTION_BLOCK Stage EVENT_INPUT REQ; END_EVENT EVENT_OUTPUT CNF; END_EVENT
        VAR_INPUT Divisor : INT := 1; END_VAR VAR_OUTPUT Primed, Bad : BOOL; Share : INT; END_VAR
        ALGORITHM REQ {statement} END_ALGORITHM END_FUNCTION_BLOCK"
    )
}

fn line(more: &str) -> String {
    let rest = format!(
        r#"verify: ({more} time_limit: "T#1h", properties: {{"good": "never M.Stage.Bad"}})"#
    );
    let blocks = r#""Clock": ("E_CYCLE", {"DT": "T#100ms"}), "Stage": "Stage""#;
    project(blocks, "START.COLD -> Clock.START, Clock.EO -> Stage.REQ", &rest)
}

/// The second version neither sets nor reads what the first has left for the third.
#[test]
fn a_state_from_two_versions_ago_still_counts() {
    let (text, versions) =
        (line(""), ["Primed := TRUE;", "Share := 2;", "Bad := Primed;"].map(stage));
    let bench = Bench::new(&files(&text, &versions[0]));
    bench.run_until(200 * MS).swap(&files(&text, &versions[1]));
    let report = bench.run_until(4000 * MS).attempt_swap(&files(&text, &versions[2]));
    refused(&report, "E1211");
    let shown =
        check(report.verification.as_ref().unwrap(), Swap, "good").counterexample.as_ref().unwrap();
    assert!(matches!(shown.steps[0].action, TraceAction::Resume { .. }));
    Bench::new(&files(&text, &versions[1])).run_until(200 * MS).swap(&files(&text, &versions[2]));

    let folder = Folder::with(&[]);
    for (number, types) in versions.iter().enumerate() {
        files(&text, types)
            .iter()
            .for_each(|(name, own)| folder.write(&format!("{number}/{name}"), own));
    }
    assert_eq!(verify(&folder, &["2", "--from", "1"]).0, 0);
    assert_eq!(verify(&folder, &["2", "--from", "0", "--from", "1"]).0, 1);
}

#[test]
fn a_block_that_was_stopped_by_hand_counts_as_stopped() {
    let rest = r#"verify: (inputs: {"M.Split.EI": "free"}, arrivals: BetweenChains, properties: {"off": "never M.Pulse.Q"})"#;
    let blocks = r#""Split": "E_SPLIT", "Pass": "E_MERGE", "Pulse": "E_SR""#;
    let old = project(blocks, "Split.EO2 -> Pass.EI1, Pass.EO -> Pulse.R", rest);
    let change = Boot::change("M").connect("Split.EO1", "Pulse.S");
    let start = || Bench::new(&[("project.ron", &old)]);
    start().settle().apply(&change);
    let bench = start();
    bench.settle().apply(&Boot::change("M").manage("STOP", "Pass"));
    refused(&bench.attempt(&change), "E1211");
}

#[test]
fn a_failed_probation_rolls_back_only_if_that_was_proved_safe() {
    for (statement, is_safe) in
        [("Share := 9 / Divisor;", true), ("Primed := TRUE; Share := 9 / Divisor;", false)]
    {
        let (text, bench) = (line(""), Bench::new(&files(&line(""), &stage("Bad := Primed;"))));
        let report = bench.run_until(200 * MS).swap(&files(&text, &stage(statement)));
        assert_eq!(
            report.diagnostics.iter().any(|own| &*own.code == "W1211"),
            !is_safe,
            "{report:#?}"
        );
        bench.apply(&Boot::change("M").force("Stage.Divisor", "0"));
        bench.run_until(1000 * MS);
        let expected = if is_safe { (RunState::Running, 3) } else { (RunState::Stopped, 2) };
        assert_eq!((bench.status("M").state, bench.device().status().version), expected);
        assert_eq!(bench.get("M.Stage.Bad"), "FALSE");
    }
}

#[test]
fn an_inconclusive_change_passes_only_if_the_project_allows_it() {
    let bench = Bench::new(&files(&line(""), &stage("Share := 1;")));
    let large = stage("Share := Share + 1; Bad := Share < 0 AND Share > 0;");
    let report = bench.settle().attempt_swap(&files(&line("memory_limit_mib: 1,"), &large));
    refused(&report, "E1212");
    assert_eq!(report.verdict, Verdict::Inconclusive);
    let report =
        bench.swap(&files(&line("memory_limit_mib: 1, allow_inconclusive: true,"), &large));
    assert_eq!(report.verdict, Verdict::Inconclusive);
    assert!(format!("{:?}", bench.device().history(5)).contains("allow_inconclusive"));
}

#[test]
fn a_threshold_of_availability_gates_a_swap() {
    let text = |repair: &str| {
        let rest = format!(
            r#"verify: (inputs: {{"M.Down.S": "rate 1 / T#99h", "M.Down.R": "rate 1 / {repair}"}},
            properties: {{"up": "availability of NOT M.Down.Q is at least 0.985"}})"#
        );
        project(r#""Down": "E_SR""#, "", &rest)
    };
    let bench = Bench::new(&[("project.ron", &text("T#1h"))]);
    refused(&bench.settle().attempt_swap(&[("project.ron", &text("T#2h"))]), "E1210");
    bench.swap(&[("project.ron", &text("T#30m"))]);
}

#[test]
fn a_switch_of_mode_that_can_break_a_property_is_given_a_safe_point() {
    let types = read("mixer/types/Recipe.st")
        + &read("mixer/changes/lye-first/types/Recipe.st").replace("BLOCK Recipe", "BLOCK Other");
    let judge = |guard: &str| {
        let rest = format!(
            r#"agent: (compositions: {{"Turned": (when: "M.Wish.Q", {guard} replace: {{"M.Recipe": "Other"}})}}),
            verify: (inputs: {{"M.Wish.S": "free"}}, properties: {{"apart": "never both M.Recipe.Acid OR M.Recipe.Lye and M.Recipe.Drain"}})"#
        );
        let blocks =
            r#""Clock": ("E_CYCLE", {"DT": "T#500ms"}), "Recipe": "Recipe", "Wish": "E_SR""#;
        let text = project(blocks, "START.COLD -> Clock.START, Clock.EO -> Recipe.Step", &rest);
        verify(&Folder::with(&files(&text, &types)), &["."])
    };
    let (code, report) = judge("");
    let advice = &check(&report, Start, "apart").detail;
    assert!(code == 1 && advice.contains("Turned has `safe_point: "), "{report:#?}");
    assert_eq!(judge(&format!("{},", advice.split('`').nth(1).unwrap())).0, 0);
}

#[test]
fn a_state_is_known_by_its_name_in_the_type_that_a_mode_puts_in() {
    let chart = |name: &str, states: &str| {
        format!(
            "FUNCTION_BLOCK {name} EVENT_INPUT Go; END_EVENT EC_STATES Idle; {states} END_STATES
            EC_TRANSITIONS Idle TO Work := Go; END_TRANSITIONS END_FUNCTION_BLOCK\n"
        )
    };
    let types = chart("Plain", "Work; Jam;") + &chart("Spare", "Jam; Work;");
    let rest =
        r#"agent: (compositions: {"Turned": (when: "M.Wish.Q", replace: {"M.Cell": "Spare"})})"#;
    let folder =
        Folder::with(&files(&project(r#""Cell": "Plain", "Wish": "E_SR""#, "", rest), &types));
    let code = |own| {
        verify(&folder, &[".", "--free", "M.Wish.S", "--free", "M.Cell.Go", "--property", own]).0
    };
    assert_eq!(["never M.Cell.Jam", "never both Mode.Turned and M.Cell.Work"].map(code), [0, 1]);
}
