//! The plugins of `project.ron`.

use std::path::Path;

use bumpless_model::plugin::{Isolation, PluginFile, PluginSpecs};
use bumpless_model::st::Name;
use bumpless_model::{Diagnostic, Nanos};

use super::Loader;
use super::node::Fields;
use crate::{MAX_FILE_SIZE, codes};

pub const KEYS: [&str; 2] = ["plugins", "isolate"];
const DEFAULT_LIMIT: Nanos = 2_000_000_000;

impl Loader<'_> {
    pub fn plugins(&mut self, fields: &Fields<'_>, folder: &Path) -> PluginSpecs {
        let paths = self.list(fields, "plugins").into_iter();
        let files = paths.filter_map(|path| self.plugin_file(path, folder)).collect();
        let isolated = match fields.get("isolate") {
            Some(node) if node.text().starts_with('[') => self
                .names(node)
                .into_iter()
                .map(|plugin| Isolation { plugin, limit: DEFAULT_LIMIT })
                .collect(),
            node => (self.entries(node).into_iter())
                .map(|(plugin, own)| {
                    let limit =
                        self.fields(own, &["limit"]).get("limit").and_then(|it| self.duration(it));
                    Isolation { plugin, limit: limit.unwrap_or(DEFAULT_LIMIT) }
                })
                .collect(),
        };
        PluginSpecs { files, isolated }
    }

    fn plugin_file(&mut self, path: Name, folder: &Path) -> Option<PluginFile> {
        let file = folder.join(path.text.replace('\\', "/"));
        if !file.extension().is_some_and(|own| own.eq_ignore_ascii_case("so")) {
            self.report(
                codes::BAD_SETTING,
                &path.span,
                format!("{path} is no shared object"),
                "name a .so file",
            );
            return None;
        }
        let signed = file.with_added_extension("sig");
        let signature = self.storage.has(&signed).then(|| self.storage.read_binary(&signed));
        let (code, message, help) = match (self.storage.read_binary(&file), signature.transpose()) {
            (Ok(bytes), Ok(signature)) if bytes.len() <= MAX_FILE_SIZE => {
                return Some(PluginFile { path, bytes: bytes.into(), signature });
            }
            (Err(Diagnostic { message, .. }), _) | (_, Err(Diagnostic { message, .. })) => (
                codes::UNREADABLE_FILE,
                message,
                "build the plugin first; a path here starts at the project's folder",
            ),
            _ => (
                codes::LIMIT,
                format!("{path} is larger than {} MiB", MAX_FILE_SIZE >> 20),
                "strip it",
            ),
        };
        self.report(code, &path.span, message, help);
        None
    }
}
