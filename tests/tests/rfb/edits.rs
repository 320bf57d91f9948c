//! Online edits of a running block.

use bumpless_access::Client;
use bumpless_model::report::{Intent, Management, Report};
use bumpless_tests::{Bench, Boot, Folder, eventually};

use crate::station::{STATION, Station};

const POLISH: &str = "
ADD SCENARIO Polish := 3
    EC_STATES Idle; Busy : Begin; END_STATES
    EC_TRANSITIONS Idle TO Busy := Piece; Busy TO Idle := Done; END_TRANSITIONS
    ALGORITHM Begin Note('6'); END_ALGORITHM
END_SCENARIO
ADD RULE Fine BEFORE Small : ON Piece IF Size = 1 THEN Polish;";

const QUICK_MILL: &str = "
UPDATE SCENARIO Mill := 8
    EC_STATES Idle; Quick : Begin; END_STATES
    EC_TRANSITIONS Idle TO Quick := Piece; Quick TO Idle := 1; END_TRANSITIONS
    ALGORITHM Begin Note('7'); END_ALGORITHM
END_SCENARIO";

impl Station {
    fn attempt(&self, edits: &str) -> Report {
        self.0.device().edit("R.S", edits, Intent::Commit)
    }

    #[track_caller]
    fn edit(&self, edits: &str) -> &Self {
        let report = self.attempt(edits);
        assert!(report.accepted, "{:#?}", report.diagnostics);
        self
    }

    /// Nothing may change.
    #[track_caller]
    fn refuses(&self, change: impl FnOnce(&Self) -> Report, expected: &str) -> &Self {
        let device = self.0.device();
        let state = || {
            let variables = device.variables();
            let values =
                variables.iter().map(|own| self.0.get(&format!("R.{}.{}", own.block, own.name)));
            (device.status().version, values.collect::<Vec<_>>())
        };
        let (before, report) = (state(), change(self));
        let said: Vec<_> =
            report.diagnostics.iter().map(|own| format!("{} {}", own.code, own.message)).collect();
        assert!(!report.accepted && said.iter().any(|own| own.starts_with(expected)), "{said:?}");
        assert_eq!(state(), before);
        self
    }

    #[track_caller]
    fn refuses_edit(&self, edits: &str, expected: &str) -> &Self {
        self.refuses(|own| own.attempt(edits), expected)
    }
}

#[test]
fn a_scenario_and_its_rule_are_added_in_the_middle_of_a_run() {
    let station = Station::new();
    station.piece(25).piece(2).edit(POLISH);
    station.shows("!Active=Mill Mill.!ECC=Busy !Pending=Drill !ActiveRule=Large !Deferred=Piece");
    station.send("Done").shows("Log=341 Onward=7").send("Done");
    station.piece(1).send("Done").shows("Log=34126 !Rule=Fine Onward=3");
}

#[test]
fn other_instances_keep_their_type() {
    let boot = Boot::new("R").block("S", "Station", &[]).block("T", "Station", &[("Size", "1")]);
    let station = Station(Bench::boot(&boot.start(), STATION));
    station.edit(POLISH).0.apply(&Boot::change("R").trigger("T.Piece"));
    station.piece(1).shows("Log=6");
    assert_eq!(station.0.get("R.T.Log"), "'1'");
}

#[test]
fn rules_are_changed_moved_and_deleted_without_waiting() {
    let station = Station::new();
    station.piece(25).edit(
        "DELETE RULE Large; UPDATE RULE Medium BEFORE Small : ON Piece IF Size > 5 THEN Pass;",
    );
    station.shows("!Active=Mill Mill.!ECC=Busy !ActiveRule=NONE").send("Done").shows("Onward=2");
    station.piece(6).shows("Log=345 !Rule=Medium").piece(5).shows("!Rule=Small");
}

#[test]
fn a_scenario_is_updated_only_while_it_is_idle() {
    let station = Station::new();
    station.piece(10);
    station.refuses_edit(
        QUICK_MILL,
        "E0530 the scenario Mill of R.S cannot be changed now: it is running, in the state Busy",
    );
    station.send("Done").edit(QUICK_MILL).shows("!Active=Mill !Previous=Drill Log=34");
    station.piece(0).shows("Log=347 Onward=8");
}

#[test]
fn a_pending_scenario_is_updated_while_another_runs() {
    Station::new().piece(1).piece(10).edit(QUICK_MILL).send("Done").shows("Log=127");
}

#[test]
fn a_scenario_is_deleted_only_when_nothing_needs_it() {
    let (station, delete) = (Station::new(), "DELETE SCENARIO Mill;");
    let refusal = |cause| format!("E0530 the scenario Mill of R.S cannot be deleted now: {cause}");
    station.piece(1).piece(10).refuses_edit(delete, &refusal("it is about to start"));
    station.send("Done").refuses_edit(delete, &refusal("it is running"));
    station.send("Done").order(2).refuses_edit(delete, &refusal("an order holds"));
    station.order(0).edit(delete).shows("!Active=Drill");
    station
        .piece(10)
        .shows("Log=12341 !Outcome=NoRule")
        .send("Done")
        .order(2)
        .shows("!Outcome=Refused");
}

#[test]
fn deleting_the_previous_scenario_leaves_the_active_one_running() {
    let station = Station::new();
    station
        .piece(10)
        .edit("DELETE SCENARIO Drill;")
        .shows("!Active=Mill !Previous=NONE Mill.!ECC=Busy");
    station.send("Jam").shows("!Active=Mill Mill.!ECC=Idle Log=39");
}

#[test]
fn a_shared_algorithm_is_updated_only_while_all_scenarios_are_idle() {
    let (station, edits) = (Station::new(), "UPDATE ALGORITHM Complain Note('8'); END_ALGORITHM");
    station.piece(10).refuses_edit(edits, "E0530").send("Done").edit(edits);
    station.piece(10).send("Jam").shows("Log=3438");
}

#[test]
fn a_new_scenario_brings_its_own_pins() {
    let station = Station::new();
    station.piece(1).edit(
        "ADD EVENT_INPUT Wash WITH Litres; END_EVENT ADD VAR_INPUT Litres : INT := 4; END_VAR
        ADD VAR Used : INT := 10; END_VAR
        ADD SCENARIO Rinse := 6
            EC_STATES Idle : Pour; END_STATES EC_TRANSITIONS Idle TO Idle := Wash[Litres > 0]; END_TRANSITIONS
            ALGORITHM Pour Used := Used + Litres; END_ALGORITHM
        END_SCENARIO
        ADD RULE Dirty : ON Wash THEN Rinse;",
    );
    station.send("Wash").send("Done").shows("Used=14 Onward=6");
    station.edit(
        "DELETE SCENARIO Rinse; DELETE EVENT Wash; DELETE VARIABLE Litres; DELETE VARIABLE Used;",
    );
    assert_eq!(
        station.0.device().read(&["R.S.Wash", "R.S.Litres", "R.S.Used"]),
        [None, None, None]
    );
}

#[test]
fn a_rollback_waits_for_the_scenario_that_it_takes_away() {
    let station = Station::new();
    // A new parameter is a version too, so it comes before the edit.
    station.set("Size", "1").edit(POLISH).send("Piece");
    station.refuses(|own| own.0.device().rollback(), "E0530 the scenario Polish");
    assert!(station.send("Done").0.device().rollback().accepted);
    station.shows("!Active=Drill").send("Piece").shows("Log=61");
}

#[test]
fn a_wrong_edit_is_refused_whole() {
    let station = Station::new();
    station.piece(1);
    let endless = POLISH.replace("Busy TO Idle := Done", "Busy TO Busy := 1");
    let cases = [
        ("", "E0110 expected an edit"),
        ("FORMAT 2 DELETE RULE Small;", "E0154"),
        ("DELETE RULE Small; DELETE RULE Smal;", "E0161 the block has no rule Smal"),
        ("ADD RULE Small : ON Piece THEN Mill;", "E0161 the block already has the rule Small"),
        ("ADD RULE New BEFORE Gone : ON Piece THEN Mill;", "E0161 the block has no rule Gone"),
        ("ADD RULE New : ON Piece THEN Bore;", "E0210 the block has no scenario Bore"),
        ("ADD RULE New : ON Piece IF THEN Mill;", "E0110"),
        ("DELETE VARIABLE Log;", "E0210"),
        ("DELETE SCENARIO Drill; DELETE SCENARIO Mill; DELETE SCENARIO Pass;", "E0250"),
        (&QUICK_MILL.replace("Idle; Quick", "Wait; Idle; Quick"), "E0161 Idle is the idle state"),
        (&POLISH.replace(":= 3", ":= 2"), "E0250 Polish has the same number as Mill"),
        (&endless, "E0402"),
        (&" ".repeat(70_000), "E0103"),
    ];
    for (edits, expected) in cases {
        station.refuses_edit(edits, expected);
    }
    station.refuses(|own| own.0.device().edit("R.START", POLISH, Intent::Commit), "E0160");
}

#[test]
fn a_trial_warns_of_the_matrix_that_would_result_and_changes_nothing() {
    let station = Station::new();
    let report = station.0.device().edit("R.S", POLISH, Intent::Trial);
    let overlap = "the rules Fine and Small overlap: both match Piece with Size = 1, and Fine wins";
    assert!(
        report.accepted && report.diagnostics.iter().any(|own| own.message == overlap),
        "{report:#?}"
    );
    station.piece(1).shows("Log=1");
}

/// The scenario is busy for nine ticks in ten, and `Torn` counts the runs that began in one
/// version and ended in another.
#[test]
fn on_a_running_device_an_update_waits_for_the_idle_state() {
    let scenario = |mark: u8| {
        format!(
            "SCENARIO Work := 1
                EC_STATES Idle; Begun : Begin; Busy : Step; Over : Finish; END_STATES
                EC_TRANSITIONS
                    Idle TO Begun := Tick; Begun TO Busy := 1; Busy TO Over := Tick[Steps = 9];
                    Busy TO Busy := Tick; Over TO Idle := 1;
                END_TRANSITIONS
                ALGORITHM Begin Steps := 0; Mark := {mark}; END_ALGORITHM
                ALGORITHM Step Steps := Steps + 1; END_ALGORITHM
                ALGORITHM Finish IF Mark <> {mark} THEN Torn := Torn + 1; END_IF; END_ALGORITHM
            END_SCENARIO"
        )
    };
    let types = format!(
        "FUNCTION_BLOCK Station EVENT_INPUT Tick; END_EVENT VAR Steps, Mark, Torn : INT; END_VAR {} END_FUNCTION_BLOCK",
        scenario(0)
    );
    let boot =
        Boot::new("R").block("S", "Station", &[]).block("Clock", "E_CYCLE", &[("DT", "T#1ms")]);
    let boot = boot.connect("START.COLD", "Clock.START").connect("Clock.EO", "S.Tick").start();
    let station = Station(Bench::live(&[("app.fboot", &boot.text()), ("types.st", &types)]));
    for mark in 1..=10 {
        station.edit(&format!("UPDATE {}", scenario(mark)));
        eventually("a run of the new version", || station.0.get("R.S.Mark") == mark.to_string());
    }
    station.shows("Torn=0");
}

#[test]
fn edits_from_the_command_line_outlast_a_restart() {
    let project = r#"Project(format: 1, containers: {"R": (blocks: {"S": ("Station", {"Size": "1"})},
        connections: ["START.COLD -> S.Piece", "START.WARM -> S.Piece"])})"#;
    let folder = Folder::with(&[
        ("p/project.ron", project),
        ("p/types.st", STATION),
        ("add.edit", &format!("\u{feff}{}", POLISH.replace('\n', "\r\n"))),
        ("delete.edit", "delete scenario DRILL;"),
        ("wrong.edit", "\nDELETE RULE Gone;"),
    ]);
    let start = || folder.start(&["p", "--opcua", "127.0.0.1:0", "--no-auth"]);
    let runtime = start();
    let url = runtime.opcua_url();
    let edit = |file| folder.run(&["edit", "R.S", file, "--to", &url]);
    edit("add.edit").expect(0, &[]);
    edit("wrong.edit").expect(1, &["wrong.edit:2:13"]);
    edit("delete.edit").expect(1, &["E0530", "in the state Busy"]);
    let history = Client::connect(&url).unwrap().history(99).unwrap();
    let edits = history.iter().filter(|own| own.action == "edit").map(|own| own.accepted);
    assert_eq!(edits.collect::<Vec<_>>(), [true, false, false]);
    runtime.terminate();

    let runtime = start();
    let client = Client::connect(&runtime.opcua_url()).unwrap();
    eventually("the added scenario", || {
        client.read(&["R.S.Log"]).unwrap()[0].as_deref() == Some("'6'")
    });
    // This version comes from the store.
    let report = client.rollback().unwrap();
    assert!(!report.accepted && &*report.diagnostics[0].code == "E0530", "{report:#?}");
}
