//! Statements, declared types, functions, methods and inner blocks.

mod rig;

use std::sync::Arc;

use bumpless_compiler::Compiler;
use bumpless_model::catalog::Builtins;
use bumpless_model::command::TypeKind;
use bumpless_model::declaration::GlobalConstants;
use bumpless_model::{Catalog, Declaration, Scope};
use rig::{Rig, compiler, constant, data_type, findings, parse, simple};

const TYPES: &str = "
    TYPE Colour : (Red, Green := 5, Blue); END_TYPE
    TYPE Point : STRUCT x : INT := 1; y : INT := 2; tint : Colour := Blue; END_STRUCT; END_TYPE
    TYPE Percent : USINT(10..100); END_TYPE
    GLOBALCONSTANTS Plant VAR_GLOBAL CONSTANT
        Last : INT := Size - 1; Size : INT := Twice(2); Home : Point := (y := Size); Tag : STRING := CONCAT('T', TO_STRING(Size));
    END_VAR END_GLOBALCONSTANTS
    FUNCTION Twice : INT VAR_INPUT n : INT := 21; END_VAR Twice := 2 * n; END_FUNCTION";

fn run(variables: &str, body: &str, more: &str) -> Rig {
    Rig::run(&(simple(variables, body) + TYPES + more))
}

#[test]
fn case_takes_the_first_arm_that_matches() {
    let ranges = "1, 3..5: r := 1; 4: r := 2; -1: r := 3; ELSE r := 9;";
    let table = "1: r := 1; 3: r := 1; 4: r := 1; 4: r := 2; 5: r := 1; -1: r := 3; ELSE r := 9;";
    for arms in [ranges, table] {
        let mut rig =
            Rig::new(&simple("k : LINT; r : INT;", &format!("CASE k OF {arms} END_CASE;")));
        for (k, r) in
            [("1", "1"), ("2", "9"), ("4", "1"), ("-1", "3"), ("-2", "9"), ("4294967297", "9")]
        {
            rig.set("k", k);
            rig.fire("REQ");
            assert_eq!(rig.get("r"), r, "{k} in {arms}");
        }
    }
}

#[test]
fn loops_are_left_and_continued() {
    let body = "
        FOR i := 1 TO 9 DO
            IF i MOD 2 = 0 THEN CONTINUE; ELSIF i > 6 THEN EXIT; ELSE sum := sum + i; END_IF;
            REPEAT n := n + 1; UNTIL n MOD 3 = 0 END_REPEAT;
        END_FOR;
        FOR j := 1 TO 3 DO ; END_FOR;
        WHILE TRUE DO n := n + 1; IF n = 20 THEN RETURN; END_IF; END_WHILE;
        sum := 0;";
    assert_eq!(run("i, j, sum, n : INT;", body, "").values("i j sum n"), "7 4 9 20");
}

#[test]
fn declared_types_start_from_their_initial_values() {
    let variables = "c : Colour; p : Point := (x := 7); a : ARRAY[1..2] OF Point; s : Percent; t : STRING := Tag;
        m : ARRAY[0..1, 0..Last] OF SINT := [2(1, 2), 2(), 3]; g : ARRAY[0..1, 0..1] OF INT := [[1], [2, 3]]; h : Point := Home;";
    let rig = run(variables, ";", "");
    assert_eq!(rig.values("c p s t"), "Colour#Red (x:=7,y:=2,tint:=Colour#Blue) 10 'T4'");
    assert_eq!(
        rig.values("m g h"),
        "[[1,2,1,2],[0,0,3,0]] [[1,0],[2,3]] (x:=1,y:=4,tint:=Colour#Blue)"
    );
    assert_eq!(rig.get("a"), "[(x:=1,y:=2,tint:=Colour#Blue),(x:=1,y:=2,tint:=Colour#Blue)]");
}

#[test]
fn parts_of_values_are_read_and_written() {
    let variables = "a : ARRAY[1..2] OF Point; p : Point; i : INT := 2; w : DWORD; same : BOOL; s : STRING := 'ab';
        wide : ARRAY[1..3] OF LREAL; narrow : ARRAY[2..5] OF INT := [2, 3, 4, 5];";
    let body = "
        a[i].x := Plant::Home.y; a[i - 1] := (x := i, tint := Green); p := (x := p.y, y := p.x);
        CASE a[1].tint OF Red: ; Colour#Green: w.%B(i) := 16#FF; END_CASE;
        w.%W1.%X0 := FALSE; w.31 := a[i].tint = Blue;
        same := a[2] <> a[1] AND a = a; s[1] := 'x'; s[3] := 'c'; wide := narrow;";
    let rig = run(variables, body, "");
    assert_eq!(rig.get("a"), "[(x:=2,y:=2,tint:=Colour#Green),(x:=4,y:=2,tint:=Colour#Blue)]");
    assert_eq!(
        rig.values("p same s wide"),
        "(x:=2,y:=1,tint:=Colour#Blue) TRUE 'xbc' [0.0,2.0,3.0]"
    );
    assert_eq!(rig.get("w"), 0x80FE_0000_u32.to_string());
}

#[test]
fn functions_take_arguments_of_every_kind() {
    let functions = "
        FUNCTION Sum : DINT VAR_INPUT a : ARRAY[*] OF INT; END_VAR VAR_OUTPUT empty : BOOL := TRUE; END_VAR VAR_TEMP i : DINT; END_VAR
            FOR i := LOWER_BOUND(a, 1) TO UPPER_BOUND(a, 1) DO Sum := Sum + a[i]; a[i] := 0; empty := FALSE; END_FOR;
        END_FUNCTION
        FUNCTION Swap VAR_IN_OUT a, b : INT; END_VAR VAR_TEMP t : INT := a; END_VAR a := b; b := t; END_FUNCTION
        FUNCTION Quote : STRING VAR_INPUT s : STRING; END_VAR Quote := CONCAT('<', s, '>'); END_FUNCTION
        FUNCTION Half : ANY_NUM VAR_INPUT x : ANY_NUM; END_VAR Half := x / 2; END_FUNCTION";
    let body = "VAR_TEMP t : INT := 9; END_VAR
        n := Sum(a := a, NOT empty => full) + Sum([10, 20]) + Twice();
        Swap(a[3], t); Swap(b := a[4], a := t); s := CONCAT(Quote(Quote('a')), Quote('b')); r := Half(5) + Half(5.0);";
    let rig = run(
        "a : ARRAY[3..5] OF INT := [1, 2, 3]; n : DINT; full : BOOL; s : STRING; r : LREAL;",
        body,
        functions,
    );
    assert_eq!(rig.values("a n full s r"), "[9,1,3] 78 TRUE '<<a>><b>' 4.5");
}

#[test]
fn operands_are_read_from_left_to_right_around_methods() {
    let mut rig = Rig::new(
        "FUNCTION_BLOCK T EVENT_INPUT REQ; END_EVENT VAR n : INT; a, b : INT; s : STRING := 'old'; t : STRING; END_VAR
         METHOD Next : INT VAR_TEMP step : INT; END_VAR step := step + 1; n := n + step; Next := n; END_METHOD
         METHOD Keep : STRING VAR_INPUT given : STRING; END_VAR s := 'new'; Keep := given; END_METHOD
         ALGORITHM REQ a := n + Next() * 10; b := ADD(THIS.n, THIS.Next(), n); t := Keep(s); END_ALGORITHM END_FUNCTION_BLOCK",
    );
    rig.fire("REQ");
    assert_eq!(rig.values("a b t s"), "10 5 'old' 'new'");
}

#[test]
fn algorithms_call_inner_blocks() {
    let variables =
        "count : E_CTU := (PV := 2); other : E_CTU; delay : FB_TON; done, late : BOOL; n : UINT;";
    let body = "count.CU(Q => done); n := count.CV; other.PV := 9; other.R(); delay(IN := TRUE, PT := T#1s); late := delay.Q;";
    let mut rig = run(variables, body, "");
    assert_eq!(rig.values("done n late"), "FALSE 1 FALSE");
    rig.machine.now = 1_000_000_000;
    assert_eq!(rig.fire("REQ"), ["CNF"]);
    assert_eq!(rig.values("done n late count.CV other.CV"), "TRUE 2 TRUE 2 0");
}

#[test]
fn old_dialects_compile_with_warnings_where_a_value_may_change() {
    let variables = "b : BOOL; i : INT := 16#FFFF; r : REAL := 3.5; t : TIME; s : STRING := some_text; a : ARRAY[0..1] OF INT := 4;";
    let source =
        simple(variables, "b := 1; IF i THEN\ni := r; END_IF;\nt := i;\ni := LEN(s) + SQRT(i);");
    let warnings = [
        "W0240 1: 65535 does not fit in INT, so its bits are taken",
        "W0240 2: INT is converted to BOOL",
        "W0240 3: REAL is converted to INT",
        "W0240 4: INT is converted to TIME",
    ];
    assert_eq!(findings(&source), warnings);
    assert_eq!(Rig::run(&source).values("b i t s a"), "TRUE 11 T#4ms 'some_text' [4,4]");
}

#[test]
fn every_error_is_reported_once_in_one_run() {
    let body = "i := nothing;\ni := 'a';\nIF s THEN\nEXIT; END_IF;\nSize := 1;\ni := Twice(m := 1);\ni := Thrice(1);\ni := p.z;\ni := 70000;\n\
        broken := broken + 1;\ns := s + 1;\ni := LEFT(s);\ni := Loop(1);";
    let looping = "\nFUNCTION Loop : INT VAR_INPUT n : INT; END_VAR Loop := Loop(n); END_FUNCTION";
    let source = simple("i : INT; s : STRING; p : Point; broken : Missing; i : INT;", body)
        + looping
        + TYPES;
    assert_eq!(
        findings(&source)[..14],
        [
            "E0201 1: unknown data type Missing",
            "E0211 1: i is declared twice",
            "E0210 2: unknown name nothing",
            "E0220 3: expected INT, found STRING",
            "E0220 4: expected BOOL, found STRING",
            "E0227 5: EXIT and CONTINUE belong inside a loop",
            "E0223 6: only a variable can be changed, and this is a constant or a result",
            "E0224 7: Twice has no parameter m; it has n",
            "E0201 8: unknown function or method Thrice",
            "E0210 9: Point has no member z",
            "E0221 10: 70000 does not fit in INT",
            "E0220 12: + cannot be applied to STRING and the number 1",
            "E0224 13: LEFT needs its input L",
            "E0213 17: Loop refers to itself",
        ]
    );
}

#[test]
fn a_parameter_must_fit_its_pin() {
    let compiler = compiler(TYPES);
    let value = |text: &str, own: &str| match constant(&compiler, text, Some(&data_type(own))) {
        Ok(value) => value.to_string(),
        Err(error) => error.code.into(),
    };
    for (text, own, expected) in [
        ("1", "BOOL", "TRUE"),
        ("2", "BOOL", "E0221"),
        ("DINT#5", "USINT", "5"),
        ("-1", "UINT", "E0221"),
        ("2.5", "INT", "E0220"),
        ("LREAL#2.5", "REAL", "2.5"),
        ("5", "TIME", "E0220"),
        ("Size * T#1s", "TIME", "T#4s"),
        ("1 / (Size - 4)", "INT", "E0225"),
        ("STRING_TO_INT('12abc')", "INT", "E0226"),
        ("NOW_MONOTONIC()", "TIME", "E0222"),
        ("5 5", "INT", "E0226"),
        ("", "INT", "0"),
        ("Tag", "WSTRING", "\"T4\""),
        ("239.0.0.1:61000", "WSTRING", "\"239.0.0.1:61000\""),
        ("Size", "STRING", "'Size'"),
        ("'open", "STRING", "E0226"),
    ] {
        assert_eq!(value(text, own), expected, "{text} as {own}");
    }
    let own_type = |text: &str| constant(&compiler, text, None).unwrap().data_type.to_string();
    let long = format!("'{}'", "x".repeat(300));
    assert_eq!(
        ["5", "5.0", "Blue", "'a'", &long, "[1, 2.5]"].map(own_type),
        ["DINT", "LREAL", "Colour", "STRING", "STRING[300]", "ARRAY[0..1] OF LREAL"]
    );
    assert_eq!(value(&long, "STRING"), long);
}

#[test]
fn an_algorithm_calls_another_and_may_clear_an_event() {
    let source = "FUNCTION_BLOCK T EVENT_INPUT REQ; END_EVENT VAR n : INT := -3; END_VAR
        ALGORITHM Abs n := ABS(n) * 10; END_ALGORITHM ALGORITHM Up n := n + 1; END_ALGORITHM
        ALGORITHM REQ Up(); this.Abs(); REQ := FALSE; END_ALGORITHM END_FUNCTION_BLOCK";
    assert_eq!(Rig::run(source).get("n"), "20");
    assert!(matches!(&findings(source)[..], [only] if only.starts_with("W0243 3")));
    assert_eq!(
        findings(&simple("b : BOOL;", "b := REQ;")),
        ["E0210 2: REQ is an event, not a variable"]
    );
}

#[test]
fn built_in_constants_in_a_package_hide_nothing() {
    struct Signals;
    impl Builtins for Signals {
        fn find(&self, _: &str, _: &Catalog, _: &Scope) -> Option<Declaration> {
            None
        }
        fn names(&self, _: TypeKind) -> Vec<String> {
            Vec::new()
        }
        fn constants(&self) -> Vec<Arc<GlobalConstants>> {
            let source = "PACKAGE bus; GLOBALCONSTANTS Signal VAR_GLOBAL CONSTANT Red : INT := 7; Dim : INT := Red; END_VAR END_GLOBALCONSTANTS";
            let Declaration::Constants(group) = parse(source).remove(0) else { panic!() };
            vec![group]
        }
    }
    let mut catalog = Catalog::new(Arc::new(Signals));
    catalog.add(parse(TYPES));
    let compiler = Compiler::new(catalog.into());
    let value = |text| {
        constant(&compiler, text, None)
            .map_or_else(|error| error.code.into(), |value| value.to_string())
    };
    assert_eq!(["Red", "Dim", "bus::Signal::Dim"].map(value), ["Colour#Red", "E0210", "7"]);
}
