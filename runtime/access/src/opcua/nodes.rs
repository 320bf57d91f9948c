//! The OPC UA services for our namespace.

use std::collections::VecDeque;
use std::sync::Arc;

use async_trait::async_trait;
use bumpless_model::report::Management;
use opcua::nodes::DefaultTypeTree;
use opcua::server::CreateMonitoredItem;
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::{
    AddReferenceResult, BrowseNode, BrowsePathItem, ExternalReferenceRequest, MethodCall,
    MonitoredItemRef, MonitoredItemUpdateRef, NodeManager, NodeMetadata, ParsedReadValueId,
    ReadNode, RequestContext, ServerContext, WriteNode, impl_translate_browse_paths_using_browse,
};
use opcua::types::{
    AttributeId, DataValue, ExpandedNodeId, MonitoringMode, NodeClass, NodeId, ObjectId,
    ObjectTypeId, ReferenceDescription, ReferenceTypeId, StatusCode, TimestampsToReturn,
    VariableTypeId,
};

use super::methods::Method;
use super::sampler::Sampler;
use super::space::Space;
use super::tree::{Kind, Tree, split};
use super::{MANAGER, NAMESPACE};

type Done = Result<(), StatusCode>;
/// The references that a browse has yet to return.
type Remainder = VecDeque<ReferenceDescription>;

pub struct Nodes {
    space: Arc<Space>,
    sampler: Arc<Sampler>,
}

impl Nodes {
    pub fn new(context: &ServerContext, device: Arc<dyn Management>) -> Self {
        let namespace = context.type_tree.write().namespaces_mut().add_namespace(NAMESPACE);
        Self { space: Arc::new(Space::new(device, namespace)), sampler: Arc::default() }
    }

    async fn values(&self, items: Vec<&ParsedReadValueId>) -> Result<Vec<DataValue>, StatusCode> {
        let items: Vec<_> = items.iter().map(|i| (i.node_id.clone(), i.attribute_id)).collect();
        self.space.run(move |space| space.read(&items)).await
    }

    /// `None` for a node that we have no references of.
    fn references(&self, tree: &Tree, node: &BrowseNode) -> Option<Remainder> {
        let path = self.space.path(node.node_id());
        let kind = tree.find(path);
        if kind.is_none() && node.node_id() != &ObjectId::ObjectsFolder {
            return None;
        }
        let mut references = Remainder::new();
        if node.allows_forward() {
            let definition = kind.as_ref().and_then(type_definition);
            references.extend(
                definition.map(|to| to.into_ref_desc(true, ReferenceTypeId::HasTypeDefinition)),
            );
            references.extend(tree.children(path).iter().filter_map(|child| {
                let kind = tree.find(child)?;
                Some(self.space.metadata(child, &kind).into_ref_desc(true, link(child, &kind)))
            }));
        }
        if let Some(kind) = kind.filter(|_| node.allows_inverse()) {
            let above = split(path).0;
            let parent = tree.find(above).map(|parent| self.space.metadata(above, &parent));
            let parent = parent.unwrap_or_else(|| NodeMetadata {
                type_definition: ObjectTypeId::FolderType.into(),
                ..standard(ObjectId::ObjectsFolder, "Objects", NodeClass::Object)
            });
            references.push_back(parent.into_ref_desc(false, link(path, &kind)));
        }
        Some(references)
    }
}

/// The reference from a node's parent to it.
fn link(path: &str, kind: &Kind) -> ReferenceTypeId {
    match kind {
        Kind::InputArguments(_) | Kind::OutputArguments(_) => ReferenceTypeId::HasProperty,
        _ if split(path).0.is_empty() => ReferenceTypeId::Organizes,
        _ => ReferenceTypeId::HasComponent,
    }
}

fn standard(id: impl Into<ExpandedNodeId>, name: &str, node_class: NodeClass) -> NodeMetadata {
    let (node_id, type_definition) = (id.into(), ExpandedNodeId::null());
    let (browse_name, display_name) = (name.into(), name.into());
    NodeMetadata { node_id, type_definition, browse_name, display_name, node_class }
}

fn type_definition(kind: &Kind) -> Option<NodeMetadata> {
    let variable = |id, name| standard(id, name, NodeClass::VariableType);
    Some(match kind {
        Kind::Method(_) => return None,
        Kind::Object => {
            standard(ObjectTypeId::BaseObjectType, "BaseObjectType", NodeClass::ObjectType)
        }
        Kind::InputArguments(_) | Kind::OutputArguments(_) => {
            variable(VariableTypeId::PropertyType, "PropertyType")
        }
        _ => variable(VariableTypeId::BaseDataVariableType, "BaseDataVariableType"),
    })
}

#[async_trait]
impl NodeManager for Nodes {
    fn owns_node(&self, id: &NodeId) -> bool {
        id.namespace == self.space.namespace
    }

    fn name(&self) -> &str {
        NAMESPACE
    }

    fn namespaces_for_user(&self, _: &RequestContext) -> Vec<NamespaceMetadata> {
        let (namespace_uri, namespace_index) = (NAMESPACE.to_owned(), self.space.namespace);
        vec![NamespaceMetadata { namespace_uri, namespace_index, ..Default::default() }]
    }

    async fn init(&self, _: &mut DefaultTypeTree, context: ServerContext) {
        tokio::spawn(self.sampler.clone().run(self.space.clone(), context.subscriptions));
    }

    async fn resolve_external_references(
        &self,
        _: &RequestContext,
        items: &mut [&mut ExternalReferenceRequest],
    ) {
        if !items.iter().any(|item| self.owns_node(item.node_id())) {
            return;
        }
        let Ok(tree) = self.space.run(Space::tree).await else { return };
        for item in items {
            let path = self.space.path(item.node_id());
            if let Some(metadata) = tree.find(path).map(|kind| self.space.metadata(path, &kind)) {
                item.set(metadata);
            }
        }
    }

    async fn read(
        &self,
        _: &RequestContext,
        _max_age: f64,
        timestamps: TimestampsToReturn,
        nodes: &mut [&mut ReadNode],
    ) -> Done {
        use TimestampsToReturn::{Both, Server, Source};
        let values = self.values(nodes.iter().map(|node| node.node()).collect()).await?;
        for (node, mut read) in nodes.iter_mut().zip(values) {
            let asked = node.node();
            if asked.attribute_id != AttributeId::Value || !matches!(timestamps, Source | Both) {
                read.source_timestamp = None;
            }
            if !matches!(timestamps, Server | Both) {
                read.server_timestamp = None;
            }
            match read.value.as_ref().map(|value| value.range_of(&asked.index_range)).transpose() {
                Ok(value) => node.set_result(DataValue { value, ..read }),
                Err(status) => node.set_error(status),
            }
        }
        Ok(())
    }

    async fn write(&self, _: &RequestContext, nodes: &mut [&mut WriteNode]) -> Done {
        let tree = self.space.run(Space::tree).await?;
        for node in nodes {
            node.set_status(match tree.find(self.space.path(&node.value().node_id)) {
                Some(_) => StatusCode::BadNotWritable,
                None => StatusCode::BadNodeIdUnknown,
            });
        }
        Ok(())
    }

    async fn browse(&self, context: &RequestContext, nodes: &mut [BrowseNode]) -> Done {
        let tree = self.space.run(Space::tree).await?;
        let types = context.type_tree.read();
        for node in nodes {
            let resumed = node.take_continuation_point::<Remainder>().map(|rest| *rest);
            let Some(mut rest) = resumed.or_else(|| self.references(&tree, node)) else { continue };
            node.set_status(StatusCode::Good);
            while let Some(reference) = rest.pop_front() {
                if let AddReferenceResult::Full(_) = node.add(&*types, reference.clone()) {
                    rest.push_front(reference);
                    node.set_next_continuation_point(Box::new(rest));
                    break;
                }
            }
        }
        Ok(())
    }

    async fn translate_browse_paths_to_node_ids(
        &self,
        context: &RequestContext,
        nodes: &mut [&mut BrowsePathItem],
    ) -> Done {
        // One at a time: of several paths through one node, the library follows only the last.
        for node in nodes.chunks_mut(1) {
            impl_translate_browse_paths_using_browse(self, context, node).await?;
        }
        Ok(())
    }

    async fn create_monitored_items(
        &self,
        _: &RequestContext,
        items: &mut [&mut CreateMonitoredItem],
    ) -> Done {
        let values = self.values(items.iter().map(|item| item.item_to_monitor()).collect()).await?;
        for (item, value) in items.iter_mut().zip(values) {
            if item.item_to_monitor().attribute_id == AttributeId::EventNotifier {
                item.set_status(StatusCode::BadNotSupported);
            } else if value.status().is_bad() {
                item.set_status(value.status());
            } else {
                item.set_status(StatusCode::Good);
                item.set_initial_value(value);
                self.sampler.add(item);
            }
        }
        Ok(())
    }

    async fn modify_monitored_items(&self, _: &RequestContext, items: &[&MonitoredItemUpdateRef]) {
        for item in items {
            let interval_ms = item.update().revised_sampling_interval;
            self.sampler.change(item.handle(), |item| item.interval_ms = interval_ms);
        }
    }

    async fn set_monitoring_mode(
        &self,
        _: &RequestContext,
        mode: MonitoringMode,
        items: &[&MonitoredItemRef],
    ) {
        items.iter().for_each(|item| self.sampler.change(item.handle(), |item| item.mode = mode));
    }

    async fn delete_monitored_items(&self, _: &RequestContext, items: &[&MonitoredItemRef]) {
        items.iter().for_each(|item| self.sampler.remove(item.handle()));
    }

    async fn call(&self, _: &RequestContext, calls: &mut [&mut MethodCall]) -> Done {
        for call in calls {
            let path = self.space.path(call.method_id());
            let method = Method::ALL.into_iter().find(|method| method.path() == path);
            let Some(method) = method.filter(|_| self.space.path(call.object_id()) == MANAGER)
            else {
                call.set_status(StatusCode::BadMethodInvalid);
                continue;
            };
            let inputs = call.arguments().to_vec();
            match self.space.run(move |space| method.call(space, &inputs)).await.flatten() {
                Ok(outputs) => {
                    call.set_outputs(outputs);
                    call.set_status(StatusCode::Good);
                }
                Err(status) if status == StatusCode::BadTypeMismatch => {
                    call.set_argument_error(vec![status]);
                }
                Err(status) => call.set_status(status),
            }
        }
        Ok(())
    }
}
