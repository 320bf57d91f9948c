//! What a project says about plugins, and what a device reports of them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::Nanos;
use crate::st::Name;

/// The `service` of every plugin's block type starts so. The rest names the library by its hash.
pub const SERVICE_PREFIX: &str = "plugin:";
/// On an event input of such a type: the event outputs that it always emits, and those that it may.
pub const EMITS_ATTRIBUTE: &str = "emits";
pub const MAY_EMIT_ATTRIBUTE: &str = "may_emit";
/// On an event input: the longest time that the plugin takes for it, in nanoseconds.
pub const EXECUTION_ATTRIBUTE: &str = "execution";
/// On the type of a service block: the event outputs that it may emit at any time.
pub const SPONTANEOUS_ATTRIBUTE: &str = "spontaneous";

#[derive(Clone, Debug, Default)]
pub struct PluginSpecs {
    pub files: Vec<PluginFile>,
    pub isolated: Vec<Isolation>,
}

/// A shared object that belongs to a project, and travels with it.
#[derive(Clone, Debug)]
pub struct PluginFile {
    pub path: Name,
    pub bytes: Arc<[u8]>,
    /// The file beside it whose name adds `.sig`.
    pub signature: Option<Vec<u8>>,
}

/// A plugin that runs in child processes.
#[derive(Clone, Debug)]
pub struct Isolation {
    pub plugin: Name,
    /// A call that takes longer counts as a hang.
    pub limit: Nanos,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PluginStatus {
    pub name: String,
    pub version: String,
    /// Its file, or `bundled`.
    pub origin: String,
    /// The SHA-256 of its file.
    pub hash: Option<String>,
    pub isolated: bool,
    pub blocks: Vec<String>,
    pub services: Vec<String>,
    pub drivers: Vec<String>,
    pub layers: Vec<String>,
}
