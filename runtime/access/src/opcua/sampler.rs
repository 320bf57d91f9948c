//! Sampling for subscriptions.
//!
//! An item is known by its path, so it follows its variable through swaps. While the variable is
//! gone, the item reports `BadNodeIdUnknown`.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use opcua::server::{CreateMonitoredItem, MonitoredItemHandle, SubscriptionCache};
use opcua::types::{AttributeId, MonitoringMode, NodeId};
use parking_lot::Mutex;

use super::space::Space;

pub const FASTEST_SAMPLING_MS: u32 = 50;

#[derive(Default)]
pub struct Sampler {
    items: Mutex<HashMap<MonitoredItemHandle, Item>>,
}

pub struct Item {
    target: (NodeId, AttributeId),
    pub interval_ms: f64,
    pub mode: MonitoringMode,
    sampled: Instant,
}

impl Sampler {
    pub fn add(&self, created: &CreateMonitoredItem) {
        let target = created.item_to_monitor();
        let item = Item {
            target: (target.node_id.clone(), target.attribute_id),
            interval_ms: created.sampling_interval(),
            mode: created.monitoring_mode(),
            sampled: Instant::now(),
        };
        self.items.lock().insert(created.handle(), item);
    }

    pub fn change(&self, handle: MonitoredItemHandle, change: impl FnOnce(&mut Item)) {
        self.items.lock().get_mut(&handle).map(change);
    }

    pub fn remove(&self, handle: MonitoredItemHandle) {
        self.items.lock().remove(&handle);
    }

    /// Samples all items that are due with one read of the device. The library drops repeats.
    pub async fn run(self: Arc<Self>, space: Arc<Space>, subscriptions: Arc<SubscriptionCache>) {
        loop {
            tokio::time::sleep(Duration::from_millis(FASTEST_SAMPLING_MS.into())).await;
            let due = self.due();
            if due.is_empty() {
                continue;
            }
            let (targets, handles): (Vec<_>, Vec<_>) = due.into_iter().unzip();
            let read = space.run(move |space| (space.read(&targets), targets)).await;
            let Ok((values, targets)) = read else { continue };
            let mut notifier = subscriptions.data_notifier();
            for (((node, attribute), handles), value) in targets.iter().zip(handles).zip(values) {
                if let Some(mut batch) = notifier.notify_for(node, *attribute) {
                    handles
                        .iter()
                        .for_each(|handle| batch.data_value_to_item(value.clone(), handle));
                }
            }
        }
    }

    fn due(&self) -> HashMap<(NodeId, AttributeId), Vec<MonitoredItemHandle>> {
        let (now, mut due) = (Instant::now(), HashMap::<_, Vec<_>>::new());
        for (handle, item) in self.items.lock().iter_mut() {
            let waited_ms = (now - item.sampled).as_secs_f64() * 1e3;
            if item.mode != MonitoringMode::Disabled && waited_ms >= item.interval_ms {
                item.sampled = now;
                due.entry(item.target.clone()).or_default().push(*handle);
            }
        }
        due
    }
}
