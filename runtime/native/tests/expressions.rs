//! Operators and standard functions, against values worked out from IEC 61131-3.

mod rig;

use std::fmt::Write;

use rig::{Rig, simple};

/// Each case is `TYPE: expression => literal`. All are compiled as one block.
fn check(variables: &str, cases: &str) {
    let parse = |line: &'_ str| {
        let (own, rest) = line.trim().split_once(": ")?;
        let (expression, expected) = rest.rsplit_once(" => ")?;
        Some((own.to_owned(), expression.to_owned(), expected.to_owned()))
    };
    let cases: Vec<_> = cases.trim().lines().map(|line| parse(line).unwrap()).collect();
    let (mut variables, mut body) = (variables.to_owned(), String::new());
    for (index, (own, expression, _)) in cases.iter().enumerate() {
        write!(variables, " r{index} : {own};").unwrap();
        writeln!(body, "r{index} := {expression};").unwrap();
    }
    let rig = Rig::run(&simple(&variables, &body));
    let results =
        cases.iter().enumerate().map(|(index, case)| (case, rig.get(&format!("r{index}"))));
    let wrong: Vec<_> = results.filter(|((.., expected), found)| expected != found).collect();
    assert!(wrong.is_empty() && rig.notice().is_none(), "{wrong:#?} {:?}", rig.notice());
}

#[test]
fn arithmetic_is_done_in_the_common_type() {
    check(
        "i : INT := 32767; n : INT := -7; u : USINT := 200; big : ULINT := 18446744073709551615; r : REAL := 2.5; b : BOOL := 1;",
        "DINT: i + 1 => -32768
         DINT: i + 40000 => 72767
         DINT: i + u => -32569
         INT: u + u => 144
         INT: -u => -200
         INT: n / 2 => -3
         INT: n MOD 4 => -3
         INT: ABS(n) => 7
         REAL: n / 2.0 => -3.5
         REAL: 7 / 2 => 3.0
         REAL: r * n => -17.5
         REAL: r ** 2 => 6.25
         DINT: 2 ** 10 => 1024
         LREAL: EXPT(n, 2) => 49.0
         REAL: SQRT(r * 10) => 5.0
         LREAL: LOG(u * 0.5) + LN(1) + EXP(0) + COS(0) + SIN(0) => 4.0
         LREAL: ATAN2(n, n) * 4 / ACOS(-1) => -3.0
         INT: b + b => 2
         DINT: ADD(n, 1, u, 2) => 196
         BOOL: n < u => TRUE
         BOOL: n < big => TRUE
         BOOL: big > -1 => TRUE
         BOOL: big = n + 6 => FALSE
         BOOL: GT(u, 5, n) => TRUE
         BOOL: GT(u, n, 5) => FALSE
         BOOL: b = 1 => TRUE",
    );
}

#[test]
fn bits_are_combined_shifted_and_picked() {
    check(
        "b : BYTE := 16#81; w : WORD := 16#1234; n : INT := 8; m : INT := -1; t : BOOL := TRUE;",
        "BYTE: NOT b => 126
         BYTE: b AND NOT 16#01 => 128
         WORD: w XOR b => 4789
         INT: m AND 16#8000 => -32768
         BOOL: t XOR t OR NOT t => FALSE
         BOOL: AND(t, t, NOT 1) => FALSE
         BYTE: SHL(b, 1) => 2
         BYTE: SHL(b, n) => 0
         WORD: SHR(w, m) => 0
         BYTE: ROL(b, n + 1) => 3
         BYTE: ROR(IN := b, N := 1) => 192
         WORD: SHL(1, n) => 256
         BOOL: b.7 => TRUE
         BOOL: w.%X(n + 1) => TRUE
         BYTE: w.%B1 => 18
         BOOL: w.%B1.%X4 => TRUE
         WORD: TO_BIG_ENDIAN(w) => 13330
         UINT: WORD_BCD_TO_UINT(w) => 1234
         WORD: UINT_TO_BCD_WORD(UINT#1234) => 4660
         BOOL: IS_VALID_BCD(BYTE#16#1A) => FALSE",
    );
}

#[test]
fn values_are_selected() {
    check(
        "g : BOOL := TRUE; k : USINT := 2; r : REAL := 0.5; a : STRING := 'b'; t : TIME := T#1s;",
        "INT: SEL(g, 1, 2) => 2
         REAL: MUX(k, 1, r, k) => 2.0
         STRING: MUX(k, 'x', 'yy', a) => 'b'
         STRING: SEL(G := NOT g, IN1 := a, IN0 := 'no') => 'no'
         REAL: MIN(k, r, 3) => 0.5
         INT: MAX(-1, k) => 2
         STRING: MAX(a, 'ab', 'a') => 'b'
         TIME: LIMIT(T#2s, t, T#3s) => T#2s
         INT: LIMIT(MN := 0, IN := k, MX := 1) => 1
         USINT: MOVE(k) => 2",
    );
}

#[test]
fn values_are_converted() {
    check(
        "r : REAL := 2.5; m : INT := -1; t : TIME := T#1s500ms; c : CHAR := 'A';",
        "INT: REAL_TO_INT(r) => 2
         INT: TO_INT(r + 1) => 4
         INT: TRUNC(-r) => -2
         DINT: REAL_TRUNC_DINT(r) => 2
         DWORD: REAL_TO_DWORD(r) => 1075838976
         REAL: DWORD_TO_REAL(16#3F800000) => 1.0
         DWORD: INT_TO_DWORD(m) => 65535
         UDINT: INT_TO_UDINT(m) => 4294967295
         BOOL: BYTE_TO_BOOL(2) => FALSE
         BOOL: INT_TO_BOOL(2) => TRUE
         DINT: TIME_TO_DINT(t) => 1500
         TIME: DINT_TO_TIME(m) => T#-1ms
         TIME: REAL_TO_TIME(r) => T#2ms500us
         LREAL: TIME_IN_S_TO_LREAL(t) => 1.5
         ULINT: TIME_IN_US_TO_ULINT(t) => 1500000
         BYTE: CHAR_TO_BYTE(c) => 65
         WCHAR: CHAR_TO_WCHAR(c) => \"A\"
         STRING: INT_TO_STRING(m) => '-1'
         STRING: REAL_AS_STRING(r) => '2.5'
         WSTRING: TIME_AS_WSTRING(t) => \"T#1s500ms\"
         STRING: TO_STRING(m + 1) => '0'
         STRING: TO_STRING(TO_ULINT(m)) => '18446744073709551615'
         STRING: TO_STRING(TO_LINT(m) - 9223372036854775807) => '-9223372036854775808'
         STRING: TO_STRING(c) => 'A'
         STRING: WSTRING_TO_STRING(\"€\") => '€'
         INT: STRING_TO_INT(' -1_000 ') => -1000
         WORD: WSTRING_AS_WORD(\"WORD#16#ff\") => 255
         BOOL: STRING_TO_BOOL('true') => TRUE
         LREAL: STRING_TO_LREAL('1.5E3') => 1500.0
         TIME: STRING_TO_TIME('TIME#-1h2.5m') => T#-1h2m30s
         DT: STRING_TO_DT('DT#2024-02-29-13:14:15.5') => DT#2024-02-29-13:14:15.500
         CHAR: STRING_TO_CHAR(CONCAT(c, 'B')) => 'A'",
    );
}

#[test]
fn strings_are_taken_apart_and_joined() {
    check(
        "s : STRING := 'ABCDE'; w : WSTRING := \"äöü\"; n : INT := 2; c : CHAR := 'x';",
        "INT: LEN(s) => 5
         INT: LEN(w) => 3
         STRING: LEFT(s, n) => 'AB'
         STRING: RIGHT(s, n) => 'DE'
         STRING: RIGHT(s, 9) => 'ABCDE'
         STRING: LEFT(s, -n) => ''
         STRING: MID(s, n, 3) => 'CD'
         STRING: MID(IN := s, P := 4, L := 9) => 'DE'
         WSTRING: MID(w, 1, n) => \"ö\"
         STRING: CONCAT(s, '-', c, LEFT(s, 1)) => 'ABCDE-xA'
         WSTRING: CONCAT(w, s) => \"äöüABCDE\"
         STRING: INSERT(s, 'xy', n) => 'ABxyCDE'
         STRING: DELETE(s, n, 3) => 'ABE'
         STRING: REPLACE(s, 'x', n, 3) => 'ABxE'
         INT: FIND(s, 'CD') => 3
         INT: FIND(s, c) => 0
         INT: FIND(w, \"ü\") => 3
         STRING: TOLOWER(s) => 'abcde'
         CHAR: TOUPPER(c) => 'X'
         CHAR: s[n] => 'B'
         BOOL: s[1] = 'A' => TRUE
         BOOL: s < 'ABD' AND s > 'ABC' AND s <> '' => TRUE",
    );
}

#[test]
fn times_and_dates_are_computed() {
    check(
        "t : TIME := T#10s; d : DATE := D#2024-02-29; at : DT := DT#1969-12-31-23:00:00; noon : TOD := TOD#12:00:00; y : INT := 2025;",
        "TIME: t * 3 - T#1s => T#29s
         TIME: 0.25 * t => T#2s500ms
         TIME: t / 4 => T#2s500ms
         TIME: -t => T#-10s
         DINT: t / T#3s => 3
         TOD: noon + t => TOD#12:00:10.000
         DT: ADD_DT_TIME(at, T#2h) => DT#1970-01-01-01:00:00.000
         TIME: d - D#2024-01-31 => T#29d
         TOD: DT_TO_TOD(at) => TOD#23:00:00.000
         DATE: DT_TO_DATE(at) => D#1969-12-31
         DT: CONCAT_DATE_TOD(d, noon) => DT#2024-02-29-12:00:00.000
         DT: CONCAT_DT(y, 1, 2, 3, 4, 5, 6) => DT#2025-01-02-03:04:05.006
         TOD: CONCAT_TOD(23, 59, 59, 999) => TOD#23:59:59.999
         USINT: DAY_OF_WEEK(d) => 4
         USINT: DAY_OF_WEEK(at) => 3
         BOOL: t > LT#9s => TRUE",
    );
    let variables =
        "at : DT := DT#2024-02-29-13:14:15.016; y, mo, d, h, mi, s, ms : UINT; now : TIME;";
    let mut rig = Rig::new(&simple(
        variables,
        "SPLIT_DT(at, y, mo, d, h, mi, s, ms); now := NOW_MONOTONIC(); at := NOW();",
    ));
    (rig.machine.now, rig.machine.epoch) = (5_000_000_000, 86_400_000_000_000);
    rig.fire("REQ");
    assert_eq!(
        rig.values("y mo d h mi s ms now at"),
        "2024 2 29 13 14 15 16 T#5s DT#1970-01-02-00:00:05.000"
    );
}
