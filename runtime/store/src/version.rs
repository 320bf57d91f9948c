//! A stored version: a project's files for the types, the I/O and the agent, and the networks as
//! they were after all online changes.

use bumpless_model::Nanos;
use bumpless_model::project::Settings;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Head {
    pub version: u64,
    /// The resources that were never started, or that a command has stopped.
    pub stopped: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Version {
    pub number: u64,
    /// The version that a rollback returns to.
    pub previous: Option<u64>,
    /// The hash of the encoded bundle, and the device in it.
    pub project: String,
    pub device: String,
    /// Fingerprints of that project's files, and of the files that the device was last started
    /// from. A start from any other files does not resume this version.
    pub fingerprints: [String; 2],
    pub resources: Vec<Resource>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Resource {
    pub name: String,
    pub type_name: String,
    pub settings: Settings,
    pub deadlines: Vec<(String, Nanos)>,
    pub blocks: Vec<Block>,
    /// Sources and destinations, in the order of their creation.
    pub connections: Vec<[String; 2]>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Block {
    pub name: String,
    pub type_name: String,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub package: String,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub imports: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub parameters: Vec<[String; 2]>,
    /// The texts of its online edits, oldest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub edits: Vec<String>,
}
