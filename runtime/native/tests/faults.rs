//! What goes wrong in algorithms in the field, on both back ends.

mod rig;

use bumpless_compiler::ir::Trouble::*;
use rig::{Rig, compiler, constant, data_type, findings, simple};

fn after(variables: &str, body: &str, lenient: bool) -> Rig {
    let mut rig = Rig::new(&simple(variables, body));
    rig.machine.lenient = lenient;
    rig.fire("REQ");
    rig
}

#[test]
fn a_division_by_zero_faults_at_its_line_or_gives_zero() {
    for (own, operator) in
        [("DINT", "/"), ("ULINT", "/"), ("SINT", "MOD"), ("REAL", "/"), ("LREAL", "MOD")]
    {
        let (variables, body) = (
            format!("a : {own} := 7; b : {own}; done : BOOL;"),
            format!("\na := a {operator} b;\ndone := TRUE;"),
        );
        let strict = after(&variables, &body, false);
        assert_eq!(
            (strict.fault(), strict.get("done").as_str()),
            (Some((DivisionByZero, 3)), "FALSE")
        );
        let lenient = after(&variables, &body, true);
        assert_eq!((lenient.fault(), lenient.notice()), (None, Some((DivisionByZero, 3))));
        assert_eq!((lenient.get("a").parse(), lenient.get("done").as_str()), (Ok(0.0), "TRUE"));
    }
}

#[test]
fn the_smallest_integer_cannot_be_divided_by_minus_one() {
    let variables = "a : DINT := -2147483648; b : DINT := -1; c : DINT := 5;";
    assert_eq!(after(variables, "c := a / b;", false).fault(), Some((DivisionOverflow, 2)));
    assert_eq!(after(variables, "c := a / b;", true).get("c"), "-2147483648");
    assert_eq!(Rig::run(&simple(variables, "c := a MOD b;")).get("c"), "0");
}

#[test]
fn a_constant_zero_divisor_is_refused_unless_it_is_ruled_out() {
    for body in
        ["a := a / 0;", "a := a MOD (2 - 2);", "a := 1 / 0;", "r := r / 0.0;", "t := t / 0;"]
    {
        assert_eq!(
            findings(&simple("a : INT; r : REAL; t : TIME;", body)),
            ["E0225 2: division by zero"]
        );
    }
    assert_eq!(findings(&simple("a : INT;", "IF 0 <> 0 THEN a := a / 0; END_IF;")), [""; 0]);
}

#[test]
fn an_index_outside_its_array_always_faults() {
    for index in [
        "i : INT := 4;",
        "i : INT := -2;",
        "i : ULINT := 18446744073709551615;",
        "i : LINT := -9223372036854775808;",
    ] {
        for body in ["a[i] := 1;", "a[0] := a[i];"] {
            let rig = after(&format!("a : ARRAY[-1..3] OF INT; {index}"), body, true);
            assert_eq!((rig.fault(), rig.get("a").as_str()), (Some((BadIndex, 2)), "[0,0,0,0,0]"));
        }
    }
    assert_eq!(
        findings(&simple("a : ARRAY[1..3] OF INT;", "a[0] := 1;")),
        ["E0221 2: index 0 is outside 1..3"]
    );
    assert_eq!(
        after("w : WORD; i : INT := 16;", "w.%X(i) := TRUE;", true).fault(),
        Some((BadIndex, 2))
    );
    assert_eq!(after("i : INT := 2;", "i := MUX(i, 5, 6);", true).fault(), Some((BadIndex, 2)));
}

#[test]
fn the_left_side_of_and_and_or_guards_the_right() {
    let variables = "a : ARRAY[0..2] OF INT; i : INT := 3; z : INT; x : BOOL := TRUE; y : BOOL;";
    let rig = Rig::run(&simple(variables, "x := i < 3 AND a[i] > 0; y := z = 0 OR i / z > 1;"));
    assert_eq!(rig.values("x y"), "FALSE TRUE");
    assert_eq!(after(variables, "x := i = 3 AND a[i] > 0;", false).fault(), Some((BadIndex, 2)));
}

#[test]
fn endless_loops_use_up_the_budget() {
    for body in [
        "WHILE TRUE DO i := i + 1; END_WHILE;",
        "REPEAT CONTINUE; UNTIL i < 0 END_REPEAT;",
        "FOR i := 0 TO 5 DO i := 0; END_FOR;",
    ] {
        assert_eq!(after("i : DINT;", body, true).fault(), Some((LoopBudget, 2)));
    }
}

#[test]
fn an_endless_chart_uses_up_the_budget() {
    let mut rig = Rig::new(
        "FUNCTION_BLOCK T EVENT_INPUT GO; END_EVENT EC_STATES S; A; B; END_STATES
         EC_TRANSITIONS S TO A := GO; A TO B := 1; B TO A := 1; END_TRANSITIONS END_FUNCTION_BLOCK",
    );
    rig.fire("GO");
    assert_eq!(rig.fault(), Some((LoopBudget, 1)));
}

#[test]
fn calls_that_multiply_use_up_the_budget() {
    let level =
        |n: u32| format!("FUNCTION F{n} : DINT F{n} := F{0}() + F{0}() + 1; END_FUNCTION\n", n + 1);
    let functions: String = (0..24).map(level).collect();
    let mut rig = Rig::new(
        &(simple("a : DINT;", "a := F0();")
            + &functions
            + "FUNCTION F24 : DINT F24 := 1; END_FUNCTION"),
    );
    rig.fire("REQ");
    assert_eq!(rig.fault().map(|fault| fault.0), Some(LoopBudget));
}

#[test]
fn for_loops_make_the_exact_number_of_passes() {
    for (own, range, passes) in [
        ("SINT", "120 TO 127", 8),
        ("SINT", "-128 TO 127", 256),
        ("SINT", "100 TO 127 BY 20", 2),
        ("SINT", "-120 TO -128 BY -1", 9),
        ("USINT", "3 TO 0 BY -1", 4),
        ("USINT", "0 TO minus", 0),
        ("ULINT", "0 TO minus", 0),
        ("ULINT", "18446744073709551613 TO 18446744073709551615", 3),
        ("LINT", "-9223372036854775808 TO 9223372036854775807 BY 9223372036854775807", 3),
        ("INT", "10 TO 1 BY 3 * minus", 4),
        ("INT", "1 TO 10 BY minus", 0),
        ("INT", "5 TO 4", 0),
    ] {
        let variables = format!(
            "before : SINT := 1; i : {own}; behind : SINT := 2; n : INT; minus : INT := -1;"
        );
        let rig =
            Rig::run(&simple(&variables, &format!("FOR i := {range} DO n := n + 1; END_FOR;")));
        assert_eq!(rig.values("before behind n"), format!("1 2 {passes}"), "{own} {range}");
    }
}

#[test]
fn a_step_of_zero_is_an_error() {
    assert_eq!(
        after("i : INT; s : INT;", "FOR i := 0 TO 5 BY s DO ; END_FOR;", true).fault(),
        Some((ZeroStep, 2))
    );
    assert_eq!(
        findings(&simple("i : INT;", "FOR i := 0 TO 5 BY 0 DO ; END_FOR;")),
        ["E0225 2: a FOR loop has step 0"]
    );
}

#[test]
fn a_tenth_of_a_second_is_exact_everywhere() {
    let rig = Rig::run(&simple(
        "a : TIME := T#0.1s; b : TIME; c : TIME; s : STRING := 'T#0.1s';",
        "b := T#0.1s; c := STRING_TO_TIME(s);",
    ));
    assert_eq!(rig.values("a b c"), "T#100ms T#100ms T#100ms");
    assert_eq!(
        constant(&compiler(""), "T#0.1s", Some(&data_type("TIME"))).unwrap().to_string(),
        "T#100ms"
    );
}

#[test]
fn text_that_is_no_literal_is_not_converted() {
    let cases = [
        ("INT", "12abc"),
        ("INT", ""),
        ("INT", "32768"),
        ("INT", "1.5"),
        ("UINT", "-1"),
        ("INT", "--1"),
        ("BOOL", "2"),
        ("REAL", "1.5x"),
        ("REAL", "nan"),
        ("REAL", "1e39"),
        ("TIME", "5"),
        ("TIME", "T#1s1h"),
        ("DATE", "2025-02-30"),
        ("TOD", "25:00:00"),
    ];
    for (own, text) in cases {
        let rig = after(
            &format!("s : STRING := '{text}'; x : {own};"),
            &format!("x := STRING_TO_{own}(s);"),
            false,
        );
        assert_eq!(rig.fault(), Some((BadConversion, 2)), "{text} as {own}");
    }
    let lenient = after("s : STRING := '12abc'; x : INT := 5;", "x := STRING_TO_INT(s);", true);
    assert_eq!((lenient.get("x").as_str(), lenient.notice()), ("0", Some((BadConversion, 2))));
}

#[test]
fn each_real_operation_is_rounded_and_infinity_reaches_no_integer_unnoticed() {
    let variables = "big : REAL := 3.0E38; r : REAL; ok : BOOL := TRUE; i : DINT; t : TIME;";
    assert_eq!(
        Rig::run(&simple(variables, "r := big + big - big; ok := IS_VALID(r);")).values("r ok"),
        "inf FALSE"
    );
    for body in [
        "i := REAL_TO_DINT(big + big - big);",
        "i := big * big;",
        "i := TRUNC(SQRT(-big));",
        "t := T#1s * (big + big);",
    ] {
        assert_eq!(after(variables, body, false).fault(), Some((NotFinite, 2)));
        assert_eq!(after(variables, body, true).notice(), Some((NotFinite, 2)));
    }
}

#[test]
fn a_string_is_cut_between_characters_and_that_is_reported() {
    let rig = after("a : STRING := 'abä'; b : STRING[3];", "b := a;", false);
    assert_eq!(
        (rig.get("b").as_str(), rig.fault(), rig.notice()),
        ("'ab'", None, Some((StringCut, 2)))
    );
}
