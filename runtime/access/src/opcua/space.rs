//! The attributes of nodes, read from the device when they are asked for.
//!
//! Nothing is copied into the library's address space, so a swap costs the server nothing until a
//! client looks, and no value can be stale. Everything here may block.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use bumpless_model::ValueRef;
use bumpless_model::command::Reading;
use bumpless_model::report::Management;
use opcua::server::address_space::AccessLevel;
use opcua::server::node_manager::NodeMetadata;
use opcua::types::{
    AttributeId, DataTypeId, DataValue, DateTime, ExpandedNodeId, Identifier, LocalizedText,
    NodeClass, NodeId, ObjectTypeId, QualifiedName, StatusCode, VariableTypeId, Variant,
};
use parking_lot::Mutex;

use super::MAX_ARRAY;
use super::methods::{arguments, json};
use super::sampler::FASTEST_SAMPLING_MS;
use super::tree::{Kind, Tree, path_of, split};
use super::variant::{shape, type_id, variant};

/// The most bytes of one value, and of all values in one request.
const MAX_VALUE: usize = MAX_ARRAY;
const MAX_VALUES: usize = 8 * MAX_VALUE;

pub struct Space {
    pub device: Arc<dyn Management>,
    pub namespace: u16,
    tree: Mutex<Arc<Tree>>,
}

/// What a path holds at one instant.
pub enum Sample<'a> {
    Data { value: ValueRef<'a>, forced: bool },
    Count(u32),
}

impl Space {
    pub fn new(device: Arc<dyn Management>, namespace: u16) -> Self {
        Self { device, namespace, tree: Mutex::new(Arc::new(Tree::new(Arc::new([])))) }
    }

    /// Runs work that may wait for the device, away from the protocol's thread.
    pub async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> Result<T, StatusCode> {
        let space = self.clone();
        let done = tokio::task::spawn_blocking(move || work(&space)).await;
        done.map_err(|_| StatusCode::BadInternalError)
    }

    /// The nodes of the running version.
    pub fn tree(&self) -> Arc<Tree> {
        let mut tree = self.tree.lock();
        let variables = self.device.variables();
        if !Arc::ptr_eq(&variables, &tree.variables) {
            *tree = Arc::new(Tree::new(variables));
        }
        tree.clone()
    }

    /// Empty for an identifier that cannot be one of ours.
    pub fn path<'a>(&self, node: &'a NodeId) -> &'a str {
        match &node.identifier {
            Identifier::String(path) if node.namespace == self.namespace => path.as_ref(),
            _ => "",
        }
    }

    pub fn metadata(&self, path: &str, kind: &Kind) -> NodeMetadata {
        let name = split(path).1;
        let (node_class, type_definition, name_space) = match kind {
            Kind::Object => {
                (NodeClass::Object, ObjectTypeId::BaseObjectType.into(), self.namespace)
            }
            Kind::Method(_) => (NodeClass::Method, ExpandedNodeId::null(), self.namespace),
            Kind::InputArguments(_) | Kind::OutputArguments(_) => {
                (NodeClass::Variable, VariableTypeId::PropertyType.into(), 0)
            }
            _ => (NodeClass::Variable, VariableTypeId::BaseDataVariableType.into(), self.namespace),
        };
        NodeMetadata {
            node_id: NodeId::new(self.namespace, path.to_owned()).into(),
            type_definition,
            browse_name: QualifiedName::new(name_space, name),
            display_name: name.into(),
            node_class,
        }
    }

    /// Reads paths with one call of the device, and converts what each holds.
    pub fn sample<T>(
        &self,
        tree: &Tree,
        paths: &[&str],
        convert: impl Fn(Sample<'_>) -> T,
    ) -> Vec<Result<T, StatusCode>> {
        let (mut variables, mut places) = (Vec::new(), HashMap::new());
        let parts: Vec<(usize, &str)> = (paths.iter())
            .map(|&path| {
                let (variable, part) = match tree.find(path) {
                    Some(Kind::Live { variable, .. }) => path.split_at(variable),
                    _ => (path, ""),
                };
                let place = *places.entry(variable).or_insert_with(|| {
                    variables.push(variable);
                    variables.len() - 1
                });
                (place, part)
            })
            .collect();
        let readings = if paths.is_empty() { Vec::new() } else { self.device.read(&variables) };
        let mut room = MAX_VALUES;
        let sample = |(place, part): (usize, &str)| {
            let unknown = StatusCode::BadNodeIdUnknown;
            Ok(convert(match readings.get(place).and_then(Option::as_ref).ok_or(unknown)? {
                Reading::Event { count, .. } => Sample::Count(*count),
                Reading::Data { value, forced, .. } => {
                    // A swap may have changed the type since the tree was made.
                    let (offset, data_type) = value.data_type.follow(part).ok_or(unknown)?;
                    let size = Some(data_type.size()).filter(|&size| size <= room.min(MAX_VALUE));
                    let size = size.ok_or(StatusCode::BadEncodingLimitsExceeded)?;
                    room -= size;
                    let bytes = &value.bytes[offset..][..size];
                    Sample::Data { value: ValueRef { data_type, bytes }, forced: *forced }
                }
            }))
        };
        parts.into_iter().map(sample).collect()
    }

    /// One result for each item, with both timestamps.
    pub fn read(&self, items: &[(NodeId, AttributeId)]) -> Vec<DataValue> {
        let tree = self.tree();
        let find =
            |(node, attribute): &(NodeId, AttributeId)| (tree.find(self.path(node)), *attribute);
        let found: Vec<_> = items.iter().map(find).collect();
        let is_live = |found: &(Option<Kind>, AttributeId)| {
            matches!(found, (Some(Kind::Live { .. }), AttributeId::Value))
        };
        let live = items.iter().zip(&found).filter(|(_, found)| is_live(found));
        let paths: Vec<_> = live.map(|((node, _), _)| self.path(node)).collect();
        let mut samples = self.sample(&tree, &paths, live_value).into_iter();
        let now = Some(DateTime::now());
        let mut given = HashSet::new();
        let read = |((node, _), found): (&(NodeId, AttributeId), &(Option<Kind>, AttributeId))| {
            let outcome = match found {
                _ if is_live(found) => samples.next().unwrap_or(Err(StatusCode::BadInternalError)),
                (None, _) => Err(StatusCode::BadNodeIdUnknown),
                // These are costly and may be large, so a request gets each once.
                (Some(Kind::Status | Kind::Variables), AttributeId::Value)
                    if !given.insert(node.clone()) =>
                {
                    Err(StatusCode::BadEncodingLimitsExceeded)
                }
                (Some(kind), attribute) => {
                    (self.attribute(&tree, self.path(node), kind, *attribute))
                        .map(|value| (value, StatusCode::Good))
                        .ok_or(StatusCode::BadAttributeIdInvalid)
                }
            };
            let (value, status) = outcome.map_or_else(|bad| (None, bad), |(v, s)| (Some(v), s));
            let (status, empty) = (Some(status), DataValue::null());
            DataValue { value, status, source_timestamp: now, server_timestamp: now, ..empty }
        };
        items.iter().zip(&found).map(read).collect()
    }

    fn attribute(&self, tree: &Tree, path: &str, kind: &Kind, id: AttributeId) -> Option<Variant> {
        Some(match (id, kind) {
            (AttributeId::NodeId, _) => self.metadata(path, kind).node_id.node_id.into(),
            (AttributeId::NodeClass, _) => (self.metadata(path, kind).node_class as i32).into(),
            (AttributeId::BrowseName, _) => self.metadata(path, kind).browse_name.into(),
            (AttributeId::DisplayName, _) => self.metadata(path, kind).display_name.into(),
            (AttributeId::Description, _) => LocalizedText::from(description(kind)).into(),
            (AttributeId::WriteMask | AttributeId::UserWriteMask, _) => 0u32.into(),
            (AttributeId::EventNotifier, Kind::Object) => 0u8.into(),
            (AttributeId::Executable | AttributeId::UserExecutable, Kind::Method(_)) => true.into(),
            (AttributeId::Value, Kind::InputArguments(method)) => arguments(method.inputs()),
            (AttributeId::Value, Kind::OutputArguments(method)) => arguments(method.outputs()),
            (AttributeId::Value, Kind::Status) => json(&self.device.status()),
            (AttributeId::Value, Kind::Variables) => {
                tree.variables.iter().map(path_of).collect::<Vec<_>>().into()
            }
            _ => return variable_attribute(kind, id),
        })
    }
}

fn live_value(sample: Sample<'_>) -> (Variant, StatusCode) {
    match sample {
        Sample::Data { value, forced: true } => (variant(value), StatusCode::GoodLocalOverride),
        Sample::Data { value, forced: false } => (variant(value), StatusCode::Good),
        Sample::Count(count) => (count.into(), StatusCode::Good),
    }
}

fn description(kind: &Kind) -> String {
    match kind {
        Kind::Live { data_type, .. } => data_type.to_string(),
        Kind::Method(method) => method.description().to_owned(),
        Kind::Status => "The state of the device, as JSON".to_owned(),
        Kind::Variables => "The path of every variable".to_owned(),
        _ => String::new(),
    }
}

fn variable_attribute(kind: &Kind, id: AttributeId) -> Option<Variant> {
    let (data_type, dimensions) = match kind {
        Kind::Object | Kind::Method(_) => return None,
        Kind::InputArguments(_) | Kind::OutputArguments(_) => (DataTypeId::Argument, vec![0]),
        Kind::Status => (DataTypeId::String, Vec::new()),
        Kind::Variables => (DataTypeId::String, vec![0]),
        Kind::Live { data_type, .. } => (type_id(data_type), shape(data_type).1),
    };
    Some(match id {
        AttributeId::DataType => NodeId::from(data_type).into(),
        AttributeId::ValueRank if dimensions.is_empty() => (-1i32).into(),
        AttributeId::ValueRank => (dimensions.len() as i32).into(),
        AttributeId::ArrayDimensions if dimensions.is_empty() => Variant::Empty,
        AttributeId::ArrayDimensions => dimensions.into(),
        AttributeId::AccessLevel | AttributeId::UserAccessLevel => {
            AccessLevel::CURRENT_READ.bits().into()
        }
        AttributeId::MinimumSamplingInterval => f64::from(FASTEST_SAMPLING_MS).into(),
        AttributeId::Historizing => false.into(),
        _ => return None,
    })
}
