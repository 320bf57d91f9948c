use bumpless_formats::flatten;
use bumpless_model::Catalog;
use bumpless_model::block::Body;

use crate::support::{block, declarations, outline};

const TYPES: &str = "
SUBAPPLICATION Pair
EVENT_INPUT EI; END_EVENT EVENT_OUTPUT EO; END_EVENT
VAR_INPUT IN : INT := 7; END_VAR VAR_OUTPUT OUT : INT; END_VAR
FBS A : T(IN := 1); B : T; END_FBS
EVENT_CONNECTIONS EI TO B.EI; EI TO EO; EI TO A.EI; END_CONNECTIONS
DATA_CONNECTIONS IN TO A.IN; B.OUT TO OUT; END_CONNECTIONS
END_SUBAPPLICATION

SUBAPPLICATION Outer
VAR_INPUT IN : INT; END_VAR
SUBAPPS P : Pair(IN := 2); END_SUBAPPS
DATA_CONNECTIONS IN TO P.IN; END_CONNECTIONS
END_SUBAPPLICATION

SUBAPPLICATION Through
VAR_INPUT IN : ANY; END_VAR VAR_OUTPUT OUT, INVERSE, PART : ANY; END_VAR VAR_IN_OUT BOTH : INT; END_VAR
FBS A : T; END_FBS
DATA_CONNECTIONS IN TO OUT; IN.NOT TO INVERSE; IN.x TO PART; BOTH TO A.IO; A.IO TO BOTH; END_CONNECTIONS
END_SUBAPPLICATION

SUBAPPLICATION Endless FBS Again : Endless; END_FBS END_SUBAPPLICATION";

/// The outline, or the codes of the errors.
pub fn flat(types: &str, blocks: &str, connections: &str) -> Vec<String> {
    let mut catalog = Catalog::default();
    catalog.add(declarations(types));
    let text = format!(
        "FUNCTION_BLOCK C FBS {blocks} END_FBS DATA_CONNECTIONS {connections} END_CONNECTIONS END_FUNCTION_BLOCK"
    );
    let Body::Composite(network) = &block(&text).body else { panic!("no composite") };
    let (flat, diagnostics) = flatten(network.clone(), &catalog);
    if diagnostics.is_empty() {
        outline(&flat)
    } else {
        diagnostics.iter().map(|own| own.code.to_string()).collect()
    }
}

#[test]
fn the_destinations_behind_a_pin_take_its_place_in_the_fan_out() {
    let found = flat(
        TYPES,
        "P : Pair;",
        "GO TO X.EI; GO TO P.EI; GO TO Y.EI; P.EO TO DONE; P.OUT TO RESULT;",
    );
    assert_eq!(
        found[2..],
        ["GO>X.EI", "GO>P.B.EI", "GO>DONE", "GO>P.A.EI", "GO>Y.EI", "P.B.OUT>RESULT"]
    );
}

#[test]
fn the_outermost_value_of_an_unconnected_input_wins() {
    for (blocks, connections, expected) in [
        ("P : Pair;", "", "P.A:T IN=7"),
        ("P : Pair(IN := 3);", "", "P.A:T IN=3"),
        ("O : Outer;", "", "O.P.A:T IN=2"),
        ("O : Outer(in := 4);", "", "O.P.A:T IN=4"),
        ("O : Outer(IN := 4);", "X.OUT TO O.IN;", "O.P.A:T IN=1"),
    ] {
        assert_eq!(flat(TYPES, blocks, connections)[0], expected, "{blocks}");
    }
}

#[test]
fn negations_members_and_in_outs_pass_through() {
    for (connections, expected) in [
        ("X.Q TO S.IN; S.INVERSE TO Y.IN;", &["X.Q.NOT>Y.IN"][..]),
        ("X.Q.NOT TO S.IN; S.INVERSE TO Y.IN;", &["X.Q>Y.IN"]),
        ("X.Q TO S.IN; S.PART.y TO Y.IN;", &["X.Q.x.y>Y.IN"]),
        (
            "X.Q TO S.IN.x; X.R TO S.IN.z; S.PART TO Y.IN; S.OUT TO Z.IN;",
            &["X.Q>Z.IN.x", "X.Q>Y.IN", "X.R>Z.IN.z"],
        ),
        ("X.IO TO S.BOTH; S.BOTH TO Y.IO;", &["X.IO>S.A.IO", "S.A.IO>Y.IO"]),
    ] {
        assert_eq!(flat(TYPES, "S : Through;", connections)[1..], *expected, "{connections}");
    }
}

#[test]
fn mistakes_at_the_boundary_are_errors() {
    assert_eq!(flat(TYPES, "P : Pair(OUT := 1);", "X.Q TO P.Nope; P.EI TO X.EI;"), ["E0130"; 3]);
    assert_eq!(flat(TYPES, "P : Pair;", "X.EO TO P.EI; P.EO TO P.EI;"), ["E0131"]);
    assert_eq!(flat(TYPES, "E : Endless;", ""), ["E0131"]);
    assert_eq!(flat(TYPES, "P : Pair; P : T;", ""), ["E0132"]);
}
