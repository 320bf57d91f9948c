//! The examples in the manual work as they are printed.

use std::sync::Arc;

use bumpless_compiler::Compiler;
use bumpless_model::{Catalog, Declaration, Scope, SourceFile};

use crate::support::{Folder, declarations};
use crate::systems::LINE;

pub fn examples(page: &str, language: &str) -> Vec<String> {
    let text = std::fs::read_to_string(format!("{}/../../docs/{page}", env!("CARGO_MANIFEST_DIR")))
        .unwrap();
    let fenced = text.split("```").skip(1).step_by(2);
    let found: Vec<_> =
        fenced.filter_map(|own| Some(own.strip_prefix(language)?.to_owned())).collect();
    assert!(!found.is_empty());
    found
}

#[test]
fn the_block_types_compile() {
    let types: Vec<_> =
        examples("block-syntax.md", "st").iter().flat_map(|text| declarations(text)).collect();
    let mut catalog = Catalog::new(bumpless_library::builtins());
    catalog.add(types.clone());
    let compiler = Compiler::new(Arc::new(catalog));
    for declaration in &types {
        assert_eq!(compiler.check(declaration), [], "{}", declaration.name());
    }
}

#[test]
fn the_projects_load_and_use_built_in_types() {
    let catalog = Catalog::new(bumpless_library::builtins());
    for text in ["projects.md", "agent.md", "changes.md", "coordination.md", "store.md"]
        .iter()
        .flat_map(|page| examples(page, "ron"))
    {
        let (project, diagnostics) =
            Folder::with(&[("project.ron", &text), ("Line.sys", LINE)]).load("");
        assert_eq!(diagnostics, [], "{text}");
        for container in project.unwrap().devices.iter().flat_map(|device| &device.containers) {
            for block in &container.network.blocks {
                catalog.block(&block.type_name, &Scope::default()).unwrap();
            }
        }
    }
}

#[test]
fn the_reconfigurable_block_is_sound_before_and_after_its_edits() {
    let compiler = Compiler::new(Arc::new(Catalog::new(bumpless_library::builtins())));
    let declared = declarations(&examples("rfb.md", "st")[0]).remove(0);
    assert_eq!(compiler.check(&declared), []);
    let Declaration::Block(block) = declared else { panic!("no block") };
    let edits = SourceFile::new("edits", &examples("rfb.md", "edits")[0]);
    let edited = bumpless_formats::edit_type(&block, &edits).unwrap();
    assert_eq!(compiler.check(&Declaration::Block(edited.into())), []);
}
