//! Sources that are too deep, too large or circular are refused, and the deepest that are accepted
//! fit on the stack of an ordinary thread.

mod rig;

use bumpless_model::Declaration;
use rig::{Rig, block, compiler, findings, simple};

/// The codes that checking the block `T` gives.
fn codes(source: &str) -> Vec<String> {
    let compiler = compiler(source);
    let mut codes: Vec<_> = compiler
        .check(&Declaration::Block(block(&compiler, "T")))
        .into_iter()
        .map(|own| own.code.into())
        .collect();
    codes.dedup();
    codes
}

fn lines(count: usize, line: impl Fn(usize, usize) -> String) -> String {
    (0..count).map(|n| line(n, n + 1) + "\n").collect()
}

#[test]
fn deep_and_long_code_runs() {
    let sum = format!("n := n{};", " + n".repeat(190));
    let nested = format!("{}n := 2;{}", "IF n > 0 THEN ".repeat(90), " END_IF;".repeat(90));
    let calls = format!("n := {}n{};", "ABS(".repeat(60), ")".repeat(60));
    let chain = format!(
        "IF n = 0 THEN ;{} END_IF;",
        lines(1000, |n, next| format!("ELSIF n = {n} THEN n := {next};"))
    );
    let wide = format!("n := ADD(n{});", ", n".repeat(2000));
    for (body, expected) in
        [(sum, "191"), (nested, "2"), (calls, "1"), (chain, "2"), (wide, "2001")]
    {
        assert_eq!(Rig::run(&simple("n : DINT := 1;", &body)).get("n"), expected);
    }
}

/// It has too many locals for its weight to keep them all in registers.
#[test]
fn code_with_thousands_of_locals_runs() {
    let names: Vec<_> = (0..2500).map(|n| format!("t{n}")).collect();
    let body = format!(
        "VAR_TEMP {} : DINT; END_VAR {} n := t2499 + t1;",
        names.join(", "),
        lines(2499, |n, next| format!("t{next} := t{n} + t{next} + n;"))
    );
    let mut rig = Rig::run(&simple("n : DINT := 1;", &body));
    assert_eq!(rig.get("n"), "2500");
    rig.fire("REQ");
    assert_eq!(rig.get("n"), "6250000");
}

#[test]
fn long_chains_of_declarations_are_refused() {
    let functions =
        lines(500, |n, next| format!("FUNCTION F{n} : INT F{n} := F{next}(); END_FUNCTION"));
    let nested = lines(50, |n, next| {
        format!(
            "FUNCTION F{n} : INT F{n} := {}F{next}(){}; END_FUNCTION",
            "ABS(".repeat(60),
            ")".repeat(60)
        )
    });
    let loops = lines(50, |n, next| {
        format!(
            "FUNCTION F{n} : INT {}F{n} := F{next}();{} END_FUNCTION",
            format!("FOR F{n} := 0 TO 1 DO ").repeat(80),
            " END_FOR;".repeat(80)
        )
    });
    let types =
        lines(500, |n, next| format!("TYPE S{n} : STRUCT a : S{next}; END_STRUCT; END_TYPE"));
    let constants = lines(500, |n, next| format!("C{n} : INT := C{next} + 1;"));
    let blocks = lines(500, |n, next| {
        format!(
            "FUNCTION_BLOCK S{n} VAR a : S{next}; END_VAR ALGORITHM x ; END_ALGORITHM END_FUNCTION_BLOCK"
        )
    });
    for source in [
        simple("n : INT;", "n := F0();") + &functions,
        simple("n : INT;", "n := F0();") + &nested,
        simple("n : INT;", "n := F0();") + &loops,
        simple("n : S0;", ";") + &types,
        simple("n : S0;", ";") + &blocks,
        simple("n : INT := C0;", ";")
            + &format!(
                "GLOBALCONSTANTS G VAR_GLOBAL CONSTANT {constants} END_VAR END_GLOBALCONSTANTS"
            ),
    ] {
        assert_eq!(codes(&source), ["E0216"], "{}", &source[..400]);
    }
}

#[test]
fn what_doubles_at_each_level_is_refused() {
    let types =
        lines(25, |n, next| format!("TYPE S{n} : STRUCT a, b : S{next}; END_STRUCT; END_TYPE"))
            + "TYPE S25 : BOOL; END_TYPE";
    let blocks = lines(30, |n, next| {
        format!(
            "FUNCTION_BLOCK S{n} VAR a, b : S{next}; END_VAR ALGORITHM x ; END_ALGORITHM END_FUNCTION_BLOCK"
        )
    });
    for more in [types, blocks + "TYPE S30 : BOOL; END_TYPE"] {
        assert_eq!(codes(&(simple("n : S0;", ";") + &more)), ["E0216"]);
    }
}

#[test]
fn huge_values_are_refused() {
    assert_eq!(codes(&simple("a : ARRAY[0..9223372036854775807] OF LINT;", ";")), ["E0216"]);
    assert_eq!(codes(&simple("a, b, c, d, e : ARRAY[0..8000000] OF LINT;", ";")), ["E0216"]);
    assert_eq!(
        codes(&simple("a : ARRAY[0..1] OF INT := [18446744073709551615(1)];", ";")),
        ["E0221"]
    );
    assert_eq!(codes(&simple("s : STRING[65536];", ";")), ["E0221"]);
}

#[test]
fn a_constant_that_never_ends_is_refused() {
    let source = simple("n : INT := Spin();", ";")
        + "FUNCTION Spin : INT WHILE TRUE DO Spin := Spin + 1; END_WHILE; END_FUNCTION";
    assert_eq!(findings(&source), ["E0226 1: this has no value: the loop budget is used up"]);
}

#[test]
fn circles_are_refused() {
    for (variables, more) in [
        ("n : A;", "TYPE A : STRUCT a : ARRAY[0..1] OF A; END_STRUCT; END_TYPE"),
        ("n : T;", ""),
        (
            "n : INT := C;",
            "GLOBALCONSTANTS G VAR_GLOBAL CONSTANT C : INT := F(); END_VAR END_GLOBALCONSTANTS FUNCTION F : INT F := C; END_FUNCTION",
        ),
    ] {
        assert_eq!(codes(&(simple(variables, ";") + more)), ["E0213"]);
    }
}
