//! Random programs give the same state and the same troubles in the evaluator and as native code.

mod rig;

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};
use rig::Rig;

const WHOLE: [&str; 10] =
    ["SINT", "INT", "DINT", "LINT", "USINT", "UINT", "UDINT", "ULINT", "BYTE", "LWORD"];
const REAL: [&str; 2] = ["REAL", "LREAL"];

/// Each type has a variable named after it.
fn variable(types: &'static [&str]) -> BoxedStrategy<String> {
    select(types).prop_map(|own| format!("v{own}")).boxed()
}

/// A template with its `{}` filled in from left to right.
fn shape(templates: &'static [&str], parts: Vec<BoxedStrategy<String>>) -> BoxedStrategy<String> {
    let fill = |(template, parts): (&str, Vec<String>)| {
        parts.iter().fold(template.to_owned(), |text, part| text.replacen("{}", part, 1))
    };
    (select(templates), parts).prop_map(fill).boxed()
}

fn real(whole: &BoxedStrategy<String>) -> BoxedStrategy<String> {
    let leaf =
        prop_oneof![variable(&REAL), shape(&["TO_REAL({})", "(0.5 * {})"], vec![whole.clone()])]
            .boxed();
    let forms = &[
        "{}",
        "({} + {})",
        "({} * {})",
        "({} / vREAL - {})",
        "SQRT({})",
        "(-ABS({}))",
        "MAX({}, {})",
        "({} ** 3)",
        "SIN({})",
    ];
    shape(forms, vec![leaf; 2])
}

fn condition(whole: &BoxedStrategy<String>) -> BoxedStrategy<String> {
    let compared = &["{} < {}", "{} >= {}", "{} = {}", "{} <> {}"];
    let leaf =
        prop_oneof![shape(compared, vec![whole.clone(); 2]), shape(compared, vec![real(whole); 2])]
            .boxed();
    shape(
        &["({})", "({} AND {})", "({} OR {})", "(NOT ({}) XOR {})", "({} AND s < 'b')"],
        vec![leaf; 2],
    )
}

/// Divisors and indices contain a variable, since wrong constants are refused.
fn whole() -> BoxedStrategy<String> {
    variable(&WHOLE)
        .prop_recursive(3, 10, 2, |inner| {
            let inner = inner.boxed();
            let forms = &[
                "({} + {})",
                "({} - {})",
                "({} * {})",
                "({} / {})",
                "({} MOD {})",
                "({} AND {})",
                "({} XOR {})",
                "(NOT {})",
                "(-{})",
                "({} + 100)",
                "({} / -1)",
                "({} / 7)",
                "SHL({}, {})",
                "SHR({}, 3)",
                "ROL({}, {})",
                "MIN({}, {})",
                "LIMIT(-5, {}, {})",
                "TO_SINT({})",
                "TO_UDINT({})",
                "a[{} AND 3]",
                "Mix({}, {})",
                "Bump({})",
                "(LEN(s) + {})",
                "Bits({})",
            ];
            prop_oneof![
                8 => shape(forms, vec![inner.clone(); 2]),
                1 => shape(&["TO_DINT({})", "TRUNC({})", "TO_ULINT({})"], vec![real(&inner)]),
                1 => shape(&["SEL({}, {}, {})"], vec![condition(&inner), inner.clone(), inner]),
            ]
        })
        .boxed()
}

fn statements() -> BoxedStrategy<String> {
    let whole = whole();
    let others = &[
        "a[{} MOD 5] := {};",
        "vLWORD.%B({} AND 7) := {};",
        "s := CONCAT(RIGHT(s, {}), TO_STRING({}));",
        "s := DELETE(s, {}, 2);",
        "s := CONCAT(TO_STRING({}), 'é;', TO_STRING({}));",
    ];
    let simple = prop_oneof![
        4 => shape(&["{} := {};"], vec![variable(&WHOLE), whole.clone()]),
        1 => shape(&["{} := {};"], vec![variable(&REAL), real(&whole)]),
        1 => shape(others, vec![whole.clone(); 2]),
    ];
    let statement = simple.prop_recursive(2, 6, 2, move |inner| {
        let (inner, condition) = (inner.boxed(), condition(&whole));
        let conditional = &[
            "IF {} THEN {} ELSIF {} THEN {} END_IF;",
            "IF {} THEN {} ELSE IF {} THEN RETURN; END_IF; {} END_IF;",
            "FOR vSINT := 120 TO 127 DO IF {} THEN CONTINUE; END_IF; {} IF {} THEN EXIT; END_IF; {} END_FOR;",
            "WHILE {} AND n < 20 DO n := n + 1; {} END_WHILE;",
        ];
        let selected = &[
            "CASE {} MOD 6 OF 0: {} 1: ; 2: n := 0; 3: {} 5: n := 3; ELSE n := 1; END_CASE;",
            "CASE {} OF 0..9, 100: {} ELSE {} END_CASE;",
            "FOR n := 3 TO -3 BY {} MOD 3 DO {} END_FOR;",
        ];
        prop_oneof![
            shape(conditional, vec![condition.clone(), inner.clone(), condition, inner.clone()]),
            shape(selected, vec![whole.clone(), inner.clone(), inner]),
        ]
    });
    prop::collection::vec(statement, 1..6).prop_map(|all| all.join("\n")).boxed()
}

/// Loops that the optimiser unrolls, or whose checks it tries to drop. Some indices are just outside.
fn loops() -> BoxedStrategy<String> {
    let term = select(&["n", "vSINT", "vINT", "vUSINT", "vDINT", "vUDINT", "k"][..]);
    let term = term.prop_map(str::to_owned).boxed();
    let indices = &[
        "n",
        "k",
        "n + 1",
        "k - 1",
        "({} + {}) MOD 4",
        "{} MOD 4",
        "{} AND 3",
        "3 - n",
        "{} / 64",
        "{}",
        "SHR({}, 6)",
        "(n * k) MOD 5",
        "LIMIT(0, {}, 3)",
        "TO_USINT({} + 255)",
    ];
    let index = shape(indices, vec![term.clone(); 2]);
    let forms = &[
        "a[{}] := a[{}] + TO_INT({});",
        "vLINT := vLINT * 3 + a[{}] + ({}) + {} / 3;",
        "vINT := TO_INT(({}) - ({}) + {} MOD 3);",
        "IF vLWORD.%X0 THEN vLWORD := SHR(vLWORD, 1) XOR 77; ELSE vLWORD := SHR(vLWORD, 1); END_IF;",
        "IF ({}) > ({}) THEN vDINT := TO_DINT({}); ELSE vDINT := vDINT - 1; END_IF;",
        "IF vSINT >= 0 AND vSINT < 4 THEN a[vSINT] := n; vSINT := vSINT + 1; END_IF;",
        "IF NOT (vUSINT > 3 OR ({}) = 2) THEN vLREAL := vLREAL + a[vUSINT]; END_IF;",
        "IF ({}) = ({}) THEN CONTINUE; END_IF;",
        "IF ({}) < ({}) THEN EXIT; END_IF;",
        "vUDINT := vUDINT + TO_UDINT(Bump(n));",
        "IF ({}) = 2 THEN n := n - 1; END_IF;",
    ];
    let simple = shape(forms, vec![index.clone(), index, term]);
    let pass = prop::collection::vec(simple, 1..3).prop_map(|all| all.join(" ")).boxed();
    let inner = &[
        "{}",
        "FOR k := 1 TO 3 DO {} END_FOR; {}",
        "FOR k := n TO 0 BY -1 DO {} END_FOR;",
        "k := n; WHILE k > 0 DO {} k := k - 1; END_WHILE; {}",
        "k := vINT MOD 9; WHILE k < 6 DO k := k + 2; {} END_WHILE;",
    ];
    let outer = &[
        "FOR n := 0 TO 3 DO {} END_FOR;",
        "vSINT := vSINT AND 3; FOR n := 0 TO 2 DO {} END_FOR;",
        "FOR n := 3 TO -1 BY -2 DO {} END_FOR;",
        "FOR n := 0 TO TO_INT(vUINT MOD 5) DO {} END_FOR;",
        "n := 0; REPEAT n := n + 1; {} UNTIL n >= 3 END_REPEAT;",
        "FOR vBYTE := 1 TO 70 DO n := TO_INT(vBYTE MOD 4); {} END_FOR;",
    ];
    let each = shape(outer, vec![shape(inner, vec![pass; 2])]);
    prop::collection::vec(each, 1..3).prop_map(|all| all.join("\n")).boxed()
}

/// Loops that the optimiser makes tables of, and some that only look so.
fn bit_loops() -> BoxedStrategy<String> {
    let names = select(&["vBYTE", "vSINT", "vUINT", "vINT", "vUDINT", "vLWORD", "k"][..]);
    let forms = &[
        "IF {x}.%X0 THEN {x} := SHR({x}, 1) XOR 77; ELSE {x} := SHR({x}, 1); END_IF;",
        "IF ({x} AND 64) <> 0 THEN {x} := SHL({x}, 1) XOR 49; ELSE {x} := SHL({x}, 1); END_IF;",
        "IF {x}.%X0 XOR {y}.%X1 THEN {x} := {x} XOR 24; END_IF; {x} := ROR({x}, 1); {y} := SHR({y}, 1);",
        "IF ({x} AND 2) > 0 THEN {y} := NOT {y}; ELSE {x} := {x} XOR 5; END_IF;",
        "{x} := SHR({x}, 1) XOR ({x} AND 1) * 113;",
        "{x} := {x} XOR SHL({x}, 3);",
        "{x} := ROL({x}, n) XOR {y};",
        "{x} := SHL({x}, 1) OR ({y} AND 1); {y} := SHR({y}, 1);",
        "{x}.%X6 := {x}.%X0 XOR {x}.%X3;",
        "IF {x} < 0 THEN {x} := SHL({x}, 1) XOR 7; ELSE {x} := SHL({x}, 1); END_IF;",
        "IF {x}.%X2 THEN {x} := {x} OR {y}; END_IF;",
        "IF {x}.%X1 THEN CONTINUE; END_IF; {x} := SHR({x}, 2);",
        "{x} := {x} + ({x} AND 1);",
    ];
    let pass = (select(&forms[..]), names.clone(), names)
        .prop_map(|(form, x, y)| form.replace("{x}", x).replace("{y}", y));
    let passes = prop::collection::vec(pass, 1..3).prop_map(|all| all.join(" ")).boxed();
    let loops = &[
        "k := vINT; FOR n := 1 TO 8 DO {} END_FOR; vINT := k;",
        "FOR n := 0 TO 4 DO {} END_FOR;",
        "FOR vDINT := 1 TO 3 DO vBYTE := vBYTE + 9; FOR n := 1 TO 8 DO {} END_FOR; END_FOR;",
    ];
    shape(loops, vec![passes])
}

fn program(body: &str) -> String {
    let variables: String =
        WHOLE.iter().chain(&REAL).map(|own| format!("v{own} : {own};")).collect();
    format!(
        "FUNCTION_BLOCK T EVENT_INPUT REQ; END_EVENT EVENT_OUTPUT CNF; END_EVENT
         VAR {variables} a : ARRAY[0..3] OF INT; s : STRING[12]; n : INT; END_VAR
         METHOD Bump : INT VAR_INPUT by_how_much : INT; END_VAR vINT := vINT + by_how_much; Bump := vINT; END_METHOD
         ALGORITHM REQ VAR_TEMP k : INT; END_VAR\n{body}\nEND_ALGORITHM END_FUNCTION_BLOCK
         FUNCTION Bits : BYTE VAR_INPUT x : LWORD; END_VAR Bits := x.%B1; END_FUNCTION
         FUNCTION Mix : DINT VAR_INPUT x, y : DINT; END_VAR VAR_TEMP i : INT; END_VAR
            FOR i := 1 TO 3 DO Mix := Mix * 31 + x / y; IF Mix MOD 7 = 0 THEN RETURN; END_IF; END_FOR; END_FUNCTION"
    )
}

fn edge() -> impl Strategy<Value = i64> {
    prop_oneof![
        -3..4_i64,
        any::<i64>(),
        (0..64_u32).prop_map(|bit| 1_i64 << bit),
        (0..64_u32).prop_map(|bit| !(-1_i64 << bit))
    ]
}

/// `PROGRAM_CASES=5000` makes it a soak test.
fn cases() -> u32 {
    std::env::var("PROGRAM_CASES").map_or(64, |own| own.parse().unwrap())
}

proptest! {
    #![proptest_config(Config { cases: cases(), rng_seed: RngSeed::Fixed(61499), failure_persistence: None, max_shrink_iters: 200, ..Config::default() })]

    #[test]
    fn random_loops_agree_whatever_the_budget(body in prop_oneof![loops(), bit_loops()], inputs in prop::collection::vec(([(); 12].map(|()| edge()), 0..24_u32), 12)) {
        let mut rig = Rig::new(&program(&body));
        for (round, (values, budget)) in inputs.iter().enumerate() {
            for (own, value) in WHOLE.iter().chain(&REAL).zip(values) {
                rig.set(&format!("v{own}"), &format!("LINT_TO_{own}({value})"));
            }
            rig.budget = if round % 2 == 0 { *budget } else { 1000 };
            let emitted = rig.fire("REQ").len();
            prop_assert_eq!(emitted, usize::from(rig.fault().is_none()));
        }
    }

    #[test]
    fn random_programs_agree(body in statements(), inputs in prop::collection::vec([(); 12].map(|()| edge()), 6)) {
        let mut rig = Rig::new(&program(&body));
        for (round, values) in inputs.iter().enumerate() {
            for (own, value) in WHOLE.iter().chain(&REAL).zip(values) {
                rig.set(&format!("v{own}"), &format!("LINT_TO_{own}({value})"));
            }
            rig.machine.lenient = round > 0;
            // The rig compares the two back ends.
            let emitted = rig.fire("REQ").len();
            prop_assert_eq!(emitted, usize::from(rig.fault().is_none()));
        }
    }
}
