//! What the optimiser and the shortcuts for strings must find, and what they must leave as it was.

mod rig;

use bumpless_compiler::ir::{Expr, Trouble};
use bumpless_compiler::optimise::{Optimised, QuickLoop};
use bumpless_compiler::walk::each_expression;
use rig::{Rig, simple};

fn quick_loops(rig: &Rig) -> Vec<QuickLoop> {
    let unit = &rig.code.unit;
    let optimised = unit.functions.iter().filter_map(|own| Optimised::of(own, &unit.plain));
    optimised.flat_map(|own| own.quick.into_values()).collect()
}

fn has_table(rig: &Rig) -> bool {
    let mut found = false;
    for quick in quick_loops(rig) {
        each_expression(&quick.body, &mut |part| found |= matches!(part, Expr::Lookup(..)));
    }
    found
}

/// The sums are the check values of MODBUS, XMODEM, ISO-HDLC and MAXIM-DOW for the text `123456789`.
#[test]
fn checksums_become_tables_and_give_their_check_values() {
    for (start, take, pass, check) in [
        (
            "WORD := 16#FFFF",
            "Sum := Sum XOR Data",
            "IF Sum.%X0 THEN Sum := SHR(Sum, 1) XOR 16#A001; ELSE Sum := SHR(Sum, 1); END_IF",
            "16#4B37",
        ),
        (
            "WORD",
            "Sum := Sum XOR SHL(TO_WORD(Data), 8)",
            "IF (Sum AND 16#8000) <> 0 THEN Sum := SHL(Sum, 1) XOR 16#1021; ELSE Sum := SHL(Sum, 1); END_IF",
            "16#31C3",
        ),
        (
            "DWORD := 16#FFFFFFFF",
            "Sum := Sum XOR Data",
            "Sum := SHR(Sum, 1) XOR SEL(Sum.%X0, DWORD#0, DWORD#16#EDB88320)",
            "NOT DWORD#16#CBF43926",
        ),
        (
            "BYTE",
            "",
            "IF Sum.%X0 <> Data.%X0 THEN Sum := SHR(Sum, 1) XOR 16#8C; ELSE Sum := SHR(Sum, 1); END_IF; Data := SHR(Data, 1)",
            "16#A1",
        ),
    ] {
        let rig = Rig::run(&simple(
            &format!(
                "Sum : {start}; Data : BYTE; i : USINT; k : INT; Length : USINT := 9; Right : BOOL;"
            ),
            &format!(
                "FOR i := 1 TO Length DO Data := TO_BYTE(48 + i); {take};
                    FOR k := 1 TO 8 DO {pass}; END_FOR;
                END_FOR; Right := Sum = ({check});"
            ),
        ));
        assert_eq!(rig.values("Right k"), "TRUE 9", "{pass}");
        assert!(has_table(&rig), "{pass}");
    }
}

#[test]
fn a_loop_that_adds_is_no_table() {
    let body = "FOR k := 1 TO 8 DO Sum := SHR(Sum, 1) + Sum; END_FOR;";
    let rig = Rig::run(&simple("Sum : UINT := 100; k : INT;", body));
    assert_eq!(rig.get("Sum"), "2553");
    assert!(!has_table(&rig));
}

#[test]
fn a_bounded_loop_takes_from_the_budget_only_what_it_uses() {
    let mut rig = Rig::new(&simple(
        "i, j, Passes : DINT; Least : DINT := 90;",
        "FOR i := 0 TO 99 DO j := i;
            WHILE j > 0 DO IF j <= Least THEN EXIT; END_IF; j := j - 1; Passes := Passes + 1; END_WHILE;
        END_FOR;",
    ));
    let bounded = quick_loops(&rig).into_iter().filter(|own| !own.is_unrolled);
    assert_eq!(bounded.map(|own| own.passes).max(), Some(100 * 101));
    // 100 outer passes, 99 inner ones that leave, and 45 that go on.
    for (budget, left) in [(20_000, 19_756), (10_100, 9_856), (10_099, 9_855), (244, 0)] {
        rig.budget = budget;
        rig.fire("REQ");
        assert_eq!((rig.fault(), rig.machine.budget), (None, left));
    }
    rig.budget = 243;
    rig.fire("REQ");
    assert_eq!(rig.fault(), Some((Trouble::LoopBudget, 3)));
}

#[test]
fn a_loop_whose_counter_may_stand_still_has_no_bound() {
    for pass in [
        "IF Stuck THEN CONTINUE; END_IF; j := j - 1;",
        "IF NOT Stuck THEN j := j - 1; END_IF;",
        "j := j - 1; IF Stuck THEN j := 50; END_IF;",
        "j := j - 0;",
    ] {
        let body = format!("j := 100; WHILE j > 0 DO {pass} END_WHILE;");
        let mut rig = Rig::new(&simple("j : DINT; Stuck : BOOL := TRUE;", &body));
        assert!(quick_loops(&rig).is_empty(), "{pass}");
        rig.fire("REQ");
        assert_eq!(rig.fault(), Some((Trouble::LoopBudget, 2)), "{pass}");
    }
}

#[test]
fn a_string_may_be_made_of_itself() {
    let rig = Rig::run(&simple(
        "a : STRING := 'ab'; b : STRING := 'xyz'; c : ARRAY[0..1] OF STRING := ['p', 'q']; i : INT := 1; d : STRING;",
        "a := CONCAT('<', a, a); b := RIGHT(b, 2); c[1] := CONCAT(c[0], c[i]); c[i] := CONCAT('-', c[1]);
        d := 'four'; d := LEFT('abcdef', LEN(d));",
    ));
    assert_eq!(rig.values("a b c d"), "'<abab' 'yz' ['p','-pq'] 'abcd'");
}

#[test]
fn a_string_that_is_put_together_in_place_is_cut_once() {
    let rig = Rig::run(&simple(
        "Short : STRING[4] := 'long'; Wide : STRING := 'é';",
        "Short := CONCAT('abc', Wide, 'd', Wide);",
    ));
    assert_eq!((rig.get("Short"), rig.machine.notices), ("'abc'".into(), 1));
}

#[test]
fn the_extreme_integers_are_spelled() {
    let rig = Rig::run(&simple(
        "a : LINT := -9223372036854775808; b : ULINT := 18446744073709551615; c : SINT := -1; d : UINT; s : STRING;",
        "s := CONCAT(TO_STRING(a), ' ', TO_STRING(b), ' ', TO_STRING(c), ' ', TO_STRING(d));",
    ));
    assert_eq!(rig.get("s"), "'-9223372036854775808 18446744073709551615 -1 0'");
}
