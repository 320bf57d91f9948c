//! An application as it is drawn. Only the console of the same release reads its JSON form.

use std::sync::Arc;

use serde::Serialize;

use crate::Nanos;
use crate::coordination::Request;
use crate::project::Timing;

/// None of these calls waits for a verification.
pub trait Inspection {
    /// Of the running version, in its present mode.
    fn diagram(&self) -> Diagram;
    /// Of the project in an encoded bundle, as far as that can be read.
    fn preview(&self, bundle: &[u8]) -> Option<Diagram>;
    /// The running project's files, encoded.
    fn bundle(&self) -> String;
    /// The analysed schedule as SVG, if execution times are known.
    fn schedule(&self) -> Option<Arc<str>>;
    /// The latest requests between devices, oldest first, if this process has a coordinator.
    fn requests(&self) -> Arc<[Request]>;
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Diagram {
    pub version: u64,
    pub mode: Option<String>,
    pub containers: Vec<ContainerView>,
    pub types: Vec<TypeView>,
    /// What operators may set and trigger.
    pub writable: Vec<String>,
}

#[derive(Clone, Debug, Serialize)]
pub struct ContainerView {
    pub name: String,
    pub timing: Option<Timing>,
    /// A spell of work that takes longer is an overrun.
    pub allowance: Option<Nanos>,
    pub network: NetworkView,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct NetworkView {
    pub blocks: Vec<BlockView>,
    pub connections: Vec<[String; 2]>,
}

/// What a file says of a thing for people alone.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Annotation {
    #[serde(skip_serializing_if = "String::is_empty")]
    pub comment: String,
    /// In the units of the tool that saved it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub position: Option<[f64; 2]>,
}

#[derive(Clone, Debug, Serialize)]
pub struct BlockView {
    pub name: String,
    /// An index into [`Diagram::types`].
    pub type_index: usize,
    /// Pins and their values.
    pub parameters: Vec<[String; 2]>,
    #[serde(flatten)]
    pub annotation: Annotation,
}

/// A name, and where it is declared.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Declared {
    pub name: String,
    pub file: String,
    pub line: u32,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct TypeView {
    #[serde(flatten)]
    pub declared: Declared,
    pub comment: String,
    pub pins: Vec<PinView>,
    pub algorithms: Vec<Declared>,
    pub network: Option<NetworkView>,
    pub chart: Option<ChartView>,
    /// These two are empty unless it is reconfigurable.
    pub scenarios: Vec<ScenarioView>,
    pub rules: Vec<RuleView>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum PinRole {
    Event,
    Data,
    Adapter,
}

#[derive(Clone, Debug, Serialize)]
pub struct PinView {
    pub name: String,
    pub role: PinRole,
    pub type_name: String,
    /// An in-out is on both sides. An internal variable, and a pin of an adapter, is on neither.
    pub is_left: bool,
    pub is_right: bool,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct ChartView {
    pub states: Vec<StateView>,
    /// From, to, and the condition.
    pub transitions: Vec<[String; 3]>,
}

#[derive(Clone, Debug, Serialize)]
pub struct StateView {
    pub name: String,
    /// Each an algorithm and an event output, either of which may be empty.
    pub actions: Vec<[String; 2]>,
    pub is_error: bool,
}

#[derive(Clone, Debug, Serialize)]
pub struct ScenarioView {
    #[serde(flatten)]
    pub declared: Declared,
    pub number: String,
    pub chart: ChartView,
}

#[derive(Clone, Debug, Serialize)]
pub struct RuleView {
    #[serde(flatten)]
    pub declared: Declared,
    pub events: Vec<String>,
    pub tests: Vec<String>,
    pub scenario: Option<String>,
    pub next: Option<String>,
}
