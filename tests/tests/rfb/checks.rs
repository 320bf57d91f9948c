//! What `bumpless check` says about a reconfigurable block.

use bumpless_tests::Folder;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::station::STATION;

/// Each as `code message`.
pub fn findings(file: &str, text: &str) -> Vec<String> {
    let report = Folder::with(&[(file, text)]).run(&["check", file, "--json"]).json();
    let listed = report["files"][0]["diagnostics"].as_array().unwrap().iter();
    listed
        .inspect(|own| assert!(own["line"].as_u64() > Some(0) && own["help"].is_string(), "{own}"))
        .map(|own| {
            format!("{} {}", own["code"].as_str().unwrap(), own["message"].as_str().unwrap())
        })
        .collect()
}

fn matrix(variables: &str, rules: &str) -> Vec<String> {
    let text = format!(
        "TYPE Colour : (Red, Green, Blue); END_TYPE
        FUNCTION_BLOCK M
            EVENT_INPUT E; F; R : RECONFIGURATION WITH N; END_EVENT
            VAR_INPUT RECONFIGURATION N : UINT; END_VAR VAR_INPUT {variables}; END_VAR
            MATRIX {rules} END_MATRIX
            SCENARIO A := 1 EC_STATES Idle; END_STATES END_SCENARIO
            SCENARIO B := 2 EC_STATES Idle; END_STATES END_SCENARIO
        END_FUNCTION_BLOCK"
    );
    findings("M.st", &text)
}

#[test]
fn a_missing_rule_comes_with_a_value() {
    let cases = [
        ("X : USINT", "X < 10", "X > 10", "X = 10"),
        ("X : SINT", "X > -128", "X = 0", "X = -128"),
        ("X : REAL", "X <= 10.0", "X >= 20.0", "X = 11.0"),
        ("X : LREAL", "X <= -0.3", "X >= -0.2", "X = -0.21"),
        ("X : REAL", "X < 0.0", "X > -0.0", "X = 0.0"),
        ("X : TIME", "X <= T#1s", "X > T#2s", "X = T#1s1ms"),
        ("X : Colour", "X = Red", "X = Blue", "X = Colour#Green"),
        ("X : STRING", "X = 'a'", "X IN 'b', ''", "X = any other text"),
        ("X, Y : BOOL", "X", "NOT X AND Y", "X = FALSE and Y = FALSE"),
    ];
    for (variables, first, second, gap) in cases {
        let found =
            matrix(variables, &format!("P : ON E IF {first} THEN A; Q : ON E IF {second} THEN B;"));
        let missing: Vec<_> = found.iter().filter(|own| own.starts_with("W0255")).collect();
        assert_eq!(missing, [&format!("W0255 no rule matches E with {gap}")]);
    }
}

#[test]
fn overlapping_and_unreachable_rules_come_with_a_value() {
    let found = matrix(
        "X : INT",
        "Low : ON E IF X <= 10 THEN A; High : ON E, F IF X >= 10 THEN B; Mid : ON E IF X IN 5..15 THEN A;
        Odd : ON F IF X IN 9..3 THEN A; Rest : ON F THEN KEEP;",
    );
    let expected = [
        "W0254 the rule Odd never fires: no values meet its condition",
        "W0253 the rules Low and High overlap: both match E with X = 10, and Low wins",
        "W0254 the rule Mid never fires on E: earlier rules take all its cases, as Low takes E with X = 5",
    ];
    assert_eq!(found, expected);
}

#[test]
fn alternatives_for_one_scenario_and_a_last_rule_for_the_rest_are_no_overlap() {
    let rules = "P : ON E IF X THEN A; Q : ON E IF Y THEN A; Rest : ON E THEN B;";
    assert_eq!(matrix("X, Y : BOOL", rules), [""; 0]);
}

#[test]
fn a_matrix_with_too_many_cases_is_reported_and_not_searched() {
    let names: Vec<_> = (0..60).map(|index| format!("X{index}")).collect();
    let rules =
        names.chunks(2).map(|pair| format!("R{0} : ON E IF {0} AND {1} THEN A;", pair[0], pair[1]));
    let found = matrix(&format!("{} : BOOL", names.join(", ")), &rules.collect::<String>());
    assert_eq!(found, ["W0256 the matrix has too many cases to be checked in full"]);
}

#[test]
fn each_mistake_has_its_diagnostic() {
    let sound = STATION.replace("Panic  :", "Rest : ON Piece THEN KEEP; Panic :");
    assert_eq!(findings("S.st", &sound), [""; 0]);
    let cases = [
        ("Mill := 2", "Mill := 1", "E0250 Mill has the same number as Drill"),
        ("Mill := 2", "Mill := 0", "E0221 0 is no scenario's number"),
        ("Mill := 2", "Mill", "E0110 expected `:=` and a number"),
        ("Idle TO Through := Piece OR Order", "Idle TO Through := 1", "E0250 Pass never rests"),
        ("EC_STATES Idle; Through", "ERROR_STATES Idle; Through", "E0250 Pass has no idle state"),
        ("Through TO Idle", "Through TO Through", "E0402"),
        ("Busy TO Jammed", "Jammed TO Busy", "E0258 the error state Jammed ends Mill"),
        ("Wanted : UINT", "Wanted : REAL", "E0251 Wanted holds the number"),
        ("Wanted : UINT", "Wanted, Also : UINT", "E0251 Wanted is the reconfiguration datum"),
        (" WITH Onward", "", "E0251 no reconfiguration event goes WITH Onward"),
        ("THEN Drill", "THEN Bore", "E0210 the block has no scenario Bore"),
        ("ON Alarm", "ON Passed", "E0210 the block has no event input Passed"),
        ("Size = 0", "Size = 40000", "E0221 40000 does not fit in INT"),
        ("Size = 0", "Size = 0.5", "E0220"),
        ("Size = 0", "Size = Wanted", "E0222 Wanted is not a constant"),
        ("Size = 0", "ABS(Size) = 0", "E0252"),
        ("Size = 0", "Log > 'a'", "E0252"),
        ("Size = 0", "Size", "E0252 Size is no BOOL"),
        ("Size = 0", "Size = 0 OR Size = 1", "E0110 expected `AND`"),
        ("Medium :", "SMALL :", "E0211 SMALL is declared twice"),
        ("Medium :", "None :", "E0211 the name None is reserved"),
        ("MATRIX", "EC_STATES Own; END_STATES MATRIX", "E0112"),
    ];
    for (from, to, expected) in cases {
        let found = findings("S.st", &sound.replacen(from, to, 1));
        assert!(found.iter().any(|own| own.starts_with(expected)), "{to}: {found:?}");
    }
    let long = matrix("X : STRING[1]", "P : ON E IF X = 'AB' THEN A;");
    assert_eq!(long, ["E0221 'AB' does not fit in STRING[1]"]);
    let unused =
        sound.replace("RECONFIGURATION Wanted", "Wanted").replace("THEN Pass", "THEN Mill");
    assert_eq!(findings("S.st", &unused), ["W0257 nothing can choose the scenario Pass"]);
}

proptest! {
    #![proptest_config(Config { cases: 24, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

    /// Against trying every value.
    #[test]
    fn the_findings_are_those_of_a_full_search(rows in prop::collection::vec([0u8..3, 1..4, 0..3, 1..4], 1..7)) {
        // 3 stands for all the values from 3 on.
        let range = |first: u8, last: u8| format!("{first}..{}", if last == 3 { 255 } else { last });
        let rule = |(index, own): (usize, &[u8; 4])| {
            format!("R{index} : ON E IF X IN {} AND Y IN {} THEN A;", range(own[0], own[1]), range(own[2], own[3]))
        };
        let found = matrix("X, Y : USINT", &rows.iter().enumerate().map(rule).collect::<String>());
        let winner = |x, y| rows.iter().position(|own| (own[0]..=own[1]).contains(&x) && (own[2]..=own[3]).contains(&y));
        let winners: Vec<_> = (0..16).map(|cell| winner(cell / 4, cell % 4)).collect();
        for index in 0..rows.len() {
            let is_reported = found.iter().any(|own| own.starts_with(&format!("W0254 the rule R{index} ")));
            prop_assert_eq!(is_reported, !winners.contains(&Some(index)));
        }
        let gaps: Vec<_> = found.iter().filter(|own| own.starts_with("W0255")).collect();
        prop_assert_eq!(gaps.is_empty(), !winners.contains(&None));
        for gap in gaps {
            let value = |name| gap.split_once(name).map_or(0, |(_, rest)| rest.as_bytes()[0] - b'0');
            prop_assert_eq!(winner(value("X = "), value("Y = ")), None);
        }
    }
}
