//! Writes the manual's table of pins from the types themselves.

use bumpless_model::Declaration;
use bumpless_model::block::{AdapterRole, BlockType, Event};
use bumpless_model::command::TypeKind;
use bumpless_model::st::{TypeSpec, Variable};

use crate::declare::declare;
use crate::template::{FAMILIES, Family};

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/library-pins.md");
const HEAD: &str = "# The pins of the built-in blocks

[The library](library.md) says what these types do. A family is shown by its first member. Parentheses list the pins that go `WITH` an event.
`UPDATE_MANUAL=1 cargo test -p bumpless-library reference` writes this page from the types.

| Type | Event inputs | Event outputs | Inputs | Outputs |
|---|---|---|---|---|
";

fn events(all: &[Event]) -> Vec<String> {
    let show = |own: &Event| {
        let with: Vec<_> = own.with.iter().map(|pin| pin.text.as_str()).collect();
        if with.is_empty() {
            own.name.text.clone()
        } else {
            format!("{}({})", own.name, with.join(" "))
        }
    };
    all.iter().map(show).collect()
}

fn type_name(spec: &TypeSpec) -> String {
    match spec {
        TypeSpec::Named(name) | TypeSpec::Subrange { base: name, .. } => name.text.clone(),
        TypeSpec::SizedString { wide, .. } => if *wide { "WSTRING" } else { "STRING" }.into(),
        TypeSpec::Array { element, .. } => format!("ARRAY OF {}", type_name(element)),
    }
}

fn pins(block: &BlockType, data: &[Variable], role: AdapterRole) -> Vec<String> {
    let data = data.iter().chain(&block.interface.in_outs).map(|own| {
        let initial = own.initial.as_ref().map(|value| format!(" := {}", value.text));
        format!("{}: {}{}", own.name, type_name(&own.type_spec), initial.unwrap_or_default())
    });
    let adapters = block.interface.adapters.iter().filter(|own| own.role == role);
    data.chain(adapters.map(|own| format!("{}: {}", own.name, own.type_name))).collect()
}

/// `None` for a family whose pins come from a project's data type.
fn row(family: &Family) -> Option<String> {
    let member = family.pattern.usual_members().into_iter().next()?;
    let block = match declare(family, &member, None).unwrap() {
        Declaration::Block(block) => (*block).clone(),
        Declaration::Function(function) => BlockType::from_function(&function),
        _ => return None,
    };
    let own = &block.interface;
    let cells = [
        vec![member.name],
        events(&own.event_inputs),
        events(&own.event_outputs),
        pins(&block, &own.inputs, AdapterRole::Socket),
        pins(&block, &own.outputs, AdapterRole::Plug),
    ];
    let code = |own: Vec<String>| {
        if own.is_empty() { String::new() } else { format!("`{}`", own.join(", ")) }
    };
    Some(format!("| {} |\n", cells.map(code).join(" | ")))
}

#[test]
fn the_manual_has_the_pins_of_each_family() {
    let blocks = FAMILIES.iter().filter(|own| own.kind() == TypeKind::Block);
    let mut rows: Vec<_> = blocks.filter_map(row).collect();
    rows.sort_unstable();
    let page = HEAD.to_owned() + &rows.concat();
    if std::env::var_os("UPDATE_MANUAL").is_some() {
        std::fs::write(PAGE, &page).unwrap();
    }
    assert!(std::fs::read_to_string(PAGE).unwrap() == page, "{PAGE} is out of date; see its head");
}
