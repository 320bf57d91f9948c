//! The services that drivers and blocks use, each within the timeout and for any number of nodes.

use std::sync::Arc;
use std::time::Duration;

use opcua::client::{MonitoredItemMap, OnSubscriptionNotificationCore, Session};
use opcua::types::{
    AttributeId, BrowsePath, DataChangeNotification, DataValue, MonitoredItemCreateRequest, NodeId,
    NotificationMessage, ObjectId, QualifiedName, ReadValueId, ReferenceTypeId, RelativePath,
    RelativePathElement, StatusChangeNotification, StatusCode, TimestampsToReturn, Variant,
    WriteValue,
};
use tokio::sync::mpsc;

use crate::node::Node;

/// Small servers take no more nodes in one request.
const NODES_PER_REQUEST: usize = 500;
/// A server keeps a subscription that nobody asks about for this long, and says that it is still
/// there ten times as often.
const LIFETIME: Duration = Duration::from_secs(30);

/// A node's value, if its status is good.
pub type Outcome = Result<Variant, StatusCode>;

#[derive(Clone)]
pub struct Connection {
    pub session: Arc<Session>,
    pub timeout: Duration,
}

/// Dropping it deletes it on the server.
pub struct Subscription {
    session: Arc<Session>,
    id: u32,
    /// What came in one message, by the nodes' indices. `None` says that the server has ended it.
    messages: mpsc::UnboundedReceiver<Option<Vec<(usize, Outcome)>>>,
    /// The nodes that the server did not accept.
    pub refused: Vec<(usize, Outcome)>,
}

struct Relay(mpsc::UnboundedSender<Option<Vec<(usize, Outcome)>>>);

fn outcome(value: DataValue) -> Outcome {
    if value.status().is_good() { Ok(value.value.unwrap_or_default()) } else { Err(value.status()) }
}

fn browse_path(names: &[QualifiedName]) -> BrowsePath {
    let element = |name: &QualifiedName| RelativePathElement {
        reference_type_id: ReferenceTypeId::HierarchicalReferences.into(),
        is_inverse: false,
        include_subtypes: true,
        target_name: name.clone(),
    };
    let elements = Some(names.iter().map(element).collect());
    BrowsePath {
        starting_node: ObjectId::RootFolder.into(),
        relative_path: RelativePath { elements },
    }
}

impl Connection {
    pub fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.session, &other.session)
    }

    async fn ask<T>(
        &self,
        request: impl Future<Output = Result<T, opcua::types::Error>>,
    ) -> Result<T, String> {
        let answer = tokio::time::timeout(self.timeout, request).await;
        answer
            .map_err(|_| format!("no answer within {:?}", self.timeout))?
            .map_err(|error| error.status().to_string())
    }

    /// One result for each of `count` nodes, or an error.
    async fn ask_for<T>(
        &self,
        count: usize,
        request: impl Future<Output = Result<Vec<T>, opcua::types::Error>>,
    ) -> Result<Vec<T>, String> {
        Some(self.ask(request).await?)
            .filter(|own| own.len() == count)
            .ok_or_else(|| "the answer does not fit the request".into())
    }

    /// A node that the server lacks gets the null identifier, which every service refuses.
    pub async fn find(&self, nodes: &[Node]) -> Result<Vec<NodeId>, String> {
        let root = || ObjectId::RootFolder.into();
        let mut ids: Vec<_> = nodes.iter().map(|own| own.id.clone().unwrap_or_else(root)).collect();
        if nodes.iter().any(|own| own.namespace.is_some()) {
            let known = self.ask(self.session.read_namespace_array()).await?;
            for (id, uri) in ids
                .iter_mut()
                .zip(nodes)
                .filter_map(|(id, own)| Some((id, own.namespace.as_ref()?)))
            {
                *id = known
                    .get_index(uri)
                    .map_or_else(NodeId::null, |namespace| NodeId { namespace, ..id.clone() });
            }
        }
        let unknown: Vec<_> = (0..nodes.len())
            .filter(|at| nodes[*at].id.is_none() && !nodes[*at].path.is_empty())
            .collect();
        for indices in unknown.chunks(NODES_PER_REQUEST) {
            let paths: Vec<_> = indices.iter().map(|at| browse_path(&nodes[*at].path)).collect();
            let found = self
                .ask_for(paths.len(), self.session.translate_browse_paths_to_node_ids(&paths))
                .await?;
            for (at, result) in indices.iter().zip(found) {
                let target = result
                    .targets
                    .into_iter()
                    .flatten()
                    .next()
                    .filter(|_| result.status_code.is_good());
                ids[*at] = target.map_or_else(NodeId::null, |own| own.target_id.node_id);
            }
        }
        Ok(ids)
    }

    pub async fn read(&self, ids: &[NodeId]) -> Result<Vec<Outcome>, String> {
        let mut outcomes = Vec::new();
        for ids in ids.chunks(NODES_PER_REQUEST) {
            let nodes: Vec<_> = ids.iter().cloned().map(ReadValueId::from).collect();
            let values = self
                .ask_for(ids.len(), self.session.read(&nodes, TimestampsToReturn::Neither, 0.0))
                .await?;
            outcomes.extend(values.into_iter().map(outcome));
        }
        Ok(outcomes)
    }

    pub async fn write(&self, values: Vec<(NodeId, Variant)>) -> Result<Vec<StatusCode>, String> {
        // Many servers refuse a write that has a status or a time.
        let write = |(node_id, value)| WriteValue {
            node_id,
            attribute_id: AttributeId::Value as u32,
            value: DataValue { value: Some(value), ..DataValue::null() },
            ..WriteValue::default()
        };
        let (writes, mut results) = (values.into_iter().map(write).collect::<Vec<_>>(), Vec::new());
        for writes in writes.chunks(NODES_PER_REQUEST) {
            results.extend(self.ask_for(writes.len(), self.session.write(writes)).await?);
        }
        Ok(results)
    }

    pub async fn call(
        &self,
        object: NodeId,
        method: NodeId,
        inputs: Vec<Variant>,
    ) -> Result<Vec<Variant>, String> {
        let result = self.ask(self.session.call_one((object, method, Some(inputs)))).await?;
        if result.status_code.is_good() {
            Ok(result.output_arguments.unwrap_or_default())
        } else {
            Err(result.status_code.to_string())
        }
    }

    pub async fn subscribe(
        &self,
        ids: &[NodeId],
        interval: Duration,
    ) -> Result<Subscription, String> {
        let (sender, messages) = mpsc::unbounded_channel();
        let keep_alive = (LIFETIME.as_millis() / interval.as_millis() / 10).max(1) as u32;
        let created = self.session.create_subscription(
            interval,
            10 * keep_alive,
            keep_alive,
            0,
            0,
            true,
            Relay(sender),
        );
        let mut own = Subscription {
            session: self.session.clone(),
            id: self.ask(created).await?,
            messages,
            refused: Vec::new(),
        };
        let item = |(index, id): (usize, &NodeId)| {
            let mut item = MonitoredItemCreateRequest::from(id.clone());
            // The library takes a handle of 0 for none.
            item.requested_parameters.client_handle = index as u32 + 1;
            item.requested_parameters.sampling_interval = interval.as_secs_f64() * 1e3;
            item
        };
        let items: Vec<_> = ids.iter().enumerate().map(item).collect();
        for (number, items) in items.chunks(NODES_PER_REQUEST).enumerate() {
            let request = self.session.create_monitored_items(
                own.id,
                TimestampsToReturn::Neither,
                items.into(),
            );
            let statuses = self
                .ask_for(items.len(), request)
                .await?
                .into_iter()
                .map(|it| it.result.status_code);
            let indexed = (number * NODES_PER_REQUEST..).zip(statuses);
            own.refused.extend(
                indexed.filter(|it| !it.1.is_good()).map(|(index, status)| (index, Err(status))),
            );
        }
        Ok(own)
    }
}

impl Subscription {
    /// Indices come unchecked from the server.
    pub async fn next(&mut self) -> Result<Vec<(usize, Outcome)>, String> {
        self.messages
            .recv()
            .await
            .flatten()
            .ok_or_else(|| "the server has ended the subscription".into())
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        let (session, id) = (self.session.clone(), self.id);
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(async move {
                _ = tokio::time::timeout(LIFETIME, session.delete_subscription(id)).await
            });
        }
    }
}

impl OnSubscriptionNotificationCore for Relay {
    fn on_subscription_notification(
        &mut self,
        message: NotificationMessage,
        _: MonitoredItemMap<'_>,
    ) {
        for data in message.notification_data.into_iter().flatten() {
            if data.inner_is::<StatusChangeNotification>() {
                _ = self.0.send(None);
            } else if let Some(changes) = data.into_inner_as::<DataChangeNotification>() {
                let items = changes.monitored_items.into_iter().flatten();
                _ = self.0.send(Some(
                    items
                        .map(|own| {
                            ((own.client_handle as usize).wrapping_sub(1), outcome(own.value))
                        })
                        .collect(),
                ));
            }
        }
    }
}
