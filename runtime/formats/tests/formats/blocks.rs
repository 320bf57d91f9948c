use bumpless_formats::{parse_types, read_types};
use bumpless_model::block::Body;
use bumpless_model::declaration::TypeDefinition;
use bumpless_model::st::{TypeSpec, attribute};
use bumpless_model::{Declaration, SourceFile};

use crate::support::{Folder, block, declarations, findings, places};

#[test]
fn a_condition_splits_into_event_and_guard() {
    for (condition, event, is_guarded) in [
        ("1", None, false),
        ("[TRUE]", None, false),
        ("req", Some("req"), false),
        ("REQ[a]", Some("REQ"), true),
        ("Link.ASK[a]", Some("Link.ASK"), true),
        ("Link.ASK", None, true),
        ("Flags[1]", None, true),
        ("REQ OR a", None, true),
    ] {
        let text = format!(
            "FUNCTION_BLOCK B EC_STATES S; END_STATES EC_TRANSITIONS S TO S := {condition}; END_TRANSITIONS
            EVENT_INPUT REQ; END_EVENT SOCKETS Link : L; END_SOCKETS END_FUNCTION_BLOCK"
        );
        let Body::Basic(_, chart) = &block(&text).body else { panic!("not basic") };
        let transition = &chart.transitions[0];
        let found =
            (transition.event.as_ref().map(|name| name.text.as_str()), transition.guard.is_some());
        assert_eq!(found, (event, is_guarded), "{condition}");
    }
}

#[test]
fn pragmas_belong_to_what_follows_them() {
    let block = block(
        "FUNCTION_BLOCK B {service := 'cycle'} {attribute 'foreign'}
        EVENT_OUTPUT A; {deadline := 'D'} B; END_EVENT
        VAR_OUTPUT X : ANY; {like := 'X'} Y, Z : ANY; END_VAR
        VAR RETAIN Retain : INT; END_VAR END_FUNCTION_BLOCK",
    );
    let interface = &block.interface;
    let deadlines =
        interface.event_outputs.iter().map(|own| attribute(&own.attributes, "deadline"));
    let likes = interface.outputs.iter().map(|own| attribute(&own.attributes, "like"));
    assert_eq!(
        deadlines.chain(likes).collect::<Vec<_>>(),
        [None, Some("D"), None, Some("X"), Some("X")]
    );
    assert_eq!(block.service(), Some("cycle"));
    assert!(matches!(&block.body, Body::Service { variables } if variables[0].retain));
}

#[test]
fn code_in_another_language_is_skipped() {
    let block =
        block("FUNCTION_BLOCK B ALGORITHM A IN Java: x |= !y; END_ALGORITHM END_FUNCTION_BLOCK");
    let Body::Simple(internals, _) = &block.body else { panic!("not simple") };
    assert_eq!(internals.algorithms[0].foreign_language.as_deref(), Some("Java"));
}

#[test]
fn data_types_know_their_package() {
    let found = declarations(
        "PACKAGE a::b; IMPORT c::*; TYPE E : INT (X := 1, Y); S : STRING[4]; R : INT(1..2) END_TYPE",
    );
    assert_eq!(
        (found[0].qualified_name().as_str(), found[0].scope().imports[0].as_str()),
        ("a::b::E", "c::*")
    );
    let definition = |index: usize| match &found[index] {
        Declaration::DataType(own) => own.definition.clone(),
        other => panic!("{other:?}"),
    };
    assert!(matches!(definition(0), TypeDefinition::Enum(values) if values.len() == 2));
    assert!(matches!(
        definition(1),
        TypeDefinition::Alias(TypeSpec::SizedString { wide: false, .. })
    ));
    assert!(matches!(definition(2), TypeDefinition::Alias(TypeSpec::Subrange { .. })));
}

const TWO_BROKEN: &str = "FUNCTION_BLOCK First
VAR_INPT a : INT; END_VAR
VAR b INT; c : INT END_VAR
END_FUNCTION_BLOCK
FUNCTION_BLOCK Unended
FUNCTION_BLOCK Sound END_FUNCTION_BLOCK";

#[test]
fn a_broken_type_is_left_out_and_the_others_stay() {
    let (found, diagnostics) = parse_types(&SourceFile::new("a.st", TWO_BROKEN));
    assert_eq!(places(&diagnostics), ["E0110 2:1", "E0110 3:7", "E0110 3:20", "E0110 6:1"]);
    assert_eq!(found.iter().map(Declaration::qualified_name).collect::<Vec<_>>(), ["Sound"]);
    assert_eq!(
        findings("FUNCTION_BLOCK B FBS END_FBS VAR a : INT; END_VAR END_FUNCTION_BLOCK"),
        ["E0112 1:16"]
    );
}

#[test]
fn a_folder_tells_which_types_are_unreadable() {
    let folder = Folder::with(&[
        ("Sound.ST", TWO_BROKEN),
        ("deep/E_SR.fbt", "<FBType"),
        (".old/Gone.st", "?"),
        ("notes.txt", "?"),
    ]);
    let types = read_types(&[folder.path(""), folder.path("deep"), folder.path("missing")]);
    let names: Vec<_> = types.unreadable.iter().map(|own| own.name.as_str()).collect();
    assert_eq!((names, types.declarations.len()), (vec!["First", "Unended", "E_SR"], 1));
    assert_eq!(places(&types.diagnostics), ["E0101 1:1"]);
}

#[test]
fn a_copied_xml_file_goes_by_its_own_name() {
    let (original, alone) = ("<AdapterType Name='A'/>", "<AdapterType Name='D'/>");
    let folder = Folder::with(&[("A.adp", original), ("B.adp", original), ("C.adp", alone)]);
    let types = read_types(&[folder.path("")]);
    let names: Vec<_> = types.declarations.iter().map(Declaration::qualified_name).collect();
    assert_eq!(names, ["A", "B", "D"]);
    assert_eq!(places(&types.diagnostics), ["W0124 1:20"]);
}
