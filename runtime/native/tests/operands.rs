//! Every operator and standard function, with operands of every kind. Each combination is refused
//! with a message, or else gives code that both back ends run alike.

mod rig;

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};
use rig::{Rig, findings, simple};

const VARIABLES: &str = "b : BOOL := TRUE; i : SINT := -3; u : ULINT := 2; w : WORD := 16#91; r : REAL := 1.5;
    t : TIME := T#1s; d : DATE; at : LDT; noon : TOD := TOD#12:00:00; c : CHAR := '7'; wc : WCHAR := \"€\"; s : STRING[5] := '12';
    ws : WSTRING := \"ä😀\"; e : Colour; p : Point; a : ARRAY[1..2] OF INT; m : ARRAY[0..1, 0..1] OF REAL; inner : E_SR;";
const TYPES: &str = "TYPE Colour : (Red, Green); END_TYPE TYPE Point : STRUCT x : INT; s : STRING[1]; END_STRUCT; END_TYPE
    FUNCTION Same : ANY VAR_INPUT x : ANY; END_VAR Same := x; END_FUNCTION
    FUNCTION Grow VAR_IN_OUT x : DINT; END_VAR VAR_OUTPUT y : STRING; END_VAR x := x + 1; y := 'y'; END_FUNCTION";
const OPERANDS: &str = "b i u w r t d at noon c wc s ws e p a m inner p.s a[u] m[1] w.1 s[1] 0 1 -1 300 18446744073709551615 \
    0.5 1.0E300 TRUE T#1ms '' 'x' \"xy\" Green [1,2] [r,2(i)] (x:=i) LEN(s) Same(1)";
const FORMS: &str = "?+? ?-? ?*? ?/? ?~MOD~? ?**? ?=? ?<? ?>=? ?~AND~? ?~OR~? ?~XOR~? NOT~? -(?) ? ? ? ADD(?,?,?) GE(?,?,?) ABS(?) \
    SQRT(?) LN(?) ATAN2(?,?) SHL(?,?) ROR(?,?) MIN(?,?) LIMIT(?,?,?) SEL(b,?,?) SEL(?,?,?) MUX(u,?,?,?) MUX(?,?) LEN(?) LEFT(?,?) \
    RIGHT(s,?) MID(ws,?,?) CONCAT(?,?) INSERT(s,?,?) DELETE(?,?,1) REPLACE(?,s,?,?) FIND(?,?) TOUPPER(?) TRUNC(?) TRUNC_UINT(?) \
    IS_VALID(?) IS_VALID_BCD(?) TO_BIG_ENDIAN(?) UPPER_BOUND(?,?) DAY_OF_WEEK(?) CONCAT_DATE_TOD(?,?) CONCAT_DATE(?,?,1) \
    CONCAT_TOD(?,1,1,?) TO_BOOL(?) TO_SINT(?) TO_LWORD(?) TO_DWORD(?) TO_REAL(?) TO_TIME(?) TO_DATE(?) TO_TOD(?) TO_LDT(?) TO_CHAR(?) \
    TO_WCHAR(?) TO_STRING(?) TO_WSTRING(?) INT_TO_REAL(?) STRING_TO_INT(?) TO_BCD_BYTE(?) BCD_TO_UINT(?) TIME_IN_S_TO_REAL(?) Same(?)";
const USES: &str = "?:=@; ?:=@; ?:=@; Same(@); Same(@); ws:=TO_WSTRING(@); ws:=TO_WSTRING(@); IF~@~THEN~b:=0;END_IF; Grow(?,?); \
    CASE~@~OF~1:b:=0;END_CASE; FOR~?:=?~TO~?~BY~2~DO~EXIT;END_FOR; SPLIT_DATE(?,?,?,?); m[0,(@)~AND~1]:=?;";

fn one_of(words: &'static str) -> impl Strategy<Value = &'static str> {
    select(words.split(' ').collect::<Vec<_>>())
}

fn statement() -> impl Strategy<Value = String> {
    (one_of(USES), one_of(FORMS), [(); 5].map(|()| one_of(OPERANDS))).prop_map(
        |(outer, form, operands)| {
            let shape = outer.replace('@', form).replace('~', " ");
            operands
                .iter()
                .fold(shape, |text, operand| text.replacen('?', &format!(" {operand} "), 1))
        },
    )
}

fn source(body: &[&str]) -> String {
    simple(&VARIABLES.replace('\n', " "), &body.join("\n")) + TYPES
}

fn parses(statement: &str) -> bool {
    let file =
        bumpless_model::SourceFile::new("test.st", format!("FUNCTION F {statement} END_FUNCTION"));
    bumpless_formats::parse_types(&file).1.is_empty()
}

proptest! {
    #![proptest_config(Config { cases: 24, rng_seed: RngSeed::Fixed(61131), failure_persistence: None, max_shrink_iters: 200, ..Config::default() })]

    #[test]
    fn what_is_accepted_runs(statements in prop::collection::vec(statement(), 40)) {
        let body: Vec<_> = statements.iter().map(String::as_str).filter(|own| parses(own)).collect();
        let findings = findings(&source(&body));
        let is_refused = |line: usize| findings.iter().any(|own| own.starts_with('E') && own[5..].starts_with(&format!(" {line}:")));
        let accepted: Vec<_> = (2..).zip(body).filter(|(line, _)| !is_refused(*line)).map(|(_, own)| own).collect();
        let mut rig = Rig::new(&source(&accepted));
        rig.machine.lenient = true;
        let emitted = rig.fire("REQ").len();
        prop_assert_eq!(emitted, usize::from(rig.fault().is_none()));
    }
}
