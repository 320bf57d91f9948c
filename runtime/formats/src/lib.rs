//! Readers for IEC 61499 text and XML, RON projects and boot files.

#![forbid(unsafe_code)]

mod annotation;
pub mod boot;
pub mod codes;
mod edit;
mod excerpt;
mod files;
mod flatten;
pub mod management;
mod project;
mod source;
mod storage;
mod text;
mod types;
mod xml;

use bumpless_model::{Diagnostic, Span};

pub use annotation::{annotation, written};
pub use edit::edit_type;
pub use files::{MAX_FOLDER_ENTRIES, PROJECT_FILE, find_files, is_readable, project_root};
pub use flatten::{MAX_FLAT_SIZE, MAX_SUB_APPLICATION_DEPTH, flatten};
pub use project::{
    Bundle, FORMAT_VERSION, MAX_PROJECT_SIZE, MEASURED_FILE, REMEDY_FILE, load_bundle,
    load_project, measured_text, parse_arrivals, record_project, remedy_text,
};
pub use source::{MAX_FILE_SIZE, decode, read_source};
pub use text::{parse_types, parse_value};
pub use types::{TypeFiles, parse_type_file, read_type_file, read_types};

/// A file's errors are listed up to this number.
pub const MAX_ERRORS: usize = 100;

fn too_many_errors(span: &Span) -> Diagnostic {
    let message = format!("reading stops here, after {MAX_ERRORS} errors");
    Diagnostic::error(codes::LIMIT, span, message).help("correct those, and check the file again")
}
