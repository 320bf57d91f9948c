//! Swapping a whole project in, on a virtual clock unless a test needs the command line.

use bumpless_model::command::RunState;
use bumpless_model::report::{Intent, Management, Report, SwapRequest};
use bumpless_tests::{Bench, Boot, Folder};

const MS: i64 = 1_000_000;

const PRESS: &str = "FUNCTION_BLOCK Press
    EVENT_INPUT TICK; END_EVENT EVENT_OUTPUT CNF WITH Strokes; END_EVENT
    VAR_OUTPUT Strokes : INT; END_VAR VAR Wear : DINT; Heat : REAL; END_VAR
    EC_STATES Up; Down : Stroke -> CNF; Hold; END_STATES
    EC_TRANSITIONS Up TO Down := TICK; Down TO Hold := TICK; Hold TO Up := TICK; END_TRANSITIONS
    ALGORITHM Stroke Strokes := Strokes + 1; Wear := Wear + 20000; Heat := Heat + 1.5; END_ALGORITHM
END_FUNCTION_BLOCK";

const PROJECT: &str = r#"Project(format: 1, /* device */ containers: {/* containers */ "C": (/* settings */
    blocks: {"Clock": ("E_CYCLE", {"DT": "T#10ms"}), "Press": "Press", /* blocks */},
    connections: ["START.COLD -> Clock.START", "Clock.EO -> Press.TICK", /* connections */])})"#;

/// Each text is replaced, and must be there. A place's name stands for its comment.
#[track_caller]
fn with(text: &str, changes: &[(&str, &str)]) -> String {
    changes.iter().fold(text.to_owned(), |text, (old, new)| {
        let old = Some(format!("/* {old} */"))
            .filter(|place| text.contains(place))
            .unwrap_or(old.to_string());
        assert!(text.contains(&old), "{old}");
        text.replace(&old, new)
    })
}

fn files<'a>(project: &'a str, types: &'a str) -> [(&'a str, &'a str); 2] {
    [("project.ron", project), ("types.st", types)]
}

/// After two strokes, with the press in its state `Hold`.
fn running() -> Bench {
    let bench = Bench::new(&files(PROJECT, PRESS));
    bench.run_until(55 * MS);
    bench
}

fn errors(report: &Report) -> Vec<String> {
    report.diagnostics.iter().map(|own| format!("{} {}", own.code, own.message)).collect()
}

#[test]
fn the_same_project_in_another_place_touches_nothing() {
    let bench = running();
    let plan = bench
        .swap(&[("elsewhere/project.ron", PROJECT), ("elsewhere/p.st", &format!("\n\n{PRESS}"))])
        .plan;
    assert_eq!(plan, bumpless_model::report::Plan { untouched: 3, ..Default::default() });
}

/// C2
#[test]
fn variables_that_are_added_reordered_and_widened_keep_their_values_by_name() {
    let bench = running();
    let types = with(
        PRESS,
        &[
            ("VAR Wear : DINT; Heat : REAL;", "VAR Fresh : INT := 7; Heat : LREAL; Wear : DINT;"),
            ("Strokes + 1", "Strokes + 10"),
            ("Up; Down", "Up; Jammed; Down"),
        ],
    );
    let bundle = Bench::bundle(&files(PROJECT, &types));
    let plan = bench
        .device()
        .swap(&SwapRequest { bundle: bundle.as_bytes(), basis: None, intent: Intent::Trial })
        .plan;
    assert_eq!(
        (&plan.converted[..], &plan.reset[..]),
        (&["C.Press.Heat".to_owned()][..], &["C.Press.Fresh".to_owned()][..])
    );
    assert_eq!((bench.device().read(&["C.Press.Fresh"]), plan.changed.len()), (vec![None], 1));

    assert_eq!(bench.swap(&files(PROJECT, &types)).plan, plan);
    let values = ["Strokes", "Wear", "Heat", "Fresh", "!ECC", "TICK"]
        .map(|name| bench.get(&format!("C.Press.{name}")));
    assert_eq!(
        values.map(|own| own.rsplit('#').next().unwrap().to_owned()),
        ["2", "40000", "3.0", "7", "Hold", "5"]
    );
    assert_eq!(bench.run_until(70 * MS).get("C.Press.Strokes"), "12");
}

/// C2
#[test]
fn a_lossy_step_is_refused_until_it_is_declared() {
    let bench = running();
    let types = with(PRESS, &[("Wear : DINT", "Wear : INT"), ("Heat", "Warmth"), ("Hold", "Rest")]);
    let refused = errors(&bench.attempt_swap(&files(PROJECT, &types)));
    let expected = [
        "E0513 Press.Wear changes from DINT to INT",
        "E0513 the state Press.Hold",
        "E0513 the value of Press.Heat",
    ];
    assert!(
        refused.len() == 3
            && expected.iter().all(|own| refused.iter().any(|found| found.starts_with(own))),
        "{refused:#?}"
    );

    let migrate = r#"migrate: (convert: ["Press.Wear"], variables: {"C.Press.Heat": "Warmth"}, states: {"Press.Hold": "Rest"}),"#;
    let project = with(PROJECT, &[("device", migrate)]);
    bench.swap(&files(&project, &types));
    assert_eq!([bench.get("C.Press.Wear"), bench.get("C.Press.Warmth")], ["32767", "3.0"]);
    assert!(bench.get("C.Press.!ECC").ends_with("Rest"));
    // The declarations may stay, and the way back undoes them.
    assert_eq!(bench.swap(&files(&project, &types.replace("1.5", "2.5"))).plan.reset, [""; 0]);
    assert!(bench.device().rollback().accepted && bench.device().rollback().accepted);
    assert!(bench.get("C.Press.Heat") == "3.0" && bench.get("C.Press.!ECC").ends_with("Hold"));

    let project = with(
        PROJECT,
        &[("device", r#"migrate: (discard: ["Press.Wear", "Press.Heat", "Press.Hold"]),"#)],
    );
    assert_eq!(bench.swap(&files(&project, &types)).plan.dropped, ["C.Press.Hold", "C.Press.Heat"]);
    assert!(bench.get("C.Press.Wear") == "0" && bench.get("C.Press.!ECC").ends_with("Up"));
}

#[test]
fn a_renamed_block_keeps_its_state_its_force_and_its_queued_events() {
    let bench = running();
    bench.apply(
        &Boot::change("C").trigger("Press.TICK").trigger("Press.TICK").force("Clock.DT", "T#1s"),
    );
    let project = with(
        PROJECT,
        &[
            ("\"Press\":", "\"Stamp\":"),
            ("Press.TICK", "Stamp.TICK"),
            ("Clock", "Beat"),
            ("device", r#"migrate: (blocks: {"C.Press": "C.Stamp", "C.Clock": "C.Beat"}),"#),
        ],
    );
    let plan = bench.swap(&files(&project, PRESS)).plan;
    assert_eq!(
        (plan.added.len(), plan.removed.len(), plan.connected.len(), plan.changed.len()),
        (0, 0, 0, 2),
        "{plan:#?}"
    );
    assert_eq!(
        [bench.settle().get("C.Stamp.Strokes"), bench.run_until(60 * MS).get("C.Beat.EO")],
        ["3", "6"]
    );
    assert_eq!(bench.status("C").forced, ["Beat.DT"]);
}

/// C3
#[test]
fn a_watch_follows_a_variable_that_moves_and_lapses_with_one_that_goes() {
    let bench = running();
    let watch = |pin: &str| {
        Boot::change("C")
            .command("CREATE", &format!(r#"<Watch Source="Press.{pin}" Destination="*" />"#))
    };
    let execute = |boot: Boot| bench.device().execute(&Bench::commands(&boot)[0]).unwrap();
    ["Wear", "Heat"].into_iter().for_each(|pin| drop(execute(watch(pin))));
    let types = with(
        PRESS,
        &[
            ("VAR Wear : DINT; Heat : REAL;", "VAR Pad : STRING; Wear : DINT;"),
            ("Heat := Heat + 1.5;", ""),
        ],
    );
    bench.swap(&files(
        &with(PROJECT, &[("device", r#"migrate: (discard: ["Press.Heat"]),"#)]),
        &types,
    ));
    bench.run_until(70 * MS);
    let bumpless_model::command::Reply::Watches(seen) =
        execute(Boot::change("").command("READ", "<Watches/>"))
    else {
        panic!()
    };
    let [only] = &seen[..] else { panic!("{seen:?}") };
    assert!(
        matches!(&only.reading, bumpless_model::command::Reading::Data { value, .. } if value.to_string() == "60000")
    );
}

/// C4
#[test]
fn only_a_new_block_is_initialised_and_a_running_delay_ends_on_time() {
    let pulse = r#""Pulse": ("E_PULSE", {"PT": "T#5s"}), /* blocks */"#;
    let before = with(
        PROJECT,
        &[("blocks", pulse), ("connections", r#""START.COLD -> Pulse.REQ", /* connections */"#)],
    );
    let bench = Bench::new(&files(&before, PRESS));
    let after = with(
        &before,
        &[
            ("blocks", r#""New": "E_CTU", "Told": "E_CTU""#),
            ("connections", r#""START.COLD -> New.CU""#),
            ("device", r#"migrate: (trigger: ["C.Told.CU"]),"#),
        ],
    );
    bench.run_until(3000 * MS).swap(&files(&after, PRESS));
    bench.settle().swap(&files(&after, PRESS));
    let seen = |time| {
        ["Pulse.Q", "Pulse.CNF", "Pulse.REQ", "New.CV", "Told.CV"]
            .map(|pin| bench.run_until(time).get(&format!("C.{pin}")))
    };
    assert_eq!(
        [seen(5000 * MS - 1), seen(5000 * MS)],
        [["TRUE", "1", "1", "1", "1"], ["FALSE", "2", "1", "1", "1"]]
    );
}

/// C5
#[test]
fn deleting_a_connected_block_or_overloading_the_processors_is_refused_whole() {
    let bench = running();
    assert!(
        errors(&bench.attempt_swap(&files(&with(PROJECT, &[(r#""Press": "Press","#, "")]), PRESS)))
            [0]
        .starts_with("E0302 Press.TICK")
    );
    assert_eq!(
        (
            bench.run_until(100 * MS).get("C.Press.TICK").as_str(),
            bench.status("C").counters.missed_cycles
        ),
        ("10", 0)
    );

    let live = Bench::live(&files(PROJECT, PRESS));
    let processors = std::thread::available_parallelism().unwrap().get();
    let hog = |index| format!(r#""H{index}": (timing: (period: "T#1s", budget: "T#999ms")),"#);
    let hogs: String = (0..=processors + processors / 100).map(hog).collect();
    assert!(
        errors(&live.attempt_swap(&files(&with(PROJECT, &[("containers", &hogs)]), PRESS)))[0]
            .starts_with("E1010")
    );
    assert_eq!(
        (live.device().status().containers.len(), live.status("C").state),
        (1, RunState::Running)
    );
}

#[test]
fn periods_change_and_containers_come_and_go() {
    let bench = running();
    let other = r#""D": (blocks: {"N": "E_CTU"}, connections: ["START.COLD -> N.CU"]),"#;
    let project = with(
        PROJECT,
        &[
            ("T#10ms", "T#25ms"),
            ("containers", other),
            ("settings", r#"timing: (period: "T#25ms", budget: "T#2ms"),"#),
        ],
    );
    assert_eq!(
        bench.swap(&files(&project, PRESS)).plan.changed,
        ["C: period T#25ms, budget T#2ms, deadline T#25ms"]
    );
    assert_eq!(
        [75 * MS - 1, 75 * MS, 100 * MS].map(|time| bench.run_until(time).get("C.Clock.EO")),
        ["5", "6", "7"]
    );
    assert_eq!(bench.get("D.N.CV"), "1");
    assert_eq!(bench.swap(&files(PROJECT, PRESS)).plan.removed[0], "D");
    assert_eq!(
        (
            bench.run_until(120 * MS).get("C.Clock.EO").as_str(),
            bench.device().status().containers.len()
        ),
        ("9", 1)
    );
}

#[test]
fn a_fault_on_probation_rolls_back_with_current_state_and_one_after_it_does_not() {
    let faulty =
        with(PRESS, &[("Heat := Heat + 1.5;", "Heat := Heat + 1.5; Wear := 1 / (4 - Strokes);")]);
    let bench = running();
    assert_eq!(bench.swap(&files(PROJECT, &faulty)).probation_ns, Some(3000 * MS));
    bench.run_until(80 * MS).apply(&Boot::change("C").block("Later", "E_SR", &[]));
    let status = bench.run_until(200 * MS).device().status();
    assert_eq!(
        (status.version, status.probation_ns, status.containers[0].state),
        (5, None, RunState::Running)
    );
    assert_eq!((bench.get("C.Press.Strokes").as_str(), status.containers[0].blocks), ("8", 3));
    let actions: Vec<_> =
        bench.device().history(9).into_iter().map(|own| (own.action, own.accepted)).collect();
    assert_eq!(
        actions[3..],
        [("probation".into(), false), ("rollback".into(), true), ("rollback".into(), true)]
    );

    let bench = running();
    bench.swap(&files(&with(PROJECT, &[("device", r#"probation: (window: "T#20ms"),"#)]), &faulty));
    assert_eq!(
        (bench.run_until(200 * MS).status("C").state, bench.device().status().version),
        (RunState::Stopped, 2)
    );
    // The correction starts what the fault has stopped.
    bench.swap(&files(PROJECT, PRESS));
    assert_eq!(bench.run_until(250 * MS).get("C.Press.Strokes"), "6");
}

#[test]
fn a_late_chain_on_probation_rolls_back_unless_so_many_are_allowed() {
    for (allowed, version) in [(0, 3), (1, 2)] {
        let bench = running();
        let probation = format!("probation: (misses: {allowed}),");
        bench.swap(&files(
            &with(
                PROJECT,
                &[("settings", r#"deadlines: {"Clock.EO": "T#1ms"},"#), ("device", &probation)],
            ),
            PRESS,
        ));
        bench.stall(8 * MS);
        assert_eq!(bench.run_until(4000 * MS).device().status().version, version);
    }
}

#[test]
fn a_bundle_is_read_from_memory_alone_and_a_bad_one_is_refused() {
    let bench = running();
    let folder = Folder::with(&[("types.st", PRESS)]);
    let outside = with(PROJECT, &[("device", &format!("types: [{:?}],", folder.path()))]);
    assert!(errors(&bench.attempt_swap(&[("project.ron", &outside)]))[0].starts_with("E0201"));
    for (bundle, why) in [
        ("{", "no bundle"),
        (r#"{"format": 2}"#, "format 2"),
        (r#"{"format": 1, "files": {}}"#, "no project"),
    ] {
        let report = bench.device().swap(&SwapRequest {
            bundle: bundle.as_bytes(),
            basis: None,
            intent: Intent::Commit,
        });
        assert!(!report.accepted && errors(&report)[0].contains(why), "{report:?}");
    }
}

/// With C6.
#[test]
fn the_command_line_plans_swaps_rolls_back_and_tells_the_history() {
    let project = with(PROJECT, &[("device", r#"probation: (window: "T#300ms"),"#)]);
    let versions = [
        ("a", PRESS.to_owned()),
        ("b", PRESS.replace("1.5", "2.5")),
        ("c", PRESS.replace("Wear + 20000", "Wear / Wear")),
    ];
    let folder = Folder::with(&[]);
    for (name, types) in versions {
        folder.write(&format!("{name}/project.ron"), &project);
        folder.write(
            &format!("{name}/Press.st"),
            types.replace("Wear / Wear", "Wear / (Wear - Wear)"),
        );
    }
    let runtime = folder.start(&["a", "--opcua", "127.0.0.1:0", "--no-auth"]);
    let url = runtime.opcua_url();
    let run = |arguments: &[&str]| folder.run(&[arguments, &["--to", &url]].concat());
    folder.write("plan.json", &run(&["swap", "c", "--dry-run", "--json"]).expect(0, &[]).stdout);
    let swapped = run(&["swap", "b"]);
    let shown =
        ["change     C.Press : Press", "carry over C.Press.Wear", "Version 2 runs", "no failure"];
    assert!(shown.iter().all(|own| swapped.expect(0, &[]).stdout.contains(own)), "{swapped:?}");
    run(&["swap", "c", "--plan", "plan.json"])
        .expect(1, &["E0514", "against version 1", "types differ: Press"]);
    let failed = run(&["swap", "c"]);
    assert!(
        failed
            .expect(1, &[])
            .stdout
            .contains("Probation FAILED: C.Press (Press): division by zero"),
        "{failed:?}"
    );
    assert_eq!(run(&["rollback", "--json"]).expect(0, &[]).json()["version"], 5);
    run(&["rollback"]).expect(1, &["E0507"]);
    let history = run(&["history"]).stdout;
    assert!(
        ["swap REFUSED", "probation passed", "probation FAILED", "to version 1"]
            .iter()
            .all(|own| history.contains(own)),
        "{history}"
    );
}
