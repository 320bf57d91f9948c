//! The OPC UA services for our nodes.

use std::sync::Arc;

use async_trait::async_trait;
use opcua::nodes::DefaultTypeTree;
use opcua::server::CreateMonitoredItem;
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::{
    BrowseNode, BrowsePathItem, ExternalReferenceRequest, MethodCall, MonitoredItemRef,
    MonitoredItemUpdateRef, NodeManager, ParsedReadValueId, ReadNode, RequestContext,
    ServerContext, WriteNode, impl_translate_browse_paths_using_browse,
};
use opcua::types::{
    AttributeId, DataValue, MonitoringMode, NodeId, StatusCode, TimestampsToReturn, Variant,
};
use tokio::sync::Semaphore;

use super::method::{self, Failure};
use super::sampler::Sampler;
use super::space::Space;
use super::{LOCAL, NAMESPACE, OWN, browse, events};
use crate::security::Role;

/// So many requests may wait for transactions at once. The other threads stay free for reading.
const MAX_WAITING: usize = 8;

type Done = Result<(), StatusCode>;

pub struct Nodes {
    space: Arc<Space>,
    sampler: Arc<Sampler>,
    waiting: Arc<Semaphore>,
}

impl Nodes {
    pub fn new(context: &ServerContext, space: Arc<Space>) -> Self {
        let mut types = context.type_tree.write();
        let uris = [context.info.application_uri.as_ref(), NAMESPACE];
        let indices = uris.map(|uri| types.namespaces_mut().add_namespace(uri));
        debug_assert_eq!(indices, [LOCAL, OWN]);
        Self { space, sampler: Arc::default(), waiting: Arc::new(Semaphore::new(MAX_WAITING)) }
    }

    async fn values(
        &self,
        context: &RequestContext,
        items: Vec<&ParsedReadValueId>,
    ) -> Result<Vec<DataValue>, StatusCode> {
        let role = self.space.caller(context)?.role;
        let _turn = self.space.connection(context)?.turn().await?;
        let items: Vec<_> =
            items.iter().map(|own| (own.node_id.clone(), own.attribute_id)).collect();
        self.space.run(move |space| space.read(role, &items)).await
    }

    /// As [`Space::run`], for work that `waits` for a transaction.
    async fn queue<T: Send + 'static>(
        &self,
        waits: bool,
        work: impl FnOnce(&Space) -> T + Send + 'static,
    ) -> Result<T, StatusCode> {
        let place = if waits { self.waiting.clone().acquire_owned().await.ok() } else { None };
        // The work goes on if its request times out, so it is the one to hold the place.
        self.space.run(move |space| (work(space), drop(place)).0).await
    }
}

#[async_trait]
impl NodeManager for Nodes {
    fn owns_node(&self, id: &NodeId) -> bool {
        [LOCAL, OWN].contains(&id.namespace)
    }

    fn name(&self) -> &str {
        NAMESPACE
    }

    fn namespaces_for_user(&self, context: &RequestContext) -> Vec<NamespaceMetadata> {
        let describe = |(uri, namespace_index): (&str, u16)| NamespaceMetadata {
            namespace_uri: uri.to_owned(),
            namespace_index,
            ..Default::default()
        };
        [(context.info.application_uri.as_ref(), LOCAL), (NAMESPACE, OWN)].map(describe).into()
    }

    async fn init(&self, types: &mut DefaultTypeTree, context: ServerContext) {
        events::register(types);
        tokio::spawn(events::run(self.space.clone(), context.subscriptions.clone()));
        tokio::spawn(self.sampler.clone().run(self.space.clone(), context.subscriptions));
    }

    async fn resolve_external_references(
        &self,
        _: &RequestContext,
        items: &mut [&mut ExternalReferenceRequest],
    ) {
        if items.is_empty() {
            return;
        }
        let Ok(tree) = self.space.run(Space::tree).await else { return };
        for item in items {
            browse::metadata(&tree, item.node_id()).into_iter().for_each(|own| item.set(own));
        }
    }

    async fn read(
        &self,
        context: &RequestContext,
        _max_age: f64,
        timestamps: TimestampsToReturn,
        nodes: &mut [&mut ReadNode],
    ) -> Done {
        use TimestampsToReturn::{Both, Server, Source};
        let values = self.values(context, nodes.iter().map(|node| node.node()).collect()).await?;
        for (node, mut read) in nodes.iter_mut().zip(values) {
            let asked = node.node();
            if asked.attribute_id != AttributeId::Value || !matches!(timestamps, Source | Both) {
                read.source_timestamp = None;
            }
            if !matches!(timestamps, Server | Both) {
                read.server_timestamp = None;
            }
            match read
                .value
                .take()
                .map(|value| value.range_of_owned(&asked.index_range))
                .transpose()
            {
                Ok(value) => node.set_result(DataValue { value, ..read }),
                Err(status) => node.set_error(status),
            }
        }
        Ok(())
    }

    async fn write(&self, context: &RequestContext, nodes: &mut [&mut WriteNode]) -> Done {
        let caller = self.space.caller(context)?;
        let mut nodes = self.space.write_board(&caller, nodes).await?;
        let writes: Arc<[_]> = nodes.iter().map(|node| node.value().clone()).collect();
        let (role, asked) = (caller.role, writes.clone());
        let waits = self.space.run(move |space| space.needs_transaction(role, &asked)).await?;
        let statuses = self.queue(waits, move |space| space.write(&caller, &writes)).await?;
        nodes.iter_mut().zip(statuses).for_each(|(node, status)| node.set_status(status));
        Ok(())
    }

    async fn browse(&self, context: &RequestContext, nodes: &mut [BrowseNode]) -> Done {
        self.space.caller(context)?;
        let tree = self.space.run(Space::tree).await?;
        let types = context.type_tree.read();
        nodes.iter_mut().for_each(|node| browse::browse(&tree, &*types, node));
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
        context: &RequestContext,
        items: &mut [&mut CreateMonitoredItem],
    ) -> Done {
        let values =
            self.values(context, items.iter().map(|item| item.item_to_monitor()).collect()).await?;
        for (item, value) in items.iter_mut().zip(values) {
            let added = match item.item_to_monitor().attribute_id {
                _ if value.status().is_bad() => Err(value.status()),
                AttributeId::EventNotifier if value.value == Some(Variant::Byte(0)) => {
                    Err(StatusCode::BadNotReadable)
                }
                AttributeId::EventNotifier => Ok(()),
                // These differ from user to user, and the sampler reads for all at once.
                AttributeId::UserAccessLevel | AttributeId::UserExecutable => {
                    Err(StatusCode::BadNotSupported)
                }
                _ => self.sampler.add(item, &value).map(|()| item.set_initial_value(value)),
            };
            item.set_status(added.err().unwrap_or(StatusCode::Good));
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
        items
            .iter()
            .for_each(|item| self.sampler.change(item.handle(), |item| item.set_mode(mode)));
    }

    async fn delete_monitored_items(&self, _: &RequestContext, items: &[&MonitoredItemRef]) {
        items.iter().for_each(|item| self.sampler.remove(item.handle()));
    }

    /// The calls of a request run in their order, which 4diac IDE relies on.
    async fn call(&self, context: &RequestContext, calls: &mut [&mut MethodCall]) -> Done {
        let caller = self.space.caller(context)?;
        let mut calls = self.space.call_board(&caller, calls).await?;
        let found: Vec<_> = (calls.iter())
            .map(|own| {
                Some((method::find(own.object_id(), own.method_id())?, own.arguments().to_vec()))
            })
            .collect();
        let role = caller.role;
        let waits =
            found.iter().flatten().any(|((method, _), _)| method.waits && role >= method.role);
        // A turn must not be held while a transaction runs, or its client could not follow it.
        let only_reads = found.iter().flatten().all(|((own, _), _)| own.role < Role::Engineer);
        let connection = self.space.connection(context)?;
        let _turn = if only_reads && !waits { Some(connection.turn().await?) } else { None };
        let call_all = move |space: &Space| -> Vec<_> {
            let call = |found: Option<((&method::Method, String), _)>| {
                let ((method, resource), inputs) =
                    found.ok_or(Failure::Call(StatusCode::BadMethodInvalid))?;
                method.call(space, &caller, &resource, inputs)
            };
            found.into_iter().map(call).collect()
        };
        for (call, outcome) in calls.iter_mut().zip(self.queue(waits, call_all).await?) {
            method::conclude(call, outcome);
        }
        Ok(())
    }
}
