//! A project with all its files, and the JSON in which it is sent and stored.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};
use bumpless_model::{Diagnostic, Span};
use serde::{Deserialize, Serialize};

use crate::storage::Files;
use crate::{codes, decode};

const FORMAT: u32 = 1;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bundle {
    /// Without one, the project is an empty device.
    pub project: Option<PathBuf>,
    pub type_folders: Vec<PathBuf>,
    pub files: Files,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Encoded {
    format: u32,
    project: Option<String>,
    #[serde(default)]
    type_folders: Vec<String>,
    files: BTreeMap<String, String>,
}

fn name(path: &Path) -> String {
    path.to_string_lossy().into_owned()
}

/// Plugins and their signatures travel as Base64.
fn is_binary(path: &Path) -> bool {
    path.extension().is_some_and(|own| ["so", "sig"].iter().any(|it| own.eq_ignore_ascii_case(it)))
}

/// The byte-order mark outweighs whatever encoding an XML file still declares.
fn text(path: &Path, bytes: &[u8]) -> String {
    if is_binary(path) {
        return BASE64_STANDARD.encode(bytes);
    }
    let recoded = || Some(format!("\u{feff}{}", decode(&name(path), bytes).ok()?.text()));
    str::from_utf8(bytes)
        .ok()
        .map(str::to_owned)
        .or_else(recoded)
        .unwrap_or_else(|| String::from_utf8_lossy(bytes).into_owned())
}

impl Bundle {
    pub fn encode(&self) -> String {
        let encoded = Encoded {
            format: FORMAT,
            project: self.project.as_deref().map(name),
            type_folders: self.type_folders.iter().map(|own| name(own)).collect(),
            files: self.files.iter().map(|(path, bytes)| (name(path), text(path, bytes))).collect(),
        };
        serde_json::to_string(&encoded).unwrap_or_default()
    }

    pub fn decode(json: &[u8]) -> Result<Self, Diagnostic> {
        #[derive(Deserialize)]
        struct Versioned {
            format: u32,
        }
        let refuse = |code, message: String| {
            let help = format!(
                r#"send {{"format": {FORMAT}, "project": "project.ron", "files": {{"project.ron": "…"}}}}"#
            );
            Diagnostic::error(code, &Span::default(), message).help(help)
        };
        match serde_json::from_slice(json) {
            Ok(Encoded { format: FORMAT, project, type_folders, files }) => Ok(Self {
                project: project.map(PathBuf::from),
                type_folders: type_folders.into_iter().map(PathBuf::from).collect(),
                files: files
                    .into_iter()
                    .map(|(path, text)| {
                        let garbled = |why| {
                            refuse(
                                codes::WRONG_KIND_OF_FILE,
                                format!("{path} is not in Base64: {why}"),
                            )
                        };
                        let is_binary = is_binary(path.as_ref());
                        let bytes = if is_binary {
                            BASE64_STANDARD.decode(text).map_err(garbled)?
                        } else {
                            text.into_bytes()
                        };
                        Ok((path.into(), bytes))
                    })
                    .collect::<Result<_, Diagnostic>>()?,
            }),
            other => Err(match (serde_json::from_slice(json), other) {
                (Ok(Versioned { format }), _) if format != FORMAT => refuse(
                    codes::FORMAT_VERSION,
                    format!("this version of Bumpless does not know bundles of format {format}"),
                ),
                (_, other) => refuse(
                    codes::WRONG_KIND_OF_FILE,
                    format!(
                        "this is no bundle: {}",
                        other.err().map(|why| why.to_string()).unwrap_or_default()
                    ),
                ),
            }),
        }
    }

    /// The files' names and texts, sorted. It is the same wherever the project lies.
    pub fn contents(&self) -> Vec<u8> {
        let entry = |(path, bytes): (&PathBuf, &Vec<u8>)| {
            let text = text(path, bytes);
            format!("{}\0{}\0{text}", path.file_name().unwrap_or_default().display(), text.len())
        };
        let mut entries: Vec<_> = self.files.iter().map(entry).collect();
        entries.sort_unstable();
        entries.concat().into_bytes()
    }
}
