use bumpless_formats::parse_value;
use bumpless_model::block::Body;
use bumpless_model::st::{Argument, ExpressionKind, Literal, Statement, StatementKind};
use bumpless_model::{Elementary, Span, Value};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::{algorithm, block, findings};

fn kind(text: &str) -> Result<ExpressionKind, String> {
    parse_value(text, Span::default()).expression.map(|expression| expression.kind)
}

fn statements(text: &str) -> Vec<Statement> {
    let Body::Simple(internals, _) = &block(&algorithm(text)).body else { panic!("not simple") };
    internals.algorithms[0].body.clone()
}

#[test]
fn literals_have_their_values() {
    use Literal::*;
    let time = |nanos| Temporal(Elementary::Time, nanos);
    for (text, expected) in [
        ("1_000", Integer(1000)),
        ("16#ff_FF", Integer(0xffff)),
        ("2#101", Integer(5)),
        ("-9223372036854775808", Integer(i64::MIN.into())),
        ("18446744073709551615", Integer(u64::MAX.into())),
        ("1.5e-3", Real(0.0015)),
        ("2E3", Real(2000.0)),
        ("true", Bool(true)),
        ("t#1M_30S", time(90_000_000_000)),
        ("TIME#-1.5ms", time(-1_500_000)),
        ("T#25h1ns", time(90_000_000_000_001)),
        ("LT#0.1us", Temporal(Elementary::Ltime, 100)),
        ("D#1970-01-02", Temporal(Elementary::Date, 86_400_000_000_000)),
        ("TOD#00:01:00.25", Temporal(Elementary::Tod, 60_250_000_000)),
        ("date_and_time#2000-02-29-00:00:01", Temporal(Elementary::Dt, 951_782_401_000_000_000)),
        ("'$'ä$$$n$FF'", String(b"'\xc3\xa4$\n\xff".to_vec())),
        ("\"$00E4'$\"😀\"", WideString("ä'\"😀".encode_utf16().collect())),
    ] {
        assert_eq!(kind(text), Ok(ExpressionKind::Literal(expected)), "{text}");
    }
    assert!(
        matches!(kind("INT#-5"), Ok(ExpressionKind::Typed(name, Integer(-5))) if name.is("INT"))
    );
    for name in ["a::Colour", "a.b.Colour"] {
        let found = kind(&format!("{name}#Red"));
        assert!(
            matches!(found, Ok(ExpressionKind::Enumerator { type_name, value }) if type_name.is(name) && value.is("Red"))
        );
    }
}

#[test]
fn what_is_no_expression_keeps_its_text() {
    #[rustfmt::skip]
    let texts = [
        "", "239.0.0.1:61000", "10ms", "T#5", "T#1s1h", "T#300000d", "D#2023-02-29", "TOD#24:00:00",
        "3#12", "2#2", "18446744073709551616", "1E999", "'open", "'$x'", "1 2", "INT#-TRUE",
    ];
    for text in texts {
        let value = parse_value(text, Span::default());
        assert!(value.text == text && value.expression.is_err_and(|why| !why.is_empty()), "{text}");
    }
}

#[test]
fn operators_bind_as_in_table_71() {
    for (bare, bracketed) in [
        (
            "a OR b XOR c AND d = e < f + g * h ** i",
            "a OR (b XOR (c AND (d = (e < (f + (g * (h ** i)))))))",
        ),
        ("a - b - c", "(a - b) - c"),
        ("a / b MOD c ** d ** e", "(a / b) MOD ((c ** d) ** e)"),
        ("NOT a & -b ** 2 > 0", "(NOT a) AND (((-b) ** 2) > 0)"),
        ("T#1s-T#2s", "(T#1s) - (T#2s)"),
        ("x.1.2", "(x.%X1).%x(2)"),
        ("1 (* a (* b *) *) + /* (* */ {note} 2 // c", "1 + 2"),
        ("1 (* one (* opening too many *) + 2", "1 + 2"),
    ] {
        assert_eq!(kind(bare).unwrap(), kind(bracketed).unwrap(), "{bare}");
    }
    assert_ne!(kind("a - b - c"), kind("a - (b - c)"));
}

#[test]
fn calls_and_aggregates_keep_their_parts() {
    let Ok(ExpressionKind::Call(_, arguments)) = kind("THIS.F(AND(a, b), x := 1, NOT q => r[1].s)")
    else {
        panic!()
    };
    assert!(matches!(
        arguments[..],
        [Argument::Positional(_), Argument::Input(..), Argument::Output { negated: true, .. }]
    ));
    let Ok(ExpressionKind::Array(elements)) = kind("[(a := 1), 3(0, 1), 2()]") else { panic!() };
    let shape: Vec<_> = elements.iter().map(|own| (own.count, own.values.len())).collect();
    assert_eq!(shape, [(1, 1), (3, 2), (2, 0)]);
}

#[test]
fn case_arms_end_at_the_next_label() {
    let text = "case n of 1, 3..5: a := 1; F(a, b); -1: Mode#Off: ; LAST: IF a THEN END_IF else exit; end_case";
    let StatementKind::Case { arms, otherwise, .. } = statements(text).remove(0).kind else {
        panic!()
    };
    let shape: Vec<_> = arms.iter().map(|arm| (arm.labels.len(), arm.body.len())).collect();
    assert_eq!((shape, otherwise.len()), (vec![(2, 2), (1, 0), (1, 0), (1, 1)], 1));
}

#[test]
fn words_of_the_block_syntax_can_be_variables() {
    let text = "Type := Method; IN := DT + T; FOR Adapter := 1 TO Function BY 2 DO END_FOR
        REPEAT Service := 0; UNTIL Algorithm END_REPEAT WHILE FBS DO CONTINUE; END_WHILE;";
    assert_eq!(statements(text).len(), 5);
}

#[test]
fn each_mistake_is_reported_once_and_in_one_run() {
    let text = "a = 1;\nIF a == 2 THEN\n  b := 10ms;\n  c := 1\nEND_IF;\nFOR i := 1 DO d := (1; END_FOR;\nEND_WHILE;\ne := 'x;\nf := 1;";
    let expected = [
        "E0110 2:3",
        "E0110 3:7",
        "E0111 4:8",
        "E0110 5:8",
        "E0110 7:12",
        "E0110 7:22",
        "E0110 8:1",
        "E0111 9:6",
    ];
    assert_eq!(findings(&algorithm(text)), expected);
    assert_eq!(findings(&algorithm("IF a THEN b := 1;")), ["E0110 3:1"]);
    assert_eq!(findings(&algorithm("IF a THEN (* b := 1;")), ["E0111 2:11"]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(61499), ..ProptestConfig::default() })]

    #[test]
    fn printed_values_read_back(nanos: i64, real in prop::num::f64::NORMAL) {
        for elementary in [Elementary::Time, Elementary::Ldt] {
            // The first day that the type touches does not start inside its range.
            let nanos = if elementary == Elementary::Ldt { nanos.max(i64::MIN / 2) } else { nanos };
            let text = Value::from_bits(elementary, nanos as u64).to_string();
            prop_assert_eq!(kind(&text), Ok(ExpressionKind::Literal(Literal::Temporal(elementary, nanos))));
        }
        let text = Value::from_bits(Elementary::Lreal, real.to_bits()).to_string();
        prop_assert_eq!(kind(&text), Ok(ExpressionKind::Literal(Literal::Real(real))));
    }
}
