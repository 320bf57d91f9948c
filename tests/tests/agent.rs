//! The reconfiguration agent, on a virtual clock.

use bumpless_model::command::RunState;
use bumpless_model::coordination::Coordinated;
use bumpless_model::report::Management;
use bumpless_tests::{Bench, Boot, Folder, eventually};

const MS: i64 = 1_000_000;

const TYPES: &str = "FUNCTION_BLOCK Sensors
    EVENT_INPUT REQ; END_EVENT VAR_INPUT Load, Charge : INT; Busy, Mended : BOOL; END_VAR
    ALGORITHM REQ END_ALGORITHM
END_FUNCTION_BLOCK
FUNCTION_BLOCK Drill
    EVENT_INPUT INIT; REQ; END_EVENT VAR_INPUT Step : INT := 1; Jam : BOOL; END_VAR VAR_OUTPUT Holes : INT; END_VAR
    VAR RETAIN Lifetime : INT; END_VAR
    ALGORITHM INIT Holes := 0; END_ALGORITHM
    ALGORITHM REQ Holes := Holes + Step / BOOL_TO_INT(NOT Jam); Lifetime := Lifetime + 1; END_ALGORITHM
END_FUNCTION_BLOCK
FUNCTION_BLOCK Reamer
    EVENT_INPUT REQ; END_EVENT VAR_OUTPUT Passes, Holes : DINT; END_VAR
    ALGORITHM REQ Holes := Holes + 100; END_ALGORITHM
END_FUNCTION_BLOCK";

fn project(agent: &str) -> String {
    format!(
        r#"Project(format: 1, containers: {{
        "C": (blocks: {{"Clock": ("E_CYCLE", {{"DT": "T#10ms"}}), "In": "Sensors", "One": "Drill", "Spare": "Drill", "Flag": "E_SR"}},
            connections: ["START.COLD -> Clock.START", "Clock.EO -> One.REQ"]),
        "D": (blocks: {{"In": "Sensors"}})}}, agent: ({agent}))"#
    )
}

fn bench(agent: &str) -> Bench {
    let bench = Bench::new(&[("project.ron", &project(agent)), ("types.st", TYPES)]);
    bench.settle();
    bench
}

/// Sets `Container.Block.PIN` at a time, and returns the mode that follows at that instant.
fn set(bench: &Bench, time: i64, path: &str, value: &str) -> String {
    let (container, pin) = path.split_once('.').unwrap();
    bench.run_until(time * MS).apply(&Boot::change(container).force(pin, value));
    bench.settle().mode()
}

const NESTED: &str = r#"dwell: "T#0s", architectures: {
    "Light": (),
    "Heavy": (priority: 1, when: "C.In.Load >= 10", add: {"C.Two": "Drill"}, connect: ["C.START.COLD -> C.Two.INIT"], compositions: {
        "Both": (connect: ["C.Clock.EO -> C.Two.REQ"], data: {"Fast": (when: "C.In.Load >= 20", set: {"C.Clock.DT": "T#2ms", "C.One.Step": "5"})}),
        "Ream": (priority: 1, when: "C.In.Load = 15", replace: {"C.One": "Reamer"}, trigger: ["C.Flag.S"]),
    }),
}"#;

#[test]
fn modes_on_three_levels_change_blocks_connections_and_data() {
    let bench = bench(NESTED);
    let holes =
        |time| ["C.One.Holes", "C.Two.Holes"].map(|pin| bench.run_until(time * MS).get(pin));
    assert_eq!((bench.mode().as_str(), bench.status("C").blocks), ("Light", 6));
    assert_eq!(set(&bench, 30, "C.In.Load", "10"), "Heavy.Both");
    assert_eq!(
        (holes(50), bench.get("C.Two.INIT"), bench.status("C").blocks),
        (["5", "2"].map(String::from), "1".into(), 7)
    );
    assert_eq!(set(&bench, 51, "C.In.Load", "20"), "Heavy.Both.Fast");
    assert_eq!((holes(56), bench.get("C.Two.INIT")), (["20", "5"].map(String::from), "1".into()));
    assert_eq!(set(&bench, 57, "C.In.Load", "0"), "Light");
    assert_eq!(holes(66), ["21", "5"]);
    // A block that comes back starts afresh, but for what it retains.
    assert_eq!(set(&bench, 67, "C.In.Load", "10"), "Heavy.Both");
    assert_eq!(
        [holes(76)[1].clone(), bench.get("C.Two.Lifetime"), bench.get("C.Two.INIT")],
        ["1", "6", "2"]
    );
    assert_eq!(bench.device().history(1)[0].details, ["from Light to Heavy.Both"]);
}

#[test]
fn a_block_whose_type_a_mode_replaces_keeps_its_state_by_name() {
    let bench = bench(NESTED);
    assert_eq!(set(&bench, 30, "C.In.Load", "15"), "Heavy.Ream");
    assert_eq!(
        [
            bench.run_until(50 * MS).get("C.One.Holes"),
            bench.get("C.One.Passes"),
            bench.get("C.Flag.Q")
        ],
        ["203", "0", "TRUE"]
    );
}

#[test]
fn a_flickering_condition_cannot_make_the_agent_flap() {
    let modes = |guard: &str| format!(r#"data: {{"High": (when: "C.In.Load > 5", {guard})}}"#);
    let switches = |guard: &str| {
        let bench = bench(&modes(guard));
        (1..=100).for_each(|time| {
            drop(set(&bench, time, "C.In.Load", if time % 2 == 1 { "6" } else { "4" }))
        });
        bench.device().status().agent.unwrap().switches
    };
    assert_eq!(switches(r#"dwell: "T#0s""#), 100);
    assert_eq!(switches(r#"dwell: "T#0s", delay: "T#2ms""#), 0);
    assert_eq!(switches(r#"dwell: "T#0s", until: "C.In.Load < 3""#), 1);
    assert_eq!(switches(r#"dwell: "T#49ms""#), 4);

    let bench = bench(&modes(r#"delay: "T#3ms""#));
    set(&bench, 1, "C.In.Load", "6");
    assert_eq!([4 * MS - 1, 4 * MS].map(|time| bench.run_until(time).mode()), ["Base", "High"]);
    set(&bench, 5, "C.In.Load", "0");
    assert_eq!(
        [1004 * MS - 1, 1004 * MS].map(|time| bench.run_until(time).mode()),
        ["High", "Base"]
    );
}

#[test]
fn a_switch_waits_for_its_safe_point_in_all_containers() {
    let bench = bench(
        r#"dwell: "T#0s", data: {"High": (when: "D.In.Load > 5 AND C.In.Load > 5",
        safe_point: "NOT D.In.Busy AND NOT C.Flag.Q", set: {"C.One.Step": "2", "D.In.Charge": "9"})}"#,
    );
    set(&bench, 1, "D.In.Busy", "TRUE");
    set(&bench, 2, "C.In.Load", "6");
    assert_eq!(set(&bench, 3, "D.In.Load", "6"), "Base");
    assert_eq!(
        bench.run_until(500 * MS).device().status().agent.unwrap().wanted.as_deref(),
        Some("High")
    );
    assert_eq!(set(&bench, 501, "D.In.Busy", "FALSE"), "High");
    assert_eq!([bench.get("C.One.Step"), bench.get("D.In.Charge")], ["2", "9"]);
    set(&bench, 502, "C.Flag.Q", "TRUE");
    assert_eq!(
        [set(&bench, 503, "C.In.Load", "0"), set(&bench, 504, "C.Flag.Q", "FALSE")],
        ["High", "Base"]
    );
}

const STANDBY: &str = r#"architectures: {"Standby": (on_fault: ["C.One"], until: "C.In.Mended", remove: ["C.One"],
    connect: ["C.Clock.EO -> C.Spare.REQ"])}"#;

#[test]
fn a_fault_switches_to_its_mode_with_no_cycle_lost_and_other_faults_still_stop() {
    let bench = bench(STANDBY);
    set(&bench, 25, "C.One.Jam", "TRUE");
    assert_eq!(
        (
            bench.run_until(30 * MS).mode().as_str(),
            bench.run_until(2000 * MS).get("C.Spare.Holes").as_str()
        ),
        ("Standby", "197")
    );
    set(&bench, 2001, "C.One.Jam", "FALSE");
    assert_eq!(set(&bench, 2002, "C.In.Mended", "TRUE"), "Base");
    assert_eq!(
        (bench.run_until(2020 * MS).get("C.One.Holes").as_str(), bench.status("C").state),
        ("2", RunState::Running)
    );

    bench.apply(&Boot::change("C").force("Spare.Jam", "TRUE").trigger("Spare.REQ"));
    assert_eq!(bench.settle().status("C").state, RunState::Stopped);
}

#[test]
fn the_answer_to_a_fault_overtakes_queued_events_unless_it_has_a_safe_point() {
    let agent = |guard: &str| {
        format!(
            r#"data: {{"Careful": (on_fault: ["C.One"], {guard} set: {{"C.Spare.Step": "7"}})}}"#
        )
    };
    for (guard, holes) in [("", "7"), (r#"safe_point: "NOT C.In.Busy","#, "1")] {
        let bench = bench(&agent(guard));
        bench.apply(
            &Boot::change("C").force("One.Jam", "TRUE").trigger("One.REQ").trigger("Spare.REQ"),
        );
        assert_eq!(
            (bench.settle().mode().as_str(), bench.get("C.Spare.Holes").as_str()),
            ("Careful", holes)
        );
    }
}

#[test]
fn a_fault_that_the_agent_cannot_answer_goes_to_the_containers_policy() {
    let outranked = STANDBY.replace("architectures: {", r#"architectures: {"Top": (priority: 9),"#);
    let never_safe = STANDBY.replace("remove:", r#"safe_point: "C.In.Busy", remove:"#);
    for (agent, running_at, stopped_at) in [(outranked, 30, 40), (never_safe, 2030, 2040)] {
        let bench = bench(&agent);
        set(&bench, 25, "C.One.Jam", "TRUE");
        assert_eq!(
            [running_at, stopped_at].map(|time| bench.run_until(time * MS).status("C").state),
            [RunState::Running, RunState::Stopped]
        );
    }
}

#[test]
fn a_mode_is_not_entered_without_the_reserves_that_it_needs() {
    let bench = bench(
        r#"reserves: (memory: 100, energy: "C.In.Charge"), architectures: {
        "Huge": (priority: 2, needs: (memory: 101)),
        "Strong": (priority: 1, needs: (energy: 30), data: {"Turbo": (needs: (energy: 20.5, memory: 100))})}"#,
    );
    assert_eq!(bench.device().status().agent.unwrap().short_of_reserves, ["Huge", "Strong"]);
    assert_eq!(
        [("29", 1), ("50", 2), ("51", 3)].map(|(charge, time)| set(
            &bench,
            time,
            "C.In.Charge",
            charge
        )),
        ["Base", "Strong", "Strong.Turbo"]
    );
}

#[test]
fn an_operator_can_hold_the_agent_to_a_mode() {
    let bench = bench(NESTED);
    assert!(
        !bench.device().select_mode(Some("Nope")).accepted
            && bench.device().select_mode(Some("heavy.both.fast")).accepted
    );
    assert_eq!(set(&bench, 1, "C.In.Load", "15"), "Heavy.Both.Fast");
    bench.device().select_mode(None);
    assert_eq!(bench.settle().mode(), "Heavy.Ream");
}

#[test]
fn changes_keep_the_mode_and_must_suit_every_mode() {
    let bench = bench(NESTED);
    set(&bench, 30, "C.In.Load", "10");
    bench.run_until(50 * MS).apply(&Boot::change("C").block("New", "E_SR", &[]));
    let report = bench.attempt(&Boot::change("C").block("Two", "E_SR", &[]));
    assert!(
        report.diagnostics[0]
            .message
            .starts_with("in mode Heavy: there already is a block named Two")
    );
    let project = project(
        &NESTED.replace("architectures: {", r#"architectures: {"First": (when: "FALSE"),"#),
    );
    bench.swap(&[("project.ron", &project), ("types.st", &TYPES.replace("Step /", "10 * Step /"))]);
    assert_eq!(
        (bench.run_until(60 * MS).mode().as_str(), bench.get("C.Two.Holes").as_str()),
        ("Heavy.Both", "12")
    );
    assert!(bench.device().rollback().accepted);
    assert_eq!(
        (
            bench.run_until(70 * MS).get("C.Two.Holes").as_str(),
            set(&bench, 71, "C.In.Load", "0").as_str()
        ),
        ("13", "Light")
    );
    assert_eq!(bench.device().status().agent.unwrap().switches, 2);
}

#[test]
fn mistakes_in_modes_are_found_at_load() {
    let cases = [
        (r#"data: {"M": (add: {})}"#, 2, "unknown key `add`"),
        (r#"data: {"M": (when: "C.In.Load >")}"#, 2, "no expression"),
        (r#"data: {"M": (needs: (energy: 1))}"#, 2, "no reserve of energy"),
        (r#"data: {"M": (when: "C.In.Lod > 1")}"#, 1, "C.In.Lod names no variable"),
        (r#"data: {"M": (when: "C.In.Load > D.In.Load")}"#, 1, "reads both C and D"),
        (r#"data: {"M": (when: "C.Clock.DT")}"#, 1, "TIME"),
        (r#"data: {"M": (when: "C.In.Load")}"#, 1, "a number, not a condition"),
        (r#"data: {"M": (set: {"In.Load": "1"})}"#, 1, "there is no container In"),
        (r#"data: {"M": (on_fault: ["C.Nope"])}"#, 1, "there is no block C.Nope"),
        (
            r#"compositions: {"M": (connect: ["C.Clock.EO -> D.In.Load"])}"#,
            1,
            "different containers",
        ),
        (
            r#"architectures: {"M": (add: {"C.S": "E_SPLIT"}, connect: ["C.S.EO1 -> C.S.EI"])}"#,
            1,
            "E0401",
        ),
    ];
    for (agent, code, text) in cases {
        Folder::with(&[("project.ron", &project(agent)), ("types.st", TYPES)])
            .run(&["verify", "."])
            .expect(code, &[text, "project.ron:4:"]);
    }
}

#[test]
fn on_real_threads_containers_switch_together_while_changes_come() {
    let agent = r#"dwell: "T#0s", data: {"Odd": (when: "C.One.Lifetime MOD 2 = 1", set: {"C.In.Load": "1", "D.In.Load": "1"})}"#;
    let bench = Bench::live(&[("project.ron", &project(agent)), ("types.st", TYPES)]);
    let mut round = 0;
    eventually("many switches", || {
        round += 1;
        // A new type each time, so that preparing takes longer than the agent keeps a mode.
        let name = format!("N{round}");
        bench.apply(&Boot::change("D").block(&name, &format!("ADD_{}", 2 + round % 50), &[]));
        bench.device().status().agent.unwrap().switches >= 40
    });
    bench.apply(&Boot::change("C").trigger("Clock.STOP"));
    let odd = || (bench.get("C.One.Lifetime").parse::<i32>().unwrap() % 2).to_string();
    eventually("both in the last mode", || {
        bench.get("C.Clock.Armed") == "FALSE"
            && [bench.get("C.In.Load"), bench.get("D.In.Load")] == [odd(), odd()]
    });
}

#[test]
fn the_status_can_be_read_while_decisions_arrive() {
    let agent = r#"data: {"Full": (when: "C.In.Load > 5")}"#;
    let bench = Bench::new(&[("project.ron", &project(agent)), ("types.st", TYPES)]);
    let (reading, agreeing) = (bench.device().clone(), bench.device().clone());
    let all = std::thread::spawn(move || {
        let reader =
            std::thread::spawn(move || (0..2000).all(|_| reading.status().agent.is_some()));
        while !reader.is_finished() {
            agreeing.agree("Full");
        }
        // Only now, since a device in a deadlock cannot be dropped.
        drop(bench);
        reader.join().unwrap()
    });
    eventually("both threads", || all.is_finished());
    assert!(all.join().unwrap());
}

#[test]
fn the_manuals_example_verifies_and_switches() {
    let manual = include_str!("../../docs/agent.md");
    let bench = Bench::new(&[(
        "project.ron",
        manual.split("```ron").nth(1).unwrap().split("```").next().unwrap(),
    )]);
    assert_eq!(
        [("10", 1), ("50", 2), ("7", 2000)].map(|(orders, time)| set(
            &bench,
            time,
            "Line.Orders.CV",
            orders
        )),
        ["Heavy.Both", "Heavy.Both.Rush", "Heavy.Both"]
    );
}
