//! One instance of an isolated service. Its block replaces it when it fails, as it does any other.

use std::sync::Arc;
use std::time::Duration;

use super::Child;
use super::protocol::{Notice, Order, Source};
use crate::plugins::service::{Audience, OpenService};

struct Isolated {
    /// `None` once it has ended or hung.
    child: Option<Child>,
    limit: Duration,
    audience: Arc<dyn Audience>,
}

pub fn open_service(
    source: &Source,
    limit: Duration,
    index: usize,
    variables: &[u8],
    audience: Arc<dyn Audience>,
) -> Option<Box<dyn OpenService>> {
    let own = audience.clone();
    let hear = move |notice| match notice {
        Notice::Emit(event, variables) => _ = own.emit(event, variables),
        Notice::Fail(reason) | Notice::Ended(reason) => own.fail(&reason),
        Notice::Heartbeat(limit_ms) => own.heartbeat(limit_ms),
        _ => {}
    };
    let child = Child::start(source, hear).map_err(|reason| audience.fail(&reason)).ok()?;
    let mut service = Isolated { child: Some(child), limit, audience };
    service.command(&Order::OpenService(index, variables.into())).then(|| Box::new(service) as _)
}

impl Isolated {
    fn command(&mut self, order: &Order) -> bool {
        let Some(child) = &mut self.child else { return false };
        child.command(order, self.limit).unwrap_or_else(|reason| {
            self.audience.fail(&reason);
            self.child = None;
            false
        })
    }
}

impl OpenService for Isolated {
    fn request(&mut self, event: usize, variables: &[u8]) -> bool {
        self.command(&Order::Request(event, variables.into()))
    }
}

impl Drop for Isolated {
    fn drop(&mut self) {
        self.command(&Order::Close);
    }
}
