use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use bumpless_formats::{load_project, parse_type_file};
use bumpless_model::{BlockType, Declaration, Diagnostic, Network, Project, SourceFile};
use tempfile::TempDir;

pub struct Folder(TempDir);

impl Folder {
    pub fn with(files: &[(&str, &str)]) -> Self {
        let folder = Self(TempDir::new().unwrap());
        files.iter().for_each(|(name, text)| folder.write(name, text));
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn load(&self, name: &str) -> (Option<Project>, Vec<Diagnostic>) {
        load_project(&self.path(name), &[], bumpless_library::builtins())
    }

    #[track_caller]
    pub fn project(&self, name: &str) -> Project {
        let (project, diagnostics) = self.load(name);
        project.unwrap_or_else(|| panic!("{diagnostics:#?}"))
    }
}

/// Reads text or XML that has nothing to report.
#[track_caller]
pub fn declarations(text: &str) -> Vec<Declaration> {
    let (declarations, diagnostics) = parse_type_file(&SourceFile::new("types", text));
    assert_eq!(diagnostics, []);
    declarations
}

#[track_caller]
pub fn block(text: &str) -> Arc<BlockType> {
    match declarations(text).pop() {
        Some(Declaration::Block(block)) => block,
        other => panic!("no block: {other:?}"),
    }
}

/// The [`places`] of what is wrong with a type file.
pub fn findings(text: &str) -> Vec<String> {
    places(&parse_type_file(&SourceFile::new("types", text)).1)
}

/// Each as `code line:column`.
pub fn places(diagnostics: &[Diagnostic]) -> Vec<String> {
    let place = |diagnostic: &Diagnostic| {
        assert!(diagnostic.help.is_some(), "{diagnostic}");
        let at = diagnostic.location.as_ref().unwrap();
        format!("{} {}:{}", diagnostic.code, at.line, at.column)
    };
    diagnostics.iter().map(place).collect()
}

/// Each block as `Name:Type PIN=value`, then each connection as `source>destination`.
pub fn outline(network: &Network) -> Vec<String> {
    let blocks = network.blocks.iter().map(|block| {
        let parameters =
            block.parameters.iter().map(|own| format!(" {}={}", own.pin, own.value.text));
        format!("{}:{}{}", block.name, block.type_name, parameters.collect::<String>())
    });
    blocks
        .chain(network.connections.iter().map(|own| format!("{}>{}", own.source, own.destination)))
        .collect()
}

/// A simple block whose statements start in line 2.
pub fn algorithm(statements: &str) -> String {
    format!("FUNCTION_BLOCK B ALGORITHM A\n{statements}\nEND_ALGORITHM END_FUNCTION_BLOCK")
}
