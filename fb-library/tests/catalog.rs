//! The built-in types as a catalog finds them and the compiler takes them.

use std::sync::Arc;

use bumpless_compiler::Compiler;
use bumpless_formats::{parse_types, parse_value};
use bumpless_library::builtins;
use bumpless_model::block::Body;
use bumpless_model::command::TypeKind;
use bumpless_model::st::{Name, Variable};
use bumpless_model::{BlockType, Catalog, Declaration, Scope, SourceFile, Span};

const POINT: &str = "PACKAGE geo;
    TYPE Point : STRUCT x : Length := 2.5; tags : ARRAY[1..2] OF STRING[8]; END_STRUCT; END_TYPE
    TYPE Length : LREAL; END_TYPE";

fn catalog(sources: &[&str]) -> Catalog {
    let mut catalog = Catalog::new(builtins());
    for source in sources {
        let (declarations, diagnostics) = parse_types(&SourceFile::new("types.st", *source));
        assert_eq!(diagnostics, []);
        catalog.add(declarations);
    }
    catalog
}

fn named(text: &str) -> Name {
    Name::new(text, Span::default())
}

fn block(catalog: &Catalog, name: &str) -> Option<Arc<BlockType>> {
    catalog.block(&named(name), &Scope::default()).ok()
}

fn names(pins: &[Variable]) -> Vec<&str> {
    pins.iter().map(|pin| pin.name.text.as_str()).collect()
}

fn assert_compile<T: AsRef<str>>(catalog: Catalog, names: impl IntoIterator<Item = T>) {
    let compiler = Compiler::new(Arc::new(catalog));
    let mut failures = Vec::new();
    for name in names {
        let name = name.as_ref();
        let found = builtins().find(name, compiler.catalog(), &Scope::default());
        let declaration = found.unwrap_or_else(|| panic!("{name} is unknown"));
        failures
            .extend(compiler.check(&declaration).iter().map(|error| format!("{name}: {error}")));
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn every_listed_type_compiles() {
    let kinds = [TypeKind::Block, TypeKind::Adapter, TypeKind::Constants];
    assert_compile(catalog(&[]), kinds.into_iter().flat_map(|kind| builtins().names(kind)));
}

#[test]
fn the_largest_members_of_families_compile() {
    let largest = "ADD_64 XOR_64 E_REND_64 E_D_FF_ANY_64 E_SWITCH_32 F_MUX_64 F_MUX_16_16 \
        CLIENT_64_64 APPEND_STRING_64 ARRAY2VALUES_256_INT ARRAY2ARRAY_65535_BOOL";
    assert_compile(catalog(&[]), largest.split_whitespace());
}

#[test]
fn blocks_for_a_declared_type_compile() {
    let configured = "STRUCT_MUX_1geo::Point STRUCT_DEMUX_1Point F_MOVE_1geo::Length \
        VALUES2ARRAY_3_geo::Point F_MOVE_1wstring";
    assert_compile(
        catalog(&[POINT, "TYPE Length : BOOL; END_TYPE"]),
        configured.split_whitespace(),
    );
}

#[test]
fn names_outside_a_family_are_unknown() {
    let catalog = catalog(&[POINT]);
    let nested = "F_MOVE_1a::".repeat(5000);
    let unknown = "ADD_1 ADD_65 PUBLISH_4294967296 CLIENT_1_65 ARRAY2ARRAY_0_INT F_INT_TO_INT INT2DINT \
        F_MOVE_1 F_MOVE_1Missing STRUCT_MUX_1INT STRUCT_MUX_1Length STRUCT_MUX_1other::Point";
    for name in unknown.split_whitespace().chain([nested.as_str(), ""]) {
        assert!(block(&catalog, name).is_none(), "{name}");
    }
}

#[test]
fn every_spelling_gives_the_same_type() {
    let catalog = catalog(&[]);
    let counter = block(&catalog, "E_CTU").unwrap();
    for spelling in ["e_ctu", "iec61499::events::E_CTU", "iec61499__events__E_CTU", "E_CTU#v2"] {
        assert!(Arc::ptr_eq(&counter, &block(&catalog, spelling).unwrap()), "{spelling}");
    }
}

#[test]
fn struct_blocks_follow_the_struct_that_the_catalog_holds() {
    let name = "eclipse4diac::convert::STRUCT_MUX_1geo::Point";
    let before = block(&catalog(&[POINT]), name).unwrap();
    assert_eq!(names(&before.interface.inputs), ["x", "tags"]);
    assert_eq!(before.interface.inputs[0].initial.as_ref().unwrap().text, "2.5");

    let changed = catalog(&["PACKAGE geo; TYPE Point : STRUCT z : INT; END_STRUCT; END_TYPE"]);
    assert_eq!(names(&block(&changed, name).unwrap().interface.inputs), ["z"]);
    assert!(block(&catalog(&[]), name).is_none());
}

#[test]
fn scale_is_both_a_block_and_a_function() {
    let catalog = catalog(&[]);
    assert!(matches!(block(&catalog, "SCALE").unwrap().body, Body::Simple(..)));
    for name in ["SCALE", "scale", "eclipse4diac::signalprocessing::SCALE"] {
        let function = catalog.function(&named(name), &Scope::default()).unwrap();
        assert_eq!(function.callable.parameters.len(), 5, "{name}");
    }
    let in_a_network = block(&catalog, "signalprocessing__SCALE").unwrap();
    assert_eq!(
        names(&in_a_network.interface.inputs),
        ["IN", "MAX_IN", "MIN_IN", "MAX_OUT", "MIN_OUT"]
    );

    for import in ["eclipse4diac::signalprocessing::SCALE", "signalprocessing::*"] {
        let scope = Scope { imports: vec![import.into()], ..Scope::default() };
        let imported = builtins().find("SCALE", &catalog, &scope);
        assert!(matches!(imported, Some(Declaration::Function(_))), "{import}");
    }
}

#[test]
fn short_constant_names_are_seen_only_once_imported() {
    let compiler = Compiler::new(Arc::new(catalog(&["TYPE Way : (Halt, Reverse); END_TYPE"])));
    let value = |text: &str, imports: &[&str]| {
        let imports = imports.iter().map(ToString::to_string).collect();
        let scope = Scope { imports, ..Scope::default() };
        let found = compiler.constant(&parse_value(text, Span::default()), &scope, None);
        found.map(|value| value.to_string()).ok()
    };
    let import = ["eclipse4diac::signalprocessing::FIELDBUS_SIGNAL::VALID_SIGNAL_W"];
    assert_eq!(value("VALID_SIGNAL_W", &import).as_deref(), Some("64255"));
    assert_eq!(value("FIELDBUS_VALID_SIGNAL_W", &[]).as_deref(), Some("64255"));
    assert_eq!(value("VALID_SIGNAL_W", &[]), None);
    assert_eq!(value("Reverse", &[]).as_deref(), Some("Way#Reverse"));
}
