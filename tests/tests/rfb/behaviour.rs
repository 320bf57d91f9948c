//! Deciding, switching and rolling back.

use bumpless_tests::{Bench, Boot};

use crate::station::{STATION, Station};

#[test]
fn the_matrix_chooses_the_scenario_that_gets_the_event() {
    let station = Station::new();
    station.shows("!Active=Drill !Pending=NONE !Previous=NONE !Rule=NONE !Outcome=NONE");
    station.piece(9).shows("Log=1 !Rule=Small !Outcome=Kept Drill.!ECC=Busy Passed=0");
    station.send("Done").shows("Log=12 Passed=1 Onward=21");
    station.piece(10).shows("Log=123 !Active=Mill !Previous=Drill !Rule=Medium !Outcome=Switched");
    station.send("Done").shows("Passed=2 Onward=2");
    station.piece(20).send("Done").shows("!Rule=Large Passed=3 Onward=7");
}

#[test]
fn without_a_choice_the_active_scenario_gets_the_event() {
    let station = Station::new();
    station.piece(10).send("Done").piece(0).shows("Log=343 !Rule=Unsure !Outcome=Kept");
    station.send("Done").piece(100).shows("Log=34343 !Rule=NONE !Outcome=NoRule");
}

#[test]
fn the_first_matching_rule_wins() {
    let station = Station::of(&STATION.replace("Size IN 1..9", "Size IN 1..9, 15"));
    station.piece(15).shows("Log=1 !Rule=Small");
}

#[test]
fn a_switch_waits_for_the_idle_state_and_hands_over_the_event_that_asked_for_it() {
    let station = Station::new();
    station.piece(1).piece(25);
    station.shows("Log=1 !Active=Drill !Pending=Mill !Deferred=Piece !Outcome=Waiting");
    station.shows("!Rule=Large !ActiveRule=Small !PendingRule=Large");
    station
        .send("Done")
        .shows("Log=123 !Active=Mill !Pending=NONE !Deferred=NONE Passed=1 Onward=21");
    station.send("Done").shows("Log=1234 Passed=2 Onward=7");
}

#[test]
fn an_event_that_the_busy_scenario_takes_is_not_given_twice() {
    let station =
        Station::of(&STATION.replacen("Busy TO Over := Done", "Busy TO Over := Piece", 1));
    station.piece(1).piece(10).shows("Log=12 !Active=Mill Mill.!ECC=Idle");
}

#[test]
fn the_latest_choice_replaces_a_pending_one() {
    let station = Station::new();
    station.piece(1).piece(10).piece(2).shows("!Pending=NONE !Deferred=NONE");
    station.piece(10).order(5).send("Done").shows("Log=125 !Active=Pass");
}

#[test]
fn a_kept_event_is_dropped_when_its_data_are_replaced() {
    let station = Station::new();
    station.piece(1).piece(10).piece(500).send("Done").shows("Log=12 !Active=Mill Mill.!ECC=Idle");
}

#[test]
fn an_order_overrides_the_matrix_until_the_datum_is_zero() {
    let station = Station::new();
    station.order(2).shows("!Active=Mill !Ordered=TRUE Log= Passed=0");
    station.piece(1).send("Done").shows("Log=34 !Rule=NONE Onward=2");
    station.order(0).shows("!Active=Mill !Ordered=FALSE").piece(1).shows("Log=341");
}

#[test]
fn a_reconfiguration_event_without_the_datum_asks_the_matrix() {
    Station::new().order(2).send("Alarm").shows("!Active=Pass !Rule=Panic !Ordered=FALSE");
}

#[test]
fn an_unknown_number_is_refused_unless_there_is_a_fallback() {
    let station = Station::new();
    station.order(5).order(4).shows("Log=5 !Active=Pass !Outcome=Refused !Ordered=TRUE");
    let station = Station::of(&STATION.replace("Pass := 5", "Pass := 5 FALLBACK"));
    station.order(4).shows("Log=5 !Active=Pass !Outcome=Switched");
}

#[test]
fn an_error_rolls_back_and_reports_no_scenario_onward() {
    let station = Station::new();
    station.piece(10).send("Jam");
    station.shows("Log=39 Broke=1 Passed=0 !Active=Drill !Failed=Mill !Outcome=RolledBack");
    station.shows("Mill.!ECC=Idle !Previous=NONE").piece(0).shows("Log=391");
}

#[test]
fn a_pending_switch_follows_a_rollback() {
    let station = Station::new();
    station
        .piece(10)
        .order(5)
        .send("Jam")
        .shows("Log=395 !Active=Pass !Previous=Drill !Failed=Mill");
    let station = Station::new();
    station.piece(10).piece(1).send("Jam").shows("Log=391 !Active=Drill !Previous=NONE");
}

#[test]
fn an_error_of_the_first_scenario_starts_it_afresh() {
    let types =
        STATION.replacen("Over : Finish;", "Over : Finish; END_STATES ERROR_STATES Bad;", 1);
    let station = Station::of(&types.replacen("Over TO Idle := 1;", "Over TO Bad := 1;", 1));
    station.piece(1).send("Done").shows("!Active=Drill !Failed=Drill Drill.!ECC=Idle Passed=0");
}

#[test]
fn a_scenario_that_would_run_on_through_its_idle_state_stops_there_for_a_switch() {
    let station =
        Station::of(&STATION.replacen("Idle TO Busy := Piece", "Idle TO Busy := [Size > 0]", 1));
    station.piece(1).send("Done").shows("Log=121");
    station.order(2).send("Done").shows("Log=1212 !Active=Mill Drill.!ECC=Idle");
}

#[test]
fn the_next_block_gets_its_scenario_before_the_events_queued_for_it() {
    let boot = Boot::new("R").block("First", "Station", &[("Size", "1")]);
    let boot = boot.block("S", "Station", &[("Size", "1")]).block("Split", "E_SPLIT", &[]);
    let boot = boot.connect("First.Passed", "S.Order").connect("First.Onward", "S.Wanted");
    let boot = boot.connect("START.COLD", "First.Piece").connect("START.COLD", "Split.EI");
    let boot = boot.connect("Split.EO1", "First.Done").connect("Split.EO2", "S.Piece").start();
    let station = Station(Bench::boot(&boot, &STATION.replace("NEXT 21", "NEXT 2")));
    station.0.settle();
    station.shows("!Active=Mill Log=3");
}

#[test]
fn rules_test_every_kind_of_value() {
    let cases = [
        ("BOOL", "NOT X", "FALSE", "TRUE"),
        ("REAL", "X IN 0.1..0.3", "0.3", "0.31"),
        ("LREAL", "X < -1", "-1.5", "-1.0"),
        ("TIME", "X > T#1s", "T#1001ms", "T#1s"),
        ("STRING", "X IN 'IIA', 'III'", "'III'", "'II'"),
        ("WSTRING", "X <> \"a\"", "\"b\"", "\"a\""),
        ("Colour", "X IN Red, Blue", "Blue", "Green"),
        ("WORD", "X >= 16#8000", "16#FFFF", "16#7FFF"),
        ("ULINT", "X > 2 * LIMIT", "18446744073709551615", "10"),
        ("ARRAY[1..2] OF INT", "X[2] = 4", "[0, 4]", "[4, 0]"),
    ];
    for (data_type, condition, meets, misses) in cases {
        let declared =
            format!("Size : INT; X : {data_type}; END_VAR VAR CONSTANT LIMIT : ULINT := 5;");
        let types = STATION.replace("Size : INT;", &declared).replace("Size IN 1..9", condition);
        let station = Station::of(&format!("TYPE Colour : (Red, Green, Blue); END_TYPE {types}"));
        station.set("X", meets).send("Piece").shows("!Rule=Small");
        station.set("X", misses).send("Piece").shows("!Rule=Unsure");
    }
}

/// With RFBTool's master chart and spellings, beside a matrix.
const XML: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<FBType Name="Station">
  <InterfaceList>
    <EventInputs>
      <ReconfigurationEvent Name="Order"><With Var="Wanted"/></ReconfigurationEvent>
      <StandardEvent Name="Piece"><With Var="Size"/></StandardEvent>
      <Event Name="Done"/>
    </EventInputs>
    <EventOutputs><ReconfigurationEvent Name="Passed"><With Var="Onward"/></ReconfigurationEvent></EventOutputs>
    <InputVars><ReconfigurationData Name="Wanted" Type="UINT"/><VarDeclaration Name="Size" Type="INT"/></InputVars>
    <OutputVars><ReconfigurationData Name="Onward" Type="UINT"/><VarDeclaration Name="Log" Type="INT"/></OutputVars>
  </InterfaceList>
  <RFB>
    <Matrix><Rule Name="Small" On="Piece" Condition="Size &lt; 10" Scenario="Drill" Next="8"/></Matrix>
    <ECC_MASTER>
      <MSTATE Name="start" initial="true"><EAction output="Passed" slave="DecisionAlg"/></MSTATE>
      <MSTATE Name="second"><EAction slave="Mill"/></MSTATE>
      <MTRANSITION Source="start" Destination="second" Condition="Order &amp; Wanted=12"/>
      <MTRANSITION Source="start" Destination="second" Condition="Piece&amp;(Size>=10)"/>
      <ECC_SLAVE NAME="Drill" Next="3">
        <ECState Name="Idle"/><ECState Name="Busy"><EAction Algorithm="Note"/></ECState>
        <ECTransition Source="Idle" Destination="Busy" Condition="Piece"/>
        <ECTransition Source="Busy" Destination="Idle" Condition="Done"/>
        <Algorithm Name="Note"><ST Text="Log := Log * 10 + 1;"/></Algorithm>
      </ECC_SLAVE>
      <ECC_SLAVE Name="Mill">
        <ECState Name="Broken" Error="true"><ECAction Algorithm="Note"/></ECState><ECState Name="Idle"/>
        <ECTransition Source="Idle" Destination="Broken" Condition="Piece[Size > 10]"/>
      </ECC_SLAVE>
      <Algorithm Name="Note"><ST Text="Log := Log * 10 + 9;"/></Algorithm>
    </ECC_MASTER>
  </RFB>
</FBType>"#;

#[test]
fn xml_gives_the_same_kind_of_block() {
    let boot = Boot::new("R").block("S", "Station", &[]).start();
    let station = Station(Bench::new(&[("app.fboot", &boot.text()), ("Station.fbt", XML)]));
    station.piece(1).piece(11).shows("Log=1 !Pending=Mill !Rule=Transition2");
    station.send("Done").shows("Log=19 Onward=8 !Failed=Mill !Active=Drill");
    station.order(1).piece(11).send("Done").shows("Log=191 Onward=3");
    station.order(12).shows("!Active=Mill");
    assert_eq!(crate::checks::findings("Station.fbt", XML), [""; 0]);
    let astray = XML.replace(r#"Source="start""#, r#"Source="second""#);
    assert!(crate::checks::findings("Station.fbt", &astray)[0].starts_with("E0162"));
}

#[test]
fn rules_take_the_events_and_data_of_adapters_and_generic_pins() {
    let types = "
    ADAPTER Feed EVENT_OUTPUT REQ WITH K; END_EVENT VAR_OUTPUT K : INT := 3; END_VAR END_ADAPTER
    FUNCTION_BLOCK Source
        EVENT_INPUT GO; END_EVENT PLUGS A : Feed; END_PLUGS
        EC_STATES Idle; Sent : -> A.REQ; END_STATES EC_TRANSITIONS Idle TO Sent := GO; END_TRANSITIONS
    END_FUNCTION_BLOCK
    FUNCTION_BLOCK Station
        SOCKETS A : Feed; END_SOCKETS VAR_INPUT X : ANY_NUM; END_VAR VAR_OUTPUT Y : ANY_NUM; END_VAR
        MATRIX High : ON A.REQ IF X > 5 AND A.K = 3 THEN Doubling; END_MATRIX
        SCENARIO Resting := 1 EC_STATES Idle; END_STATES END_SCENARIO
        SCENARIO Doubling := 2
            EC_STATES Idle; Busy : Double; END_STATES EC_TRANSITIONS Idle TO Busy := A.REQ; END_TRANSITIONS
            ALGORITHM Double Y := X * 2; END_ALGORITHM
        END_SCENARIO
    END_FUNCTION_BLOCK";
    let boot =
        Boot::new("R").block("S", "Station", &[("X", "LREAL#7.5")]).block("P", "Source", &[]);
    let boot = boot.connect("START.COLD", "P.GO").connect("P.A", "S.A").start();
    let station = Station(Bench::boot(&boot, types));
    station.0.settle();
    station.shows("!Rule=High Y=15.0");
}
