//! Starting and stopping the server.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bumpless_model::Diagnostic;
use opcua::server::node_manager::ServerContext;
use opcua::server::node_manager::memory::{CoreNodeManagerBuilder, InMemoryNodeManagerBuilder};
use opcua::server::{ServerBuilder, ServerEndpoint, ServerHandle};
use opcua::types::{BuildInfo, MessageSecurityMode};
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;

use super::gate::{Gate, deaf_listener};
use super::login::{Logins, POLICIES};
use super::nodes::Nodes;
use super::sampler::TICK_MS;
use super::space::Space;
use super::{Board, MAX_ARRAY, MAX_CHUNKS, MAX_ITEMS, MAX_MESSAGE, NAMESPACE};
use crate::listen::{asynchronous, cannot_listen, listen, runtime};
use crate::security::Guard;

const MAX_SESSIONS: usize = 100;
/// 4diac IDE sends a whole resource as one request.
const MAX_CALLS: usize = 200_000;
const MAX_QUEUE: usize = 1000;
const MAX_CONTINUATION_POINTS: usize = 1000;
/// The library may publish this much later than a subscription asks.
const PUBLISH_POLL_MS: u64 = 10;
/// How long each step of stopping may take.
const GRACE: Duration = Duration::from_millis(500);

/// Serves until it is dropped.
pub struct OpcUaServer {
    address: SocketAddr,
    handle: ServerHandle,
    gate: Arc<Gate>,
    running: Option<(Runtime, JoinHandle<()>)>,
}

impl OpcUaServer {
    /// Listens on `host:port`. Port 0 takes a free one. If the guard has accounts, every session is
    /// signed and encrypted; else none is.
    pub fn start(address: &str, guard: Arc<Guard>, board: Arc<Board>) -> Result<Self, Diagnostic> {
        let (listener, local) = listen(address)?;
        // The library wants a folder for certificates even if it has no use for one.
        let unused = guard.security.is_none().then(tempfile::tempdir).transpose();
        let unused = unused.map_err(|error| cannot_listen(address, &error))?;
        let builder = secure(configure(address, local), &guard)?;
        let builder = unused.iter().fold(builder, |builder, folder| builder.pki_dir(folder.path()));
        let start = || {
            let runtime = runtime("opcua")?;
            let entered = runtime.enter();
            let (listener, inner) = (asynchronous(listener)?, asynchronous(deaf_listener()?)?);
            let gate = Arc::new(Gate::new(guard.clone()));
            let space = Arc::new(Space::new(guard.clone(), gate.clone(), board));
            let (server, handle) = builder
                .with_authenticator(Arc::new(Logins(guard)))
                // The library's manager for diagnostics would claim all of 4diac's namespace.
                .without_node_managers()
                .with_node_manager(InMemoryNodeManagerBuilder::new(CoreNodeManagerBuilder))
                .with_node_manager(|context: ServerContext| Nodes::new(&context, space))
                .build()
                .map_err(io::Error::other)?;
            handle.info().port.store(local.port(), Ordering::Relaxed);
            let task = runtime.spawn(async {
                if let Err(error) = server.run_with(inner).await {
                    log::error!("the OPC UA server stopped: {error}");
                }
            });
            let (info, library, opening) = (handle.info().clone(), handle.clone(), gate.clone());
            runtime.spawn(async move {
                // As it starts, the library notes its listener's port, 0, as the one to tell clients.
                while info.port.load(Ordering::Relaxed) != 0 {
                    tokio::time::sleep(Duration::from_millis(1)).await;
                }
                info.port.store(local.port(), Ordering::Relaxed);
                opening.run(listener, library).await;
            });
            drop(entered);
            Ok(Self { address: local, handle, gate, running: Some((runtime, task)) })
        };
        start().map_err(|error| cannot_listen(address, &error))
    }

    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for OpcUaServer {
    fn drop(&mut self) {
        let Some((runtime, task)) = self.running.take() else { return };
        let mut census = self.gate.census.subscribe();
        runtime.block_on(async {
            // The call that has ended the device is still to be answered.
            _ = tokio::time::timeout(GRACE / 5, census.wait_for(|all| all.is_empty())).await;
            self.handle.cancel();
            _ = tokio::time::timeout(GRACE, task).await;
        });
        runtime.shutdown_timeout(GRACE);
    }
}

fn secure(builder: ServerBuilder, guard: &Guard) -> Result<ServerBuilder, Diagnostic> {
    let Some(security) = &guard.security else {
        let endpoint = ServerEndpoint::new_none("", &[]);
        return Ok(builder
            .application_uri(format!("{NAMESPACE}:device"))
            .add_endpoint("plain", endpoint));
    };
    let builder =
        builder.application_uri(security.trust.identity(&[])?.uri).pki_dir(security.trust.folder());
    Ok(POLICIES.into_iter().fold(builder, |builder, policy| {
        let endpoint = ServerEndpoint::new("", policy, MessageSecurityMode::SignAndEncrypt, &[]);
        builder.add_endpoint(policy.to_str(), endpoint)
    }))
}

fn configure(address: &str, local: SocketAddr) -> ServerBuilder {
    let given = address.rsplit_once(':').map_or(address, |(host, _)| host).to_owned();
    let host =
        opcua::crypto::hostname().ok().filter(|_| local.ip().is_unspecified()).unwrap_or(given);
    let mut builder = ServerBuilder::new()
        .application_name("Bumpless")
        .product_uri(NAMESPACE)
        .build_info(BuildInfo {
            product_uri: NAMESPACE.into(),
            product_name: "Bumpless".into(),
            software_version: env!("CARGO_PKG_VERSION").into(),
            ..BuildInfo::default()
        })
        .discovery_urls(vec![format!("opc.tcp://{host}:{}", local.port())])
        .host(host)
        .hello_timeout(20)
        .max_sessions(MAX_SESSIONS)
        .max_message_size(MAX_MESSAGE)
        .max_string_length(MAX_MESSAGE)
        .max_byte_string_length(MAX_MESSAGE)
        .max_chunk_count(MAX_CHUNKS)
        .max_array_length(MAX_ARRAY)
        .max_browse_continuation_points(MAX_CONTINUATION_POINTS)
        .subscription_poll_interval_ms(PUBLISH_POLL_MS);
    let limits = builder.limits_mut();
    limits.operational.max_nodes_per_read = MAX_ITEMS;
    limits.operational.max_nodes_per_write = MAX_ITEMS;
    limits.operational.max_nodes_per_method_call = MAX_CALLS;
    limits.operational.max_monitored_items_per_call = MAX_ITEMS;
    limits.subscriptions.max_monitored_items_per_sub = MAX_ITEMS;
    limits.subscriptions.max_monitored_item_queue_size = MAX_QUEUE;
    limits.subscriptions.min_sampling_interval_ms = TICK_MS.into();
    limits.subscriptions.min_publishing_interval_ms = TICK_MS.into();
    builder
}
